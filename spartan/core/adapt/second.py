"""The second model of a fit: that of the Gaussian field behind warped or piled values."""

import math
from dataclasses import replace

import numpy as np

from spartan.core.adapt import warps
from spartan.core.adapt.latent import gaussian_field, has_limits, sides, split, to_latent
from spartan.core.adapt.residuals import Residuals, residuals_of
from spartan.core.adapt.screen import Signs, has_extremes, screen
from spartan.core.adapt.stand_ins import CENSORED_FITS, fit_censored, settled
from spartan.core.adapt.thinning import few, some_slices
from spartan.core.fit.options import FitOptions
from spartan.core.fit.problem import Fit
from spartan.core.space.sample import Sample

# Predictions are compared by their CRPS over these normal scores.
SCORES = np.linspace(-3, 3, 13)
# A survey's warp may raise the RMSE between its lines by at most this factor.
WARP_LOSS = 1.01
# Censoring is kept if it leaves at most this share of the CRPS.
PILED_SHARE = 0.99


def with_latent(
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
        gaussian = fit_censored(parts, 1, options, threads)[0].field
        parts = settled(parts, gaussian, threads)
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
    latent, parts = fit_censored(parts, CENSORED_FITS - 1 if censored else 1, options, threads)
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
    theirs, pairs = residuals_of(chosen, plain.field, threads), zip(parts, chosen, strict=True)
    ours = [Residuals(s, found.field, "auto", s.sites[:0], threads, part) for part, s in pairs]
    whole = sum(len(sample) for sample in chosen) >= max(map(len, samples))
    found, ready = (found, ours) if _crps(ours) < PILED_SHARE * _crps(theirs) else (plain, theirs)
    everything = sum(s.values.size for s in chosen) == sum(s.values.size for s in samples)
    errors = np.concatenate([part.errors(part.rows).ravel() for part in ready])
    signs = Signs(outliers=signs.outliers and (not everything or has_extremes(errors)))
    return found, signs, ready if whole else []


def _worse_between_lines(warped: Fit, plain: Fit, samples: list[Sample], threads: int) -> bool:
    """Say whether a warp, which errors along a survey's lines chose, spoils the map between them."""
    if plain.optimum is None or plain.optimum.complete is None:
        return False
    squares = np.zeros(2)
    slices = some_slices(samples)
    for pair in zip(
        *(residuals_of(split(slices, warped.field), f.field, threads) for f in (plain, warped)), strict=True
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
