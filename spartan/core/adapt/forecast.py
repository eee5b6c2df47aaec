"""Predictions on the data's own scale: the Gaussian engine's, with all that adaptation adds.

A measurement is y = w⁻¹(m + s σ t), clipped to the bounds: kriging gives m and σ, w is the warp, s the error
scale and t a standardised error.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spartan.core.adapt import outliers
from spartan.core.adapt.latent import apart
from spartan.core.adapt.residuals import Residuals
from spartan.core.adapt.scale import FEWEST_ERRORS, ErrorScale, Surroundings
from spartan.core.fit.own_background import OtherInstants
from spartan.core.predict.distribution import Distribution
from spartan.core.predict.field import Field, Latent
from spartan.core.predict.kriging import TARGET_BATCH
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample, require_points
from spartan.core.status import Verdict
from spartan.core.terms.own_background import OwnBackground


class Forecaster:
    """The predictive distribution of replicates that share their weights. `forecasters` makes them."""

    def __init__(
        self, sample: Sample, field: Field, neighbours: str | int, reach: Sites, threads: int
    ) -> None:
        """`reach` are the sites that will be asked for."""
        self.field = field = _yielding(field, sample.values)
        self.residuals = Residuals(sample, field, neighbours, reach, threads)
        policy, none = field.adaptation.outliers, np.zeros(sample.values.shape, bool)
        self.outliers = none if policy == "keep" else outliers.find(sample, field, threads, self.residuals)
        self.kept = ~(self.outliers if policy == "drop" else none)[0]
        if not self.kept.all():
            self.residuals = Residuals(sample[np.flatnonzero(self.kept)], field, neighbours, reach, threads)
        self.predictor = self.residuals.predictor
        varies = field.adaptation.scale_neighbours and len(self.residuals.rows) >= FEWEST_ERRORS
        self.scale = ErrorScale(self.residuals, field.adaptation) if varies else None
        own = (term for term in self.predictor.field.terms if isinstance(term, OwnBackground))
        self.instants = next((OtherInstants(self.predictor.sample, term, threads) for term in own), None)

    def _adapted(
        self, sites: Sites, latent: Latent, around: Surroundings | None, left_out: bool = False
    ) -> Distribution:
        adaptation = self.field.adaptation
        if self.instants:
            mean, factors = self.instants.moved(sites, latent.mean, left_out)
            latent = Latent(mean, latent.variance * factors**2, latent.noise * factors**2)
        if doubt := adaptation.nugget_doubt * self.predictor.field.nugget:
            latent = Latent(latent.mean, latent.variance + doubt, latent.noise - doubt)
        found, factor = self.residuals.distribution(latent), math.sqrt(adaptation.variance_inflation)
        if around or factor != 1:
            scale = factor * around.scale(adaptation) if around else factor
            found = replace(
                found, variance=found.variance * scale**2, noise=found.noise * scale**2, scale=scale
            )
        return found.restrained(*self.residuals.ends(sites)) if adaptation.warp or around else found

    def at(self, targets: Sites, latent: Latent | None = None) -> Distribution:
        """Return the distribution at targets with nothing missing, where the Gaussian field is `latent`."""
        latent = latent or self.predictor.latent(targets)
        return self._adapted(targets, latent, self.scale.at(targets, latent) if self.scale else None)

    def left_out(self) -> Distribution:
        """Return the distribution at each datum that was kept, from the others, without its own error."""
        sites = self.residuals.sample.sites
        latent = self.residuals.left_out(np.arange(len(sites)))._replace(noise=self.predictor.field.nugget)
        return self._adapted(sites, latent, self.scale.at_data(sites, latent) if self.scale else None, True)

    def describe(
        self, targets: Sites, exact: bool, levels: Floats | None, thresholds: Floats | None
    ) -> dict[str, Floats]:
        """Return the result variables at targets with nothing missing."""
        latent, sample = self.predictor.latent(targets), self.residuals.sample
        found = self.at(targets, latent)
        result = found.describe(levels, thresholds)
        noiseless = not self.predictor.field.nugget and "noise" not in sample.sites.columns
        if self.predictor.engine and (exact or noiseless):
            period = self.field.adaptation.period
            data = self.residuals.censored.sample.values if period else sample.values
            # A detection limit is not the value there.
            data = np.where(sample.sites.columns.get("censored", 0) > 0, np.nan, data)
            where, values = self.predictor.coincident(targets, latent, data)
            where, values = where[~np.isnan(values[0])], values[:, ~np.isnan(values[0])]
            if period:
                values = self.residuals.distribution(Latent(values, 0 * values[0], 0.0)).moments()[0]
            pin(result, where, values, thresholds)
        return result | {"error_scale": np.asarray(found.scale)}


def pin(
    result: dict[str, Floats], where: np.ndarray, values: Floats, thresholds: Floats | None = None
) -> None:
    """Set the targets `where` to known values (replicates x targets), with no error."""
    known: dict[str, np.ndarray | float] = {
        "prediction": values,
        "quantiles": values[:, None],
        "standard_error": 0,
        "field_standard_error": 0,
    }
    if thresholds is not None:
        known["exceedance"] = values[:, None] > thresholds[:, None]
    for name in known.keys() & result.keys():
        result[name][..., where] = known[name]


def _yielding(field: Field, values: Floats) -> Field:
    """Open a bound that a fit took from other data, if these break it."""
    adaptation = field.adaptation
    if adaptation.bounds_given or not adaptation.bounded:
        return field
    lower = adaptation.lower if values.min() >= adaptation.lower else -math.inf
    upper = adaptation.upper if values.max() <= adaptation.upper else math.inf
    return replace(field, adaptation=replace(adaptation, lower=lower, upper=upper))


def forecasters(
    sample: Sample, field: Field, neighbours: str | int, reach: Sites, threads: int
) -> Iterator[tuple[slice, Forecaster]]:
    """Yield each set of replicates that share their weights, with its forecaster."""
    require_points(sample, 1, "Kriging", spread=False)
    for members in apart(sample, field):
        part = replace(sample, values=sample.values[members])
        yield members, Forecaster(part, field, neighbours, reach, threads)


def predict(
    sample: Sample,
    field: Field,
    targets: Sites,
    out: dict[str, Floats],
    *,
    neighbours: str | int = "auto",
    exact: bool = False,
    levels: Floats | None = None,
    thresholds: Floats | None = None,
    threads: int = 1,
) -> tuple[Verdict, np.ndarray]:
    """Write the results that `out` names (replicates x ... x targets), and say where any outliers are.

    Unknown targets are left alone.
    """
    verdict, size, strays = Verdict(), max(TARGET_BATCH, len(sample)), np.zeros(sample.values.shape, bool)
    for members, forecaster in forecasters(sample, field, neighbours, targets, threads):
        verdict |= forecaster.predictor.design.verdict
        strays[members] = forecaster.outliers
        for start in range(0, len(targets), size):
            batch = targets[start : start + size]
            known = batch.known()
            rows: slice | np.ndarray = slice(start, start + len(batch))
            if not known.all():
                batch, rows = batch[np.flatnonzero(known)], start + np.flatnonzero(known)
            result = forecaster.describe(batch, exact, levels, thresholds)
            for name in result.keys() & out.keys():
                out[name][members][..., rows] = result[name]
    return verdict, strays
