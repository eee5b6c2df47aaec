"""Adaptation to real fields: a warp, a local error scale, tails, bounds, censoring and outliers."""
