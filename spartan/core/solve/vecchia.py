"""Vecchia's approximation: each point conditioned on its nearest earlier ones.

    p(y) ≈ Π p(y_i | y_j for the neighbours j of i)

Each factor is normal, with the mean and the variance of simple kriging from those neighbours.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np

from spartan._native import systems
from spartan.core.model.covariance import Tabulated
from spartan.core.neighbours.repeats import Repeats, repeated
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.runtime.caching import remembered
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.geometry import mapped
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree

# Conditionals in a block: about a millisecond of work.
BLOCK = 768
# This much ridge keeps a drift solvable that happens to vanish on a thinned sample.
RIDGE = 1e-12
# The share of a thinned sample that tells of long ranges. More would bend a model away from the short ones.
EARLY_SHARE = 1 / 16


class Sums(NamedTuple):
    """What the restricted likelihood needs from the conditionals, for a unit variance of 1.

    Each sum is a value followed by its derivatives.
    """

    log_variance: Floats
    information: Floats
    products: Floats
    points: float

    @property
    def terms(self) -> int:
        """The number of the trend's columns."""
        return self.products.shape[1] - 1

    def precision(self) -> Floats:
        """Return F' inv(Σ) F, the precision of the trend's coefficients."""
        gram = self.products[: self.terms, : self.terms, 0]
        return gram + RIDGE * gram[0, 0] * np.eye(self.terms)

    def trend(self) -> Floats:
        """Return the generalised least-squares coefficients: terms x replicates."""
        if self.terms == 1:
            return self.products[1:, :1, 0].T / self.products[0, 0, 0]
        return np.asarray(np.linalg.solve(self.precision(), self.products[self.terms :, : self.terms, 0].T))

    def restricted(self) -> tuple[float, Floats]:
        """Return log|Σ| + log|F' inv(Σ) F|, and each replicate's residual squares."""
        cross, own = self.products[self.terms :, : self.terms, 0], self.products[self.terms :, self.terms, 0]
        determinant = self.log_variance[0] + np.linalg.slogdet(self.precision())[1]
        return float(determinant), own - (cross * self.trend().T).sum(axis=1)


class BlockSums(NamedTuple):
    """Each block's sums as a row, with so many derivatives."""

    rows: Floats
    derivatives: int
    innovations: Floats
    """For each conditional, its variance and then, if asked for, its residual in each column."""


class _Block(NamedTuple):
    rows: Index
    targets: Floats
    nearest: Index
    weight: float


@remembered
def _strata(
    ordering: Ordering, count: int, k: int, early_share: float, threads: int
) -> list[tuple[Index, Index, float]]:
    strata = ordering.spread(count, early_share, threads)
    rows = np.concatenate([stratum for stratum, _ in strata])
    index = ordering.earlier_neighbours(rows, max(min(k, ordering.tree.n - 1), 1), threads)
    edges = [0, *itertools.accumulate(len(stratum) for stratum, _ in strata)]
    return [(rows, index[edges[i] : edges[i + 1]], weight) for i, (rows, weight) in enumerate(strata)]


