"""This package keeps enough of release 0.2.0's sampler to replay the failures that it listed.

No new estimate uses it.
"""
