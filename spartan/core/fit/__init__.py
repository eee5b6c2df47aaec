"""Fits by likelihood and by constraints."""
