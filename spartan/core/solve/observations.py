"""The observations of the data and of any secondaries, as one table of the covariance's rows."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spartan.core.model.covariance import Covariance
from spartan.core.neighbours.merging import Merged
from spartan.core.neighbours.plans import NEAREST, Searched, Wanted, each_secondary
from spartan.core.neighbours.searches import Pool
from spartan.core.runtime.arrays import PADDING, Floats, gather
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import mapped
from spartan.core.space.ordering import Ordering, label_points
from spartan.core.space.sample import Sample
from spartan.core.space.tree import Tree

# A conditional of the likelihood takes so many points of its own variable, and so many of a lone other one.
OWN_EARLIER, OTHERS_EARLIER = 14, 16
# This share of a variable's thinned conditionals have far neighbours.
EARLY_SHARE = 1 / 3


class Variable(NamedTuple):
    """The observations of one variable, in the order given."""

    axes: Floats
    columns: Mapping[str, Floats]
    noise: Floats | None
    values: Floats
    """Replicates x points."""
    labels: Floats | None = None
    """Their place in the random order. By default it is a hash of the axes ..."""
    given: Floats | None = None
    """... or of these, which no fitted metric has mapped."""
    anchored: bool = False
    """Whether the labels do not depend on which other points there are."""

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
        self.covariance, self.wanted, self.variables, self.threads = covariance, wanted, variables, threads
        present = {v: each for v, each in enumerate(variables) if each.axes.size}
        rows = [covariance.rows(each.axes, each.columns, each.noise, v) for v, each in present.items()]
        # A variable with no times is searched in space alone.
        self.metrics = [wanted.metric[: len(each.axes), : len(each.axes)] for each in present.values()]
        self.trees = [
            (not v and data) or Tree(mapped(self.metrics[v], own, np.zeros(len(own)), threads), threads)
            for v, own in enumerate(rows)
        ]
        self.starts = np.cumsum([0, *(tree.n for tree in self.trees)]).tolist()
        self.points, self.values = self.sorted(rows), self.sorted([each.values for each in present.values()])

    def __len__(self) -> int:
        return int(self.starts[-1])

    def sorted(self, parts: Sequence[Floats]) -> Floats:
        """Return rows for the first few variables in this order, and zeros for the rest, padded."""
        out = np.zeros((len(parts[0]), len(self) + PADDING))
        for tree, start, part in zip(self.trees, self.starts, parts, strict=False):
            gather(np.broadcast_to(part, (len(out), tree.n)), tree.order, self.threads, out[:, start:])
        return out

    @functools.cached_property
    def positions(self) -> np.ndarray:
        """Where each point stands in the table, if they are counted as given, one variable after another."""
        positions = np.empty(len(self), np.int32)
        for tree, start in zip(self.trees, self.starts, strict=False):
            positions[start + tree.order] = start + np.arange(tree.n)
        return positions

    def drift(self, design: Floats) -> Floats:
        """Return the data's trend, and a constant for each secondary: a row for each point."""
        drift, terms = np.zeros((len(self), design.shape[1] + len(self.trees) - 1)), design.shape[1]
        drift[: len(design), :terms] = design.take(self.trees[0].order, axis=0) if terms > 1 else 1
        for v in range(1, len(self.trees)):
            drift[self.starts[v] : self.starts[v + 1], terms + v - 1] = 1
        return drift

    @functools.cached_property
    def pools(self) -> list[Pool]:
        """Each variable's points, ready for searches."""
        return [
            Pool(self._ordering(v), metric, self.points, self.starts[v], self.threads)
            for v, metric in enumerate(self.metrics)
        ]

    def _ordering(self, v: int) -> Ordering:
        tree, (axes, *_, labels, given, anchored) = (
            self.trees[v],
            [each for each in self.variables if each.axes.size][v],
        )
        if labels is None:
            labels = label_points(axes if given is None else given, tree.n, threads=self.threads)
        return Ordering(tree, tree.sorted(labels[None], self.threads)[0], anchored)

    def means(self, merged: Merged) -> list[Variable]:
        """Return the variables with a point for each group, whose own noise makes up that of its mean."""
        covariance, n = self.covariance, len(self)
        rows, values = merged.means(self.points[:, :n].T).T, merged.means(self.values[:, :n].T).T
        labels = np.concatenate([p.main.ordering.labels[: p.main.tree.n] for p in self.pools])[merged.firsts]
        edges, means = np.searchsorted(merged.firsts, self.starts).tolist(), []
        for each, nugget in zip(self.variables, covariance.nuggets, strict=True):
            if each.axes.size:
                at = slice(edges.pop(0), edges[0])
                columns = {name: rows[covariance.rows_of(name), at] for name in covariance.columns}
                axes, noise = rows[: len(each.axes), at], merged.noise[at] - nugget
                each = each._replace(
                    axes=axes, columns=columns, noise=noise, values=values[:, at], labels=labels[at]
                )
            means.append(each)
        return means

    def conditionals(
        self, columns: Floats, terms: int, data: int, others: int, own: int | None = None
    ) -> Conditionals:
        """Take about so many conditionals of the data, which are last in the order, and of each secondary."""
        orderings, strata, threads = [], [], self.threads
        for v, metric in enumerate(self.metrics):
            wanted = self.wanted._replace(
                metric=metric, tick=self.wanted.tick * (len(metric) == len(self.metrics[0]))
            )
            more = max(wanted.size / (2 * NEAREST), 1)
            each = each_secondary(OTHERS_EARLIER * more, (v or len(self.trees)) - 1)
            orderings.append((Searched(wanted, self.pools, v, each), own or round(OWN_EARLIER * more)))
        for (ordering, k), start in zip(orderings[1:], self.starts[1:], strict=False):
            for rows, weight in ordering.spread(others, EARLY_SHARE, threads):
                index = ordering.earlier_neighbours(rows, max(min(k, len(ordering) - 1), 1))
                strata.append((start + rows, index, weight))
        (ordering, k), noise = orderings[0], self.covariance.axes + 1 if self.covariance.own else None
        chosen = Conditionals.choose(
            ordering, self.points, columns, terms, data, k, threads, EARLY_SHARE, noise
        )
        return replace(
            chosen, blocks=chosen.blocks + chosen.of(ordering, self.points, columns, terms, strata).blocks
        )
