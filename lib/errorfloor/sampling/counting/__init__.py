"""The sums of step 3, the importance sampling (the paper's sections 5 and 6).

`weighing` decodes frames and weighs their failures, and `tally` holds the sums from which the error rates are computed.
"""
