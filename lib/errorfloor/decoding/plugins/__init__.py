"""Support for plug-ins, which are decoders that a user supplies as a Python function or a shared library.

These modules load a plug-in, run it in all three steps of the method, and hash its code and data, so that stored
results are computed again when the plug-in changes.
"""
