"""Approximate standard errors of the fitted parameters."""

import math

import numpy as np

from spartan.core.fit.family import Family
from spartan.core.fit.likelihood import Evaluation
from spartan.core.model.parameters import ESTIMATES
from spartan.core.runtime.arrays import Floats

ANGLE = ESTIMATES.index("anisotropy_angle")
VARIANCES = [ESTIMATES.index(name) for name in ("eta0", "nugget", "variance")]


def standard_errors(found: Evaluation[Family]) -> dict[str, float]:
    """Return the errors that the information implies, by the delta method."""
    family, vector = found.family, found.theta.tolist()

    def describe(at: list[float], log_variance: float) -> Floats:
        trial = family.decode(at)
        variance = found.variance * math.exp(log_variance)
        kc = trial.cutoff / trial.xi if trial.cutoff < math.inf else 0
        return np.array([
            variance / trial.unit_variance, trial.eta1, trial.xi, kc, trial.nugget * variance, variance,
            trial.ratio, math.degrees(trial.angle), trial.vertical if family.dim == 3 else 1,
        ])  # fmt: skip

    here, slopes = describe(vector, 0), np.empty((len(family.free), len(ESTIMATES)))
    for row, position, slope in zip(slopes, family.free, found.variance_slopes, strict=True):
        moved, step = family.nudged(vector, position)
        change = describe(moved, slope * step) - here
        change[ANGLE] = (change[ANGLE] + 90) % 180 - 90
        row[:] = change / step
    scales = 1 / np.sqrt(np.abs(found.information.diagonal()) + 1e-100)
    scales = np.outer(scales, scales)
    spread = np.linalg.pinv(found.information * scales, hermitian=True) * scales
    # Errors are found as shares of each value where there is one, so that squaring cannot overflow.
    sizes = np.where(here != 0, np.abs(here), 1)
    variances = np.einsum("ip,ij,jp->p", slopes / sizes, spread, slopes / sizes)
    if not found.trial.variance:
        variances[VARIANCES] += 2 / found.freedom * (here[VARIANCES] != 0)
    errors = dict(zip(ESTIMATES, (sizes * np.sqrt(np.abs(variances))).tolist(), strict=True))
    errors["anisotropy_angle"] = min(errors["anisotropy_angle"], 90.0)
    return errors | dict.fromkeys(set(ESTIMATES) & set(family.fixed), 0.0)
