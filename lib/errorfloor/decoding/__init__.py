"""The LDPC decoders that all three steps run: the search, the distance to the boundary, and importance sampling.

`decoder.Decoder` is the entry point. It chooses an engine (`engine.Engine`), which takes a batch of received frames,
decodes them, and returns the failures.
"""
