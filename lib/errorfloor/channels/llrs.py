"""The LLRs that stand for no number. All LLRs are positive for 0."""

CERTAIN = 1e30
"""The LLR that stands for infinity."""
ERASED = 1e-25
"""The size of the LLR that stands for 0. Its sign breaks the bit's ties."""
