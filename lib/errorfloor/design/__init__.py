"""Tools that lower an error floor: `improve` changes a code's graph, and `tune` chooses a decoder's settings.

Both measure each candidate by the method of Cole et al. (2006): search for trapping sets, rank them, and estimate the
error rate by importance sampling. The tools themselves are not part of that paper.
"""
