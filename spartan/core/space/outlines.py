"""Polygons as weighted nodes: the exact size and centre of their part of each cell of a lattice."""

from dataclasses import dataclass

import numpy as np

from spartan.core.runtime.arrays import Floats
from spartan.core.space.areas import Chart, Nodes, Numbers

# A part of a cell that is smaller than this share of the largest part is rounding, or does not matter.
SLIVER = 1e-7


@dataclass(frozen=True)
class Outlines:
    """Polygons, each as its edges (x and y of the start, then of the end), with its inside to their left."""

    chart: Chart
    edges: tuple[Floats, ...]
    in_degrees: bool
    fewest: int = 64

    def nodes(self, numbers: Numbers, count: int) -> Nodes:
        """Return about `count` nodes for each of these polygons."""
        at, sides, shares = zip(
            *(self._patches(self.edges[number], count) for number in numbers), strict=True
        )
        counts = np.array([len(part) for part in shares])
        return self.chart.nodes(np.hstack(at), np.transpose(sides), np.concatenate(shares), counts)

    def _patches(self, edges: Floats, count: int) -> tuple[Floats, Floats, Floats]:
        low, size = edges[:2].min(axis=1), np.ptp(edges[:2], axis=1)
        edges = edges - np.tile(low, 2)[:, None]
        # Patches are about square on the ground.
        stretch = np.array([1 / np.cos(np.radians(low[1] + size[1] / 2)) if self.in_degrees else 1, 1])
        area = abs((edges[0] + edges[2]) @ (edges[3] - edges[1])) / 2 / stretch[0]
        side = max(np.sqrt(area / count), (size / stretch).max() / count)
        while True:
            # The lattice fits the polygon's bounds, so that a rectangle has whole patches.
            sides = size / np.ceil(size / (side * stretch) - 1e-6).clip(1)
            at, shares = covered(edges / np.tile(sides, 2)[:, None])
            # A thin or scattered polygon touches many more cells than it would fill.
            if len(shares) <= 3 * count:
                return low[:, None] + at * sides[:, None], sides, shares
            side *= 1.5


def covered(edges: Floats) -> tuple[Floats, Floats]:
    """Return the centre and the size of a polygon's part of each unit cell that it touches.

    By Green's theorem, a piece of an edge adds to its own cell and to every one to the left of it. Clipping
    each cell with Shapely would take longer than the kriging.
    """
    start, end = _pieces(edges)
    cell = np.floor((start + end) / 2)
    (u0, v0), (u1, v1) = start - cell, end - cell
    rise, width = v1 - v0, cell[0].max() + 1
    keys, index = np.unique(cell[1] * width + cell[0], return_inverse=True)
    own = (u0 + u1) / 2, (u0 * u0 + u0 * u1 + u1 * u1) / 6, (u0 * (2 * v0 + v1) + u1 * (v0 + 2 * v1)) / 6
    passed = np.array([np.bincount(index, rise * factor) for factor in (1, 0.5, (v0 + v1) / 2)])
    # A whole row passes on nothing, so the sum need not start again with each.
    beyond = -np.cumsum(passed, axis=1)
    size, *moments = beyond + [np.bincount(index, rise * factor) for factor in own]
    whole = np.where(beyond[0, :-1] > 0.5, np.diff(keys) - 1, 0).astype(int)
    kept = size > SLIVER * size.max()
    keys = np.concatenate([keys[kept], np.repeat(keys[:-1] + 1, whole) + _counting(whole)])
    centres = np.hstack(
        [(np.array(moments)[:, kept] / size[kept]).clip(0, 1), np.full((2, whole.sum()), 0.5)]
    )
    return centres + np.divmod(keys, width)[::-1], np.concatenate([size[kept], np.ones(whole.sum())])


def _pieces(edges: Floats) -> tuple[Floats, Floats]:
    """Cut edges where they cross a line of the lattice, and return the starts and the ends."""
    start, end = edges[:2], edges[2:]
    for axis in range(2):
        first, last = np.floor(start[axis]), np.floor(end[axis])
        counts = np.abs(last - first).astype(int) + 1
        edge, rank = np.repeat(np.arange(len(counts)), counts), _counting(counts)
        start, span, cut = start[:, edge], (end - start)[:, edge], np.flatnonzero(rank)
        line = first[edge[cut]] + np.where(span[axis, cut] > 0, rank[cut], 1 - rank[cut])
        end = end[:, edge]
        start[:, cut] += span[:, cut] * ((line - start[axis, cut]) / span[axis, cut])
        start[axis, cut] = line
        end[:, cut - 1] = start[:, cut]
    return start.clip(0), end.clip(0)


def _counting(counts: Numbers) -> Numbers:
    """Return 0, 1, 2 and so on up to each count, one after another."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
