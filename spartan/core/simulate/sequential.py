"""Gaussian fields at any points: the first few by Cholesky's factor, the rest each from its neighbours.

This is sequential Gaussian simulation: z_i = Σ λ_j z_j + σ_i ε_i, with the weights λ and the variance σ² of
simple kriging from earlier points.
"""

import numpy as np

from spartan._native import systems
from spartan.core.model.covariance import Covariance
from spartan.core.runtime.arrays import Floats, Index, padded
from spartan.core.runtime.threads import map_blocks
from spartan.core.solve.dense import cholesky
from spartan.core.solve.local import weights_of
from spartan.core.space.ordering import Ordering, label_points
from spartan.core.space.tree import Tree

# Up to this many points are drawn exactly. In a larger set they come first, and carry the long ranges.
EXACT_POINTS = 2500
NEIGHBOURS = 32
# Neighbours of a band-limited field predict it almost perfectly, with huge weights that would amplify
# the approximation's own errors. Noise of this share of the variance tames them.
BAND_LIMITED_NOISE = 1e-7
# Weights are held for this many points at a time, and solved in blocks of the second size.
STAGE, BLOCK = 1 << 17, 2048


class Sequential:
    """Draws at isotropic points. The `leading` first of them, the data, are drawn first."""

    def __init__(self, covariance: Covariance, points: Floats, leading: int, threads: int) -> None:
        self.tree = tree = Tree(points[: covariance.axes], threads)
        self.rows = tree.sorted(points, threads) if covariance.columns else tree.points
        extent = np.ptp(tree.box, axis=0)
        self.table = covariance._replace(nuggets=(0.0,)).tabulate(extent)
        labels = label_points(tree.points, tree.n, threads=threads)[: tree.n] + (tree.order >= leading)
        self.sequence = np.argsort(labels).astype(np.int32)
        # The spare last place maps "no neighbour" to itself.
        self.rank = np.full(tree.n + 1, -1, np.int32)
        self.rank[self.sequence] = np.arange(tree.n)
        ranks = padded(1, tree.n)[0]
        ranks[: tree.n] = (self.rank[:-1] + 0.5) / tree.n
        self.ordering = Ordering(tree, ranks)
        self.factor = cholesky(self.table, self.rows.take(self.sequence[:EXACT_POINTS], axis=1))
        if tree.n > EXACT_POINTS and any(
            each.shape and each.shape.cutoff < np.inf for each in covariance.structures
        ):
            self.table = covariance._replace(nuggets=(BAND_LIMITED_NOISE,)).tabulate(extent)

    def draw(self, generators: list[np.random.Generator], threads: int) -> Floats:
        """Return a row for each generator."""
        n, head = self.tree.n, len(self.factor)
        values = np.empty((n, len(generators)))
        for column, generator in enumerate(generators):
            noise = generator.standard_normal((n,))
            # One product for each draw, so that not even its rounding depends on the other draws.
            noise[:head] = self.factor @ noise[:head]
            values[:, column] = noise

        def advance(stage: slice) -> None:
            part = slice(head + stage.start, head + stage.stop)
            index, weights, variance = self._conditionals(self.sequence[part], threads)
            values[part] *= np.sqrt(variance)[:, None]
            systems.accumulate(index, weights, values, values[part])

        map_blocks(advance, n - head, STAGE, 1, "Drawing")
        place = np.empty(n, np.intp)
        place[self.tree.order] = self.rank[:-1]
        return values[place].T

    def _conditionals(self, rows: Index, threads: int) -> tuple[Index, Floats, Floats]:
        """Return the ranks of each row's neighbours, their weights, and the variance that is left."""
        nearby = np.argsort(rows)
        rows = rows[nearby]
        found = self.ordering.earlier_neighbours(rows, NEIGHBOURS, threads)
        index, weights, variance = np.empty_like(found), np.empty(found.shape), np.empty(len(rows))

        def solve(block: slice) -> None:
            at = nearby[block]
            weights[at], variance[at] = weights_of(
                self.table, self.rows, self.rows.take(rows[block], axis=1), found[block]
            )
            index[at] = self.rank[found[block]]

        map_blocks(solve, len(rows), BLOCK, threads)
        return index, weights, variance
