"""Time as terms of the covariance: the model, its fit, its neighbours and its cycles."""
