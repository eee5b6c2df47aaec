"""Compiled kernels: plain arrays in and out, with the GIL released."""
