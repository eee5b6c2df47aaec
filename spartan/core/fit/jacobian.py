"""From the kernels' derivatives to the search's, by forward differences of the covariance's own numbers.

The kernels derive the likelihood along *directions*, which terms.h describes: an entry of a structure's
metric or sills, its shape, its rate, or a nugget. So ∂L/∂θ = Σ ∂L/∂direction × Δdirection / Δθ, and no term
needs derivatives of its own.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spartan._native.systems import KINDS
from spartan.core.model.covariance import Covariance, Structure
from spartan.core.runtime.arrays import Floats


def every_direction(covariance: Covariance) -> NDArray[np.int32]:
    """Return a row of (kind, structure, a, b) for each column of `changes`."""
    rows = [("own", 0, 0, 0), *(("nugget", 0, v, v) for v in range(len(covariance.nuggets)))]
    for s, structure in enumerate(covariance.structures):
        rows += [(kind, s, 0, 0) for kind in ("shape", "cutoff", "rate")]
        rows += [("form", s, a, b) for a, b in np.ndindex(structure.metric.shape)]
        rows += [("sill", s, a, b) for a, b in np.ndindex(structure.sills.shape)]
    return np.array([(KINDS[kind], *rest) for kind, *rest in rows], np.int32)


def changes(old: Covariance, new: Sequence[Covariance]) -> Floats:
    """Return a row for each new covariance, of how far it lies from the old one along every direction."""
    parts = [np.array([(each.own, *each.nuggets) for each in new]) - (old.own, *old.nuggets)]
    for s, was in enumerate(old.structures):
        now = [each.structures[s] for each in new]
        parts.append(np.array([_numbers(each) for each in now]) - _numbers(was))
        # A new metric is seen from where the old one is the identity.
        moved = np.array([each.metric for each in now]) - was.metric
        parts.append(np.triu(2 * moved @ np.linalg.inv(was.metric)).reshape(len(new), -1))
        parts.append(np.triu(np.array([each.sills for each in now]) - was.sills).reshape(len(new), -1))
    return np.hstack(parts)


def _numbers(structure: Structure) -> tuple[float, float, float]:
    _, eta1, cutoff = structure.shape or (0, 0.0, math.inf)
    # Below −2 the rigidity can only be held.
    return math.log(abs(eta1 + 2) or 1), math.log(cutoff) if cutoff < math.inf else 0.0, structure.rate
