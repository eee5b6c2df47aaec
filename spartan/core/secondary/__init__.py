"""Co-kriging: other variables as further terms of the covariance, and further points."""
