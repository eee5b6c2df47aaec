"""A neighbourhood as a list of searches, and the one merge of what they find.

For kriging each neighbour has a presence, which falls from 1 to 0 at the edge of its search. Its noise grows
without bound as that happens (Gribov and Krivoruchko 2004), so a map has no step where the neighbours change.
A point that several searches find keeps its greatest presence, which is continuous too.

The likelihood, and a given count of neighbours, take instead the first so many different points.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spartan._native import neighbours
from spartan.core.neighbours.thinning import Thinning
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.space.geometry import mapped
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree

# Each sparser sample gives so many neighbours, and has so many times fewer points than the last. The first is
# only so many times sparser than the data, which frees the points around a tight cluster.
FAR, SPARSER, FIRST = 24, 5, 3
# A point counts in full towards filling a ball if no earlier one lies in the volume of so many average ones.
CELL = 3.5
# Uniform points then fill 0.4 of a ball, and a line 0.15. A sparser sample fades in between these shares.
FULL, EMPTY = 0.32, 0.16


class Search(NamedTuple):
    """So many nearest points of one variable."""

    size: int
    variable: int = 0
    metric: Floats | None = None
    """A map of the covariance's rows, if not the variable's usual one."""
    share: float = 1.0
    """Only this first share of the order is searched."""
    around: "Search | None" = None
    """It is made about each point that this search finds, and not about the target."""
    when: "tuple[Search, int] | None" = None
    """It is made at the time of this rank in this search of a site's record ..."""
    later: float = 0.0
    """... or so much later."""


class Widening(NamedTuple):
    """If the first search does not surround a target, ever sparser samples join it until one does.

    That befalls a target in a gap, beside a cluster or on a line.
    """

    dim: int
    least: int = 0
    most: int | None = None
    """Between so many samples are taken."""


class Neighbours(NamedTuple):
    """Some targets, their neighbours padded with -1, and the presence of those if they are tapered."""

    rows: slice | np.ndarray
    points: Index
    presence: Floats | None


class Source:
    """One variable's points in a tree under one metric. `positions` are theirs in the table, and then -1."""

    def __init__(self, ordering: Ordering, metric: Floats, positions: np.ndarray, threads: int) -> None:
        self.ordering, self.tree, self.metric, self.threads = ordering, ordering.tree, metric, threads
        self.positions = np.append(positions, -1).astype(np.int32)
        self._levels: dict[float, tuple[Tree, Index, Floats]] = {}

    @functools.cached_property
    def thinning(self) -> Thinning:
        """The isolation of each point."""
        return Thinning(self.ordering, self.threads)

    @functools.cached_property
    def ladder(self) -> list[float]:
        """The least isolation in each of the ever sparser samples."""
        first = self.tree.n / FIRST
        steps = SPARSER ** np.arange(math.log(first / FAR, SPARSER) + 1)
        ladder = self.thinning.least(np.maximum(first / steps, FAR))
        if self.ordering.anchored and len(ladder) and ladder[0] > 0:
            # Tiles must agree on the distances, whatever else each of them holds.
            ladder[1:] = np.minimum(SPARSER ** round(math.log(ladder[0], SPARSER)) * steps[1:], ladder[-1])
        return list(ladder)

    def level(self, least: float) -> tuple[Tree, Index, Floats]:
        """Return one of those samples, with its positions in the table and its isolation."""
        if least not in self._levels:
            tree, rows = self.thinning.sample(least)
            self._levels[least] = tree, self.positions[rows], self.thinning.isolation[rows]
        return self._levels[least]


class Pool:
    """One variable's points, which begin at `start` in a table of the covariance's rows."""

    def __init__(self, ordering: Ordering, metric: Floats, table: Floats, start: int, threads: int) -> None:
        """The points are in the order of the tree, which holds them as `metric` maps them."""
        self.table, self.start, self.threads = table, start, threads
        self.main = Source(ordering, metric, start + np.arange(len(ordering)), threads)
        self._others: dict[bytes, Source] = {}

    @functools.cached_property
    def instants(self) -> Tree:
        """The times of the site that has the most, along the first axis."""
        time, points = len(self.main.metric) - 1, self.table[:, self.main.positions[:-1]]
        # Any direction that is special to no layout tells the sites apart.
        sites = mapped(self.main.tree.nudge[None, :time], points, points[:, 0])[0]
        places, counts = np.unique(sites, return_counts=True)
        return Tree(np.pad(points[time, sites == places[counts.argmax()]][None], ((0, 1), (0, 0))))

    def under(self, metric: Floats | None) -> Source:
        """Return the points under another metric."""
        if metric is None:
            return self.main
        if (key := metric.tobytes()) not in self._others:
            given, threads = self.main.ordering, self.threads
            points = self.table[:, self.start : self.start + len(given)]
            tree = Tree(mapped(metric, points, np.zeros(len(points)), threads), threads)
            ordering = Ordering(tree, tree.sorted(given.labels[None], threads)[0])
            self._others[key] = Source(ordering, metric, self.start + tree.order, threads)
        return self._others[key]


