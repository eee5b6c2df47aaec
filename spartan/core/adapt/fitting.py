"""The whole fit: a Gaussian model of the values, and then whatever they show that it lacks."""

import math
from dataclasses import replace

import numpy as np

from spartan.core.adapt import angles, outliers
from spartan.core.adapt.bounds import with_bounds
from spartan.core.adapt.imputation import CENSORED_FITS, fit_censored, starting_from
from spartan.core.adapt.latent import gaussian_field, has_limits, split, to_latent
from spartan.core.adapt.pooling import lasting_differences
from spartan.core.adapt.screen import Signs, screen
from spartan.core.adapt.selection import found_with, informed, select
from spartan.core.adapt.small_samples import allowing_for_fit
from spartan.core.adapt.thinning import ENOUGH, few
from spartan.core.fit import fitting
from spartan.core.fit.own_background import learn
from spartan.core.fit.problem import FEWEST_POINTS, Fit
from spartan.core.options import FitOptions
from spartan.core.predict.adaptation import Adaptation
from spartan.core.space.poles import merge_poles, pole_rows
from spartan.core.space.sample import Sample
from spartan.core.status import Hopeless, Status

# Fewer values than this cannot show that they need adapting to.
FEWEST = 20
# Outliers may hide each other, so they are dropped in up to so many rounds.
ROUNDS = 3

Place = tuple[int, int, int]
"""A sample, a replicate of it, and a row."""


def fit(samples: list[Sample], options: FitOptions, threads: int) -> tuple[Fit, list[Place]]:
    """Fit one model to every replicate of these samples, and say where any outliers are."""
    found, suspects = _adapted(samples, options, threads)
    if options.outliers != "drop" or not suspects:
        return replace(found, outliers=len(suspects)), suspects
    dropped: list[Place] = []
    for _ in range(ROUNDS):
        dropped += suspects
        rest, origins = _without(samples, dropped)
        found, again = _adapted(rest, options, threads)
        suspects = [(origins[i][0], int(origins[i][1][j]), int(origins[i][2][k])) for i, j, k in again]
        if not suspects:
            break
    return replace(found, outliers=len(dropped)), sorted(dropped)


def _without(
    samples: list[Sample], places: list[Place]
) -> tuple[list[Sample], list[tuple[int, np.ndarray, np.ndarray]]]:
    """Return the samples less some values, and for each the sample, replicates and rows that it was."""
    origins = []
    for i, sample in enumerate(samples):
        gone = np.zeros(sample.values.shape, bool)
        for _, member, row in (place for place in places if place[0] == i):
            gone[member, row] = True
        if len(whole := np.flatnonzero(~gone.any(axis=1))):
            origins.append((i, whole, np.arange(len(sample))))
        origins += [(i, np.array([j]), np.flatnonzero(~gone[j])) for j in np.flatnonzero(gone.any(axis=1))]
    rest = [replace(samples[i], values=samples[i].values[members])[rows] for i, members, rows in origins]
    return rest, origins


def _adapted(samples: list[Sample], options: FitOptions, threads: int) -> tuple[Fit, list[Place]]:
    found = _plain(samples, options, threads)
    merged = [merge_poles(sample) for sample in samples]
    usable = [sample for sample in merged if len(sample) >= FEWEST_POINTS]
    found = found_with(found, with_bounds(usable, options, found.field.adaptation))
    if found.field.model is None:
        return found, []
    adapts, limited = options.adapts and found.n >= FEWEST and bool(usable), any(map(has_limits, usable))
    looks = adapts or options.outliers != "keep"
    signs = screen(found) if looks and not (options.period or limited) else Signs()
    found = (
        select(found, signs, usable, options, threads)
        if adapts
        else informed(found, usable, options, threads)
    )
    field = found.field
    if field.latent and signs.outliers and not limited and (found.n <= ENOUGH or not field.adaptation.piled):
        # The large errors may have been those of the skew. Large censored samples are fitted in part.
        signs = screen(found)
    if options.adapts:
        found = found_with(
            found, allowing_for_fit(field.adaptation, merged, len(field.coefficients), options)
        )
    if adapts and options.time and not (options.background or options.period or field.adaptation.piled):
        found = _with_own_background(found, max(usable, key=len), options, threads)
    found = replace(found, verdict=found.verdict | lasting_differences(usable, field))
    suspects: list[Place] = []
    for i, sample in enumerate(merged if options.outliers != "keep" else ()):
        doubted = outliers.worth_seeking(sample, field, signs.outliers if found.optimum else None, threads)
        if not len(some := np.flatnonzero(doubted)):
            continue
        members, rows = np.nonzero(outliers.find(replace(sample, values=sample.values[some]), field, threads))
        if (places := pole_rows(samples[i].sites)) is not None:
            rows = np.unique(places, return_index=True)[1][rows]
        suspects += [(i, int(member), int(row)) for member, row in zip(some[members], rows, strict=True)]
    return found, suspects


def _with_own_background(found: Fit, sample: Sample, options: FitOptions, threads: int) -> Fit:
    """Let a record's other instants inform its gaps. That takes all values for equally good."""
    field = found.field
    if has_limits(sample) or "noise" in sample.sites.columns:
        return found
    if not (own := learn(to_latent(sample, field).sample, gaussian_field(field), options, threads)):
        return found
    final = replace(field.latent or field, terms=(*(field.latent or field).terms, own))
    return replace(found, field=replace(field, latent=final) if field.latent else final)


def _plain(samples: list[Sample], options: FitOptions, threads: int) -> Fit:
    """Fit the values on their own scale, or on that of the user's transform, with their detection limits."""
    if period := options.period:
        vectors = [replace(s, values=angles.components(s.values, period)) for s in samples]
        found = fitting.fit(vectors, options, threads)
        values = np.concatenate([sample.values.ravel() for sample in samples])
        start = -period / 2 if values.min() < 0 and values.max() <= period / 2 else 0.0
        mean = angles.direction(angles.components(values, period).mean(axis=1), period).item()
        mean, slopes = start + (mean - start) % period, len(found.field.coefficients) - 1
        # The components have slopes, but the angles have none.
        field = replace(
            found.field,
            coefficients=(mean, *[math.nan] * slopes),
            adaptation=Adaptation(period=period, period_start=start),
        )
        return replace(found, field=field, mean=mean, n=found.n // 2)
    if any(map(has_limits, samples)) and all(sample.sites.columns["censored"].all() for sample in samples):
        raise Hopeless(
            "Every value is censored, and limits alone allow no model. A fit needs some measured values.",
            Status.NO_VALID_VALUES,
        )
    found = fitting.fit(samples, options, threads)
    if found.field.model is None or not any(map(has_limits, samples)):
        return found
    usable = [merge_poles(sample) for sample in samples if len(sample) >= FEWEST_POINTS]
    parts = [to_latent(s, found.field) for s in split(few(usable, found.field, threads), found.field)]
    options = starting_from(found, replace(options, transform=None, scale=found.field.transform))
    latent = fit_censored(parts, CENSORED_FITS, options, threads)[0]
    field = replace(latent.field, transform=found.field.transform)
    return replace(
        latent, field=field, n=found.n, verdict=found.verdict, log_likelihood=math.nan, distance=math.nan
    )