@dataclass(frozen=True)
class Conditionals:
    """A sample's points and columns (the trend's, then the replicates), and the conditionals chosen of it."""

    ordering: Ordering
    points: Floats
    columns: Floats
    terms: int
    blocks: list[_Block]
    _: KW_ONLY
    own: int | None = None
    """The row of the points that is their own noise."""
    repeats: Repeats | None = None

    @classmethod
    def choose(
        cls,
        ordering: Ordering,
        points: Floats,
        columns: Floats,
        terms: int,
        count: int,
        k: int,
        threads: int,
        early_share: float = EARLY_SHARE,
        own: int | None = None,
    ) -> "Conditionals":
        """Take about `count` conditionals, with k neighbours from all the points of the ordering's tree."""
        strata = _strata(ordering, min(count, len(ordering)), k, early_share, threads)
        if not any(
            repeated(points, rows, index[:, 0], len(ordering.tree.points)) for rows, index, _ in strata
        ):
            return replace(cls.of(ordering, points, columns, terms, strata), own=own)
        repeats, strata = Repeats(ordering, points, columns[:, terms:], own), []
        sites, contrasts = repeats.sites(ordering), repeats.contrasts
        left = len(ordering) - len(contrasts)
        for rows, weight in ordering.spread(count * len(ordering) // left, early_share, threads):
            if len(rows := rows[repeats.shares[rows] > 0]):
                strata.append(
                    (rows, sites.earlier_neighbours(rows, max(min(k, left - 1), 1), threads), weight)
                )
        strata.append((contrasts, np.full((len(contrasts), 1), -1, np.int32), 1.0))
        blocks = cls.of(ordering, repeats.points, columns, terms, strata).blocks
        return cls(ordering, points, columns, terms, blocks, own=own, repeats=repeats)

    @classmethod
    def of(
        cls,
        ordering: Ordering,
        points: Floats,
        columns: Floats,
        terms: int,
        strata: list[tuple[Index, Index, float]],
    ) -> "Conditionals":
        """Each stratum is rows, their neighbours, and the number of points that one row stands for."""
        blocks = []
        for rows, index, weight in strata:
            # Equal blocks keep the threads level.
            count = -(-len(rows) // BLOCK)
            edges = [i * len(rows) // max(count, 1) for i in range(count + 1)]
            for part in map(slice, edges[:-1], edges[1:]):
                blocks.append(_Block(rows[part], points.take(rows[part], axis=1), index[part], weight))
        return cls(ordering, points, columns, terms, blocks)

    @property
    def rows(self) -> Index:
        """The point of each conditional."""
        return np.concatenate([block.rows for block in self.blocks])

    @functools.cached_property
    def merged(self) -> tuple[Floats, Floats, Floats | None]:
        """The points, the columns and the factors on the noise, as the kernels read them."""
        if repeats := self.repeats:
            return repeats.points, repeats.applied(self.columns), repeats.shares
        return self.points, self.columns, None

    def reduced(self, k: int, stride: int) -> "Conditionals":
        """Keep one conditional in `stride`, with its first k neighbours."""
        blocks = self.blocks if stride == 1 or self.repeats else self._every(stride)
        blocks = [_Block(b.rows, b.targets, b.nearest[:, :k].copy(), b.weight) for b in blocks]
        return Conditionals(
            self.ordering, self.points, self.columns, self.terms, blocks, own=self.own, repeats=self.repeats
        )

    def _every(self, stride: int) -> list[_Block]:
        # Chosen by their labels, they are the same ones however the points lie in the tree.
        rows = self.rows
        kept = np.sort(np.argsort(self.ordering.labels[rows])[::stride])
        index = np.concatenate([block.nearest for block in self.blocks])[kept]
        return self.of(
            self.ordering, self.points, self.columns, self.terms, [(rows[kept], index, stride)]
        ).blocks

    def realigned(
        self, metric: Floats, chooser: Callable[..., Ordering], count: int, threads: int
    ) -> "Conditionals":
        """Choose the neighbours again, under another metric. `chooser` is a family's `ordering`."""
        tree = Tree(
            mapped(metric, self.points[:, : self.ordering.tree.n], np.zeros(len(metric)), threads), threads
        )
        ordering = Ordering(tree, tree.sorted(self.ordering.labels[None], threads)[0])
        points, columns = tree.sorted(self.points, threads), self.columns.take(tree.order, axis=0)
        return self.choose(
            chooser(ordering, points, metric, threads),
            points,
            columns,
            self.terms,
            count,
            self.blocks[0].nearest.shape[1],
            threads,
            own=self.own,
        )

    def sums(self, table: Tabulated, threads: int, residuals: bool = False) -> BlockSums:
        """Return each block's sums, for `total`."""
        (points, columns, shares), width = self.merged, self.columns.shape[1]
        out = np.empty((len(self.blocks), 1 + width * (self.terms + 1)))
        edges = [0, *itertools.accumulate(len(block.rows) for block in self.blocks)]
        innovations = np.empty((edges[-1], 1 + residuals * width))

        def run(part: slice) -> None:
            rows, targets, index, _ = self.blocks[part.start]
            systems.vecchia_sums(
                table.filler, points, targets, index, rows[:, None], columns, self.terms,
                out[part.start], innovations[edges[part.start] : edges[part.stop]], shares,
            )  # fmt: skip

        map_blocks(run, len(self.blocks), 1, threads)
        return BlockSums(out, 0, innovations)

    def total(self, sums: BlockSums, whole: bool = False) -> Sums:
        """Add up the blocks. With `whole`, weight them to estimate the sums over every point."""
        weights, q = [block.weight if whole else 1.0 for block in self.blocks], sums.derivatives
        total, split = np.dot(weights, sums.rows), 1 + q + q * q
        return Sums(
            total[: 1 + q],
            total[1 + q : split].reshape(q, q),
            total[split:].reshape(-1, self.terms + 1, 1 + q),
            sum(weight * len(block.rows) for weight, block in zip(weights, self.blocks, strict=True)),
        )
