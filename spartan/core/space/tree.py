"""The cell list that serves the pair sums and every neighbour search."""

import numpy as np

from spartan._native import cells, neighbours
from spartan.core.runtime.arrays import PASS_BLOCK, Floats, Index, bounds, gather, padded
from spartan.core.runtime.threads import map_blocks

# The mark of a position that starts no cell.
NO_CUT = 255
# The first stage's cells are sorted in this many groups, enough to keep the threads level.
SORT_GROUPS = 32
# Queries move by this share of the diameter, in no special direction, so that a lattice has no ties.
NUDGE = 1e-10 * np.array([0.7548776662, 0.5698402910, 0.3247179572, 0.4301597090, 0.6823278038])


class Tree:
    """Points sorted into cells. Every index that it gives or takes is a position in that order.

    Attributes
    ----------
    points : the sorted points, padded
    order : the input row at each position
    edges : where each leaf begins, and the end of the last
    """

    points: Floats
    nodes: Floats

    def __init__(self, source: Floats, threads: int = 1) -> None:
        self.n = source.shape[1]
        self.axes: slice | np.ndarray = slice(None)
        if len(source) <= 3:
            self._sort(source, threads)
            self.searched = self.points
            self.box = self.nodes[0, :6].reshape(2, 3)[:, : len(source)]
        else:
            # Cells have three axes: the two widest and the last. A search still measures along every one.
            self.box = bounds(source, threads)
            self.axes = np.insert(
                np.argsort((self.box[0] - self.box[1])[:-1], kind="stable"), 2, len(source) - 1
            )
            self._sort(source[self.axes[:3]], threads)
            self.points = self.sorted(source, threads)
            self.searched = self.points[self.axes]
        self.diameter = float(np.linalg.norm(self.box[1] - self.box[0]))
        self.nudge = NUDGE * self.diameter

    def _sort(self, source: Floats, threads: int) -> None:
        n = self.n
        self.points = padded(len(source), n)
        self.order: Index = np.empty(n, np.int32)
        cuts = np.full(n + 1, NO_CUT, np.uint8)
        if n <= PASS_BLOCK:
            self.points[:, :n], self.order[:] = source, np.arange(n)
            cells.sort(self.points, self.order, cuts, np.array([0, n], np.int64))
        else:
            edges = self._first_stage(np.ascontiguousarray(source), cuts, threads)
            map_blocks(
                lambda b: cells.sort(self.points, self.order, cuts, edges[b.start : b.stop + 1]),
                cells.STAGE_CELLS,
                cells.STAGE_CELLS // SORT_GROUPS,
                threads,
            )
        cuts[0] = cuts[n] = 0
        self.edges = np.flatnonzero(cuts != NO_CUT)
        leaves = np.empty(len(self.edges) - 1, np.int32)
        self.nodes = np.empty((2 * len(leaves) - 1, 8))
        cells.link_nodes(self.edges, cuts[self.edges], self.nodes, leaves)
        map_blocks(
            lambda b: cells.bound_leaves(self.points, self.nodes, leaves[b]), len(leaves), 4096, threads
        )
        cells.bound_branches(self.nodes)

    def _first_stage(self, source: Floats, cuts: np.ndarray, threads: int) -> np.ndarray:
        """Sort into the coarsest cells, with all threads, and return their edges."""
        box, keys = bounds(source, threads), np.empty(self.n, np.uint8)
        counts = np.zeros((-(-self.n // PASS_BLOCK), cells.STAGE_CELLS), np.int64)

        def count(b: slice) -> None:
            cells.count_cells(source, box, b.start, b.stop, keys, counts[b.start // PASS_BLOCK])

        def scatter(b: slice) -> None:
            cells.scatter(
                source, b.start, b.stop, keys, places[b.start // PASS_BLOCK], self.points, self.order
            )

        map_blocks(count, self.n, PASS_BLOCK, threads)
        totals = counts.sum(axis=0)
        edges = np.concatenate([[0], totals.cumsum()])
        places = edges[:-1] + counts.cumsum(axis=0) - counts
        map_blocks(scatter, self.n, PASS_BLOCK, threads)
        used = np.flatnonzero(totals)
        # Two cells part at the first bit in which their keys differ.
        cuts[edges[used[1:]]] = cells.STAGE_CELLS.bit_length() - 1 - np.frexp(used[1:] ^ used[:-1])[1]
        return edges

    def sorted(self, rows: Floats, threads: int = 1) -> Floats:
        """Return per-point rows in the tree's order, padded."""
        return gather(rows, self.order, threads, padded(len(rows), self.n))

    def at(self, index: np.ndarray) -> Floats:
        """Return the points at these positions."""
        return self.points.take(index, axis=1)

    def nearest(
        self,
        queries: Floats,
        k: int,
        skip: Index | None = None,
        reach: Floats | None = None,
        before: tuple[Floats, Floats, Floats] | tuple[()] = (),
    ) -> Index:
        """Return the k nearest points of each query, nearest first and padded with -1.

        Each query leaves out its point in `skip`, and those within its squared distance in `reach`, which
        is then updated to the furthest one found. `before` holds the points' labels, the least under each
        node, and a label for each query that its neighbours must be below.
        """
        index = np.empty((queries.shape[1], k), np.int32)
        reach = np.full(len(index), -1.0) if reach is None else reach
        queries = np.ascontiguousarray(queries[self.axes])
        neighbours.nearest(self.nodes, self.searched, queries, self.nudge, index, reach, skip, *before)
        return index

    def tapered(
        self,
        queries: Floats,
        k: int,
        skip: Index | None = None,
        before: tuple[Floats, Floats, Floats] | tuple[()] = (),
        isolation: Floats | None = None,
        cell: float = 0,
    ) -> tuple[Index, Floats, Floats]:
        """Return the k nearest points, their presence and, given their isolation, how they fill their ball.

        search.h defines the last two.
        """
        count, queries = queries.shape[1], np.ascontiguousarray(queries[self.axes])
        index, presence, filled = np.empty((count, k), np.int32), np.empty((count, k)), np.ones(count)
        labels, least, limit = before or (None, None, None)
        neighbours.nearest(
            self.nodes, self.searched, queries, self.nudge, index, np.full(count, -1.0), skip,
            labels, least, limit, presence, isolation, cell, filled,
        )  # fmt: skip
        return index, presence, filled
