"""The whole fit: a Gaussian model of the values, and then whatever they show that it lacks."""

import math
from dataclasses import replace

import numpy as np

from spartan.core.adapt import angles, outliers, warps
from spartan.core.adapt.bounds import shown_bounds
from spartan.core.adapt.censoring import Censored
from spartan.core.adapt.latent import gaussian_field, has_limits, sides, split, to_latent
from spartan.core.adapt.residuals import Residuals
from spartan.core.adapt.scale import choose_scale
from spartan.core.adapt.screen import Signs, lonely, screen
from spartan.core.adapt.secondaries import informed
from spartan.core.adapt.thinning import few, some_slices
from spartan.core.fit import fitting
from spartan.core.fit.options import FitOptions
from spartan.core.fit.problem import Fit
from spartan.core.predict.adaptation import Adaptation
from spartan.core.predict.kriging import Field, Predictor
from spartan.core.space.poles import merge_poles, pole_rows
from spartan.core.space.sample import Sample
from spartan.core.status import Hopeless

# Fewer values than this cannot show that they need adapting to.
FEWEST = 20
# A model of censored values is fitted so many times, with so many sweeps of their stand-ins between.
CENSORED_FITS, SWEEPS_BETWEEN = 3, 3
# Predictions are compared by their CRPS over these normal scores.
SCORES = np.linspace(-3, 3, 13)
# Outliers may hide each other, so they are dropped in up to so many rounds.
ROUNDS = 3
# A survey's warp may raise the RMSE between its lines by at most this factor.
WARP_LOSS = 1.01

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
    usable = [sample for sample in merged if len(sample) >= fitting.FEWEST_POINTS]
    adaptation = _bounded(usable, options, found.field.adaptation)
    found = replace(found, field=replace(found.field, adaptation=adaptation))
    adapts = options.adapts and found.n >= FEWEST and bool(usable)
    if found.field.model is None or not (adapts or options.secondary or options.outliers != "keep"):
        return found, []
    signs = Signs() if options.period or any(map(has_limits, usable)) else screen(found)
    ready: list[Residuals] = []
    if adapts and options.warps:
        try:
            found, signs, ready = _with_latent(found, signs, usable, options, threads)
        except Hopeless:
            # The model of the values as they are still stands.
            ready = []
    if options.secondary and usable:
        own = [to_latent(s, found.field) for s in split(some_slices(usable), found.field)]
        gaussian = _stand_ins(_settled(own, gaussian_field(found.field), threads))
        plain, found = found.field, informed(found, gaussian, options, threads)
        if found.field is not plain:
            # The errors are no longer those that were screened.
            signs, ready = signs._replace(scale=True), []
    field = found.field
    if adapts and signs.scale:
        ready = ready or _residuals(some_slices(usable), field, threads)
        found = replace(found, field=replace(field, adaptation=choose_scale(ready, field.adaptation)))
    suspects: list[Place] = []
    for i, sample in enumerate(merged if options.outliers != "keep" else ()):
        # A model or a warp that was chosen to suit a wild value hides it.
        if not (signs.outliers or any(len(lonely(values)) for values in sample.values)):
            continue
        # One slice's errors, if they were needed for its scale, are not worked out again.
        same = len(merged) == len(ready) == 1 and ready[0].sample.values.shape == sample.values.shape
        members, rows = np.nonzero(outliers.find(sample, field, threads, ready[0] if same else None))
        if (places := pole_rows(samples[i].sites)) is not None:
            rows = np.unique(places, return_index=True)[1][rows]
        suspects += [(i, int(member), int(row)) for member, row in zip(members, rows, strict=True)]
    return found, suspects


def _residuals(samples: list[Sample], field: Field, threads: int) -> list[Residuals]:
    return [Residuals(s, field, "auto", s.sites[:0], threads) for s in split(samples, field)]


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
    found = fitting.fit(samples, options, threads)
    if found.field.model is None or not any(map(has_limits, samples)):
        return found
    usable = [merge_poles(sample) for sample in samples if len(sample) >= fitting.FEWEST_POINTS]
    parts = [to_latent(s, found.field) for s in split(few(usable, found.field, threads), found.field)]
    latent = _fit_censored(parts, CENSORED_FITS, replace(options, transform=None), threads)[0]
    field = replace(latent.field, transform=found.field.transform)
    return replace(
        latent, field=field, n=found.n, verdict=found.verdict, log_likelihood=math.nan, distance=math.nan
    )


def _fit_censored(
    parts: list[Censored], fits: int, options: FitOptions, threads: int
) -> tuple[Fit, list[Censored]]:
    """Fit the stand-ins, and settle them under that fit, in turn."""
    options = replace(options, stand_ins=any(len(part.rows) for part in parts))
    found = fitting.fit(_stand_ins(parts), options, threads)
    for _ in range(fits - 1):
        parts = _settled(parts, found.field, threads)
        found = fitting.fit(_stand_ins(parts), options, threads)
    return found, parts


def _stand_ins(parts: list[Censored]) -> list[Sample]:
    """Return samples that all have noise of their own, if any has."""
    noisy = any(len(part.rows) for part in parts)
    return [part.gaussian(noisy) for part in parts]


def _settled(parts: list[Censored], field: Field, threads: int) -> list[Censored]:
    return [
        part.settled(lambda s: Predictor(s, field, "auto", s.sites[:0], threads), SWEEPS_BETWEEN)
        for part in parts
    ]


