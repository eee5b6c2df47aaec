"""The points of several variables, one after another, and neighbours that draw on each of them."""

import functools
from collections.abc import Sequence

import numpy as np

from spartan._native import neighbours
from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import PADDING, Floats, Index
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import mapped
from spartan.core.space.ordering import Ordering
from spartan.core.space.surroundings import Groups, Surroundings
from spartan.core.space.tree import Tree

# A target takes so many data, and of a lone secondary so many points. With more, each gives fewer.
DATA_NEIGHBOURS, SECONDARY_NEIGHBOURS = 20, 24
# The same for a conditional of the likelihood.
OWN_EARLIER, OTHERS_EARLIER = 14, 16
# A secondary helps by how it differs between the target and the data nearby. So this share of its points
# lie one beside each of the nearest data, and only the rest are the nearest to the target.
BESIDE = 0.6
# A secondary that was not measured at the data's sites is known there only from several points. These shares
# are then the nearest, the second and the third nearest to those data.
AROUND = (0.34, 0.21, 0.13)
# It was measured at a site if its nearest point is within this share of the way to the third.
SAME_SITE = 0.02
# This share of a variable's thinned conditionals have far neighbours.
EARLY_SHARE = 1 / 3


def _each(budget: int, variables: int) -> int:
    return round(budget / max(variables, 1) ** 0.4)


class Stack:
    """Variables whose points are each in the order of a tree of their own. The data come first."""

    def __init__(
        self,
        data: Tree,
        axes: Sequence[Floats],
        values: Sequence[Floats],
        own: Floats | None,
        metric: Floats,
        threads: int,
    ) -> None:
        """`axes` and `values` (replicates x points) are in the order given.

        `data` is the tree of the first variable, and `own` its own noise. One with no points is left out.
        """
        self.metric, self.threads = metric, threads
        present = [v for v, points in enumerate(axes) if points.size]
        self.trees = [data, *(Tree(self.near(axes[v]), threads) for v in present[1:])]
        self.starts = np.cumsum([0, *(tree.n for tree in self.trees)]).tolist()
        self.points = self.sorted([np.vstack([axes[v], np.full(axes[v].shape[1], v)]) for v in present])
        if own is not None:
            self.points = np.vstack([self.points, self.sorted([own[None]])])
        self.values = self.sorted([values[v] for v in present])

    def __len__(self) -> int:
        return int(self.starts[-1])

    def near(self, points: Floats) -> Floats:
        """Return points as the trees hold them."""
        return mapped(self.metric, points, np.zeros(len(points)))

    def sorted(self, parts: Sequence[Floats]) -> Floats:
        """Return rows for the first few variables in this order, and zeros for the rest, padded."""
        out = np.zeros((len(parts[0]), len(self) + PADDING))
        for tree, start, part in zip(self.trees, self.starts, parts, strict=False):
            out[:, start : start + tree.n] = part.take(tree.order, axis=1)
        return out

    def drift(self, design: Floats) -> Floats:
        """Return the data's trend, and a constant for each secondary: a row for each point."""
        constants = np.repeat(np.eye(len(self.trees))[1:], np.diff(self.starts), axis=1)
        return np.vstack([self.sorted([design.T])[:, : len(self)], constants]).T.copy()

    @functools.cached_property
    def orderings(self) -> list[Ordering]:
        """The order of each variable's points."""
        return [Ordering.of(tree, threads=self.threads) for tree in self.trees]

    def others(self, at: Floats, beside: Sequence[Index], each: int) -> list[Index]:
        """Return `each` points of the first few secondaries: those in `beside`, then the nearest to `at`."""
        found = []
        for v, first in enumerate(beside, 1):
            index = np.empty((len(first), min(each, self.trees[v].n)), np.int32)
            neighbours.merge(np.hstack([first, self.trees[v].nearest(at, index.shape[1])]), index)
            found.append(self.positions(v, index))
        return found

    def positions(self, variable: int, index: Index) -> Index:
        """Return where points of one variable's tree stand among all."""
        return np.where(index < 0, index, index + self.starts[variable])

    def conditionals(
        self, columns: Floats, terms: int, data: int, others: int, own: int | None = None
    ) -> Conditionals:
        """Take about so many conditionals of the data, which are last in the order, and of each secondary."""
        parts = []
        for v, ordering in enumerate(self.orderings):
            tree, before = ordering.tree, self.trees[1 : v or None]
            each = _each(OTHERS_EARLIER, len(before))
            for rows, weight in ordering.spread(others if v else data, EARLY_SHARE, self.threads):
                index = ordering.earlier_neighbours(rows, max(min(own or OWN_EARLIER, tree.n - 1), 1))
                first = index[:, : round(BESIDE * each)]
                places = tree.at(np.where(first < 0, rows[:, None], first).ravel())
                beside = [other.nearest(places, 1).reshape(first.shape) for other in before]
                found = [self.positions(v, index), *self.others(tree.at(rows), beside, each)]
                parts.append((self.positions(v, rows), np.hstack(found), weight))
        return Conditionals.of(self.orderings[0], self.points, columns, terms, parts)


class AllVariables:
    """The neighbourhood of co-kriging. A `count` takes that many nearest points of each variable."""

    def __init__(self, stack: Stack, count: int | None, model: Spectrum) -> None:
        self.stack, self.textbook, trees = stack, count is not None, stack.trees
        ordering = None if count else stack.orderings[0]
        nearest = model.neighbours or DATA_NEIGHBOURS
        self.data = Surroundings(trees[0], count or nearest, model, ordering, stack.threads)
        self.each = count or _each(SECONDARY_NEIGHBOURS, len(trees) - 1)
        self.count = self.data.count + sum(min(self.each, tree.n) for tree in trees[1:])
        self.beside = [self._beside(trees[0].points[:, : trees[0].n], tree) for tree in trees[1:]]

    def _beside(self, data: Floats, tree: Tree) -> list[tuple[Index, int]]:
        """Return each datum's nearest point, and maybe its next, with the number of data that bring it."""
        index = tree.nearest(data, len(AROUND))
        first, last = (np.linalg.norm(tree.at(index[:, rank]) - data, axis=0) for rank in (0, -1))
        shares = (BESIDE,) if np.mean(first <= SAME_SITE * last) > BESIDE else AROUND
        return [
            (np.append(points, np.int32(-1)), 0 if self.textbook else round(share * self.each))
            for points, share in zip(index.T, shares, strict=False)
        ]

    def groups(self, targets: Floats, skip: Index | None) -> Groups:
        """Return parts of the targets, each with its neighbours. A target leaves out its datum in `skip`."""
        stack, groups = self.stack, Groups()
        at = stack.near(targets)
        for rows, index in self.data.groups(at, skip):
            beside = [np.hstack([points[index[:, :k]] for points, k in each]) for each in self.beside]
            groups.append((rows, np.hstack([index, *stack.others(at[:, rows], beside, self.each)])))
        return groups
