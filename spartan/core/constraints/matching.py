"""The paper's fit: match the model's constraints to the sample's."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spartan._native import covariance
from spartan.core.constraints.estimators import Increments
from spartan.core.model.spectrum import largest_cutoff, sphere_measure
from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError

# The search keeps ξ and 1 / kc within e^this of the step, and η1 below the next figure.
LOG_RANGE = 12.0
LARGEST_ETA1 = 1e8
# The first simplex reaches this far in η1, log ξ and log kc.
SIMPLEX = 0.25
MAX_EVALUATIONS = 3000


class Match(NamedTuple):
    """The shape parameters, with their distance Φ from the sample."""

    eta1: float
    xi: float
    kc: float
    distance: float
    converged: bool


def distance(
    dim: int, eta1: float, xi: float, kc: float, variance: float, sample: Increments, beta: float
) -> float:
    """Return Φ = Σ (1 − z^(1/β))², for the normalisation and the ratios of successive constraints.

    The third term is left out if the sample's curvature is not positive.
    """
    s0, phi1, phi2 = covariance.constraints(dim, eta1, kc * xi, sample.step / xi)
    if not sample.phi1 > 0 or not phi1 > 0:
        return math.nan
    ratios = [sphere_measure(dim) * s0, variance / sample.phi1 * phi1 / s0]
    if sample.phi2 > 0:
        ratios.append(sample.phi1 / sample.phi2 * max(phi2, 0) / phi1)
    return sum((1 - math.exp(min(math.log(z or 1e-300) / beta, 200))) ** 2 for z in ratios)


def match(dim: int, variance: float, sample: Increments, beta: float, fixed: Mapping[str, float]) -> Match:
    """Minimise Φ by Nelder and Mead's method from η1 = 1, ξ = √(S̄1 / S̄2) and kc = 2π / a."""
    from scipy.optimize import minimize

    a = sample.step
    start = np.array(
        [1, math.log(sample.phi1 / sample.phi2) / 2 if sample.phi2 > 0 else 0, math.log(2 * math.pi)]
    )
    free = np.array([name not in fixed for name in ("eta1", "xi", "kc")])

    def decode(x: Floats) -> tuple[float, float, float]:
        whole = start.copy()
        whole[free] = x
        eta1, log_xi, log_kc = whole.tolist()
        xi, kc = (math.exp(min(max(v, -LOG_RANGE), LOG_RANGE)) for v in (log_xi, log_kc))
        return fixed.get("eta1", min(eta1, LARGEST_ETA1)), fixed.get("xi", a * xi), fixed.get("kc", kc / a)

    def cost(x: Floats) -> float:
        eta1, xi, kc = decode(x)
        if eta1 <= -2 and kc * xi >= 0.999 * largest_cutoff(eta1):
            return 1e300
        value = distance(dim, eta1, xi, kc, variance, sample, beta)
        return value if value < 1e300 else 1e300

    if fixed.get("eta1", 0) <= -2 and free.any():
        if fixed.get("kc") == math.inf:
            raise InputError("A fixed eta1 of -2 or less needs a finite kc.")
        _, xi, kc = decode(start[free])
        start[2 if free[2] else 1] += min(0, math.log(0.5 * largest_cutoff(fixed["eta1"]) / (kc * xi)))
    best, converged = start[free], True
    if free.any():
        simplex = best + np.vstack([np.zeros(len(best)), SIMPLEX * np.eye(len(best))])
        # Φ often falls along an endless valley, so only its value, not the position, decides when to stop.
        options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-12, "maxfev": MAX_EVALUATIONS}
        result = minimize(cost, best, method="Nelder-Mead", options=options)
        best, converged = result.x, bool(result.success)
    return Match(*decode(best), cost(best), converged)
