"""A Gaussian model of censored values.

As in expectation maximisation, the model is fitted to the imputed values, and those are settled under the
model, in turn.
"""

import math
from dataclasses import replace

from spartan.core.adapt.censoring import Censored
from spartan.core.fit import fitting
from spartan.core.fit.problem import Fit
from spartan.core.options import FitOptions
from spartan.core.predict.field import Field
from spartan.core.predict.kriging import Predictor
from spartan.core.space.sample import Sample

# A model of censored values is fitted so many times, with so many sweeps of their imputed values between.
CENSORED_FITS, SWEEPS_BETWEEN = 3, 3


def starting_from(found: Fit, options: FitOptions) -> FitOptions:
    """Return options whose search starts near the end of an earlier one, for the same points."""
    if not found.optimum:
        return options
    like = found.optimum.found
    # The points' order is a hash of their places in this metric, and must not hang on its last digits.
    trial = like.family.decode(like.family.within(like.theta.round(2)).tolist())
    return replace(options, like=replace(like, trial=trial))


def fit_censored(
    parts: list[Censored], fits: int, options: FitOptions, threads: int
) -> tuple[Fit, list[Censored]]:
    """Fit the imputed values, and settle them under that fit, in turn."""
    options = replace(options, imputed=any(len(part.rows) for part in parts))
    if options.imputed and options.like and not options.like.family.banded:
        # The values showed no band limit, and imputed values say less than they do.
        options = replace(options, fixed={"kc": math.inf, **options.fixed})
    found = fitting.fit(samples_of(parts), options, threads)
    for _ in range(fits - 1):
        parts = settled(parts, found.field, threads)
        found = fitting.fit(samples_of(parts), options, threads)
    return found, parts


def samples_of(parts: list[Censored]) -> list[Sample]:
    """Return samples that all have noise of their own, if any has."""
    noisy = any(len(part.rows) for part in parts)
    return [part.gaussian(noisy) for part in parts]


def settled(parts: list[Censored], field: Field, threads: int) -> list[Censored]:
    """Return imputed values that agree better with a field."""
    return [
        part.settled(lambda s: Predictor(s, field, "auto", s.sites[:0], threads), SWEEPS_BETWEEN)
        for part in parts
    ]
