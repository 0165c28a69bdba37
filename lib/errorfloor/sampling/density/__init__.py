"""The importance-sampling density of step 3 (the paper's section 5), and the exact weight of a frame under it.

The density q is a mixture, each of whose components biases the channel's noise, most of them toward one error event. A
frame's weight is f/q, where f is the channel's density. `proposal` describes a mixture, and `mixture` draws and weighs
its frames.
"""
