"""Ever sparser samples of the data, whose points keep their distance.

In the order of the points, each has a parent, the nearest one before it, and an isolation, the distance to
that parent. The points whose isolation is at least r are no closer than r to each other: this is Matérn's
second hard-core thinning. A cluster or a line keeps few points, and a lone point is kept to the last.
"""

import math

import numpy as np

from spartan._native import neighbours
from spartan.core.runtime.arrays import Floats
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree


class Thinning:
    """The parent and the squared isolation of each point of an ordering. The first has -1 and infinity."""

    def __init__(self, ordering: Ordering, threads: int) -> None:
        self.ordering, self.tree, self.threads = ordering, ordering.tree, threads
        tree = self.tree
        self.parents, self.isolation = np.empty(tree.n, np.int32), np.empty(tree.n)
        given = tree.nodes, tree.searched, tree.nudge, ordering.labels, ordering.least
        map_blocks(
            lambda b: neighbours.parents(*given, b.start, b.stop, self.parents, self.isolation),
            tree.n,
            8192,
            threads,
        )

    def levels(self, first: float, ratio: float, fewest: int) -> list[tuple[Tree, np.ndarray, Floats]]:
        """Return samples from the size `first` down to `fewest`, with their positions and isolation."""
        levels, rows, least = [], np.arange(self.tree.n, dtype=np.int32), 0.0
        for size in first / ratio ** np.arange(math.log(first / fewest, ratio) + 1):
            isolation, dropped = self.isolation[rows], max(len(rows) - max(math.ceil(size), fewest), 0)
            cut = np.partition(isolation, [dropped, len(rows) - min(fewest, len(rows))])
            if levels and self.ordering.anchored and least > 0:
                # Tiles must agree on the distances, whatever else each of them holds.
                least = min(ratio ** (round(math.log(least, ratio)) + 1), cut[-min(fewest, len(rows))])
            else:
                least = cut[dropped]
            # Evenly spaced points tie but for rounding, and must stay or go together.
            rows = rows[isolation >= (1 - 1e-5) * least]
            tree = Tree(self.tree.at(rows), self.threads)
            levels.append((tree, np.append(rows[tree.order], -1), self.isolation[rows[tree.order]]))
        return levels
