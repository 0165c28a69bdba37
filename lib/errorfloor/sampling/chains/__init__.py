"""Multilevel splitting, in which Markov chains reach the decoder failures that importance sampling draws too seldom.

This package extends step 3 of the method (the paper's sections 5 and 6) by Botev and Kroese's generalised splitting.
`splitting` runs one batch of it, and `plain` is the same algorithm in short NumPy code.
"""
