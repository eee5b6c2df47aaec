"""Block kriging: weighted sums of a Gaussian field, from the engine that predicts its points.

For weights w at nodes and λ at data, the error's variance is w' C w − 2 w' C λ + λ' (C + noise) λ.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from spartan.core.runtime.arrays import Floats, Index
from spartan.core.solve.dense import DenseKriging, cholesky
from spartan.core.solve.local import LocalKriging
from spartan.core.solve.sums import PANEL, LongSums, mixed, within, within_each

# A sum's own system takes its nodes' neighbours, and if those are fewer than the first, theirs too.
FEWEST_DATA, MOST_DATA = 128, 1200
# Up to this many nodes and data, the variance of an error is summed over every pair.
EXACT_POINTS = 5000


class AreaSums(NamedTuple):
    """Predictions of sums, and the variance of their errors."""

    mean: Floats
    """Sums x replicates."""
    variance: Floats
    """Without the trend's part."""
    gap: Floats
    """Sums x terms: its squares add up to the trend's part."""


def _spread(weights: Floats, edges: np.ndarray) -> Floats:
    """Return a row of weights for each run of nodes."""
    rows = np.zeros((len(edges) - 1, len(weights)))
    rows[np.repeat(np.arange(len(rows)), np.diff(edges)), np.arange(len(weights))] = weights
    return rows


