"""The way into Fisher scoring, which optimiser.pxi describes."""

import functools
import math

from spartan._native import scoring
from spartan.core.fit.likelihood import Evaluation, Likelihood, Space
from spartan.core.runtime.arrays import Floats

MAX_STEPS = 60
# A search that can make no headway still counts as converged if it promises less than this many tolerances,
# and this much for each value. Under a nugget as small as the last figure, rounding hides a hundredfold more.
STALLED, STALLED_EACH, ROUNDING_NUGGET = 50.0, 1e-4, 1e-9


def maximise(
    likelihood: Likelihood, family: Space, theta: Floats, needed: float = -math.inf
) -> tuple[Evaluation[Space], bool]:
    """Climb from `theta`, and say whether that converged. Give up once `needed` is out of reach."""
    tolerance = family.tolerance * likelihood.looseness
    if plain := likelihood.compiled(family, theta, True, tolerance):
        slot, promise = scoring.maximise(plain, needed, MAX_STEPS)
        found = Evaluation.of(family, plain, slot)
    else:
        general = scoring.Callbacks(family, theta, tolerance, functools.partial(likelihood.general, family))
        slot, promise = scoring.maximise(general, needed, MAX_STEPS)
        found = general.found[slot]
    if not promise:
        return found, True
    each = STALLED_EACH * (100 if max(family.covariance(found.trial).nuggets) < ROUNDING_NUGGET else 1)
    return found, promise < STALLED * tolerance + each * found.freedom
