"""This package keeps the workflow's work on disk, so that all three steps of the method can be stopped and resumed.

`records` is the file format, `store` is the cache of results, `clock` stops a step at a time limit, and `folder` lets
only one run at a time use a results folder.
"""
