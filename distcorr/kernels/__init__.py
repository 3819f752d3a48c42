"""Everything that Numba compiles. Kernels are serial, release the GIL, and trust their arguments."""
