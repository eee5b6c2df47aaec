"""Block kriging: weighted sums of a Gaussian field, from the engine that predicts its points."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spartan.core.model.covariance import Tabulated
from spartan.core.runtime.arrays import Floats
from spartan.core.solve.dense import DenseKriging
from spartan.core.solve.local import LocalKriging
from spartan.core.solve.sums import PANEL, LongSums, across, within, within_each

# Up to this many nodes and data, the variance of an error is summed over every pair.
EXACT_POINTS = 5000


class Sums(NamedTuple):
    """Predictions of sums, and the variance of their errors."""

    mean: Floats
    """Sums x replicates: the sum of the nodes' own predictions."""
    gain: Floats
    """What is added to that by predicting the sum as a whole."""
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

    def sums(self, weights: Floats) -> Sums:
        """Predict the sums with these weights."""
        engine, table, rows = self.engine, self.engine.table, _spread(weights, self.edges)
        between = sum(
            rows[:, part] @ table.between(self.nodes[:, part], engine.points) for part in self.parts
        )
        solved, drift = between @ engine.whitener.T, rows @ self.drift
        mean = drift @ engine.coefficients + solved @ engine.residuals
        variance = within_each(table, self.nodes, weights, self.edges) - np.square(solved).sum(axis=1)
        return Sums(mean, np.zeros(mean.shape), variance, drift @ engine.unmix - solved @ engine.basis)


class LocalBlocks:
    """Sums over runs of nodes, each node from its neighbours.

    The nodes' weights add up to one weight for each datum. The error is then a single sum over data and
    nodes, whose variance takes in every pair, however far apart.
    """

    def __init__(
        self, engine: LocalKriging, nodes: Floats, drift: Floats, edges: np.ndarray, metric: Floats
    ) -> None:
        """Under `metric`, near points are the most alike."""
        self.engine, self.nodes, self.drift, self.edges = engine, nodes, drift, edges
        self.variance, found = np.empty(len(drift)), []
        for rows, index in engine.neighbourhood.groups(nodes, None):
            weights, self.variance[rows] = engine.weights(nodes[:, rows], drift[rows], index)
            found.append((np.arange(len(drift))[rows], index, np.where(index < 0, 0, weights)))
        taken = np.zeros(len(engine.drift) + 1, bool)
        for _, index, _ in found:
            taken[index] = True
        used, place = np.flatnonzero(taken[:-1]), np.empty(len(taken), np.int32)
        place[used], place[-1] = np.arange(len(used)), 0
        starts = np.cumsum(np.concatenate([[0], *(np.full(len(i), i.shape[1]) for _, i, _ in found)]))
        entries = np.concatenate([weights.ravel() for _, _, weights in found])
        columns = np.concatenate([place[index.ravel()] for _, index, _ in found])
        self.order = np.concatenate([rows for rows, _, _ in found])
        self.weights = sparse.csr_array((entries, columns, starts), (len(drift), len(used)))
        self.data, self.residuals = engine.points.take(used, axis=1), engine.residuals[used]
        self.data_drift, self.long = engine.drift[used], None
        if len(edges) == 2 and len(used) + len(drift) > EXACT_POINTS:
            self.long = _long_sums(engine.table, np.hstack([self.data, nodes]), metric)
        values, vectors = np.linalg.eigh(engine.precision)
        known = values > 1e-13 * values.max()
        self.unmix = vectors[:, known] / np.sqrt(values[known])

    def points(self) -> tuple[Floats, Floats]:
        """Return the mean (nodes x replicates) and the variance at each node."""
        mean = self.drift @ self.engine.coefficients
        mean[self.order] += self.weights @ self.residuals
        return mean, self.variance

    def sums(self, weights: Floats) -> Sums:
        """Predict the sums with these weights."""
        engine, table, rows = self.engine, self.engine.table, _spread(weights, self.edges)
        owners = np.repeat(np.arange(len(rows)), np.diff(self.edges))[self.order]
        by_node = sparse.csc_array((weights[self.order], owners, np.arange(len(weights) + 1)), rows.shape)
        own = (by_node.tocsr() @ self.weights).toarray()
        noise = np.square(own) @ table.covariance.noise(self.data)
        # The variances of the data's sum and of its error, and their covariance.
        if self.long:
            found = self.long.covariance(np.block([[own, 0 * rows], [own, -rows]]))
            signal, error, both = (noise + found[pair] for pair in ((0, 0), (1, 1), (0, 1)))
        else:
            signal = noise + within(table, self.data, own)
            both = signal - across(table, self.nodes, rows, self.data, own)
            error = 2 * both - signal + within_each(table, self.nodes, weights, self.edges)
        # A few neighbours shrink each node towards the trend more than all of an area's data would. The best
        # factor on the weights undoes that. Weights that cancel the trend must stay as they are.
        extra = np.zeros(len(rows)) if engine.novelty else -both / np.maximum(signal, 1e-12 * error + 1e-300)
        drift, residual = rows @ self.drift, own @ self.residuals
        gap = (drift - (1 + extra[:, None]) * (own @ self.data_drift)) @ self.unmix
        return Sums(
            drift @ engine.coefficients + residual, extra[:, None] * residual, error + extra * both, gap
        )


def _long_sums(table: Tabulated, points: Floats, metric: Floats) -> LongSums:
    full = table.covariance
    quiet = full._replace(nuggets=(0.0,) * len(full.nuggets), own=0.0)
    points = points[: full.axes + (len(full.nuggets) > 1)]
    return LongSums(quiet.tabulate(np.ptp(points[: full.axes], axis=1)), points, metric @ points[: full.axes])
