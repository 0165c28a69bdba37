"""Multilevel splitting, in which Markov chains reach the decoder failures that importance sampling draws too seldom.

This package extends the importance sampling of Cole et al. (2006, sections 5 and 6) by Botev and Kroese's generalised
splitting. The module `splitting` runs it on one batch of frames, and `plain` is the same algorithm in short NumPy code.
"""
