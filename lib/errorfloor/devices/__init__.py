"""This package measures the error rate of a *device*: a decoder that errorfloor cannot call, such as a chip.

It extends step 3 of the method (importance sampling). A *model* is a built-in decoder that is like the device. The
model's sampler yields a *batch* of frames, each with a weight. The device decodes them elsewhere, and the sum of the
weights of the frames that it fails on estimates its frame error rate. docs/method.md derives this under "A device".
"""
