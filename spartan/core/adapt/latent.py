"""From measured values to the Gaussian field behind them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spartan.core.adapt import angles
from spartan.core.adapt.censoring import Censored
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
    """Return −1 where the first replicate's Gaussian field is below its value, 1 where above, and else 0."""
    values, side = sample.values[0], np.zeros(len(sample))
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


def to_latent(sample: Sample, field: Field) -> Censored:
    """Return replicates that share their weights, on the Gaussian scale."""
    adaptation, transform = field.adaptation, field.transform
    values, noise = sample.values, own_noise(sample, transform)
    if transform:
        values = transform.forward(values)
    elif adaptation.period:
        values = angles.components(values, adaptation.period)
    elif warp := adaptation.warp:
        noise = None if noise is None else noise * np.exp(2 * warp.log_slopes(values[0]))
        values = warp.forward(values)
    sites = sample.sites.without("censored")
    if noise is not None:
        sites = replace(sites, columns={**sites.columns, "noise": noise})
    limited = (adaptation.piled or "censored" in sample.sites.columns) and field.model is not None
    return Censored.of(
        replace(sample, sites=sites, values=values), sides(sample, adaptation) if limited else np.zeros(0)
    )


def split(samples: list[Sample], field: Field) -> list[Sample]:
    """Return samples whose replicates share their weights."""
    return [replace(s, values=s.values[part]) for s in samples for part in apart(s, field)]
