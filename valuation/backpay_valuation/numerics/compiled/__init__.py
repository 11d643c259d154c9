"""Arithmetic that Numba compiles, and the means to compile it."""
