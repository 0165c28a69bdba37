"""Finite substitutes for the infinite LLR of a known bit and the zero LLR of an erased one.

Throughout errorfloor, a positive LLR favours the value 0.
"""

CERTAIN = 1e30
"""The LLR of a bit that is known for certain, used in place of infinity."""
ERASED = 1e-25
"""The magnitude of an erased bit's LLR, used in place of 0. The LLR's sign decides the bit if the decoder cannot."""
