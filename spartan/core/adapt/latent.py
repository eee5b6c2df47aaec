"""From measured values to the Gaussian field behind them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spartan.core.adapt import angles
from spartan.core.adapt.censoring import Censored
from spartan.core.predict.adaptation import Adaptation
from spartan.core.predict.kriging import Field
from spartan.core.predict.transforms import Transform, own_noise
from spartan.core.runtime.arrays import Floats
from spartan.core.space.sample import Sample


def gaussian_field(field: Field) -> Field:
    """Return the model of the Gaussian field alone."""
    return replace(field.latent or field, transform=None, adaptation=Adaptation(), latent=None)


def has_limits(sample: Sample) -> bool:
    """Say whether any value is marked as a detection limit."""
    return bool(np.any(sample.sites.columns.get("censored", False)))


def sides(sample: Sample, adaptation: Adaptation) -> Floats:
    """Return −1 where the first replicate's Gaussian field is below its value, 1 where above, and else 0."""
    values, side = sample.values[0], np.zeros(len(sample))
    if adaptation.piled:
        side += (values >= adaptation.upper) * 1.0 - (values <= adaptation.lower)
    return np.where(sample.sites.columns.get("censored", 0) > 0, -1.0, side)


def apart(sample: Sample, adaptation: Adaptation, transform: Transform | None = None) -> Iterator[slice]:
    """Yield the replicates that can share kriging weights: all, unless their values set their noise."""
    curved = "noise" in sample.sites.columns and (adaptation.warp or transform)
    if adaptation.piled or adaptation.drops_outliers or curved or has_limits(sample):
        yield from (slice(i, i + 1) for i in range(len(sample.values)))
    else:
        yield slice(0, len(sample.values))


def to_latent(sample: Sample, adaptation: Adaptation, transform: Transform | None = None) -> Censored:
    """Return replicates that share their weights, on the Gaussian scale."""
    values, noise = sample.values, own_noise(sample, transform)
    if transform:
        values = transform.forward(values)
    elif adaptation.period:
        values = angles.components(values, adaptation.period)
    elif warp := adaptation.warp:
        noise = None if noise is None else noise * np.exp(2 * warp.log_slopes(values[0]))
        values = warp.forward(values)
    columns = {name: column for name, column in sample.sites.columns.items() if name != "censored"}
    sites = replace(sample.sites, columns=columns if noise is None else columns | {"noise": noise})
    limited = adaptation.piled or "censored" in sample.sites.columns
    return Censored.of(
        replace(sample, sites=sites, values=values), sides(sample, adaptation) if limited else np.zeros(0)
    )


def split(samples: list[Sample], adaptation: Adaptation, transform: Transform | None = None) -> list[Sample]:
    """Return samples whose replicates share their weights."""
    return [replace(s, values=s.values[part]) for s in samples for part in apart(s, adaptation, transform)]
