"""The correlation table that fitting, kriging and simulation share."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan._native import covariance, systems
from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats, padded

# The least nugget of any system, as a share of the variance. A band-limited model is singular without one.
JITTER = 1e-12
BAND_LIMITED_JITTER = 1e-10
# Errors of the table, as a share of the variance. A search for parameters needs fewer digits than a map.
FIT_TOLERANCE = 1e-9
MAP_TOLERANCE = 1e-11
FINEST_TOLERANCE = 1e-13
# A band-limited table must be this much finer than the nugget, which is all that holds its pivots up.
NUGGET_MARGIN = 1e-4
# The table follows a band limit's ripple for about 8 * 2^bits radians, and drops what is left of it beyond.
FIT_PIECE_BITS = 6
MAP_PIECE_BITS = 12


def least_nugget(cutoff: float) -> float:
    """Return the jitter for a model with this kc ξ."""
    return JITTER if cutoff == math.inf else BAND_LIMITED_JITTER


class Table(NamedTuple):
    """Cubics in the squared lag, and the nugget to use with them as a share of the variance."""

    octaves: NDArray[np.int64]
    cubics: Floats
    nugget: float

    @classmethod
    def build(
        cls,
        dim: int,
        eta1: float,
        cutoff: float,
        nugget: float,
        longest: float,
        fitting: bool,
        derive: bool = False,
    ) -> "Table":
        """Tabulate up to the lag `longest`, in units of ξ. `derive` adds the derivatives by shape."""
        tolerance, bits = (FIT_TOLERANCE, FIT_PIECE_BITS) if fitting else (MAP_TOLERANCE, MAP_PIECE_BITS)
        nugget = max(nugget, least_nugget(cutoff))
        if cutoff < math.inf:
            tolerance = min(tolerance, max(NUGGET_MARGIN * nugget, FINEST_TOLERANCE))
        return cls(*covariance.build_table(dim, eta1, cutoff, longest, tolerance, bits, derive), nugget)

    @classmethod
    def of(cls, model: Spectrum, longest: float) -> "Table":
        """Tabulate a model for kriging or simulation."""
        return cls.build(model.dim, model.eta1, model.cutoff, model.nugget / model.variance, longest, False)

    def between(self, targets: Floats, points: Floats) -> Floats:
        """Return the correlation of each target (row) with each point (column), without the nugget."""
        n = points.shape[1]
        out, whole = np.empty((targets.shape[1], n)), padded(len(points), n)
        whole[:, :n] = points
        systems.cross_correlation(self.octaves, self.cubics, whole, np.ascontiguousarray(targets), out)
        return out
