"""The Spartan spectrum, its table, and covariances made of it."""
