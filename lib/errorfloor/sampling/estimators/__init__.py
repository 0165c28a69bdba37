"""The estimators of a decoder's error rate, by importance sampling and by plain Monte Carlo.

The package also chooses the Eb/N0 values of a curve, builds the tables of results, and regenerates a frame of an
earlier run so that its decoding can be inspected.
"""
