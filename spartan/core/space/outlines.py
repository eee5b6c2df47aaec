"""Polygons as weighted nodes: the exact size and centre of their part of each cell of a lattice."""

from dataclasses import dataclass

import numpy as np

from spartan._native.clipping import covered
from spartan.core.runtime.arrays import Floats
from spartan.core.space.areas import Chart, Nodes, Numbers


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
