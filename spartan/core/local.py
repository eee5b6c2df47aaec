"""Kriging from a neighbourhood of each target."""

import numpy as np

from spartan._native import systems
from spartan.core.arrays import Floats, Index
from spartan.core.geometry import Metric
from spartan.core.ordering import Ordering
from spartan.core.table import Table
from spartan.core.tree import Tree
from spartan.core.vecchia import Conditionals

# An automatic neighbourhood takes this many nearest points.
NEAREST = 32
# Then this many from each of a few ever sparser samples of the data, which reach across gaps and past noise.
FAR, SPARSER, FAR_LEVELS = 8, 8, 3
# The trend of all the data comes from this many conditionals, with this many neighbours each.
TREND_CONDITIONALS, TREND_NEIGHBOURS = 3000, 20


def weights_of(
    table: Table, points: Floats, targets: Floats, index: Index, *trend: Floats, local: bool = False
) -> tuple[Floats, Floats]:
    """Return kriging weights and variances. `trend` is the drift, the targets' drift and their precision."""
    weights, variance = np.empty(index.shape), np.empty(len(index))
    drift, target_drift, precision = trend or (None, None, None)
    systems.kriging_weights(
        table.octaves, table.cubics, points, targets, index, table.nugget, weights, variance,
        drift, target_drift, precision, local,
    )  # fmt: skip
    return weights, variance


class LocalKriging:
    """Kriging over a tree of isotropic points. Variances are shares of the field's.

    With a `count`, this is textbook kriging from that many nearest points, each neighbourhood with a trend
    of its own. Without, the trend is that of all the data, and the neighbourhood spans several scales.
    """

    def __init__(
        self,
        table: Table,
        tree: Tree,
        drift: Floats,
        values: Floats,
        count: int | None,
        threads: int,
    ) -> None:
        self.table, self.tree, self.local = table, tree, count is not None
        self.count = min(count or NEAREST, tree.n)
        terms = drift.shape[1]
        self.drift = drift.take(tree.order, axis=0) if terms > 1 else drift
        self.residuals = values.take(tree.order, axis=0)
        self.coefficients, self.precision = np.zeros((terms, values.shape[1])), np.eye(terms)
        self.levels: list[tuple[Tree, Index]] = []
        if self.local and terms == 1:
            return
        ordering = Ordering.of(tree, threads=threads)
        columns = np.hstack([self.drift, self.residuals])
        sample = Conditionals.choose(
            ordering, tree.points, columns, terms, TREND_CONDITIONALS, TREND_NEIGHBOURS, threads
        )
        sums = sample.total(sample.sums(table, Metric(), threads))
        self.coefficients, self.precision = sums.trend(), sums.precision()
        self.residuals -= self.drift @ self.coefficients
        for level in range(1, 1 if self.local else FAR_LEVELS + 1):
            if (size := tree.n / SPARSER**level) >= 2 * FAR:
                rows = ordering.first(size)
                sparse = Tree(tree.at(rows), threads)
                sparse.nudge = tree.nudge
                self.levels.append((sparse, np.append(rows[sparse.order], np.int32(-1))))

    def neighbours(self, targets: Floats, skip: Index | None = None) -> Index:
        """Return each target's neighbours. Each level starts beyond the furthest point of the one before."""
        reach = np.full(targets.shape[1], -1.0)
        parts = [self.tree.nearest(targets, self.count, skip, reach)]
        for sparse, rows in self.levels:
            reach *= 1 + 1e-12
            parts.append(rows[sparse.nearest(targets, FAR, reach=reach)])
        return np.hstack(parts) if self.levels else parts[0]

    def predict(self, targets: Floats, drift: Floats, skip: Index | None = None) -> tuple[Floats, Floats]:
        """Return the mean (targets x replicates) and the variance of the field."""
        index = self.neighbours(targets, skip)
        weights, variance = weights_of(
            self.table, self.tree.points, targets, index, self.drift, drift, self.precision, local=self.local
        )
        mean = drift @ self.coefficients
        systems.accumulate(index, weights, self.residuals, mean)
        return mean, variance
