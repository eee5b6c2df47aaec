"""The bounds that data show."""

import math

import numpy as np

from spartan.core.runtime.arrays import Floats

# Zero is an end of any quantity; these are the upper ends of shares and percentages.
WHOLES = (1.0, 100.0)
# A pile holds at least so many values, and this share of them all.
FEWEST_PILED, LEAST_SHARE = 3, 0.005
# Rounded values tie at any extreme, so a pile must also outnumber the next value, or hold this share.
SURE_SHARE = 0.05


def shown_bounds(values: Floats, least: float, most: float) -> tuple[float, float]:
    """Return the natural ends on which values are piled, and infinity for the others."""
    lower = 0.0 if least == 0 < most and _piled(values, 0) else -math.inf
    natural = (most in WHOLES and least >= 0) or most == 0
    return lower, most if natural and least < most and _piled(values, most) else math.inf


def _piled(values: Floats, end: float) -> bool:
    gaps = np.abs(values - end)
    others = gaps[gaps > 0]
    count = values.size - others.size
    if count < max(FEWEST_PILED, LEAST_SHARE * values.size):
        return False
    return bool(count >= SURE_SHARE * values.size or count > np.count_nonzero(others == others.min()))
