"""Observations, their geometry and trend, and the search for neighbours."""
