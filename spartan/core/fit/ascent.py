"""One climb of the likelihood: where it starts, how neighbours follow it, and the trial of a band limit."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from spartan._native import covariance
from spartan.core.constraints.estimators import Increments
from spartan.core.fit.family import BAND, LENGTH, LEVEL, NOISE, SHAPE, STRETCH, Family
from spartan.core.fit.likelihood import Evaluation, Likelihood
from spartan.core.runtime.arrays import Floats

START_ETA1 = 10.0
# The first steps are taken on a rough likelihood, of about so many conditionals.
ROUGH_CONDITIONALS = 4000
# Neighbours are chosen again when the fitted metric stretches the one that chose them by this factor.
REALIGN, MAX_REALIGNMENTS = 2.0, 3
# A band limit is tried if the model's shorter length is at least this many steps: the field may be smooth.
SMOOTH = 0.25
# Its search starts from the best of this ladder of kc a.
BAND_LADDER = [7.0 / 1.5**rung for rung in range(18)]
# A richer model must gain this much in log likelihood, beyond 1 for each further parameter.
CLEAR_GAIN = 5.0
# A sharp cutoff ripples the likelihood, so the ladder ends only when it has fallen this many times running.
BAND_FALLS = 2
# Noise above this share of the variogram makes the ladder a fair guide: if it gains less than this, stop.
# It is no guide when η1 < 0, which is how a model with no limit mimics a smooth field.
NOISY, BAND_PROMISE = 0.05, 0.5


@dataclass(frozen=True)
class Optimum:
    """The end of a search."""

    likelihood: Likelihood
    found: Evaluation
    converged: bool
    complete: Likelihood | None = None
    """The likelihood of all the data, if the search maximised another."""

    def log_likelihood(self) -> float:
        """Return the restricted log likelihood of all the data, with no penalty."""
        found, whole = self.found, self.complete or self.likelihood
        there = whole.evaluate(found.family, found.theta, False) if self.complete else found
        return whole.whole(there, found.variance)


def starting_vector(family: Family, own: float, increments: Increments) -> Floats:
    """Match a variance of 1 and the gradient constraint, and read the nugget's share off the curvature's.

    `own` is the mean variance of the values' own errors.
    """
    gamma = increments.phi1 / (2 * family.dim)
    gamma, variance = max(gamma - own, 0.1 * gamma), max(1 - own, 0.1)
    # φ2 / φ1 is 2d + 1 for white noise and 0 for a smooth field.
    roughness = increments.phi2 / increments.phi1 / (2 * family.dim + 1) if increments.phi2 > 0 < gamma else 0
    noise = 0.02 + 0.5 * min(roughness, 1) ** 2
    share = min(max((1 - noise) * gamma / max(variance - noise * gamma, 1e-9), 1e-9), 0.6)
    theta = np.zeros(len(family.box[0]))
    eta1 = max(family.fixed.get("eta1", START_ETA1), family.least_eta1, -1.9)
    theta[LENGTH] = -np.interp(share, *_variogram_curve(family.dim, eta1))
    theta[SHAPE], theta[NOISE] = math.log(eta1 + 2), noise / (1 - noise)
    theta[LEVEL] = math.log(share * variance)
    if family.fixed.get("nugget"):
        theta[NOISE] = family.fixed["nugget"] / max(gamma - family.fixed["nugget"], 0.1 * gamma, 1e-9)
    return family.within(theta)


@functools.lru_cache(16)
def _variogram_curve(dim: int, eta1: float) -> tuple[Floats, Floats]:
    logs = np.linspace(-12, 12, 97)
    shares = np.empty(len(logs))
    covariance.fill_variogram(dim, eta1, math.inf, np.exp(logs), shares)
    return np.maximum.accumulate(shares) / covariance.variance(dim, eta1, math.inf), logs


def climb(
    likelihood: Likelihood, family: Family, theta: Floats, counts: list[int], assumed: Floats
) -> Optimum:
    """Maximise, choosing the neighbours again while the anisotropy found is far from the one `assumed`."""
    if "anisotropy_ratio" in family.fixed and STRETCH in family.free:
        turned = [theta + math.pi / 2 * quarter * (np.arange(len(theta)) == STRETCH) for quarter in range(4)]
        theta = max(turned, key=lambda vector: likelihood.evaluate(family, vector, False).value)
    if type(family) is Family:
        theta = likelihood.rough(ROUGH_CONDITIONALS).maximise(family, theta)[0].theta
    found, converged = likelihood.maximise(family, theta)
    for _ in range(MAX_REALIGNMENTS):
        metric = family.nearness(found.trial)
        if _stretch(metric, assumed) < REALIGN:
            break
        chooser = functools.partial(family.ordering, found.trial)
        pairs = zip(likelihood.samples, counts, strict=True)
        samples = [sample.realigned(metric, chooser, count, likelihood.threads) for sample, count in pairs]
        assumed, likelihood = metric, replace(likelihood, samples=samples, metric=metric)
        found, converged = likelihood.maximise(family, found.theta)
    return Optimum(likelihood, found, converged)


def _stretch(metric: Floats, assumed: Floats) -> float:
    """Return how many times more one map stretches some direction than another, beside the other map."""
    sizes = lapack.dgesdd(lapack.dgesv(assumed.T, metric.T)[2], compute_uv=False)[1].tolist()
    return sizes[0] / sizes[-1] if sizes[-1] else math.inf


def with_band_limit(base: Optimum) -> Optimum:
    """Return the best model with a finite kc if the data support one, and otherwise `base`."""
    likelihood, trial = base.likelihood, base.found.trial
    family = base.found.family.band_limited
    if "kc" in family.fixed or trial.xi / math.sqrt(trial.ratio * max(trial.eta1, 1)) < SMOOTH * family.step:
        return base
    if base.found.theta[NOISE] > NOISY and trial.eta1 >= 0:
        guide = likelihood.rough() if type(family) is Family else likelihood
        unlimited = guide.evaluate(base.found.family, base.found.theta, False)
        value, theta = _best_rung(guide, family, unlimited)
        if value < unlimited.value + BAND_PROMISE:
            return base
    else:
        theta = _best_rung(likelihood, family, base.found)[1]
    return preferred(base, family, theta, richer=True)


def preferred(
    base: Optimum, family: Family, theta: Floats, richer: bool = False, patient: bool = False
) -> Optimum:
    """Return the optimum of another family if it scores better than `base`, and clearly so if it is `richer`.

    Unless `patient`, the search ends as soon as that looks out of reach.
    """
    needed = base.found.value + len(family.free) - len(base.found.family.free) + richer * CLEAR_GAIN
    found, converged = base.likelihood.maximise(
        family, family.within(theta), -math.inf if patient else needed
    )
    return Optimum(base.likelihood, found, converged) if found.value > needed else base


def _best_rung(likelihood: Likelihood, family: Family, unlimited: Evaluation) -> tuple[float, Floats]:
    """Give a model each cutoff of the ladder in turn, and return the likeliest value and its vector."""
    rungs, falls, trial = list[tuple[float, list[float]]](), 0, unlimited.trial
    score = likelihood.scorer(family, unlimited.theta)
    for band in BAND_LADDER:
        theta = unlimited.theta.tolist()
        theta[BAND] = math.log(band)
        # Some of the power that the limit removes must come back as noise.
        lost = 1 - family.decode(theta).unit_variance / trial.unit_variance
        theta[NOISE] *= 1 + 0.3 * lost / max(trial.nugget, 1e-300)
        theta = [min(max(each, low), high) for each, low, high in zip(theta, *family.box, strict=True)]
        value = score(theta)
        falls = falls + 1 if rungs and not value > rungs[-1][0] - 1 else 0
        rungs.append((value, theta))
        if falls == BAND_FALLS:
            break
    value, theta = max(rungs, key=lambda rung: rung[0])
    return value, np.array(theta)
