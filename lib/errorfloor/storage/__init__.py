"""Storage of intermediate results on disk, so that a search or an estimate can be stopped and resumed.

The module `records` is the file format, `store` is the cache of results, `clock` stops the work at a time limit, and
`folder` lets only one run at a time use a results folder.
"""
