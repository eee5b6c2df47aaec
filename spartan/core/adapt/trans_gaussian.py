"""Trans-Gaussian candidates: y = w⁻¹(z), clipped to the bounds, with a Spartan model of the latent field z.

A value on a bound, or below a detection limit, says only that z lies beyond it.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spartan.core.adapt import warps
from spartan.core.adapt.censoring import marginal
from spartan.core.adapt.imputation import CENSORED_FITS, fit_censored, settled, starting_from
from spartan.core.adapt.latent import gaussian_field, has_limits, sides, split, to_latent
from spartan.core.adapt.thinning import few
from spartan.core.fit.problem import Fit
from spartan.core.options import FitOptions
from spartan.core.space.sample import Sample
from spartan.core.status import Hopeless, Status

# So many warps are tried, each with at most half the bend of the last.
TRIED = 2


def candidates(
    plain: Fit, skewed: bool, samples: list[Sample], options: FitOptions, threads: int
) -> Iterator[Fit]:
    """Yield the likeliest latent model, and then a milder one. Pass over any that the data do not allow."""
    with contextlib.suppress(Hopeless):
        yield from _candidates(plain, skewed, samples, options, threads)


def _candidates(
    plain: Fit, skewed: bool, samples: list[Sample], options: FitOptions, threads: int
) -> Iterator[Fit]:
    adaptation, limited = plain.field.adaptation, any(map(has_limits, samples))
    stated = "noise" in samples[0].sites.columns
    # A background takes the skew out of the innovations, so the values themselves are asked.
    skewed = skewed or (options.background and warps.warp_for(samples[0].values.ravel()) is not None)
    if not (skewed or stated or adaptation.bounded):
        return
    low, high = min(float(s.values.min()) for s in samples), max(float(s.values.max()) for s in samples)
    adaptation = replace(adaptation, piled=low <= adaptation.lower or high >= adaptation.upper)
    if not (skewed or stated or adaptation.piled):
        return
    # Values below a detection limit lie between it and the bound, so the warp must reach down there.
    low = adaptation.lower if limited and math.isfinite(adaptation.lower) else low
    field = replace(plain.field, adaptation=adaptation)
    options = starting_from(plain, options)
    chosen = split(few(samples, field, threads), field)
    values = np.concatenate([sample.values.ravel() for sample in chosen])
    gaussian, choices = gaussian_field(field), warps.candidates(values, (low, high))
    choices = warps.unshifted(choices) if limited else choices
    noise = np.hstack([np.tile(s.sites.columns["noise"], len(s.values)) for s in chosen]) if stated else None
    even = None if noise is None else warps.stabilising(values, noise, choices)
    if not (skewed or even or adaptation.piled):
        return
    parts = [to_latent(sample, field) for sample in chosen]
    if censored := adaptation.piled or limited:
        all_sides = np.hstack([sides(sample, adaptation)[0] for sample in chosen])
        first = even or warps.by_histogram(values, all_sides, choices)
        field = replace(field, adaptation=replace(adaptation, warp=first))
        # A slice that is nearly all censored cannot show its own spread, so all start from the whole's.
        start = marginal(first.forward(values) if first else values, all_sides)
        parts = [to_latent(sample, field, start) for sample in chosen]
        gaussian = fit_censored(parts, 1, replace(options, scale=first), threads)[0].field
        parts = settled(parts, gaussian, threads)
    for _ in range(TRIED):
        pairs = list(zip(chosen, parts, strict=True))
        warp, moved = even, parts
        if not warp and options.background and not censored:
            # The plain model's errors are a poor judge, since its background is not warped with the values.
            warp = warps.by_histogram(values, np.zeros(len(values)), choices)
        if not warp:
            # A point mass explains most of a skew, and a needless bend beside it costs the high values' mean.
            warp, moved = warps.by_errors(choices, pairs, gaussian, adaptation.piled, threads)
        if not (warp or adaptation.piled):
            return
        # Skewed values that start near zero are amounts, and stay above it.
        amounts = warp and options.takes_bounds and warp.width > 0 and 0 <= low < np.median(values) / 2
        lower = max(adaptation.lower, 0.0) if amounts else adaptation.lower
        field = replace(field, adaptation=replace(adaptation, warp=warp, lower=lower))
        if censored:
            moved = [
                replace(p, sample=to_latent(s, field).sample) for p, s in zip(moved, chosen, strict=True)
            ]
        else:
            moved = [to_latent(sample, field) for sample in split(samples, field)]
        latent = fit_censored(
            moved, CENSORED_FITS - 1 if censored else 1, replace(options, scale=warp), threads
        )[0]
        if latent.field.model is None or (not censored and latent.verdict.status == Status.NOT_CONVERGED):
            return
        if adaptation.piled and len(chosen) > 1 and len(latent.field.coefficients) == 1 and not options.time:
            # The level of a dry slice is unknown, so the levels' moments come from the histogram of all.
            mean, deviation = marginal(warp.forward(values) if warp else values, all_sides)
            between = max(deviation**2 - latent.field.model.variance - latent.field.nugget, 0)
            latent = replace(latent, mean=mean, field=replace(latent.field, coefficients=(mean,)))
            field = replace(field, adaptation=replace(field.adaptation, slice_variance=between))
        yield replace(
            plain,
            field=replace(field, latent=latent.field),
            verdict=plain.verdict if censored else latent.verdict,
            latent_mean=latent.mean,
            optimum=latent.optimum,
        )
        if even or not warp:
            return
        choices = [None, *(w for w in choices if w and w.bend < warp.bend / 2)]
