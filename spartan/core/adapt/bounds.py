"""The bounds of a fit: given, stated, or shown by the values."""

import math
from dataclasses import replace

import numpy as np

from spartan.core.adapt.latent import has_limits
from spartan.core.options import FitOptions
from spartan.core.predict.adaptation import Adaptation
from spartan.core.runtime.arrays import Floats
from spartan.core.space.sample import Sample

# Zero is an end of any quantity; these are the upper ends of shares and percentages.
WHOLES = (1.0, 100.0)
# A point mass holds at least so many values, and this share of them all.
FEWEST_IN_MASS, LEAST_SHARE = 3, 0.005
# Rounded values tie at any extreme, so a point mass must also outnumber the next value, or hold this share.
SURE_SHARE = 0.05
# Values crowd towards an end if that share of them lies within this share of the whole from it.
CROWDED = 0.05


def with_bounds(samples: list[Sample], options: FitOptions, adaptation: Adaptation) -> Adaptation:
    """Add the user's bounds, or those that the values show or their attributes state."""
    if isinstance(options.bounds, tuple):
        return replace(adaptation, lower=options.bounds[0], upper=options.bounds[1], bounds_given=True)
    if not (options.takes_bounds and samples):
        return adaptation
    values = np.concatenate([s.values.ravel() for s in samples]) if samples[1:] else samples[0].values.ravel()
    least, most = float(values.min()), float(values.max())
    lower, upper = _shown(values, least, most)
    # What has a detection limit is an amount.
    if least > 0 and any(map(has_limits, samples)):
        lower = 0.0
    low, high = options.stated_bounds
    lower, upper = max(lower, low) if low <= least else lower, min(upper, high) if high >= most else upper
    return replace(adaptation, lower=lower, upper=upper)


def _shown(values: Floats, least: float, most: float) -> tuple[float, float]:
    """Return the natural ends on which values have a point mass or crowd, and infinity for the others."""
    lower = 0.0 if least == 0 < most and _has_mass(values, 0) else -math.inf
    # Shares that crowd towards both their ends have those ends, even if none lies on them.
    if least >= 0 and (whole := next((w for w in WHOLES if most <= w), 0)):
        near = [np.count_nonzero(gaps < CROWDED * whole) for gaps in (values, whole - values)]
        if min(near) >= max(FEWEST_IN_MASS, SURE_SHARE * values.size):
            return 0.0, whole
    natural = (most in WHOLES and least >= 0) or most == 0
    return lower, most if natural and least < most and _has_mass(values, most) else math.inf


def _has_mass(values: Floats, end: float) -> bool:
    gaps = np.abs(values - end)
    others = gaps[gaps > 0]
    count = values.size - others.size
    if count < max(FEWEST_IN_MASS, LEAST_SHARE * values.size):
        return False
    return bool(count >= SURE_SHARE * values.size or count > np.count_nonzero(others == others.min()))
