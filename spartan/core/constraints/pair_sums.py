"""Kernel averages over pairs of points, with the work bounded on clustered data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spartan._native import pairs
from spartan.core.constraints.smoothing import KERNELS
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.runtime.memory import remembered
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.ordering import Ordering

# Points whose partners are counted to estimate the number of pairs.
PILOT_POINTS = 256
# Leaves, or single points, in a block: a few milliseconds of work.
LEAF_BLOCK = 256
POINT_BLOCK = 128


@dataclass(frozen=True)
class Cloud:
    """Ordered points, with a padded row of values for each replicate."""

    ordering: Ordering
    values: Floats


class Budget(NamedTuple):
    """Up to `exact` pairs are all summed. Beyond that, a fair sample of points gives `thinned` pairs."""

    exact: float
    thinned: float


class Averages(NamedTuple):
    """For each of four bandwidths: the kernel averages f̄ = ⟨ΔX²⟩, ⟨s²⟩ and ⟨s⁴⟩. NaN where no pair counts."""

    increment: Floats
    second: Floats
    fourth: Floats


def kernel_averages(
    clouds: list[Cloud], kernel: str, bandwidths: Floats, budget: Budget, threads: int
) -> Averages:
    """Average over the pairs within each replicate."""
    total = sum(
        (_cloud_sums(cloud, kernel, bandwidths, budget, threads) for cloud in clouds), np.zeros((4, 4))
    )
    weight = np.where(total[:, 0] > 1e-9, total[:, 0], np.nan)
    return Averages(*(total[:, 1:].T / weight))


@remembered
def _leaves(ordering: Ordering) -> Index:
    return np.column_stack([ordering.tree.edges[:-1], ordering.tree.edges[1:]]).astype(np.int32)


def _cloud_sums(cloud: Cloud, kernel: str, bandwidths: Floats, budget: Budget, threads: int) -> Floats:
    tree = cloud.ordering.tree
    code, support = list(KERNELS).index(kernel), KERNELS[kernel].support

    def run(ranges: Index, later_only: bool, replicates: Floats, size: int) -> tuple[Floats, float]:
        def block(part: slice) -> tuple[Floats, float]:
            sums, count = np.empty((len(replicates), 4, 4)), 0.0
            for values, out in zip(replicates, sums, strict=True):
                count = pairs.kernel_sums(
                    tree.nodes, tree.points, values, ranges[part], later_only, code, support, bandwidths, out
                )
            return sums.sum(axis=0), count

        sums, counts = zip(*map_blocks(block, len(ranges), size, threads, "Summing pairs"), strict=True)
        return sum(sums[1:], sums[0]), sum(counts)

    def singles(count: float) -> Index:
        rows = cloud.ordering.first(count)
        return np.column_stack([rows, rows + 1])

    if tree.n * (tree.n - 1) / 2 > budget.exact:
        pilot = singles(PILOT_POINTS)
        partners = run(pilot, False, cloud.values[:1], POINT_BLOCK)[1] / len(pilot)
        if tree.n * partners / 2 > budget.exact:
            chosen = singles(max(budget.thinned / partners, PILOT_POINTS))
            sums = run(chosen, False, cloud.values, POINT_BLOCK)[0]
            # Each point met itself, with weight 1.
            sums[:, 0] -= len(chosen) * len(cloud.values)
            return sums * tree.n / (2 * len(chosen))
    return run(_leaves(cloud.ordering), True, cloud.values, LEAF_BLOCK)[0]
