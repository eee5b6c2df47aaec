"""A sample under its Gaussian field, and the errors that it leaves when each datum is left out."""

import copy
import functools
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from spartan.core.adapt import angles
from spartan.core.adapt.censoring import SWEEPS, Censored
from spartan.core.adapt.latent import gaussian_field, split, to_latent
from spartan.core.predict.distribution import Distribution
from spartan.core.predict.field import Field, Latent
from spartan.core.predict.kriging import Predictor
from spartan.core.runtime.arrays import Floats
from spartan.core.solve.local import LocalKriging
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample
from spartan.core.space.surroundings import NEAREST
from spartan.core.space.tracks import FEWEST_POINTS, OtherLines, Tracks

# The errors of a large sample are judged at no more than this many rows. Those of a record cost more each.
MOST_ROWS, MOST_ROWS_IN_TIME = 12_000, 6000


class Residuals:
    """Replicates that share their weights, conditioned on. Each row is left out when first asked for."""

    def __init__(
        self,
        sample: Sample,
        field: Field,
        neighbours: str | int,
        reach: Sites,
        threads: int,
        start: Censored | None = None,
    ) -> None:
        """`start` has stand-ins for the censored values that are nearly settled already."""
        self.sample, self.field, gaussian = sample, field, gaussian_field(field)
        self.censored = (start or to_latent(sample, field)).settled(
            lambda stand_ins: Predictor(stand_ins, gaussian, neighbours, reach[:0], threads),
            1 if start else SWEEPS,
        )
        self.predictor = Predictor(self.censored.gaussian(), gaussian, neighbours, reach, threads)

    @functools.cached_property
    def known(self) -> np.ndarray:
        """Where a value is not a limit."""
        known = np.ones(len(self.sample), bool)
        known[self.censored.rows] = False
        return known

    @functools.cached_property
    def rows(self) -> np.ndarray:
        """Rows of known values that are spread over the whole sample."""
        order = self.predictor.tree.order
        order = order[self.known[order]]
        most = MOST_ROWS_IN_TIME if "time" in self.sample.sites.columns else MOST_ROWS
        rows = order[:: 1 + len(order) // most]
        return rows[~self._copied(rows)]

    def _copied(self, rows: np.ndarray) -> np.ndarray:
        """Say which rows are entered twice. A copy predicts them, so their errors say nothing of a map's."""
        tree, sample = self.predictor.tree, self.sample
        if tree.n < 2 or not len(rows) or "time" in sample.sites.columns:
            return np.zeros(len(rows), bool)
        positions = np.empty(tree.n, np.int32)
        positions[tree.order] = np.arange(tree.n)
        twins = tree.order[tree.nearest(tree.at(positions[rows]), 1, positions[rows])[:, 0]]
        same = [
            (part[:, rows] == part[:, twins]).all(axis=0) for part in (sample.sites.coords, sample.values)
        ]
        return same[0] & same[1]

    @functools.cached_property
    def _store(self) -> tuple[Floats, Floats, Floats, np.ndarray]:
        n = len(self.sample)
        return np.empty(self.predictor.sample.values.shape), np.empty(n), np.empty(n), np.zeros(n, bool)

    def _with(self, predictor: Predictor) -> "Residuals":
        """Return the residuals that a predictor with other neighbours leaves."""
        other = copy.copy(self)
        other.predictor = predictor
        vars(other).pop("_store", None)
        return other

    @functools.cached_property
    def rough(self) -> "Residuals":
        """These residuals, or cheaper ones that are good enough to compare with each other."""
        rough = self.predictor.rough()
        return self if rough is self.predictor else self._with(rough)

    @functools.cached_property
    def tracks(self) -> Tracks | None:
        """The lines that the data lie along as given, if they do. A strong anisotropy can hide them."""
        predictor, sites = self.predictor, self.sample.sites
        if predictor.engine is None or predictor.field.terms or sites.dim == 1 or len(sites) < FEWEST_POINTS:
            return None
        return Tracks.among(predictor.as_given(), predictor.threads)

    def across_lines(self) -> "Residuals":
        """Return these residuals or, for data along lines, those of thinned points without their own lines.

        A point's error beside its neighbours on the line says little of the errors between the lines.
        """
        predictor, threads = self.predictor, self.predictor.threads
        if (tracks := self.tracks) is None:
            return self.rough
        if not isinstance(predictor.engine, LocalKriging):
            predictor = Predictor(predictor.sample, predictor.field, NEAREST, self.sample.sites[:0], threads)
        apart = self._with(
            predictor.with_neighbours(OtherLines(tracks, NEAREST, threads).seen_from(predictor.tree))
        )
        thinned = tracks.thinned(min(tracks.count, MOST_ROWS), threads)
        rows = tracks.ordering.tree.order[thinned.positions[:-1]]
        apart.rows = rows[self.known[rows]]
        return apart if len(apart.rows) > NEAREST else self

    def left_out(self, rows: np.ndarray) -> Latent:
        """Predict the Gaussian field at these rows, each from all the others."""
        mean, variance, noise, done = self._store
        if len(new := rows[~done[rows]]):
            mean[:, new], variance[new], noise[new] = self.predictor.leave_one_out(new)
            noise[new] = np.maximum(noise[new] - self.censored.further_noise[new], 0)
            done[new] = True
        return Latent(mean[:, rows], variance[rows], noise[rows])

    def distribution(self, latent: Latent) -> Distribution:
        """Return what the Gaussian field means for the values, before any local scale."""
        adaptation = self.field.adaptation
        latent = angles.as_angles(latent, adaptation.period) if adaptation.period else latent
        return Distribution(*latent, adaptation, self.field.transform)

    def values(self, rows: np.ndarray) -> Floats:
        """Return the data on the scale of `distribution`'s Gaussian field."""
        return (self.sample if self.field.adaptation.period else self.censored.sample).values[:, rows]

    def errors(self, rows: np.ndarray) -> Floats:
        """Return the leave-one-out errors over their deviation, which the model takes for standard normal."""
        found, adaptation = self.distribution(self.left_out(rows)), self.field.adaptation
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


def residuals_of(samples: list[Sample], field: Field, threads: int) -> list[Residuals]:
    """Return the residuals of each set of replicates that share their weights."""
    return [Residuals(s, field, "auto", s.sites[:0], threads) for s in split(samples, field)]
