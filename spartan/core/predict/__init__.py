"""Kriging, cross-validation and the predictive distribution."""
