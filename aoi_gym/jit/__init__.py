"""Compiling kernels with Numba, keeping their machine code, and calling one from another."""