def _bounded(samples: list[Sample], options: FitOptions, adaptation: Adaptation) -> Adaptation:
    """Add the user's bounds, or those that the values show or their attributes state."""
    if isinstance(options.bounds, tuple):
        return replace(adaptation, lower=options.bounds[0], upper=options.bounds[1], bounds_given=True)
    if not (options.takes_bounds and samples):
        return adaptation
    values = np.concatenate([s.values.ravel() for s in samples]) if samples[1:] else samples[0].values.ravel()
    least, most = float(values.min()), float(values.max())
    lower, upper = shown_bounds(values, least, most)
    # What has a detection limit is an amount.
    if least > 0 and any(map(has_limits, samples)):
        lower = 0.0
    low, high = options.stated_bounds
    lower, upper = max(lower, low) if low <= least else lower, min(upper, high) if high >= most else upper
    return replace(adaptation, lower=lower, upper=upper)


def _with_latent(
    plain: Fit, signs: Signs, samples: list[Sample], options: FitOptions, threads: int
) -> tuple[Fit, Signs, list[Residuals]]:
    """Add a second Gaussian model, of warped or censored values, if that predicts them better."""
    adaptation, limited = plain.field.adaptation, any(map(has_limits, samples))
    if not (signs.warp or adaptation.bounded):
        return plain, signs, []
    low, high = min(float(s.values.min()) for s in samples), max(float(s.values.max()) for s in samples)
    adaptation = replace(adaptation, piled=low <= adaptation.lower or high >= adaptation.upper)
    if not (signs.warp or adaptation.piled):
        return plain, signs, []
    # Values below a detection limit lie between it and the bound, so the warp must reach down there.
    low = adaptation.lower if limited and math.isfinite(adaptation.lower) else low
    field = replace(plain.field, adaptation=adaptation)
    options = replace(options, like=plain.optimum and plain.optimum.found)
    chosen = split(few(samples, field, threads), field)
    values = np.concatenate([sample.values.ravel() for sample in chosen])
    gaussian, choices = gaussian_field(field), warps.candidates(values, (low, high))
    choices = warps.unshifted(choices) if limited else choices
    if censored := adaptation.piled or limited:
        first = warps.by_histogram(values, np.concatenate([sides(s, adaptation) for s in chosen]), choices)
        field = replace(field, adaptation=replace(adaptation, warp=first))
    parts = [to_latent(sample, field) for sample in chosen]
    if censored:
        gaussian = _fit_censored(parts, 1, options, threads)[0].field
        parts = _settled(parts, gaussian, threads)
    needed = warps.PILED_GAIN if adaptation.piled else warps.GAIN
    warp, parts = warps.by_errors(choices, list(zip(chosen, parts, strict=True)), gaussian, threads, needed)
    if not (warp or adaptation.piled):
        return plain, signs, []
    adaptation = replace(adaptation, warp=warp)
    # Skewed values that start near zero are amounts, and stay above it.
    if warp and options.takes_bounds and warp.width > 0 and 0 <= low < np.median(values) / 2:
        adaptation = replace(adaptation, lower=max(adaptation.lower, 0.0))
    field = replace(field, adaptation=adaptation)
    if censored:
        pairs = zip(parts, chosen, strict=True)
        parts = [replace(part, sample=to_latent(sample, field).sample) for part, sample in pairs]
    else:
        parts = [to_latent(sample, field) for sample in split(samples, field)]
    latent = _fit_censored(parts, CENSORED_FITS - 1 if censored else 1, options, threads)[0]
    if latent.field.model is None:
        return plain, signs, []
    found = replace(
        plain,
        field=replace(field, latent=latent.field),
        verdict=plain.verdict if censored else latent.verdict,
        latent_mean=latent.mean,
    )
    if not censored and _worse_between_lines(found, plain, samples, threads):
        kept = replace(plain.field, adaptation=replace(adaptation, warp=None))
        return replace(plain, field=kept), signs, []
    if not adaptation.piled:
        return found, Signs() if censored else screen(latent), []
    # A pile may have nothing to do with the values beside it, and is then better left to the bound alone.
    theirs, ours = (_residuals(chosen, each.field, threads) for each in (plain, found))
    whole = sum(len(sample) for sample in chosen) >= max(map(len, samples))
    found, ready = (found, ours) if _crps(ours) < _crps(theirs) else (plain, theirs)
    return found, Signs(), ready if whole else []


def _worse_between_lines(warped: Fit, plain: Fit, samples: list[Sample], threads: int) -> bool:
    """Say whether a warp, which errors along a survey's lines chose, spoils the map between them."""
    if plain.optimum is None or plain.optimum.complete is None:
        return False
    squares = np.zeros(2)
    slices = some_slices(samples)
    for pair in zip(
        *(_residuals(split(slices, warped.field), f.field, threads) for f in (plain, warped)), strict=True
    ):
        parts = [part.across_lines() for part in pair]
        rows = parts[0].rows
        for i, part in enumerate(parts):
            mean = part.distribution(part.left_out(rows)).moments()[0]
            squares[i] += np.square(mean - part.sample.values[:, rows]).sum()
    return bool(squares[1] > WARP_LOSS**2 * squares[0])


def _crps(parts: list[Residuals]) -> float:
    total = 0.0
    for part in parts:
        found = part.distribution(part.left_out(np.arange(len(part.sample))))
        total += float(np.nansum(found.crps(part.sample.values, SCORES)))
    return total
