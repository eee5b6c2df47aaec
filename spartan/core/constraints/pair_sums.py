"""Kernel averages over pairs of sites, for many members at once: the paper's equations 20 to 23.

    ⟨A⟩_h = Σ K(s_ij / h) A_ij / Σ K(s_ij / h),   f̄(h) = ⟨(X_i − X_j)²⟩_h

The weights are W_ij at h1, and Q_ij(r) at r h2. `src_cython/pair_sums.h` finds them once for a batch of
members, a few hundred pairs at a time, so they are never stored. On clustered data the pairs are thinned.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spartan._native import pairs
from spartan.core.constraints.smoothing import KERNELS
from spartan.core.runtime.arrays import PADDING, PASS_BLOCK, Floats, Index
from spartan.core.runtime.caching import remembered
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.ordering import Ordering

# Points whose partners are counted to estimate the number of pairs.
PILOT_POINTS = 256
# Leaves, or single points, in a block: a few milliseconds of work.
LEAF_BLOCK = 256
POINT_BLOCK = 128
# A batch holds about this many values, and at least so many members: finding the pairs costs as much as ten.
BATCH_VALUES, BATCH_MEMBERS = 1 << 19, 64


@dataclass(frozen=True)
class Cloud:
    """Ordered points, with a row of values for each member."""

    ordering: Ordering
    values: Floats
    order: Index | None = None
    """The column of each of the tree's points, unless the values lie in its order."""
    noise: Floats | None = None
    """The variance of each point's own error, in the tree's order."""


class Budget(NamedTuple):
    """Up to `exact` pairs are all summed. Beyond that, a fair sample of points gives `thinned` pairs."""

    exact: float
    thinned: float


class Averages(NamedTuple):
    """A row for each of four bandwidths, which is NaN if no pair counts."""

    f: Floats
    """f̄, with a column for each member. Over several clouds, the mean of the columns is the pooled f̄."""
    second: list[float]
    """⟨s²⟩."""
    fourth: list[float]
    """⟨s⁴⟩."""
    noise: list[float]
    """What the values' own errors add to f̄: ⟨σ_i² + σ_j²⟩."""


def kernel_averages(clouds: list[Cloud], kernel: str, h: Floats, budget: Budget, threads: int) -> Averages:
    """Average over the pairs within each member, at the four bandwidths h."""
    sums, increments = zip(*(_cloud_sums(cloud, kernel, h, budget, threads) for cloud in clouds), strict=True)
    members = sum(len(cloud.values) for cloud in clouds)
    shares = [len(cloud.values) / members * own for cloud, own in zip(clouds, sums, strict=True)]
    total = sum(shares[1:], shares[0])
    weight = np.where(total[:, :1] > 1e-9, total[:, :1], np.nan)
    return Averages(np.concatenate(increments, axis=1) / weight, *(total[:, 1:] / weight).T.tolist())


@remembered
def _leaves(ordering: Ordering) -> Index:
    return np.column_stack([ordering.tree.edges[:-1], ordering.tree.edges[1:]]).astype(np.int32)


def _cloud_sums(cloud: Cloud, kernel: str, h: Floats, budget: Budget, threads: int) -> tuple[Floats, Floats]:
    """Return the sums that depend on the sites alone, and each member's."""
    n, run = cloud.ordering.tree.n, functools.partial(_sums, cloud, kernel, h, threads)

    def singles(count: float) -> Index:
        rows = cloud.ordering.first(count)
        return np.column_stack([rows, rows + 1])

    if n * (n - 1) / 2 > budget.exact:
        pilot = singles(PILOT_POINTS)
        partners = run(pilot, False, cloud.values[:0])[2] / len(pilot)
        if n * partners / 2 > budget.exact:
            chosen = singles(max(budget.thinned / partners, PILOT_POINTS))
            sums, increments, _ = run(chosen, False, cloud.values)
            # Each point met itself, with weight 1.
            sums[:, 0] -= len(chosen)
            sums[:, 3] -= 0 if cloud.noise is None else 2 * cloud.noise[chosen[:, 0]].sum()
            return sums * (n / (2 * len(chosen))), increments * (n / (2 * len(chosen)))
    return run(_leaves(cloud.ordering), True, cloud.values)[:2]


def _sums(
    cloud: Cloud, kernel: str, h: Floats, threads: int, ranges: Index, leaves: bool, values: Floats
) -> tuple[Floats, Floats, float]:
    """Sum over the partners of these leaves, or single points. The last result is the number of pairs."""
    tree, size = cloud.ordering.tree, LEAF_BLOCK if leaves else POINT_BLOCK
    shape = list(KERNELS).index(kernel), KERNELS[kernel].support, h
    # Threads share out the sites if there are enough of them, and otherwise the members.
    outer = 1 if len(ranges) >= 2 * threads * size else min(threads, max(len(values) // BATCH_MEMBERS, 1))
    batches = outer * math.ceil(len(values) / outer / max(BATCH_VALUES // tree.n, BATCH_MEMBERS))

    def batch(members: slice) -> tuple[Floats, Floats, float]:
        X, tiles = interleaved(values[members], cloud.order, tree.n, threads // outer)

        def block(part: slice) -> tuple[Floats, Floats, float]:
            sums, increments = np.empty((4, 4)), np.zeros((len(tiles), 4, pairs.TILE))
            where = tree.nodes, tree.points, X, tiles.shape[2], cloud.noise, ranges[part], leaves
            return sums, increments, pairs.kernel_sums(*where, *shape, sums, increments)

        # Blocks are added in their order, so the result does not depend on the threads or the batches.
        blocks = map_blocks(block, len(ranges), size, threads // outer, "Summing pairs")
        sums, increments, count = functools.reduce(
            lambda a, b: (a[0] + b[0], a[1] + b[1], a[2] + b[2]), blocks
        )
        return sums, increments.transpose(1, 0, 2).reshape(4, -1)[:, : members.stop - members.start], count

    if batches <= 1:
        return batch(slice(0, len(values)))
    found = map_blocks(batch, len(values), pairs.TILE * math.ceil(len(values) / batches / pairs.TILE), outer)
    return found[0][0], np.hstack([increments for _, increments, _ in found]), found[0][2]


def interleaved(values: Floats, order: Index | None, n: int, threads: int) -> tuple[Floats, Floats]:
    """Return the members side by side in the tree's order: padded, and as tiles x sites x members."""
    shape = -(-len(values) // pairs.TILE), n, min(len(values), pairs.TILE)
    if len(values) == 1 and order is None and values.shape[1] >= n + PADDING:
        return values[0], values[0, :n].reshape(shape)
    X = np.empty((size := math.prod(shape) + PADDING) + pairs.TILE)
    # A site's members then fill one cache line.
    X = X[-X.__array_interface__["data"][0] // 8 % pairs.TILE :][:size]
    X[-PADDING:], tiles = 0, X[:-PADDING].reshape(shape)
    values, rows = np.ascontiguousarray(values), np.arange(n, dtype=np.int32) if order is None else order
    if len(values):
        map_blocks(lambda b: pairs.interleave(values, rows, b.start, b.stop, tiles), n, PASS_BLOCK, threads)
    return X, tiles
