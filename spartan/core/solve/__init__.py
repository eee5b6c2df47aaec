"""The systems that a covariance gives: one dense, or many small."""
