"""Leave-one-out errors on the Gaussian scale: e = (z − m) / σ, with m and σ² kriged from the other values."""

import functools
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from spartan.core.adapt import angles
from spartan.core.adapt.censoring import SWEEPS
from spartan.core.adapt.latent import gaussian_field, has_limits, to_latent
from spartan.core.predict.distribution import Distribution
from spartan.core.predict.field import Field, Latent
from spartan.core.predict.kriging import Predictor
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample

# The errors of a large sample are found at no more than this many rows. Those of a record cost more each.
MOST_ROWS, MOST_ROWS_IN_TIME = 12_000, 6000


class Residuals:
    """Replicates that share their weights, conditioned on."""

    def __init__(
        self,
        sample: Sample,
        field: Field,
        neighbours: str | int,
        reach: Sites,
        threads: int,
        sweeps: int = SWEEPS,
    ) -> None:
        self.sample, self.field, gaussian = sample, field, gaussian_field(field)
        self.censored = to_latent(sample, field).settled(
            lambda imputed: Predictor(imputed, gaussian, neighbours, reach[:0], threads), sweeps
        )
        self.predictor = Predictor(self.censored.gaussian(), gaussian, neighbours, reach, threads)

    @functools.cached_property
    def rows(self) -> np.ndarray:
        """Rows of known values that are spread over the whole sample."""
        order = self.predictor.tree.order
        order = order[self.censored.all_sides[order] == 0]
        most = MOST_ROWS_IN_TIME if "time" in self.sample.sites.columns else MOST_ROWS
        rows = order[:: 1 + len(order) // most]
        return rows[~copied(self.predictor, rows)]

    def left_out(self, rows: np.ndarray, rough: bool = False) -> Latent:
        """Predict the Gaussian field at these rows from the others: if `rough`, from fewer of them."""
        mean, variance, noise = (self.predictor.rough() if rough else self.predictor).leave_one_out(rows)
        return Latent(mean, variance, np.maximum(noise - self.censored.further_noise[rows], 0))

    def distribution(self, latent: Latent) -> Distribution:
        """Return what the Gaussian field means for the values, before any error scale."""
        adaptation = self.field.adaptation
        latent = angles.as_angles(latent, adaptation.period) if adaptation.period else latent
        return Distribution(*latent, adaptation, self.field.transform)

    def ends(self, targets: Sites) -> tuple[Floats, Floats]:
        """Return the least and the greatest of the data, and of their trend at the targets."""
        predictor, warp, values = self.predictor, self.field.adaptation.warp, self.sample.values
        low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
        if not warp:
            # Drifts and other variables may rightly lead beyond the data, and so does a detection limit.
            simple = predictor.design.terms == 1 and not (predictor.field.terms or has_limits(self.sample))
            adapted = self.field.adaptation.scale_neighbours and not self.field.adaptation.period
            return (low, high) if simple and adapted else (low - 1e150, high + 1e150)
        trend = (predictor.design.matrix(targets) @ predictor.coefficients).T + predictor.field.offset(
            targets
        )
        trend = warp.inverse(trend)
        return np.minimum(np.minimum(low, warp.low), trend), np.maximum(np.maximum(high, warp.high), trend)

    def values(self, rows: np.ndarray) -> Floats:
        """Return the data on the scale of `distribution`'s Gaussian field."""
        return (self.sample if self.field.adaptation.period else self.censored.sample).values[:, rows]

    def errors(self, rows: np.ndarray, latent: Latent) -> Floats:
        """Return the errors of `left_out` over their deviation, which the model takes for standard normal."""
        found, adaptation = self.distribution(latent), self.field.adaptation
        deviation = np.maximum(found.deviation, 1e-150)
        errors = np.nan_to_num(found.difference(self.values(rows), found.mean) / deviation)
        if not adaptation.piled:
            return np.clip(errors, -1e6, 1e6)
        # Known values are those that fell between the bounds, so they are ranked among such values alone.
        plain = replace(found, adaptation=replace(adaptation, tail_weight=0.0))
        first, last = (
            np.nan_to_num(plain.score(np.array(bound))) if np.isfinite(bound) else bound
            for bound in (adaptation.lower, adaptation.upper)
        )
        below, above = ndtr(errors) - ndtr(first), ndtr(-errors) - ndtr(-last)
        with np.errstate(divide="ignore", invalid="ignore"):
            ranked = np.sign(below - above) * -ndtri(np.minimum(below, above) / (below + above))
        return np.where(np.isfinite(ranked), ranked, errors)


def copied(predictor: Predictor, rows: np.ndarray) -> np.ndarray:
    """Say which rows are entered twice. A copy predicts them, so their errors say nothing of a map's."""
    sample = predictor.sample
    if len(sample) < 2 or not len(rows):
        return np.zeros(len(rows), bool)
    twins, parts = predictor.around(rows, 1)[:, 0], [sample.sites.coords, sample.values]
    if "time" in sample.sites.columns:
        parts.append(sample.sites.columns["time"][None])
    return np.asarray(np.all([(part[:, rows] == part[:, twins]).all(axis=0) for part in parts], axis=0))
