"""Attributes, and the fit as a file."""
