"""Fit one model to one or more samples, by either method."""

from dataclasses import replace

import numpy as np

from spartan.core.fit import by_likelihood
from spartan.core.fit.by_constraints import fit_constraints
from spartan.core.fit.first_guess import with_better_slope
from spartan.core.fit.problem import FEWEST_POINTS, NO_STRUCTURE, Fit, Problem
from spartan.core.fit.replicates import estimate_transform
from spartan.core.options import FitOptions
from spartan.core.predict.field import Field
from spartan.core.predict.transforms import best_power
from spartan.core.space.geometry import Sites
from spartan.core.space.poles import merge_poles
from spartan.core.space.sample import Sample, usable
from spartan.core.status import FINE, Status, Verdict
from spartan.core.terms.background import FirstGuess

# The slope on a first guess and the covariance are fitted in turn, up to so many times.
SLOPE_ROUNDS = 3
CONSTANT = Verdict(
    Status.CONSTANT_FIELD, "The field is constant, or is its trend exactly, so its errors are zero."
)


def fit(samples: list[Sample], options: FitOptions, threads: int) -> Fit:
    """Fit one model to every replicate of these samples. Each replicate has a trend of its own."""
    sites = samples[0].sites
    slopes = len(options.trend.terms) - len(options.trend.factors) + options.trend.linear * sites.dim
    samples = usable(samples, FEWEST_POINTS + slopes, "A fit")
    n = sum(sample.values.size for sample in samples)
    samples = usable([merge_poles(sample) for sample in samples], 4 + slopes, "Apart from a pole, a fit")
    coords = samples[0].sites.coords if len(samples) == 1 else np.hstack([s.sites.coords for s in samples])
    centre = Sites(coords, sites.spherical, coords[:0]).centre(threads)
    transform = estimate_transform(samples, options, centre)
    problem = Problem(samples, options, centre, transform, threads)
    if not problem.scale:
        return problem.result(None, n, CONSTANT)
    if options.method == "constraints":
        return fit_constraints(problem, n)
    best = by_likelihood.search(problem)
    if options.transform == "box-cox" and transform:
        transform = replace(transform, power=best_power(by_likelihood.power_profile(problem, best)))
        problem = Problem(samples, options, centre, transform, threads)
        best = by_likelihood.search(problem)
    for _ in range(SLOPE_ROUNDS):
        if not (terms := with_better_slope(problem, best)):
            break
        problem = Problem(samples, options, centre, transform, threads, Field(None, terms=terms))
        best = by_likelihood.search(problem)
    found = by_likelihood.finish(problem, best, n)
    # Where a first guess leaves only noise, the map still has all its structure.
    guessed = any(isinstance(term, FirstGuess) and abs(term.slope) > 0.1 for term in problem.terms)
    return replace(found, verdict=FINE) if guessed and found.verdict.status == NO_STRUCTURE.status else found
