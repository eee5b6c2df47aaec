"""Threads, BLAS and aligned arrays."""
