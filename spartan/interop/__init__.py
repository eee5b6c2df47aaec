"""Spartan models in GSTools and PyKrige, and an estimator for scikit-learn."""
