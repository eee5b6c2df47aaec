"""One sample as a fit sees it: transformed, detrended, scaled, and sorted into a tree."""

import math
from typing import NamedTuple

import numpy as np

from spartan.core.constraints.pair_sums import Cloud
from spartan.core.model.warp import Warp, require_positive
from spartan.core.options import FitOptions
from spartan.core.predict.transforms import POWERS, best_power, own_noise
from spartan.core.runtime.arrays import PASS_BLOCK, Floats, bounds
from spartan.core.runtime.caching import REMEMBERED_POINTS, remembered
from spartan.core.runtime.threads import map_blocks
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import Centre, Sites, mapped
from spartan.core.space.ordering import Ordering
from spartan.core.space.sample import Sample
from spartan.core.space.tree import Tree
from spartan.core.space.trend import Design, Trend

# This many points show the shape of the whole cloud.
OUTLINE_POINTS = 2000


@remembered
def _points(sites: Sites, centre: Centre | None, threads: int) -> Floats:
    return sites.axes(centre, threads)


@remembered
def _ordering(sites: Sites, centre: Centre | None) -> Ordering:
    return Ordering.of(Tree(_points(sites, centre, 1)))


class Outline(NamedTuple):
    """A fair sample of the points, their root-mean-square radius, and their two horizontal spreads."""

    points: Floats
    radius: float
    spreads: Floats


@remembered
def _outline(ordering: Ordering) -> Outline:
    points = ordering.tree.at(ordering.first(OUTLINE_POINTS))
    spreads = np.linalg.svd((points - points.mean(axis=1, keepdims=True))[:2], compute_uv=False)
    return Outline(points, math.sqrt(points.var(axis=1).sum()) or ordering.tree.diameter, spreads)


class Replicates:
    """The replicates of one sample. `arrange` adds everything that lies in the tree's order."""

    def __init__(
        self, sample: Sample, trend: Trend, centre: Centre | None, transform: Warp | None, threads: int
    ) -> None:
        self.sample, self.centre, self.threads = sample, centre, threads
        self.points = _points(sample.sites, centre, threads)
        self.design = Design(trend, sample.sites, centre)
        values = transform.forward(sample.values) if transform else sample.values
        self.noise = own_noise(sample, transform)
        self.own_row = None if self.noise is None else len(self.points)
        self.own = 0.0 if self.noise is None else float(self.noise.mean())
        self.coefficients, self.residuals = self.design.detrend(sample.sites, values, threads)
        self.variance = float(np.vdot(self.residuals, self.residuals)) / self.residuals.size
        self.magnitude = float(np.abs(self.coefficients).max()) + (transform is not None)
        self.vectors: dict[str, Floats] = {}

    def take_terms(self, offset: Floats | float, vectors: dict[str, Floats]) -> None:
        """Take the known part of the mean out of the residuals, and keep the columns that the terms read."""
        self.vectors = vectors
        if np.ndim(offset):
            change, self.residuals = self.design.detrend(
                self.sample.sites, self.residuals - offset, self.threads
            )
            self.coefficients += change
            self.variance = float(np.vdot(self.residuals, self.residuals)) / self.residuals.size

    def arrange(self, scale: float, metric: Floats | None = None) -> None:
        """Sort the points, as near under `metric`, with their residuals over `scale`."""
        threads, terms = self.threads, self.design.terms
        points = self.points if metric is None else self.points - self.points[:, :1]
        shared = None
        if metric is None and len(self.sample) <= REMEMBERED_POINTS:
            shared = _ordering(self.sample.sites, self.centre)
            tree = shared.tree
        else:
            tree = Tree(points if metric is None else mapped(metric, points, points[:, 0], threads), threads)
        self.tree = tree
        # What the covariance reads: the points as they were, their own noise, and the terms' columns.
        self.rows = tree.points if metric is None else tree.sorted(points, threads)
        low, high = tree.box if metric is None else bounds(points, threads)
        self.extent = high - low
        noise = [] if self.noise is None else [self.noise[None] / scale**2]
        if further := [*noise, *self.vectors.values()]:
            self.rows = np.vstack([self.rows, *(tree.sorted(rows, threads) for rows in further)])
        self.values = tree.sorted(self.residuals, threads)
        self.columns = np.empty((tree.n, terms + len(self.values)))

        def fill(block: slice) -> None:
            self.values[:, block] /= scale
            self.columns[block, :terms] = (
                self.design.matrix(self.sample.sites[tree.order[block]]) if terms > 1 else 1
            )
            self.columns[block, terms:] = self.values[:, block].T

        map_blocks(fill, tree.n, PASS_BLOCK, threads)
        self.ordering = shared if shared and shared.untied else Ordering.of(tree, self.values[0], threads)
        self.outline = _outline(self.ordering)

    def cloud(self, replicates: int | None = None) -> Cloud:
        """Return the first so many replicates, for the pair sums."""
        if len(self.tree.points) <= 3:
            return Cloud(self.ordering, self.values[:replicates])
        # Pair sums take three axes. The one that the cells leave out is mostly the bulge of the sphere.
        tree = Tree(self.tree.searched[:3, : self.tree.n], self.threads)
        ordering = Ordering(tree, tree.sorted(self.ordering.labels[None])[0])
        return Cloud(ordering, tree.sorted(self.values[:replicates]))

    def conditionals(self, count: int, neighbours: int) -> Conditionals:
        """Return about `count` conditionals."""
        return Conditionals.choose(
            self.ordering,
            self.rows,
            self.columns,
            self.design.terms,
            count,
            neighbours,
            self.threads,
            own=self.own_row,
        )


def estimate_transform(samples: list[Sample], options: FitOptions, centre: Centre | None) -> Warp | None:
    """Return the transform. Box and Cox's power makes the detrended values most nearly normal."""
    if options.transform != "box-cox":
        return Warp() if options.transform else None
    for sample in samples:
        require_positive(sample.values)
    n = sum(sample.values.size for sample in samples)
    # Over the geometric mean, every power has the same Jacobian, and the units of the data drop out.
    scale = math.exp(sum(np.log(sample.values).sum() for sample in samples) / n)
    squares = np.zeros(len(POWERS))
    for sample in samples:
        design = Design(options.trend, sample.sites, centre)
        for i, power in enumerate(POWERS):
            squares[i] += np.square(
                design.detrend(sample.sites, Warp(power, scale).forward(sample.values))[1]
            ).sum()
    return Warp(best_power(-np.log(np.maximum(squares, 1e-300))), scale)
