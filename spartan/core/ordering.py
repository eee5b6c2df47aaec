"""A pseudo-random order of the points, for Vecchia's approximation and for every thinning.

Labels are hashes of each point's distance from the centroid, so they ignore row order, units, shifts and
rotations. Repeats of a location follow their values.
"""

import numpy as np

from spartan._native import cells, neighbours
from spartan.core.arrays import PASS_BLOCK, Floats, Index, moments, padded
from spartan.core.threads import map_blocks
from spartan.core.tree import Tree

# Points whose distances from the centroid vary less than this lie on a ring or a sphere: hash a projection.
RING_SPREAD = 1e-2
# A thinned sample takes this share from the start of the order, whose far neighbours tell of long ranges.
EARLY_SHARE = 1 / 8
# The rest comes from this many thin bands, spread over the order.
BANDS = 64
SEARCH_BLOCK = 1024


def label_points(points: Floats, n: int, ties: Floats | None = None, threads: int = 1) -> Floats:
    """Return padded labels in (0, 1) for the first n points. `ties` are their standardised values."""
    centre, variances = moments(points[:, :n], threads)
    scale = float(np.sqrt(variances.sum())) or 1.0
    radii = np.linalg.norm(points[:, : n : max(1, n // 4096)] - centre[:, None], axis=0)
    radial = bool(radii.std() > RING_SPREAD * scale)
    labels = padded(1, n)[0]
    map_blocks(
        lambda b: neighbours.label(points, b.start, b.stop, centre, scale, radial, ties, labels),
        n,
        PASS_BLOCK,
        threads,
    )
    return labels


class Ordering:
    """A tree's points with their labels, in the tree's order."""

    def __init__(self, tree: Tree, labels: Floats) -> None:
        self.tree, self.labels = tree, labels

    @classmethod
    def of(cls, tree: Tree, ties: Floats | None = None, threads: int = 1) -> "Ordering":
        """Label the points of a tree."""
        return cls(tree, label_points(tree.points, tree.n, ties, threads))

    def first(self, count: float) -> Index:
        """Return the positions of about the first `count` points: a fair sample that is never empty."""
        labels = self.labels[: self.tree.n]
        rows = np.flatnonzero(labels < count / self.tree.n)
        return (rows if len(rows) else labels.argmin(0, keepdims=True)).astype(np.int32)

    def spread(self, count: int, threads: int = 1) -> tuple[Index, Index, float]:
        """Return about `count` positions: all the early ones, some later ones, and the latter's weight."""
        n = self.tree.n
        if count >= n:
            return np.arange(n, dtype=np.int32), np.empty(0, np.int32), 1.0
        early = self.first(EARLY_SHARE * count)
        last_early = self.labels[early].max()

        def choose(block: slice) -> np.ndarray:
            bands = self.labels[block] * BANDS
            bands -= np.floor(bands)
            rows = block.start + np.flatnonzero(bands < (1 - EARLY_SHARE) * count / n)
            return rows[self.labels[rows] > last_early]

        later = np.concatenate(map_blocks(choose, n, PASS_BLOCK, threads), dtype=np.int32)
        return early, later, (n - len(early)) / max(len(later), 1)

    def earlier_neighbours(self, rows: Index, k: int, threads: int = 1) -> Index:
        """Return, for each of `rows`, its k nearest points among those before it in the order."""
        tree, index = self.tree, np.empty((len(rows), k), np.int32)
        least = np.empty(len(tree.nodes))
        cells.least_labels(tree.nodes, self.labels, least)

        def search(block: slice) -> None:
            queries, limit = tree.at(rows[block]), self.labels[rows[block]]
            reach = np.full(len(limit), -1.0)
            neighbours.nearest(
                tree.nodes,
                tree.points,
                queries,
                tree.nudge,
                index[block],
                reach,
                None,
                self.labels,
                least,
                limit,
            )

        map_blocks(search, len(rows), SEARCH_BLOCK, threads)
        return index
