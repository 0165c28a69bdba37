"""The tools that turn the inner loops of the decoders, the search and the sampler into machine code.

`target` describes the CPU and compiles with Numba. `vector` and `functions` hold the operations in which vector (SIMD)
kernels are written, `build` compiles such kernels, and `calling` calls them from Numba. `random` is the random number
generator of compiled code.
"""
