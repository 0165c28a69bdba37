"""This package keeps enough of errorfloor 0.2.0's sampler to regenerate the failed frames that its results list.

No new estimate uses it.
"""
