"""The importance-sampling density (section 5 of Cole et al., 2006), and the exact weight of a frame drawn from it.

The density is a mixture of biased versions of the channel's noise, most of which push one set of bits, such as a
trapping set, toward error. A frame's weight is its density under the channel divided by its density under the mixture.
The module `proposal` describes a mixture, and the module `mixture` draws frames from it and computes their weights.
"""
