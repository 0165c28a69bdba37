"""This package holds step 3, importance sampling of the error rate (the paper's sections 5 and 6), and plain Monte
Carlo.

`estimators` runs the methods, and is the place to start reading. docs/method.md derives the mathematics.
"""
