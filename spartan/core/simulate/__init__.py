"""Draws of a field."""
