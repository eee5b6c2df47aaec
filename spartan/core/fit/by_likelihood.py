"""The default fit, by penalised restricted likelihood.

It selects a model, tests it against independent noise by their likelihood ratio, and returns it in the data's
own units. likelihood.py has the objective.
"""

import math
from dataclasses import replace

import numpy as np

from spartan.core.constraints import matching
from spartan.core.fit.across_lines import across_lines
from spartan.core.fit.ascent import Optimum
from spartan.core.fit.family import SHAPE
from spartan.core.fit.problem import NO_STRUCTURE, NO_STRUCTURE_NOISE, NOT_CONVERGED, Fit, Problem
from spartan.core.fit.selection import select
from spartan.core.fit.uncertainty import standard_errors
from spartan.core.predict.transforms import POWERS
from spartan.core.runtime.arrays import Floats
from spartan.core.status import FINE

# A model must beat white noise by this much in log likelihood. If it does not, and there are this many
# points to be sure, most of the variance goes to the nugget.
STRUCTURE_GAIN, SURE_POINTS = 3.5, 40


def search(problem: Problem) -> Optimum:
    """Maximise the likelihood over the models that hold at these locations."""
    best = _search_all(problem)
    across = across_lines(problem, best)
    return across if across is best or problem.is_valid(problem.model(across)) else best


def _search_all(problem: Problem) -> Optimum:
    fixed = problem.options.fixed
    scaled = {name: fixed[name] / problem.scale**2 for name in ("eta0", "nugget") if name in fixed}
    fixed = {**fixed, **scaled, **problem.held_anisotropy()}
    best = select(problem, fixed)
    valid = not problem.spherical or problem.is_valid(problem.model(best))
    return best if valid else select(problem, fixed, least_eta1=2.0)


def power_profile(problem: Problem, best: Optimum) -> Floats:
    """Return the log likelihood at each Box–Cox power, for the correlation of a fit."""
    assert problem.transform is not None
    table = best.found.family.covariance(best.found.trial).tabulate(best.likelihood.extent, fitting=True)
    squares, slopes, freedom = np.zeros(len(POWERS)), np.zeros(len(POWERS)), 0.0
    for part, count in zip(problem.parts, problem.counts, strict=True):
        sample = part.conditionals(count, problem.neighbours)
        values, drift = part.sample.values.take(part.tree.order, axis=1), sample.columns[:, : sample.terms]
        for i, power in enumerate(POWERS):
            transform = replace(problem.transform, power=power)
            trial = replace(sample, columns=np.hstack([drift, transform.forward(values).T]).copy())
            squares[i] += trial.total(trial.sums(table, problem.threads)).restricted()[1].sum()
            slopes[i] += transform.log_slopes(values[:, sample.rows]).sum()
        freedom += len(values) * len(sample.rows)
    return slopes - freedom / 2 * np.log(np.maximum(squares, 1e-300))


def finish(problem: Problem, best: Optimum, n: int) -> Fit:
    """Judge the optimum, and return it in the data's own units."""
    verdict, fixed = FINE if best.converged else NOT_CONVERGED, problem.options.fixed
    if (
        not problem.options.imputed
        and _gain_over_noise(best) < STRUCTURE_GAIN
        and not {"xi", "eta0"} & set(fixed)
    ):
        verdict = NO_STRUCTURE
        if n >= SURE_POINTS and best.found.trial.nugget < NO_STRUCTURE_NOISE and "nugget" not in fixed:
            best = _mostly_noise(best)
    likelihood, found, scale = best.likelihood, best.found, problem.scale
    model, errors = problem.model(best), standard_errors(found)
    for name in "eta0", "nugget", "variance":
        errors[name] *= scale**2
    shifts = [s.total(raw).trend() * scale for s, raw in zip(likelihood.samples, found.sums, strict=True)]
    freedom = sum(len(part.sample.values) * (part.tree.n - part.design.terms) for part in problem.parts)
    log_likelihood = best.log_likelihood() - freedom * math.log(scale)
    if problem.transform:
        log_likelihood += sum(
            problem.transform.log_slopes(part.sample.values).sum() for part in problem.parts
        )
    stretch = math.sqrt(model.anisotropy_ratio)
    shape = model.eta1, model.xi / stretch, model.kc * stretch
    phi = matching.distance(problem.dim, *shape, 1.0, problem.start, problem.options.beta)
    result = problem.result(model, n, verdict, shifts)
    field = replace(result.field, terms=found.trial.terms) if found.trial.terms else result.field
    return replace(
        result, field=field, distance=phi, log_likelihood=log_likelihood, errors=errors, optimum=best
    )


def _mostly_noise(best: Optimum) -> Optimum:
    """Search again with the nugget held high, so that the map does not follow chance."""
    family, theta = best.found.family, best.found.theta.copy()
    family = replace(family, fixed={**family.fixed, "noise": NO_STRUCTURE_NOISE}, least_eta1=2.0)
    theta[SHAPE] = max(theta[SHAPE], math.log(4))
    found, converged = best.likelihood.maximise(family, theta)
    return replace(best, found=found, converged=converged)


def _gain_over_noise(best: Optimum) -> float:
    """Return the log likelihood ratio to independent noise, on the same conditionals."""
    squares = determinant = 0.0
    for sample in best.likelihood.samples:
        values = sample.columns[sample.rows, sample.terms :]
        squares += float(np.vdot(values, values))
        determinant += values.shape[1] * sample.terms * math.log(len(values))
    freedom = best.found.freedom
    noise = -(determinant + freedom * (1 + math.log(2 * math.pi * max(squares, 1e-100) / freedom))) / 2
    if best.found.family.own:
        noise = max(noise, _noise_with_own_errors(best) - determinant / 2)
    return best.found.value - best.found.family.prior(best.found.theta.tolist())[0] - noise


def _noise_with_own_errors(best: Optimum) -> float:
    """Return the log likelihood of the values' own errors plus the likeliest white noise."""
    white, total = np.logspace(1, -8, 37)[:, None], np.zeros(37)
    for sample in best.likelihood.samples:
        variances = white + sample.points[len(best.likelihood.extent), sample.rows]
        for values in sample.columns.take(sample.rows, axis=0).T[sample.terms :]:
            misses = values - np.average(np.broadcast_to(values, variances.shape), 1, 1 / variances)[:, None]
            total -= (misses**2 / variances + np.log(2 * math.pi * variances)).sum(axis=1) / 2
    return float(total.max())
