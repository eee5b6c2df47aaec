"""The one covariance that fitting, kriging, cross-validation and simulation read: a sum of terms, and noise.

Variances are shares of a unit that the caller keeps. The kernels read points as rows: the axes, with time
last; then each point's variable, if there are several; then its own noise, if the covariance has `own`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan._native import systems
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import JITTER, Shape, least_nugget
from spartan.core.runtime.arrays import Floats, padded

UNIT_SILL = np.ones((1, 1))


class Term(NamedTuple):
    """sills[u, v] × correlation(|metric @ lag|) × exp(−rate |t|) × cos(2π frequency t), at the time lag t."""

    shape: Shape | None
    """None is 1 up to a mapped lag of 1 and 0 beyond: with a huge metric, what one site's values share."""
    metric: Floats
    """Upper triangular, over as many leading axes as it has rows: none, or at least two."""
    sills: Floats = UNIT_SILL
    rate: float = 0.0
    frequency: float = 0.0


class Direction(NamedTuple):
    """What a derivative is taken by. terms.h describes the kinds."""

    kind: str
    term: int = 0
    a: int = 0
    b: int = 0


def pack(directions: Sequence[Direction]) -> NDArray[np.int32]:
    """Return directions as the kernels take them."""
    return np.array([(systems.KINDS[kind], *rest) for kind, *rest in directions], np.int32).reshape(-1, 4)


class Covariance(NamedTuple):
    """Terms, a nugget for each variable, and the factor of each point's own noise."""

    terms: tuple[Term, ...]
    axes: int
    nuggets: tuple[float, ...]
    own: float = 0.0

    @classmethod
    def of(cls, model: Spectrum, axes: int) -> "Covariance":
        """Return a model, in units of its variance, for points that its metric has already mapped."""
        term = Term(Shape(model.dim, model.eta1, model.cutoff), np.eye(axes))
        return cls((term,), axes, (model.nugget / model.variance,))

    @property
    def sill(self) -> float:
        """The variance of the first variable, without noise."""
        return sum(float(term.sills[0, 0]) for term in self.terms)

    def tabulate(
        self, extent: Floats, fitting: bool = False, directions: NDArray[np.int32] | None = None
    ) -> "Tabulated":
        """Make it ready for lags of up to `extent` along each axis, with derivatives in `directions`."""
        least = max(least_nugget(term.shape.cutoff) if term.shape else JITTER for term in self.terms)
        nuggets, terms = [max(nugget, least) for nugget in self.nuggets], []
        derive = directions is not None and len(directions) > 0
        for shape, metric, *rest in self.terms:
            corner = np.abs(metric) @ extent[: len(metric)]
            longest = float(corner @ corner) ** 0.5
            table = shape.table(longest, min(nuggets), fitting, derive) if shape else (None, None)
            terms.append((*table, metric, *rest))
        filler = systems.Filler(terms, self.axes, np.array(nuggets), self.own, directions)  # type: ignore[arg-type]
        return Tabulated(self._replace(nuggets=tuple(nuggets)), filler, len(directions) if derive else 0)  # type: ignore[arg-type]

    def noise(self, points: Floats) -> Floats:
        """Return the variance of each point's noise."""
        several = len(self.nuggets) > 1
        variables = points[self.axes].astype(int) if several else np.zeros(points.shape[1], int)
        return np.take(self.nuggets, variables) + (self.own and self.own * points[self.axes + several])


class Tabulated(NamedTuple):
    """A covariance, and the compiled object that fills matrices with it."""

    covariance: Covariance
    filler: systems.Filler
    derivatives: int

    def between(self, targets: Floats, points: Floats) -> Floats:
        """Return the covariance of each target (row) with each point (column), without noise."""
        n = points.shape[1]
        out, whole = np.empty((targets.shape[1], n)), padded(len(points), n)
        whole[:, :n] = points
        if out.size:
            systems.cross_covariance(self.filler, whole, np.ascontiguousarray(targets), out)
        return out

    def among(self, points: Floats, noise: float = 1.0, jitter: float = 0.0) -> Floats:
        """Return the covariance of the points, with this share of their noise, and `jitter`."""
        matrix = self.between(points, points)
        matrix.flat[:: len(matrix) + 1] += noise * self.covariance.noise(points) + jitter
        return matrix
