"""Neighbours gathered from several searches, for a covariance that no one metric describes."""

from typing import NamedTuple

import numpy as np

from spartan._native import neighbours
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.geometry import mapped
from spartan.core.space.ordering import SEARCH_BLOCK, Ordering
from spartan.core.space.surroundings import NEAREST, Groups
from spartan.core.space.tree import Tree


class Wanted(NamedTuple):
    """What a model's terms ask of the choice of neighbours."""

    metric: Floats
    """The map of the axes under which near points are the most alike."""
    others: tuple[Floats, ...] = ()
    """Maps of the covariance's rows, under each of which some of the nearest are wanted too."""
    strict: bool = False
    """Whether the model holds only locally."""
    spacing: float = 0.0
    tick: float = 0.0
    """The usual time between neighbours, or 0 if the points have no time."""
    repeated: bool = False
    """Whether sites are measured again and again, as stations and grids are and tracks are not."""
    memory: bool = False
    """Whether one instant says anything of another."""
    lasting: bool = False
    """Whether sites differ for long."""
    period: float = 0.0
    """That of a cycle which differs from place to place, or 0."""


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

    def __init__(self, wanted: Wanted, ordering: Ordering, points: Floats, threads: int) -> None:
        """`points` are the covariance's rows in the tree's order, and the wanted metric is the tree's."""
        super().__init__(ordering.tree, ordering.labels)
        self.wanted, self.points, self.count, self.threads = wanted, points, NEAREST, threads
        self.main = Source(ordering, wanted.metric, np.arange(self.tree.n, dtype=np.int32))
        self.others = [self.source(metric) for metric in wanted.others]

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
        first = [
            source.nearest(queries, max(3 * k // (4 * len(self.others)), 1), limit) for source in self.others
        ]
        neighbours.merge(
            np.ascontiguousarray(np.hstack([*first, self.candidates(queries, k, limit)])), index, skip
        )
        return index

    def groups(self, targets: Floats, skip: Index | None) -> Groups:
        """Return all the targets as one group, with their neighbours."""
        return [(slice(None), self._chosen(targets, min(self.count, self.tree.n), None, skip))]

    def earlier_neighbours(self, rows: Index, k: int, threads: int = 1) -> Index:
        """Return, for each of `rows`, k neighbours among those before it in the order."""

        def search(block: slice) -> Index:
            return self._chosen(self.points.take(rows[block], axis=1), k, self.labels[rows[block]], None)

        return np.concatenate(map_blocks(search, len(rows), SEARCH_BLOCK, threads))