def united(found: Sequence[Index], shares: Sequence[Floats]) -> tuple[Index, Floats]:
    """Return what any search found, each point once with its greatest presence, the most present first."""
    index, presence = np.hstack(found), np.hstack(shares)
    width = max(neighbours.unite(index, presence), 1)
    # The solver takes its columns in pairs. With an even width, no rounding depends on the other targets.
    width += width % 2
    return index[:, :width].copy(), presence[:, :width].copy()


def first_different(found: Index, count: int) -> Index:
    """Return the first so many different points of each row, padded with -1."""
    index = united([found], [np.ones(found.shape)])[0][:, :count]
    return np.pad(index, ((0, 0), (0, count - index.shape[1])), constant_values=-1)


class Neighbourhood:
    """Finds the neighbours of targets, as positions in the table."""

    def __init__(
        self,
        pools: Sequence[Pool],
        searches: Sequence[Search],
        counts: Mapping[int, int] | None = None,
        widening: Widening | None = None,
    ) -> None:
        """With `counts`, nothing is tapered: each variable gives so many points, made up by its nearest."""
        self.pools, self.counts, self.widening = pools, counts, widening
        self.searches = [*searches, *(Search(k + bool(searches), v) for v, k in (counts or {}).items())]
        sizes = (each.size * (each.around.size if each.around else 1) for each in searches)
        self.count = sum(counts.values() if counts else sizes)
        # The trees are made now, and not by each thread.
        for each in self.searches:
            for search in filter(None, (each, each.around, each.when and each.when[0])):
                pools[search.variable].under(search.metric)

    def groups(self, targets: Floats, skip: Index | None = None) -> list[Neighbours]:
        """Return parts of the targets, each with its neighbours. A target leaves out its datum in `skip`."""
        if self.counts:
            return [Neighbours(slice(None), self.counted(targets, skip), None)]
        query = _Query(self.pools, targets, skip, tapered=True)
        first = query.widened(self.searches[0], self.widening) if self.widening else None
        found = [query.find(search) for search in self.searches]
        index, presence = united(*zip(*found, strict=True)) if found[1:] else found[0]
        return query.wider(index, presence, *first) if first else [Neighbours(slice(None), index, presence)]

    def counted(self, targets: Floats, skip: Index | None = None, limit: Floats | None = None) -> Index:
        """Return each variable's count of points. Those of the first have labels below a target's `limit`."""
        assert self.counts
        query, parts = _Query(self.pools, targets, skip, False, limit, next(iter(self.counts))), []
        for variable, count in self.counts.items():
            found = [query.find(each)[0] for each in self.searches if each.variable == variable]
            parts.append(first_different(np.hstack(found), count) if found[1:] else found[0][:, :count])
        return np.hstack(parts)


