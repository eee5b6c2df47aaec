"""A Spartan correlation as a table of cubics, which is how the kernels read it.

The cubics are in the squared lag s = r² / ξ², so that no square root is taken, on segments that the bits of s
select.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan._native import covariance
from spartan.core.runtime.arrays import Floats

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
# So many tables are kept: enough for the terms of one covariance, which are often asked for again.
KEPT_TABLES = 8

_build = functools.lru_cache(KEPT_TABLES)(covariance.build_table)


def least_nugget(cutoff: float) -> float:
    """Return the jitter for a model with this kc ξ."""
    return JITTER if cutoff == math.inf else BAND_LIMITED_JITTER


class Shape(NamedTuple):
    """What sets a Spartan correlation at lags in units of ξ. `cutoff` is kc ξ."""

    dim: int
    eta1: float
    cutoff: float = math.inf

    def table(
        self, longest: float, nugget: float, fitting: bool, derive: bool
    ) -> tuple[NDArray[np.int64], Floats]:
        """Return the octaves and cubics up to the lag `longest`. `derive` adds the derivatives by shape."""
        tolerance, bits = (FIT_TOLERANCE, FIT_PIECE_BITS) if fitting else (MAP_TOLERANCE, MAP_PIECE_BITS)
        if self.cutoff < math.inf:
            tolerance = min(tolerance, max(NUGGET_MARGIN * nugget, FINEST_TOLERANCE))
        # Whole octaves of the squared lag, so that similar requests share a table.
        return _build(*self, math.sqrt(2) ** math.frexp(longest * longest)[1], tolerance, 0.0, bits, derive)
