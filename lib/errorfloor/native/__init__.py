"""Machine code: the CPU that we compile for, the cache, and the vector operations that kernels are written in."""
