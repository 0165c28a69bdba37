"""Finite numbers that represent the LLRs of certain and of erased bits. Throughout, a positive LLR favours bit 0."""

CERTAIN = 1e30
"""The LLR of a bit that is known for certain, used in place of infinity."""
ERASED = 1e-25
"""The magnitude of an erased bit's LLR, used in place of 0. The LLR's sign decides the bit if the decoder cannot."""
