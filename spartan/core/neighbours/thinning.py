"""Ever sparser samples of the data, whose points keep their distance.

In the order of the points, each has a parent, the nearest one before it, and an isolation, the distance to
that parent. The points whose isolation is at least r are no closer than r to each other: this is Matérn's
second hard-core thinning. A cluster or a line keeps few points, and a lone point is kept to the last.
"""

import functools

import numpy as np

from spartan._native import neighbours
from spartan.core.runtime.arrays import Floats
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree

# Points in a block: about two milliseconds of work.
BLOCK = 8192


class Thinning:
    """The parent and the squared isolation of each point of an ordering. The first has -1 and infinity."""

    def __init__(self, ordering: Ordering, threads: int) -> None:
        self.ordering, self.tree, self.threads = ordering, ordering.tree, threads
        tree = self.tree
        self.parents, self.isolation = np.empty(tree.n, np.int32), np.empty(tree.n)
        given = tree.nodes, tree.searched, tree.nudge, ordering.labels, ordering.least

        def find(block: slice) -> None:
            neighbours.parents(*given, block.start, block.stop, self.parents, self.isolation)

        map_blocks(find, tree.n, BLOCK, threads)

    @functools.cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.isolation)

    def least(self, counts: Floats) -> Floats:
        """Return the least isolation that leaves about each of these numbers of points."""
        dropped = np.clip(self.tree.n - np.ceil(counts).astype(int), 0, self.tree.n - 1)
        return np.asarray(self._sorted[dropped])

    def sample(self, least: float) -> tuple[Tree, np.ndarray]:
        """Return a tree of the points that are at least so isolated, and their positions, followed by -1."""
        # Evenly spaced points tie but for rounding, and must stay or go together.
        rows = np.flatnonzero(self.isolation >= (1 - 1e-5) * least)
        tree = Tree(self.tree.at(rows), self.threads)
        tree.nudge = self.tree.nudge
        return tree, np.append(rows[tree.order], -1).astype(np.int32)
