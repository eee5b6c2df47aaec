"""The variance of weighted sums of a field, without a matrix of all their points.

It is w' C w, in panels or, for a long sum, through Vecchia's sparse factor of C⁻¹.
"""

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from spartan.core.model.covariance import Tabulated
from spartan.core.runtime.arrays import Floats, padded
from spartan.core.solve.local import weights_of
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree

# Covariances are made in panels of this many, which stay in the cache.
PANEL = 1 << 16
# Sums of up to this many points each are handled side by side.
FEW = 40
# In a long sum, each point is conditioned on this many earlier ones.
NEIGHBOURS = 30
# A lattice's window reaches this many steps, where it is below 1e-6. Finer lattices end at this share.
WINDOW, FINEST = 6, 1e-7


def mixed(table: Tabulated, points: Floats, weights: Floats, others: Floats) -> Floats:
    """Return the covariance of the sum that each row of weights makes with each of the other points."""
    total, size = np.zeros((len(weights), others.shape[1])), max(PANEL // others.shape[1], 16)
    for start in range(0, points.shape[1], size):
        part = slice(start, start + size)
        rows = np.flatnonzero(weights[:, part].any(axis=1))
        total[rows] += weights[rows, part] @ table.between(points[:, part], others)
    return total


def within(table: Tabulated, points: Floats, weights: Floats) -> Floats:
    """Return the variance of the sum that each row of weights makes, without noise."""
    total, n = np.zeros(len(weights)), points.shape[1]
    size = max(PANEL // n, 64)
    for start in range(0, n, size):
        part = slice(start, start + size)
        products = weights[:, part] @ table.between(points[:, part], points[:, start:])
        # What lies beyond the panel's own square stands for its mirror image too.
        products[:, size:] *= 2
        total += np.einsum("ij,ij->i", products, weights[:, start:])
    return total


def at_lags(table: Tabulated, lags: Floats) -> Floats:
    """Return the first variable's stationary covariance at these lags (rows x anything)."""
    return table.between(np.zeros((len(lags), 1)), lags.reshape(len(lags), -1)).reshape(lags.shape[1:])


def within_each(table: Tabulated, points: Floats, weights: Floats, edges: np.ndarray) -> Floats:
    """Return the variance of the sum over each run of points of the first variable."""
    sizes = np.diff(edges)
    if sizes.min() == sizes.max() <= FEW and not any(each.vectors for each in table.covariance.structures):
        points, weights = points.reshape(len(points), len(sizes), -1), weights.reshape(len(sizes), -1)
        pairs = at_lags(table, points[..., None] - points[..., None, :])
        return np.einsum("bi,bij,bj->b", weights, pairs, weights)
    runs = map(slice, edges[:-1], edges[1:])
    return np.concatenate([within(table, points[:, run], weights[None, run]) for run in runs])


class LongSums:
    """Covariances of sums over many points, in linear time, by Vecchia's approximation.

    Its error is relative, so it serves sums whose terms nearly cancel.
    """

    def __init__(self, table: Tabulated, points: Floats, near: Floats) -> None:
        """`table` has no noise. `near` are the points under a metric by which near ones are alike."""
        tree = Tree(near)
        rank, labels = np.random.default_rng(0).permutation(tree.n), padded(1, tree.n)[0]
        labels[: tree.n] = (rank + 0.5) / tree.n
        index = Ordering(tree, labels).earlier_neighbours(np.arange(tree.n, dtype=np.int32), NEIGHBOURS)
        rows = tree.sorted(points)
        weights, variance = weights_of(table, rows, rows[:, : tree.n], index)
        positions = np.argsort(rank)
        self.order, self.jitter = tree.order[positions], table.covariance.noise(points)
        self.variance = variance[positions] + self.jitter[self.order]
        columns = np.column_stack([index[positions], positions])
        entries, used = np.column_stack([-weights[positions], np.ones(tree.n)]), columns >= 0
        starts = np.append(0, np.cumsum(used.sum(axis=1))).astype(np.int32)
        self.factor = sparse.csc_array((entries[used], rank.astype(np.int32)[columns[used]], starts))

    def covariance(self, weights: Floats) -> Floats:
        """Return the covariance matrix of the sums that the rows of weights make."""
        solved = spsolve_triangular(self.factor, weights.T[self.order], lower=False, unit_diagonal=True)
        return np.asarray((solved.T * self.variance) @ solved - (weights * self.jitter) @ weights.T)


@functools.cache
def _lattice_rule(axes: int) -> tuple[Floats, Floats]:
    """Return lags and weights for a windowed sum over the unit lattice, less that over one twice as fine."""
    lags = (np.indices((4 * WINDOW + 1,) * axes).reshape(axes, -1) - 2 * WINDOW) / 2
    squares = np.square(lags).sum(axis=0) / 2
    window, coarse = (1 + squares) * np.exp(-squares), (lags % 1 == 0).all(axis=0)
    weights = window * (coarse - 0.5**axes)
    # Each lag stands for its opposite too.
    kept = np.flatnonzero((squares <= WINDOW**2 / 2) & (np.arange(len(squares)) < len(squares) // 2))
    return lags[:, kept], 2 * weights[kept]


def aliasing(table: Tabulated, sides: Floats) -> float:
    """Return the variance that each node of a lattice has beyond the patch that it stands for.

    It is the sum of the covariance over the lattice less its integral, and comes from what varies between the
    nodes. `sides` has a column for each step of the lattice.
    """
    axes = sides.shape[1]
    lags, weights = _lattice_rule(axes)
    scales = 0.5 ** np.arange(np.log2(1 / FINEST) / axes)
    falls = at_lags(table, (sides @ lags)[:, None] * scales[:, None]) - table.covariance.variance(sides)
    return float(scales**axes @ falls @ weights)
