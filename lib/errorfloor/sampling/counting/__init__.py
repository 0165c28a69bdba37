"""The running sums from which importance sampling computes error rates, as in Cole et al. (2006), sections 5 and 6.

The module `weighing` decodes frames and computes the importance weights of those that fail. The module `tally` holds
the sums of those weights.
"""
