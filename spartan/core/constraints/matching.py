"""The paper's inference: match the model's constraints to the sample's, by its equation 93.

    Φ = (1 − S0′^(1/β))² + (1 − z1^(1/β))² + (1 − z2^(1/β))²

z1 is the model's φ1 / S0 over the sample's, and z2 the same for φ2 / φ1. `src_cython/matching.pxi` holds Φ
and the search, and `src_cython/constraints.pxi` the model's constraints.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spartan._native import covariance
from spartan.core.constraints.estimators import Constraints, Increments
from spartan.core.runtime.arrays import Floats
from spartan.core.runtime.threads import map_blocks

MAX_EVALUATIONS = 3000
# Members in a block: a millisecond or two of work.
BLOCK = 8


class Match(NamedTuple):
    """Each member's shape parameters, with their distance Φ from its constraints."""

    eta1: Floats
    xi: Floats
    kc: Floats
    distance: Floats
    converged: Floats
    """1 or 0."""
    unit_variance: Floats
    """The variance for η0 = 1; NaN if no model is permissible."""
    range: Floats


def distance(
    dim: int, eta1: float, xi: float, kc: float, variance: float, sample: Increments, beta: float
) -> float:
    """Return Φ. Its third term is left out if the sample's curvature is not positive."""
    return covariance.distance(dim, eta1, kc * xi, sample.step / xi, beta, variance, sample.phi1, sample.phi2)


def match(dim: int, sample: Constraints, beta: float, fixed: Mapping[str, float], threads: int) -> Match:
    """Minimise each member's Φ by Nelder and Mead's method, from η1 = 1, ξ = √(S̄1 / S̄2) and kc = 2π / a."""
    held = np.array([fixed.get(name, math.nan) for name in ("eta1", "xi", "kc")], float)
    rows = np.column_stack([sample.S0, sample.phi1, sample.phi2])
    out = np.empty((len(rows), len(Match._fields)))

    def search(block: slice) -> None:
        covariance.match(dim, sample.step, float(beta), held, rows[block], MAX_EVALUATIONS, out[block])

    map_blocks(search, len(rows), BLOCK, threads)
    return Match(*out.T)
