"""Parity-check matrices, which are the input to all three steps of the method.

This package holds the class `Code`, the readers and writers of matrix files, the constructions, the catalogue of named
codes, and the properties of a Tanner graph: its rank, its girth, its automorphisms and the (a,b) classes of its sets.
"""
