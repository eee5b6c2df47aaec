"""A pseudo-random order of the points, for Vecchia's approximation and for every thinning.

Labels are hashes of each point's distance from the centroid, so they ignore row order, units, shifts and
rotations. Repeats of a location follow their values.
"""

import functools

import numpy as np

from spartan._native import cells, neighbours
from spartan.core.runtime.arrays import PASS_BLOCK, Floats, Index, gather, moments, padded
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.tree import Tree

# Points whose distances from the centroid vary less than this lie on a ring or a sphere: hash a projection.
RING_SPREAD = 1e-2
# Past its early points, a thinned sample comes from this many thin bands of the order, and takes this share
# from the second half.
BANDS, LATE_SHARE = 256, 0.85
SEARCH_BLOCK = 1024
# So many leading bits of a label come from the location.
PLACE_BITS = 40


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

    def __init__(self, tree: Tree, labels: Floats, anchored: bool = False) -> None:
        """`anchored` labels do not depend on which other points there are, as in the tiles of a grid."""
        self.tree, self.labels, self.anchored = tree, labels, anchored

    def __len__(self) -> int:
        return self.tree.n

    @functools.cached_property
    def untied(self) -> bool:
        """Whether the locations alone settle the order, whatever the values."""
        return bool(np.diff(np.sort(np.floor(self.labels[: self.tree.n] * 2.0**PLACE_BITS))).all())

    @classmethod
    def of(cls, tree: Tree, ties: Floats | None = None, threads: int = 1) -> "Ordering":
        """Label the points of a tree."""
        return cls(tree, label_points(tree.points, tree.n, ties, threads))

    def relabelled(self, labels: Floats) -> "Ordering":
        """Return the same points in another order."""
        return Ordering(self.tree, labels)

    def first(self, count: float) -> Index:
        """Return the positions of about the first `count` points: a fair sample that is never empty."""
        labels = self.labels[: self.tree.n]
        rows = np.flatnonzero(labels < count / self.tree.n)
        return (rows if len(rows) else labels.argmin(0, keepdims=True)).astype(np.int32)

    def spread(self, count: int, early_share: float, threads: int = 1) -> list[tuple[Index, float]]:
        """Return about `count` positions in strata, each with the number of points that one stands for.

        The early ones, which are all taken, have far neighbours and tell of long ranges. Of the rest, most
        come from the second half of the order, whose spacing is near that of the data and so of a map.
        """
        n = self.tree.n
        if count >= n:
            return [(np.arange(n, dtype=np.int32), 1.0)]
        early = self.first(early_share * count)
        last_early, rest = self.labels[early].max(), (1 - early_share) * count / n
        late_chance = min(2 * LATE_SHARE * rest, 1)
        middle_chance = (rest - late_chance / 2) / max(0.5 - last_early, 1e-9)

        def choose(block: slice) -> np.ndarray:
            labels = self.labels[block]
            bands = labels * BANDS
            bands -= np.floor(bands)
            rows = np.flatnonzero(bands < max(late_chance, middle_chance))
            chance = np.where(labels[rows] < 0.5, middle_chance, late_chance)
            return block.start + rows[(labels[rows] > last_early) & (bands[rows] < chance)]

        later = np.concatenate(map_blocks(choose, n, PASS_BLOCK, threads), dtype=np.int32)
        middle, late = (later[side(self.labels[later], 0.5)] for side in (np.less, np.greater_equal))
        second_half = np.count_nonzero(self.labels[:n] >= 0.5)
        strata = (early, len(early)), (middle, n - second_half - len(early)), (late, second_half)
        return [(rows, size / len(rows)) for rows, size in strata if len(rows)]

    def earliest(self, count: int, k: int, threads: int = 1) -> tuple[Index, Index]:
        """Return about the first `count` positions, and their k nearest earlier points."""
        rows = self.first(count)
        # These need only each other, and a tree of their own is much quicker to search.
        tree = Tree(self.tree.at(rows), threads)
        tree.nudge, rows = self.tree.nudge, rows[tree.order]
        few = Ordering(tree, gather(self.labels[None], rows, threads, padded(1, tree.n))[0])
        index = few.earlier_neighbours(np.arange(tree.n, dtype=np.int32), k, threads)
        return rows, np.append(rows, np.int32(-1))[index]

    @functools.cached_property
    def least(self) -> Floats:
        """The least label under each node of the tree."""
        least = np.empty(len(self.tree.nodes))
        cells.least_labels(self.tree.nodes, self.labels, least)
        return least

    def earlier_neighbours(self, rows: Index, k: int, threads: int = 1) -> Index:
        """Return, for each of `rows`, its k nearest points among those before it in the order."""
        tree, least = self.tree, self.least

        def search(block: slice) -> Index:
            return tree.nearest(
                tree.at(rows[block]), k, before=(self.labels, least, self.labels[rows[block]])
            )

        return np.concatenate(map_blocks(search, len(rows), SEARCH_BLOCK, threads))
