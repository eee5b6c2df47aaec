"""Angles θ, as the vector (cos θ, sin θ), whose components are replicates of one Gaussian field.

A prediction is the direction of the kriged vector, with a wrapped normal distribution about it.
"""

import math

import numpy as np

from spartan.core.predict.field import Latent
from spartan.core.runtime.arrays import Floats

# The variance of a direction that is wholly unknown, in squared radians.
UNIFORM = math.pi**2 / 3


def _radius(period: float) -> float:
    """At this radius the components' mean variance is that of the angles, where those vary little."""
    return math.sqrt(2) * period / (2 * math.pi)


def components(angles: Floats, period: float) -> Floats:
    """Return the cosines of every replicate, and then the sines."""
    radians = angles * (2 * math.pi / period)
    return _radius(period) * np.vstack([np.cos(radians), np.sin(radians)])


def direction(vectors: Floats, period: float) -> Floats:
    """Return the angles of `components`."""
    cosines, sines = np.split(vectors, 2)
    return np.arctan2(sines, cosines) * (period / (2 * math.pi))


def as_angles(latent: Latent, period: float) -> Latent:
    """Return the wrapped normal distribution of a predicted vector's direction.

    Such a distribution of variance σ² has a mean vector of squared length exp(−σ²), and the rest of 1 is the
    variance of its components. A short vector therefore means a doubtful direction.
    """
    cosines, sines = np.split(latent.mean, 2)
    total = latent.variance + latent.noise
    squares = np.minimum(np.log1p(2 * total / np.maximum(cosines**2 + sines**2, 1e-200)), UNIFORM)
    factor = squares * (period / (2 * math.pi)) ** 2 / np.maximum(total, 1e-200)
    return Latent(direction(latent.mean, period), latent.variance * factor, latent.noise * factor)
