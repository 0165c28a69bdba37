"""Tools that lower an error floor: `improve` changes a code's graph, and `tune` chooses a decoder's settings.

Both go beyond the paper. They use its three steps (search, ranking and importance sampling) to measure each candidate.
"""
