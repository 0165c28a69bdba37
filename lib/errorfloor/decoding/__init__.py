"""The LDPC decoders, which the search for trapping sets, their ranking and importance sampling all use.

`decoder.Decoder` is the entry point. It chooses an implementation (an `engine.Engine`), which decodes many received
frames at once and returns those that failed.
"""
