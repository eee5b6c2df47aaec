"""Kriging from a neighbourhood of each target.

The mean is f' β + λ' (y − F β), where λ solves the neighbours' own system, and the trend's coefficients β
come from all the data or from the neighbours alone.
"""

import functools
import sys
from collections.abc import Callable

import numpy as np

from spartan._native import systems
from spartan.core.model.covariance import Tabulated
from spartan.core.neighbours.searches import Neighbourhood
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.ordering import Ordering

# The trend of all the data comes from this many conditionals, with this many neighbours each.
# Early ones know most about it, so they are this share.
TREND_CONDITIONALS, TREND_NEIGHBOURS, TREND_EARLY = 3000, 20, 1 / 3
# A constant needs only early ones: one point in so many, but no fewer than the second figure.
CONSTANT_THINNING, CONSTANT_CONDITIONALS, CONSTANT_NEIGHBOURS = 8, 256, 12

Chooser = Callable[[Floats, int, int], Conditionals]
"""Takes columns, how many of them are the trend's, and about how many conditionals are wanted."""


def weights_of(
    table: Tabulated,
    points: Floats,
    targets: Floats,
    index: Index,
    *trend: Floats,
    local: bool = False,
    novelty: float = 1,
    presence: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Return kriging weights and variances. `trend` is the drift, the targets' drift and their precision.

    kriging.h describes `local`, `novelty` and `presence`.
    """
    weights, variance = np.empty(index.shape), np.empty(len(index))
    drift, target_drift, precision = trend or (None, None, None)
    systems.kriging_weights(
        table.filler, points, np.ascontiguousarray(targets), index, weights, variance,
        drift, target_drift, precision, local, novelty, presence,
    )  # fmt: skip
    return weights, variance


class LocalKriging:
    """Kriging from neighbours. Points, drift and values are in the order of the neighbourhood's tree.

    `local` names what each neighbourhood estimates for itself: its whole "trend", as in textbooks; only a
    "constant", for a model that holds only locally; or, if None, only what all the data leave open.
    """

    def __init__(
        self,
        table: Tabulated,
        neighbourhood: Neighbourhood,
        ordering: Ordering | Chooser | None,
        points: Floats,
        drift: Floats,
        values: Floats,
        local: str | None,
        threads: int,
        within: Floats | None = None,
    ) -> None:
        """`ordering` gives the trend of all the data. A local trend that is only a constant needs none.

        It may also be a function that chooses the conditionals. `within` is as for `DenseKriging`.
        """
        self.table, self.neighbourhood, self.points = table, neighbourhood, points
        self.drift, self.residuals, self.local = drift, values, local == "trend"
        terms = drift.shape[1]
        self.coefficients, self.precision = np.zeros((terms, values.shape[1])), np.eye(terms)
        self.novelty, self.ordering, self.kind, self.within = 1.0, ordering, local, within
        if isinstance(ordering, Ordering) and terms == 1:
            count = max(len(values) // CONSTANT_THINNING, CONSTANT_CONDITIONALS)
            self._estimate_trend(
                functools.partial(self._earliest, ordering, threads), min(count, TREND_CONDITIONALS), threads
            )
        elif ordering is not None:
            self._estimate_trend(ordering, TREND_CONDITIONALS, threads)

    def use_all_for_trend(self, threads: int) -> None:
        """Estimate the trend from every point. Its error hardly shows at a point, but does in a wide mean."""
        if self.ordering is not None and not self.kind and self.novelty:
            self._estimate_trend(self.ordering, sys.maxsize, threads)

    def _earliest(
        self, ordering: Ordering, threads: int, columns: Floats, terms: int, count: int
    ) -> Conditionals:
        rows, index = ordering.earliest(count, CONSTANT_NEIGHBOURS, threads)
        return Conditionals.of(ordering, self.points, columns, terms, [(rows, index, 1.0)])

    def _estimate_trend(self, ordering: Ordering | Chooser, conditionals: int, threads: int) -> None:
        drift, values = self.drift, self.residuals
        columns, terms = np.hstack([drift, values]), drift.shape[1]
        if isinstance(ordering, Ordering):
            sample = Conditionals.choose(
                ordering, self.points, columns, terms, conditionals, TREND_NEIGHBOURS, threads, TREND_EARLY
            )
        else:
            sample = ordering(columns, terms, conditionals)
        sums = sample.total(sample.sums(self.table, threads))
        if self.within is not None:
            within = self.within - self.within[:, :terms] @ np.pad(self.coefficients, ((0, 0), (terms, 0)))
            sums.products[:, :terms, 0] += within.T @ within[:, :terms]
        change, self.precision = sums.trend(), sums.precision()
        self.coefficients, self.residuals = self.coefficients + change, values - drift @ change
        if self.kind == "constant":
            # What is known of the slopes when nothing is known of the constant.
            self.precision -= np.outer(self.precision[0], self.precision[0] / self.precision[0, 0])
        elif not self.kind:
            # Neighbours that already went into the trend must not count twice.
            self.novelty = max(1 - sums.points / len(values), 0)

    def weights(
        self, targets: Floats, drift: Floats, index: Index, presence: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the weights of the residuals at `index`, and the variance that they leave."""
        trend, local, novelty = (self.drift, drift, self.precision), self.local, self.novelty
        return weights_of(
            self.table, self.points, targets, index, *trend, local=local, novelty=novelty, presence=presence
        )

    def predict(self, targets: Floats, drift: Floats, skip: Index | None = None) -> tuple[Floats, Floats]:
        """Return the mean (targets x replicates) and the variance of the field."""
        mean, variance = drift @ self.coefficients, np.empty(len(drift))
        for rows, index, presence in self.neighbourhood.groups(targets, skip):
            weights, variance[rows] = self.weights(targets[:, rows], drift[rows], index, presence)
            part = mean[rows]
            systems.accumulate(index, weights, self.residuals, part)
            mean[rows] = part
        return mean, variance
