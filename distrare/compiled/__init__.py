"""Numba: how kernels are compiled and cached, random numbers, and vector lanes."""
