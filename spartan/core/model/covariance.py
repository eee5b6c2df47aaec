"""The one covariance that fitting, kriging and simulation read: nested structures and noise.

    C(i, j) = Σ sills[v_i, v_j] × Spartan(|M (u_i − u_j)|) × exp(−rate |t_i − t_j|) × (a_i · a_j) + noise

A point has a variable v, coordinates u, a time t and, for each structure, a vector a. Variances are shares of
a unit that the caller keeps. The kernels read points as rows: the axes, with time last; then the variable, if
there are several; then each point's own noise, if the covariance has `own`; then its `columns`.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan._native import systems
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import JITTER, Shape, least_nugget
from spartan.core.runtime.arrays import Floats, padded

UNIT_SILL = np.ones((1, 1))
# As many as the kernels take.
MAX_STRUCTURES = 16


class Structure(NamedTuple):
    """One product in the sum."""

    shape: Shape | None
    """None is 1 up to a mapped lag of 1 and 0 beyond: with a huge metric, what one site's values share."""
    metric: Floats
    """M, upper triangular, over some leading axes and then the rows of `places`: none, or at least two."""
    sills: Floats = UNIT_SILL
    rate: float = 0.0
    vectors: str = ""
    """The column that holds a. With none, that factor is 1."""
    places: str = ""
    """A column of up to five further coordinates ..."""
    span: float = 0.0
    """... along each of which no lag is longer than this."""


class Covariance(NamedTuple):
    """Structures, a nugget for each variable, and the factor of each point's own noise."""

    structures: tuple[Structure, ...]
    axes: int
    nuggets: tuple[float, ...]
    own: float = 0.0
    columns: Mapping[str, int] = {}
    """The number of rows in each column, in their order."""

    @classmethod
    def of(cls, model: Spectrum, axes: int) -> "Covariance":
        """Return a model, in units of its variance, for points that its metric has already mapped."""
        structure = Structure(Shape(model.dim, model.eta1, model.cutoff), np.eye(axes))
        return cls((structure,), axes, (model.nugget / model.variance,))

    def plus(self, *structures: Structure) -> "Covariance":
        """Return this with further structures."""
        return self._replace(structures=(*self.structures, *structures))

    def rows(
        self, axes: Floats, columns: Mapping[str, Floats], noise: Floats | None = None, variable: int = 0
    ) -> Floats:
        """Return points of one variable as the kernels read them. What they lack is zero."""
        count = self.rows_of("").start + sum(self.columns.values())
        if count == len(axes):
            return axes
        rows, several = np.zeros((count, axes.shape[1])), len(self.nuggets) > 1
        rows[: len(axes)], rows[self.axes : self.axes + several] = axes, variable
        if noise is not None:
            rows[self.axes + several] = noise
        for name in self.columns.keys() & columns.keys():
            rows[(own := self.rows_of(name)).start : own.stop] = columns[name]
        return rows

    def rows_of(self, column: str) -> range:
        """Return where a column is among the rows. No name gives none, where the columns begin."""
        start = self.axes + (len(self.nuggets) > 1) + bool(self.own)
        for name, count in self.columns.items() if column else ():
            if name == column:
                return range(start, start + count)
            start += count
        if column:
            raise KeyError(column)
        return range(start, start)

    def coordinates(self, structure: Structure) -> list[int]:
        """Return the rows that a structure's metric maps."""
        own = self.rows_of(structure.places)
        return [*range(len(structure.metric) - len(own)), *own]

    def _squares(self, structure: Structure, points: Floats) -> Floats | float:
        return np.square(points[self.rows_of(structure.vectors)]).sum(axis=0) if structure.vectors else 1.0

    def variance(self, points: Floats) -> Floats | float:
        """Return the first variable's variance at points, without noise."""
        return sum(float(each.sills[0, 0]) * self._squares(each, points) for each in self.structures)

    def averaged(self, points: Floats) -> "Covariance":
        """Return a stationary covariance, whose structures have their mean variance at these points."""
        structures = (
            each._replace(sills=each.sills * np.mean(self._squares(each, points)), vectors="")
            for each in self.structures
        )
        return self._replace(structures=tuple(structures))

    def tabulate(
        self, extent: Floats, fitting: bool = False, directions: NDArray[np.int32] | None = None
    ) -> "Tabulated":
        """Make it ready for lags of up to `extent` along each axis, with derivatives in `directions`."""
        least = max(least_nugget(each.shape.cutoff) if each.shape else JITTER for each in self.structures)
        nuggets, filled = [max(nugget, least) for nugget in self.nuggets], []
        derive = directions is not None and len(directions) > 0
        for shape, metric, sills, rate, vectors, places, span in self.structures:
            own = self.rows_of(places)
            lags = extent[: len(metric) - len(own)]
            corner = np.abs(metric) @ (np.append(lags, [span] * len(own)) if own else lags)
            table = shape.table(math.sqrt(corner @ corner), min(nuggets), fitting, derive) if shape else None
            octaves, cubics = table or (None, None)
            filled.append((octaves, cubics, metric, sills, rate, own, self.rows_of(vectors)))
        filler = systems.Filler(filled, self.axes, np.array(nuggets), self.own, directions)
        return Tabulated(self._replace(nuggets=tuple(nuggets)), filler)

    def noise(self, points: Floats) -> Floats:
        """Return the variance of each point's noise."""
        several = len(self.nuggets) > 1
        variables = points[self.axes].astype(int) if several else np.zeros(points.shape[1], int)
        return np.take(self.nuggets, variables) + (self.own and self.own * points[self.axes + several])


class Tabulated(NamedTuple):
    """A covariance, and the compiled object that fills matrices with it."""

    covariance: Covariance
    filler: systems.Filler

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
