"""Estimation of a decoder's error rate, by importance sampling around its trapping sets or by plain Monte Carlo.

The importance sampling builds on sections 5 and 6 of Cole et al. (2006). The subpackage `estimators` runs the methods,
and is the place to start reading. docs/method.md derives the mathematics.
"""
