"""The log likelihood by which warps are proposed and outliers judged.

    −(ν + 1) / 2 Σ log(1 + e² / ν s²) − n log s

It is Student's, so that a few wild errors decide nothing.
"""

import numpy as np

from spartan.core.runtime.arrays import Floats

FREEDOM = 7.0
# Steps of expectation maximisation for the scale.
STEPS = 4


def log_likelihood(errors: Floats) -> tuple[Floats, Floats]:
    """Return each row's log likelihood, but for a constant, at its likeliest scale, and that scale."""
    squares, n = errors**2, errors.shape[1]
    # Errors that are mostly 0, as in flat stretches, must not drive the scale to nothing.
    variance = np.square(np.abs(errors).mean(axis=1, keepdims=True)) + 1e-200
    for _ in range(STEPS):
        variance = (FREEDOM + 1) / n * (squares / (FREEDOM + squares / variance)).sum(axis=1, keepdims=True)
        variance += 1e-200
    total = (FREEDOM + 1) * np.log1p(squares / (FREEDOM * variance)).sum(axis=1) + n * np.log(variance[:, 0])
    return -total / 2, np.sqrt(variance[:, 0])
