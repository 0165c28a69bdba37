"""Measures of how far an importance-sampling estimate of an error rate can be trusted.

They are confidence intervals, lower bounds to check it against, an estimate of the share of the rate that the sampling
has missed, and an overall verdict such as `ok` or `noisy`.
"""
