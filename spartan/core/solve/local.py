"""Kriging from a neighbourhood of each target."""

import numpy as np

from spartan._native import systems
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import Table
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import Metric
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree

# An automatic neighbourhood takes this many nearest points.
NEAREST = 32
# A target is in a gap, or beside a cluster, if this neighbour already lies at this share of the volume out
# to the last one. Among uniform points that befalls about one target in 600. Such a target takes more ...
GAP_RANK, GAP_SHARE, GAP_NEAREST = 4, 0.353, 64
# ... and this many from each of a few ever sparser samples of the data, which reach across the gap.
# Those serve every target of a band-limited model, whose near points do not screen the far ones.
FAR, SPARSER, FAR_LEVELS = 8, 8, 3
# The trend of all the data comes from this many conditionals, with this many neighbours each.
# Early ones know most about it, so they are this share.
TREND_CONDITIONALS, TREND_NEIGHBOURS, TREND_EARLY = 3000, 20, 1 / 3


def weights_of(
    table: Table,
    points: Floats,
    targets: Floats,
    index: Index,
    *trend: Floats,
    local: bool = False,
    novelty: float = 1,
) -> tuple[Floats, Floats]:
    """Return kriging weights and variances. `trend` is the drift, the targets' drift and their precision.

    kriging.h describes `local` and `novelty`.
    """
    weights, variance = np.empty(index.shape), np.empty(len(index))
    drift, target_drift, precision = trend or (None, None, None)
    systems.kriging_weights(
        table.octaves, table.cubics, points, targets, index, table.nugget, weights, variance,
        drift, target_drift, precision, local, novelty,
    )  # fmt: skip
    return weights, variance


class LocalKriging:
    """Kriging over a tree of isotropic points. Variances are shares of the field's.

    With a `count`, this is textbook kriging from that many nearest points, each neighbourhood with a trend
    of its own. Without, the trend is that of all the data, and a neighbourhood spans several scales where
    that helps. A model that names its `neighbours` holds only locally, so it keeps a local constant.
    """

    def __init__(
        self,
        model: Spectrum,
        table: Table,
        tree: Tree,
        drift: Floats,
        values: Floats,
        count: int | None,
        threads: int,
    ) -> None:
        self.table, self.tree, self.local = table, tree, count is not None
        self.count = min(count or model.neighbours or NEAREST, tree.n)
        self.wide = model.kc < np.inf and not model.neighbours
        self.gap = GAP_SHARE ** (2 / model.dim)
        terms = drift.shape[1]
        self.drift = drift.take(tree.order, axis=0) if terms > 1 else drift
        self.residuals = values.take(tree.order, axis=0)
        self.coefficients, self.precision = np.zeros((terms, values.shape[1])), np.eye(terms)
        self.novelty = 1.0
        self.levels: list[tuple[Tree, Index]] = []
        if self.local and terms == 1:
            return
        ordering = Ordering.of(tree, threads=threads)
        columns = np.hstack([self.drift, self.residuals])
        sample = Conditionals.choose(
            ordering, tree.points, columns, terms, TREND_CONDITIONALS, TREND_NEIGHBOURS, threads, TREND_EARLY
        )
        sums = sample.total(sample.sums(table, Metric(), threads))
        self.coefficients, self.precision = sums.trend(), sums.precision()
        self.residuals -= self.drift @ self.coefficients
        if model.neighbours and not count:
            # What is known of the slopes when nothing is known of the constant.
            self.precision -= np.outer(self.precision[0], self.precision[0] / self.precision[0, 0])
        elif not count:
            # Neighbours that already went into the trend must not count twice.
            self.novelty = max(1 - sums.points / tree.n, 0)
        for level in range(1, 1 if count else FAR_LEVELS + 1):
            if (size := tree.n / SPARSER**level) >= 2 * FAR:
                rows = ordering.first(size)
                sparse = Tree(tree.at(rows), threads)
                sparse.nudge = tree.nudge
                self.levels.append((sparse, np.append(rows[sparse.order], np.int32(-1))))

    def predict(self, targets: Floats, drift: Floats, skip: Index | None = None) -> tuple[Floats, Floats]:
        """Return the mean (targets x replicates) and the variance of the field."""
        reach = np.full(len(drift), -1.0)
        index = self.tree.nearest(targets, self.count, skip, reach)
        if not self.levels:
            return self._solve(targets, drift, index)
        in_gap = np.square(self.tree.at(index[:, GAP_RANK - 1]) - targets).sum(axis=0) > self.gap * reach
        if not in_gap.any():
            return self._solve(targets, drift, self._widen(targets, index, reach) if self.wide else index)
        mean, variance = np.empty((len(drift), self.residuals.shape[1])), np.empty(len(drift))
        if len(rows := np.flatnonzero(~in_gap)):
            at = targets.take(rows, axis=1)
            near = self._widen(at, index[rows], reach[rows]) if self.wide else index[rows]
            mean[rows], variance[rows] = self._solve(at, drift[rows], near)
        rows = np.flatnonzero(in_gap)
        at, reach = targets.take(rows, axis=1), np.full(len(rows), -1.0)
        near = self.tree.nearest(at, GAP_NEAREST, None if skip is None else skip[rows], reach)
        mean[rows], variance[rows] = self._solve(at, drift[rows], self._widen(at, near, reach))
        return mean, variance

    def _widen(self, targets: Floats, index: Index, reach: Floats) -> Index:
        """Add the sparser levels, each of which starts beyond the furthest point of the one before."""
        parts = [index]
        for sparse, rows in self.levels:
            reach *= 1 + 1e-12
            parts.append(rows[sparse.nearest(targets, FAR, reach=reach)])
        return np.hstack(parts)

    def _solve(self, targets: Floats, drift: Floats, index: Index) -> tuple[Floats, Floats]:
        trend = self.drift, drift, self.precision
        weights, variance = weights_of(
            self.table, self.tree.points, targets, index, *trend, local=self.local, novelty=self.novelty
        )
        mean = drift @ self.coefficients
        systems.accumulate(index, weights, self.residuals, mean)
        return mean, variance
