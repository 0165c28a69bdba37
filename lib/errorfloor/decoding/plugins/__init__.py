"""Support for plug-ins, which are decoders that a user supplies as a Python function or a shared library.

These modules load a plug-in, and run it to find trapping sets, rank them and estimate the error rate. They also hash
its code and data, so that stored results are computed again when the plug-in changes.
"""
