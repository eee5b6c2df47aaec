"""A linear model of coregionalisation. Variable 0 is the data, and the secondaries that help them follow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spartan.core.model.covariance import Covariance, Term
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import Shape
from spartan.core.predict.warp import Warp
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import GLOBAL_CENTRE, Metric, Sites
from spartan.core.space.sample import Sample
from spartan.core.space.tree import Tree

TERMS = ("data", "shared", "site")
"""The terms have the shape of the data's own model, a shape fitted to all variables, and almost no range."""
# An extreme value of a secondary is real if most of so many neighbours are extreme too.
WITNESSES = 4


class Scaling(NamedTuple):
    """How one of the secondaries that were given becomes a variable of the model."""

    position: int
    warp: Warp | None = None
    mean: float = 0.0
    deviation: float = 1.0
    fence: float = math.inf
    """A lone value beyond so many deviations is taken for a gross error."""

    def apply(self, others: Sequence[Sample]) -> Sample:
        """Return the secondary warped and standardised, without its gross errors."""
        other = others[self.position]
        values = (
            (self.warp.forward(other.values) if self.warp else other.values) - self.mean
        ) / self.deviation
        other, far = replace(other, values=values), np.flatnonzero(np.abs(values[0]) > self.fence)
        if not len(far) or len(other) <= WITNESSES:
            return other
        points = other.sites.points(GLOBAL_CENTRE)
        tree = Tree(points)
        around = values[0, tree.order[tree.nearest(points.take(far, axis=1), WITNESSES + 1)]]
        lone = np.abs(values[0, far] - np.median(around, axis=1)) > self.fence * 2 / 3
        return other[np.delete(np.arange(len(other)), far[lone])]


@dataclass(frozen=True)
class Coregionalisation:
    """The further terms of several variables: a `Joint`, but that its neighbours come from a `Stack`.

    Its variances are in units of that of the data's own model, and of each standardised secondary.
    """

    scalings: tuple[Scaling, ...]
    shared: Spectrum
    site_length: float
    """The ξ of what only values from one site have in common."""
    sills: Floats
    """Terms x variables x variables."""
    nuggets: tuple[float, ...]

    def spectra(self, model: Spectrum) -> tuple[Spectrum, ...]:
        """Return the correlation of each term."""
        site = Spectrum(dim=model.dim, eta1=2.0, xi=self.site_length, vertical_ratio=model.vertical_ratio)
        return model, self.shared, site

    def covariance(self, model: Spectrum, spherical: bool) -> Covariance:
        """Return the whole covariance, in units of the model's variance."""
        terms = tuple(
            Term(Shape(each.dim, each.eta1, each.cutoff), self.metric(each, spherical), sills)
            for each, sills in zip(self.spectra(model), self.sills, strict=True)
        )
        return Covariance(terms, len(terms[0].metric), self.nuggets)

    def metric(self, model: Spectrum, spherical: bool) -> Floats:
        """Return the map of the axes under which near points are the most alike."""
        return Metric.of(model, spherical).matrix(max(model.dim + spherical, 2))

    def offset(self, sites: Sites) -> float:
        """Return 0, since every variable's mean is estimated."""
        return 0.0

    def variables(self, others: Sequence[Sample]) -> list[Sample]:
        """Return the secondaries that it uses, of all that were given, on its own scale."""
        return [scaling.apply(others) for scaling in self.scalings]

    def correlations(self) -> Floats:
        """Return the correlation of a datum with a value of each secondary from the same site."""
        total = self.sills.sum(axis=0) + np.diag(self.nuggets)
        return np.asarray(total[0, 1:] / np.sqrt(total[0, 0] * total.diagonal()[1:]))