class DenseBlocks:
    """Sums over runs of nodes, from all the data."""

    def __init__(self, engine: DenseKriging, nodes: Floats, drift: Floats, edges: np.ndarray) -> None:
        self.engine, self.nodes, self.drift, self.edges = engine, nodes, drift, edges
        size = max(PANEL // len(engine.whitener), 256)
        self.parts = [slice(start, start + size) for start in range(0, len(drift), size)]

    def points(self) -> tuple[Floats, Floats]:
        """Return the mean (nodes x replicates) and the variance at each node."""
        found = [self.engine.predict(self.nodes[:, part], self.drift[part]) for part in self.parts]
        return np.vstack([mean for mean, _ in found]), np.concatenate([variance for _, variance in found])

    def sums(self, weights: Floats) -> AreaSums:
        """Predict the sums with these weights."""
        engine, table, rows = self.engine, self.engine.table, _spread(weights, self.edges)
        between = mixed(table, self.nodes, rows, engine.points)
        solved, drift = between @ engine.whitener.T, rows @ self.drift
        mean = drift @ engine.coefficients + solved @ engine.residuals
        variance = within_each(table, self.nodes, weights, self.edges) - np.square(solved).sum(axis=1)
        return AreaSums(mean, variance, drift @ engine.unmix - solved @ engine.basis)


class LocalBlocks:
    """Sums over runs of nodes, from the nodes' neighbours.

    Each sum gets one weight for each datum. Its error is then a single sum over data and nodes, whose
    variance takes in every pair, however far apart.
    """

    def __init__(
        self,
        engine: LocalKriging,
        nodes: Floats,
        drift: Floats,
        edges: np.ndarray,
        metric: Floats,
        whole: bool,
    ) -> None:
        """Under `metric`, near points are the most alike. `whole` pays for a system of each sum's own."""
        self.engine, self.nodes, self.drift, self.edges, self.metric = engine, nodes, drift, edges, metric
        self.owners = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        groups = engine.neighbourhood.groups(nodes, None)
        self.groups = [(np.arange(len(drift))[rows], index) for rows, index, _ in groups]
        self.presence = [group.presence for group in groups]
        # Weights that estimate a local trend must stay as they are.
        self.systems = self._systems() if whole and not engine.novelty else None
        values, vectors = np.linalg.eigh(engine.precision)
        known = values > 1e-13 * values.max()
        self.unmix = vectors[:, known] / np.sqrt(values[known])

    def _distinct(self, parts: list[Index]) -> np.ndarray:
        taken = np.zeros(len(self.engine.drift) + 1, bool)
        for index in parts:
            taken[index] = True
        return np.flatnonzero(taken[:-1])

    def _systems(self) -> list[tuple[np.ndarray, Floats]] | None:
        """Return the data of each sum, with the factor of their covariance, unless they are too many."""
        engine, chosen = self.engine, []
        for number in range(len(self.edges) - 1):
            parts = [index[self.owners[rows] == number] for rows, index in self.groups]
            if len(used := self._distinct(parts)) < FEWEST_DATA:
                around = engine.neighbourhood.groups(engine.points.take(used, axis=1), None)
                used = self._distinct([*parts, *(group.points for group in around)])
            if len(used) > MOST_DATA:
                return None
            chosen.append(used)
        return [(used, cholesky(engine.table, engine.points.take(used, axis=1))) for used in chosen]

    @functools.cached_property
    def _kriged(self) -> tuple[np.ndarray, np.ndarray, sparse.csr_array, Floats]:
        """The data that are used, an order of the nodes, their weights in that order, and their variances."""
        used = self._distinct([index for _, index in self.groups])
        variance, entries = np.empty(len(self.drift)), []
        for (rows, index), presence in zip(self.groups, self.presence, strict=True):
            weights, variance[rows] = self.engine.weights(
                self.nodes[:, rows], self.drift[rows], index, presence
            )
            entries.append(np.where(index < 0, 0, weights).ravel())
        place = np.empty(len(self.engine.drift) + 1, np.int32)
        place[used], place[-1] = np.arange(len(used)), 0
        columns = np.concatenate([place[index.ravel()] for _, index in self.groups])
        starts = np.cumsum(np.concatenate([[0], *(np.full(len(i), i.shape[1]) for _, i in self.groups)]))
        matrix = sparse.csr_array((np.concatenate(entries), columns, starts), (len(variance), len(used)))
        return used, np.concatenate([rows for rows, _ in self.groups]), matrix, variance

    @functools.cached_property
    def _long(self) -> LongSums:
        full, data = self.engine.table.covariance, self.engine.points.take(self._kriged[0], axis=1)
        quiet = full._replace(nuggets=(0.0,) * len(full.nuggets), own=0.0)
        noise = range(quiet.rows_of("").start, full.rows_of("").start)
        points = np.delete(np.hstack([data, self.nodes]), noise, axis=0)
        axes = points[: full.axes]
        return LongSums(quiet.tabulate(np.ptp(axes, axis=1)), points, self.metric @ axes)

    def points(self) -> tuple[Floats, Floats]:
        """Return the mean (nodes x replicates) and the variance at each node."""
        (used, order, matrix, variance), mean = self._kriged, self.drift @ self.engine.coefficients
        mean[order] += matrix @ self.engine.residuals[used]
        return mean, variance

    def sums(self, weights: Floats) -> AreaSums:
        """Predict the sums with these weights."""
        rows = _spread(weights, self.edges)
        residual, trend, variance = self._solved(weights) if self.systems else self._added(weights, rows)
        drift = rows @ self.drift
        return AreaSums(drift @ self.engine.coefficients + residual, variance, (drift - trend) @ self.unmix)

    def _solved(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the best sum of each one's residuals, the same of the trend, and the variance left."""
        engine, residual, trend = self.engine, [], []
        variance = within_each(engine.table, self.nodes, weights, self.edges)
        for number, (used, factor) in enumerate(self.systems or ()):
            run, data = slice(*self.edges[number : number + 2]), engine.points.take(used, axis=1)
            between = mixed(engine.table, self.nodes[:, run], weights[None, run], data)[0]
            own = lapack.dpotrs(factor, between, lower=True)[0]
            variance[number] -= own @ between
            residual.append(own @ engine.residuals[used])
            trend.append(own @ engine.drift[used])
        return np.array(residual), np.array(trend), variance

    def _added(self, weights: Floats, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the same, from the sum of the nodes' own weights."""
        engine, table, (used, order, matrix, _) = self.engine, self.engine.table, self._kriged
        by_node = sparse.csc_array(
            (weights[order], self.owners[order], np.arange(len(order) + 1)), rows.shape
        )
        own, data = (by_node.tocsr() @ matrix).toarray(), engine.points.take(used, axis=1)
        noise = np.square(own) @ table.covariance.noise(data)
        # The variances of the data's sum and of its error, and their covariance.
        if len(rows) == 1 and len(used) + len(weights) > EXACT_POINTS:
            found = self._long.covariance(np.block([[own, 0 * rows], [own, -rows]]))
            signal, error, both = (noise + found[pair] for pair in ((0, 0), (1, 1), (0, 1)))
        else:
            signal = noise + within(table, data, own)
            both = signal - (mixed(table, self.nodes, rows, data) * own).sum(axis=1)
            error = 2 * both - signal + within_each(table, self.nodes, weights, self.edges)
        if not engine.novelty:
            # A few neighbours shrink each node towards the trend more than all of an area's data would. The
            # best factor on the weights undoes that.
            extra = -both / np.maximum(signal, 1e-12 * np.abs(error) + 1e-300)
            own, error = own * (1 + extra[:, None]), error + extra * both
        return own @ engine.residuals[used], own @ engine.drift[used], error
