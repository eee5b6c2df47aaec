"""Neighbours gathered from several searches, for a covariance that no one metric describes."""

from typing import Protocol

import numpy as np

from spartan._native import neighbours
from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.geometry import Sites, mapped
from spartan.core.space.ordering import SEARCH_BLOCK, Ordering
from spartan.core.space.surroundings import Groups
from spartan.core.space.tree import Tree


class Source:
    """A search among some of the points, under one metric."""

    def __init__(self, ordering: Ordering, metric: Floats, positions: np.ndarray) -> None:
        """`positions` say where each of the ordering's points stands among all."""
        self.ordering, self.metric = ordering, metric
        self.positions = np.append(positions, -1).astype(np.int32)

    def nearest(self, queries: Floats, k: int, limit: Floats | None = None) -> Index:
        """Return the positions of each query's k nearest points, of those with a label below its `limit`."""
        ordering = self.ordering
        before = () if limit is None else (ordering.labels, ordering.least, limit)
        at = mapped(self.metric, queries, np.zeros(len(queries)))
        return self.positions[ordering.tree.nearest(at, k, before=before)]


class Sources(Ordering):
    """The nearest points under the tree's own metric. A subclass adds other `candidates`.

    It serves as the neighbourhood of kriging, and as the ordering of the likelihood.
    """

    def __init__(self, ordering: Ordering, points: Floats, metric: Floats, count: int, threads: int) -> None:
        """`points` are the covariance's rows in the tree's order, and `metric` maps them to the tree's."""
        super().__init__(ordering.tree, ordering.labels)
        self.points, self.count, self.threads = points, count, threads
        self.main = Source(ordering, metric, np.arange(self.tree.n, dtype=np.int32))

    def source(self, metric: Floats, subset: np.ndarray | None = None) -> Source:
        """Return a search under another metric, among the points at the positions `subset`."""
        positions = np.arange(self.tree.n) if subset is None else subset
        points = self.points.take(positions, axis=1)
        tree = Tree(mapped(metric, points, np.zeros(len(points)), self.threads), self.threads)
        positions = positions[tree.order]
        return Source(
            Ordering(tree, np.append(self.labels[positions], self.labels[self.tree.n :])), metric, positions
        )

    def candidates(self, queries: Floats, k: int, limit: Floats | None) -> Index:
        """Return enough positions to choose k, the most useful first. Repeats and -1 are passed over."""
        return self.main.nearest(queries, k + 1, limit)

    def fewer(self) -> "Sources":
        """Return the cheapest neighbourhood that still shows how large the errors are from place to place."""
        return self

    def _chosen(self, queries: Floats, k: int, limit: Floats | None, skip: Index | None) -> Index:
        index = np.empty((queries.shape[1], k), np.int32)
        neighbours.merge(np.ascontiguousarray(self.candidates(queries, k, limit)), index, skip)
        return index

    def groups(self, targets: Floats, skip: Index | None) -> Groups:
        """Return all the targets as one group, with their neighbours."""
        return [(slice(None), self._chosen(targets, min(self.count, self.tree.n), None, skip))]

    def earlier_neighbours(self, rows: Index, k: int, threads: int = 1) -> Index:
        """Return, for each of `rows`, k neighbours among those before it in the order."""

        def search(block: slice) -> Index:
            return self._chosen(self.points.take(rows[block], axis=1), k, self.labels[rows[block]], None)

        return np.concatenate(map_blocks(search, len(rows), SEARCH_BLOCK, threads))


class Joint(Protocol):
    """What joins a Spartan model to more than one instant of one variable.

    Its points are the Cartesian axes, and then time if the sites have one, about any origin.
    """

    def covariance(self, model: Spectrum, spherical: bool) -> Covariance:
        """Return the whole covariance, in units of the model's variance."""

    def metric(self, model: Spectrum, spherical: bool) -> Floats:
        """Return the map of the axes under which near points are the most alike."""

    def sources(
        self, model: Spectrum, ordering: Ordering, points: Floats, metric: Floats, threads: int
    ) -> Sources:
        """Return the automatic neighbourhood."""

    def offset(self, sites: Sites) -> Floats | float:
        """Return the known part of the mean."""
