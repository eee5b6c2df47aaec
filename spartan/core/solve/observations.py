"""The observations of several variables as one table, and neighbours that draw on each of them."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spartan._native import neighbours
from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import PADDING, Floats, Index
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import mapped
from spartan.core.space.histories import searches
from spartan.core.space.ordering import Ordering
from spartan.core.space.sample import Sample
from spartan.core.space.sources import Sources, Wanted
from spartan.core.space.surroundings import NEAREST, Groups, Surroundings
from spartan.core.space.tree import Tree

# For every NEAREST data that a target would take alone, it takes so many, and of a lone secondary so many
# points. With more secondaries, each gives fewer.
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


def _each(budget: float, variables: int) -> int:
    return round(budget / max(variables, 1) ** 0.4)


class Variable(NamedTuple):
    """The observations of one variable, in the order given."""

    axes: Floats
    columns: Mapping[str, Floats]
    noise: Floats | None
    values: Floats
    """Replicates x points."""

    @classmethod
    def secondary(
        cls, sample: Sample, columns: Mapping[str, Floats], axes: Floats, origin: Floats
    ) -> "Variable":
        """Return a variable with no noise of its own, whose axes count from an origin."""
        return cls(axes - origin[: len(axes), None], columns, None, sample.values)


class Observations:
    """Variables whose points are each in the order of a tree of their own. The data come first."""

    def __init__(
        self,
        covariance: Covariance,
        wanted: Wanted,
        variables: Sequence[Variable],
        data: Tree | None,
        threads: int,
    ) -> None:
        """`data` is the first variable's tree, if it has one yet. A variable with no points is left out."""
        self.wanted, self.threads = wanted, threads
        present = {v: each for v, each in enumerate(variables) if each.axes.size}
        rows = [covariance.rows(each.axes, each.columns, each.noise, v) for v, each in present.items()]
        # A variable with no times is searched in space alone.
        self.metrics = [wanted.metric[: len(each.axes), : len(each.axes)] for each in present.values()]
        self.trees = [(not v and data) or Tree(self.near(v, own), threads) for v, own in enumerate(rows)]
        self.starts = np.cumsum([0, *(tree.n for tree in self.trees)]).tolist()
        self.points, self.values = self.sorted(rows), self.sorted([each.values for each in present.values()])

    def __len__(self) -> int:
        return int(self.starts[-1])

    def near(self, variable: int, points: Floats) -> Floats:
        """Return the covariance's rows as one variable's tree holds them."""
        return mapped(self.metrics[variable], points, np.zeros(len(points)))

    def nearest(self, variable: int, points: Floats, k: int) -> Index:
        """Return the nearest points of one variable, in its own tree."""
        return self.trees[variable].nearest(self.near(variable, points), k)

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
        """The order of each variable's points, with the searches that the model wants among them."""
        orderings = []
        for tree, start, metric in zip(self.trees, self.starts, self.metrics, strict=False):
            tick = self.wanted.tick if len(metric) == len(self.wanted.metric) else 0.0
            wanted, points = self.wanted._replace(metric=metric, tick=tick), self.points[:, start:]
            orderings.append(searches(wanted, Ordering.of(tree, threads=self.threads), points, self.threads))
        return orderings

    def others(self, at: Floats, beside: Sequence[Index], each: int) -> list[Index]:
        """Return `each` points of the first few secondaries: those in `beside`, then the nearest to `at`."""
        found = []
        for v, first in enumerate(beside, 1):
            index = np.empty((len(first), min(each, self.trees[v].n)), np.int32)
            neighbours.merge(np.hstack([first, self.nearest(v, at, index.shape[1])]), index)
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
            tree, before = ordering.tree, range(1, v or len(self.trees))
            more = ordering.count / (2 * NEAREST) if isinstance(ordering, Sources) else 1
            each, k = _each(OTHERS_EARLIER * max(more, 1), len(before)), round(OWN_EARLIER * max(more, 1))
            for rows, weight in ordering.spread(others if v else data, EARLY_SHARE, self.threads):
                index = ordering.earlier_neighbours(rows, max(min(own or k, tree.n - 1), 1))
                first = index[:, : round(BESIDE * each)]
                own_points = self.points[:, self.starts[v] :]
                places = own_points[:, np.where(first < 0, rows[:, None], first).ravel()]
                beside = [self.nearest(other, places, 1).reshape(first.shape) for other in before]
                found = [self.positions(v, index), *self.others(own_points[:, rows], beside, each)]
                parts.append((self.positions(v, rows), np.hstack(found), weight))
        return Conditionals.of(self.orderings[0], self.points, columns, terms, parts)


class AllVariables:
    """The neighbourhood of co-kriging. A `count` takes that many nearest points of each variable."""

    def __init__(self, stack: Observations, count: int | None, model: Spectrum) -> None:
        self.stack, self.textbook, trees = stack, count is not None, stack.trees
        self.data: Sources | Surroundings
        if isinstance(ordering := stack.orderings[0], Sources):
            self.data, more = copy.copy(ordering), ordering.count / NEAREST
            self.data.count = count or round(DATA_NEIGHBOURS * more)
        else:
            nearest, more = count or model.neighbours or DATA_NEIGHBOURS, 1.0
            self.data = Surroundings(trees[0], nearest, model, None if count else ordering, stack.threads)
        self.each = count or _each(SECONDARY_NEIGHBOURS * more**0.5, len(trees) - 1)
        self.count = self.data.count + sum(min(self.each, tree.n) for tree in trees[1:])
        self.beside = [
            self._beside(stack.near(v, stack.points[:, : trees[0].n]), trees[v]) for v in range(1, len(trees))
        ]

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
        at = targets if isinstance(self.data, Sources) else stack.near(0, targets)
        for rows, index in self.data.groups(at, skip):
            beside = [np.hstack([points[index[:, :k]] for points, k in each]) for each in self.beside]
            groups.append((rows, np.hstack([index, *stack.others(targets[:, rows], beside, self.each)])))
        return groups
