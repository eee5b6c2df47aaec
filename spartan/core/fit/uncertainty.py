"""Approximate standard errors of the fitted parameters, by the delta method.

    var g = (∂g/∂θ)' I⁻¹ (∂g/∂θ)

θ is the search's vector, and I the information at the optimum.
"""

import math

import numpy as np

from spartan._native import likelihood as compiled
from spartan.core.fit.likelihood import Evaluation
from spartan.core.model.parameters import ESTIMATES
from spartan.core.runtime.arrays import Floats

VARIANCES = [ESTIMATES.index(name) for name in ("eta0", "nugget", "variance")]
# With a pivot below this, the scaled information is as good as singular.
LEAST_PIVOT = 1e-5


def standard_errors(found: Evaluation) -> dict[str, float]:
    """Return the errors that the information implies, by the delta method."""
    family, growth = found.family, found.variance_slopes.tolist()
    here, slopes = family.space.estimate_slopes(found.theta.tolist(), family.free, found.variance, growth)
    variances = _spread(found.information, slopes) if growth else [0.0] * len(here)
    if not found.trial.variance:
        for i in VARIANCES:
            variances[i] += 2 / found.freedom * (here[i] != 0)
    errors = {name: (abs(here[i]) or 1.0) * math.sqrt(abs(variances[i])) for i, name in enumerate(ESTIMATES)}
    errors["anisotropy_angle"] = min(errors["anisotropy_angle"], 90.0)
    return errors | dict.fromkeys(set(ESTIMATES) & set(family.fixed), 0.0)


def _spread(information: Floats, slopes: Floats) -> list[float]:
    """Return the variance of each quantity, given a column of its slopes by the parameters."""
    if variances := compiled.spread(information, slopes, LEAST_PIVOT):
        return variances
    scales = (np.abs(information.diagonal()) + 1e-100)[:, None] ** -0.5
    information, slopes = information * scales * scales.T, slopes * scales
    return list((slopes * (np.linalg.pinv(information, hermitian=True) @ slopes)).sum(axis=0))
