"""Approximate standard errors of the fitted parameters."""

import math

import numpy as np
from scipy.linalg import lapack

from spartan.core.fit.family import Trial
from spartan.core.fit.likelihood import Evaluation
from spartan.core.model.parameters import ESTIMATES
from spartan.core.runtime.arrays import Floats

ANGLE = ESTIMATES.index("anisotropy_angle")
VARIANCES = [ESTIMATES.index(name) for name in ("eta0", "nugget", "variance")]
# With a pivot below this, the scaled information is as good as singular.
LEAST_PIVOT = 1e-5


def standard_errors(found: Evaluation) -> dict[str, float]:
    """Return the errors that the information implies, by the delta method."""
    family, vector = found.family, found.theta.tolist()

    def describe(at: list[float], log_variance: float) -> list[float]:
        trial = Trial(*family.space.decode(at))
        variance = found.variance * math.exp(log_variance)
        kc = trial.cutoff / trial.xi if trial.cutoff < math.inf else 0
        return [
            variance / trial.unit_variance, trial.eta1, trial.xi, kc, trial.nugget * variance, variance,
            trial.ratio, math.degrees(trial.angle), trial.vertical if family.dim == 3 else 1,
        ]  # fmt: skip

    here, rows = describe(vector, 0), []
    # Errors are found as shares of each value where there is one, so that squaring cannot overflow.
    sizes = [abs(value) or 1.0 for value in here]
    for position, slope in zip(family.free, found.variance_slopes.tolist(), strict=True):
        moved, step = family.nudged(vector, position)
        change = [new - old for new, old in zip(describe(moved, slope * step), here, strict=True)]
        change[ANGLE] = (change[ANGLE] + 90) % 180 - 90
        rows.append([each / step / size for each, size in zip(change, sizes, strict=True)])
    variances = _spread(found.information, np.array(rows)).tolist() if rows else [0.0] * len(here)
    if not found.trial.variance:
        for i in VARIANCES:
            variances[i] += 2 / found.freedom * (here[i] != 0)
    errors = {name: sizes[i] * math.sqrt(abs(variances[i])) for i, name in enumerate(ESTIMATES)}
    errors["anisotropy_angle"] = min(errors["anisotropy_angle"], 90.0)
    return errors | dict.fromkeys(set(ESTIMATES) & set(family.fixed), 0.0)


def _spread(information: Floats, slopes: Floats) -> Floats:
    """Return the variance of each quantity, given a column of its slopes by the parameters."""
    scales = (np.abs(information.diagonal()) + 1e-100)[:, None] ** -0.5
    information, slopes = information * scales * scales.T, slopes * scales
    factor, solved, failed = lapack.dposv(information, slopes)
    if failed or not min(factor.diagonal().tolist()) > LEAST_PIVOT:
        solved = np.linalg.pinv(information, hermitian=True) @ slopes
    return np.asarray((slopes * solved).sum(axis=0))
