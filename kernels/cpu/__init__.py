"""Numba kernels: arrays in, arrays out. All release the GIL and are cached on disk."""
