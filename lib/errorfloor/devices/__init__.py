"""This package measures the error rate of a *device*: a decoder that errorfloor cannot call, such as a chip.

Importance sampling is run on a *model*, a built-in decoder that is like the device. It yields a *batch*: a set of test
frames, each with a weight. The device decodes them elsewhere, and the sum of the weights of the frames that it fails on
estimates its frame error rate. docs/method.md derives this under "A device".
"""
