"""From measured values y to the latent Gaussian field z = w(y).

A stated error of variance σ² becomes one of w′(y)² σ². A value on a bound with a point mass, or at a
detection limit, becomes a limit on z.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spartan.core.adapt import angles
from spartan.core.adapt.censoring import Censored, marginal
from spartan.core.predict.adaptation import UNADAPTED, Adaptation
from spartan.core.predict.field import Field
from spartan.core.predict.transforms import own_noise
from spartan.core.runtime.arrays import Floats
from spartan.core.space.sample import Sample


def gaussian_field(field: Field) -> Field:
    """Return the model of the Gaussian field alone."""
    return replace(field.latent or field, transform=None, adaptation=UNADAPTED, latent=None)


def has_limits(sample: Sample) -> bool:
    """Say whether any value is marked as a detection limit."""
    return "censored" in sample.sites.columns and bool(sample.sites.columns["censored"].any())


def sides(sample: Sample, adaptation: Adaptation) -> Floats:
    """Return −1 where the Gaussian field is below a value, 1 where above, and else 0: replicates x points."""
    values, side = sample.values, np.zeros(sample.values.shape)
    if adaptation.piled:
        side += (values >= adaptation.upper) * 1.0 - (values <= adaptation.lower)
    return np.where(sample.sites.columns.get("censored", 0) > 0, -1.0, side)


def apart(sample: Sample, field: Field) -> Iterator[slice]:
    """Yield the replicates that can share kriging weights: all, unless their values set their noise."""
    adaptation = field.adaptation
    curved = "noise" in sample.sites.columns and (adaptation.warp or field.transform)
    if adaptation.piled or adaptation.outliers == "drop" or curved or has_limits(sample):
        yield from (slice(i, i + 1) for i in range(len(sample.values)))
    else:
        yield slice(0, len(sample.values))


def to_latent(sample: Sample, field: Field, start: tuple[float, float] | None = None) -> Censored:
    """Return replicates that share their weights, on the Gaussian scale.

    Imputation begins from a normal distribution: by default the histogram's, or with the moments `start`.
    """
    adaptation, transform = field.adaptation, field.transform
    values, noise = sample.values, own_noise(sample, transform)
    if transform:
        values = transform.forward(values)
    elif adaptation.period:
        values = angles.components(values, adaptation.period)
    elif warp := adaptation.warp:
        values = warp.forward(values)
        if noise is not None:
            reading, slopes = sample.values[0], np.exp(warp.log_slopes(sample.values[0]))
            if warp.width == warp.low:
                # The logarithm of an unbiased reading is too low, by half the square of its relative error.
                shares = np.log1p(noise / np.maximum(reading, warp.low) ** 2)
                values = values + (1 - warp.power) / 2 * slopes * reading * shares
            noise = noise * slopes**2
    sites = sample.sites.without("censored")
    if noise is not None:
        sites = replace(sites, columns={**sites.columns, "noise": noise})
    limited = adaptation.piled or "censored" in sample.sites.columns
    side = sides(sample, adaptation)[0] if limited else np.zeros(0)
    sample = replace(sample, sites=sites, values=values)
    if field.model is None or not side.any():
        return Censored.of(sample, side[:0], 0.0, 1.0)
    model = (field.latent or field).model or field.model
    return Censored.of(sample, side, *(start or marginal(values[0], side, math.sqrt(model.variance))))


def split(samples: list[Sample], field: Field) -> list[Sample]:
    """Return samples whose replicates share their weights."""
    return [replace(s, values=s.values[part]) for s in samples for part in apart(s, field)]