class _Query:
    """The searches of one block of targets. Each is made once, however many others start from it."""

    def __init__(
        self,
        pools: Sequence[Pool],
        targets: Floats,
        skip: Index | None,
        tapered: bool,
        limit: Floats | None = None,
        limited: int = 0,
    ) -> None:
        self.pools, self.targets, self.skip, self.tapered = pools, targets, skip, tapered
        self.limit, self.limited = limit, limited
        self.done: dict[int, tuple[Index, Floats]] = {}
        self.times: Floats | None = None

    def _source(self, search: Search) -> Source:
        return self.pools[search.variable].under(search.metric)

    def _skip_in(self, source: Source) -> Index | None:
        return self.skip if source is self.pools[0].main else None

    def _kept(
        self, index: Index, presence: Floats, rows: slice | np.ndarray = slice(None)
    ) -> tuple[Index, Floats]:
        if self.skip is None:
            return index, presence
        own = index == self.skip[rows, None]
        return np.where(own, np.int32(-1), index), np.where(own, 0, presence)

    def find(self, search: Search) -> tuple[Index, Floats]:
        """Return the points that a search finds, and their presence."""
        if id(search) not in self.done:
            self.done[id(search)] = self._kept(*self._run(search, self.tapered))
        return self.done[id(search)]

    def _record(self, search: Search, time: int) -> Floats:
        """Return the times that a search of the nearest site's record finds, or else the target's own."""
        if self.times is None:
            pool, targets, index = self.pools[search.variable], self.targets, self._run(search, False)[0]
            self.times = np.where(index < 0, targets[time, :, None], pool.table[time, index])
            lags = np.abs(pool.table[:time, index[:, 0]] - targets[:time]).max(axis=0)
            # That record changes abruptly half way between sites, so all such targets share one site's.
            if self.tapered and len(away := np.flatnonzero(lags > 1e-9 * np.abs(targets[:time]).max(axis=0))):
                found = pool.instants.nearest(
                    np.pad(targets[time, away][None], ((0, 1), (0, 0))), search.size
                )
                self.times[away] = np.where(
                    found < 0, targets[time, away, None], pool.instants.points[0, found]
                )
        return self.times

    def _run(self, search: Search, tapered: bool) -> tuple[Index, Floats]:
        source, table, at = self._source(search), self.pools[0].table, self.targets
        count, time, each = at.shape[1], len(self.pools[0].main.metric) - 1, 1
        if search.around:
            anchors, weights = self.find(search.around)
            at, each = table[: source.metric.shape[1]].take(anchors.ravel(), axis=1), anchors.shape[1]
        if search.when or search.later:
            times = self.targets[time] + search.later
            if search.when:
                times = self._record(search.when[0], time)[:, search.when[1]]
            at = at.copy()
            at[time] = np.repeat(times, each)
        limit = self.limit if search.variable == self.limited else None
        if limit is not None or search.share < 1:
            limit = np.repeat(search.share * (np.ones(count) if limit is None else limit), each)
        before = () if limit is None else (source.ordering.labels, source.ordering.least, limit)
        at, skip = mapped(source.metric, at, np.zeros(len(at))), self._skip_in(source)
        if search.around:
            index = source.positions[source.tree.nearest(at, search.size, before=before)].reshape(count, -1)
            index[np.repeat(anchors < 0, search.size, axis=1)] = -1
            return index, np.repeat(weights, search.size, axis=1)
        if not tapered:
            index = source.positions[source.tree.nearest(at, search.size, skip, before=before)]
            return index, np.broadcast_to(1.0, index.shape)
        index, presence, _ = source.tree.tapered(at, search.size, skip, before)
        return source.positions[index], presence

    def widened(self, search: Search, widening: Widening) -> tuple[Source, Widening, Floats, Floats]:
        """Make the first search. Return the targets as its tree holds them, and their need of more."""
        source = self._source(search)
        at, isolation = (
            mapped(source.metric, self.targets, np.zeros(len(self.targets))),
            source.thinning.isolation,
        )
        index, presence, met = _surround(
            source.tree, isolation, at, search.size, widening, self._skip_in(source)
        )
        self.done[id(search)] = self._kept(source.positions[index], presence)
        return source, widening, at, np.maximum(np.clip(1 - met, 0, 1), widening.least)

    def wider(
        self, index: Index, presence: Floats, source: Source, widening: Widening, at: Floats, need: Floats
    ) -> list[Neighbours]:
        """Add sparser samples while targets need them, and group the targets by how many that is."""
        if not need.any():
            return [Neighbours(slice(None), index, presence)]
        rows, groups = np.arange(len(index)), []
        for least in source.ladder[: widening.most]:
            if not len(more := np.flatnonzero(need > 0)):
                break
            if len(done := np.flatnonzero(need <= 0)):
                groups.append(Neighbours(rows[done], index.take(done, axis=0), presence.take(done, axis=0)))
            rows, need, (tree, positions, isolation) = rows[more], need[more], source.level(least)
            near, share, met = _surround(tree, isolation, at.take(rows, axis=1), FAR, widening, None)
            near, share = self._kept(positions[near], share * np.minimum(need, 1)[:, None], rows)
            index, presence = united([index[more], near], [presence[more], share])
            # A sample whose points keep their distance fills a ball better, so more is asked of it, unless
            # far points may mislead.
            need -= np.clip(met - (not widening.most), 0, 1)
        # Far from all the data every neighbour is near the edge, yet some must give a local mean.
        return [*groups, Neighbours(rows, index, presence / np.maximum(presence[:, :1], 1e-300))]


def _surround(
    tree: Tree, isolation: Floats, at: Floats, k: int, widening: Widening, skip: Index | None
) -> tuple[Index, Floats, Floats]:
    """Return neighbours and their presence; and how they fill their ball, where 0 is EMPTY and 1 is FULL."""
    index, presence, filled = tree.tapered(at, k, skip, (), isolation, (CELL / k) ** (2 / widening.dim))
    return index, presence, (filled - EMPTY) / (FULL - EMPTY)
