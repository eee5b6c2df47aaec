"""The distribution of a model's wavenumbers, from which spectral methods draw."""

import functools
import math

import numpy as np

from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError

BINS = 1500
# Leaving out a negative part of the spectrum up to this share of the variance is lost in a draw's noise.
NEGATIVE_SHARE = 0.01


@functools.lru_cache(maxsize=16)
def distribution(shape: Spectrum, sphere: bool) -> tuple[Floats, Floats]:
    """Return wavenumbers, and the share of the variance below each, for a model with ξ = 1.

    On the `sphere` they are those of the three-dimensional field that has the plane's covariance.
    """
    spread = math.sqrt(max(abs(shape.eta1), 1))
    top = min(shape.kc, 1e6 * spread)
    edges = np.geomspace(1e-3 * min(1 / spread, top), top, BINS)
    if shape.eta1 < -1.9:
        # The peak at k = 1, or at the cutoff below it, is narrower than the bins.
        near = np.geomspace(1e-8, 0.2, BINS // 4)
        edges = np.concatenate([edges, min(top, 1) * (1 - near), 1 + near])
    edges = np.unique(np.append(edges[edges <= top], 0))
    middles = (edges[1:] + edges[:-1]) / 2
    masses = middles ** (shape.dim - 1) * shape.spectral_density(middles) * np.diff(edges)
    masses /= masses.sum()
    if not sphere:
        return edges, np.append(0, masses.cumsum())
    # Both fields have one spectrum along a line. So a unit density of the plane's wavenumbers from K to u
    # puts (2 / π) u arccos(K / u) of the three-dimensional ones above K.
    reach = edges[1:] * np.arccos(np.minimum(edges[:, None] / edges[1:], 1))
    below = 1 - 2 / np.pi * np.diff(reach, axis=1, prepend=0) @ (masses / np.diff(edges))
    rising = np.maximum.accumulate(below)
    if (rising - below).max() > NEGATIVE_SHARE:
        raise InputError(
            f"With eta1 = {shape.eta1:g} the covariance is not valid in the three dimensions in which "
            'GSTools draws on the sphere. Use spartan.simulate, or fit with fixed={"eta1": 0}.'
        )
    return edges, rising
