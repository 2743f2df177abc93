"""Numba recursions on plain arrays. The letters are explained in docs/kernels.md."""
