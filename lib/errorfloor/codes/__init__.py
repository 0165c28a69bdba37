"""LDPC codes and their parity-check matrices.

This package holds the class `Code`, the readers and writers of matrix files, the constructions, and the catalogue of
named codes. It also computes a code's rank, girth and automorphisms, and the (a,b) class of a set of bits.
"""
