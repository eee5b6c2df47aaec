"""From sums over nodes to integrals over the patches that they stand for, in areas of any size."""

import copy
import functools

import numpy as np

from spartan.core.runtime.arrays import Floats, bounds
from spartan.core.solve.blocks import AreaSums, DenseBlocks, LocalBlocks
from spartan.core.solve.dense import DenseKriging
from spartan.core.solve.local import LocalKriging
from spartan.core.solve.sums import WINDOW, aliasing, at_lags
from spartan.core.space.tree import Tree

# A larger area is cut into tiles, so wide that their errors share only that of the trend.
TILE = 1 << 18


class Patches:
    """Block kriging of areas, each a run of nodes on a lattice."""

    def __init__(
        self,
        engine: DenseKriging | LocalKriging,
        box: Floats,
        metric: Floats,
        nodes: Floats,
        drift: Floats,
        edges: np.ndarray,
        sides: Floats,
        whole: bool,
    ) -> None:
        """`box` bounds the data, and `sides` (rows x areas x sides) are the steps of each lattice.

        `whole` pays for a kriging system of each area's own.
        """
        self.whole = whole
        axes = len(metric)
        extent = np.ptp(np.vstack([box, bounds(nodes[:axes], 1)]), axis=0)
        extent += WINDOW * np.abs(sides[:axes]).sum(axis=2).max(axis=1)
        self.engine = copy.copy(engine)
        self.engine.table = engine.table.covariance.tabulate(extent)
        covariance = engine.table.covariance
        varies = any(each.vectors for each in covariance.structures)
        # What lies between the nodes is judged by the mean variance there.
        self.even = covariance.averaged(nodes).tabulate(extent) if varies else self.engine.table
        self.metric, self.nodes, self.drift, self.edges, self.sides = metric, nodes, drift, edges, sides
        self.tiles: list[slice | np.ndarray] = [slice(None)]
        if isinstance(engine, LocalKriging) and len(edges) == 2 and len(drift) > 1.5 * TILE:
            self.tiles = list(np.array_split(Tree(metric @ nodes[:axes]).order, -(-len(drift) // TILE)))
        self.held: dict[int, DenseBlocks | LocalBlocks] = {}

    def _tile(self, number: int) -> DenseBlocks | LocalBlocks:
        """Return a tile's weights. Only the last that was asked for is held."""
        if number not in self.held:
            self.held.clear()
            nodes, drift = self.nodes[:, self.tiles[number]], self.drift[self.tiles[number]]
            edges = np.append(self.edges[:-1], len(drift))
            if isinstance(self.engine, DenseKriging):
                self.held[number] = DenseBlocks(self.engine, nodes, drift, edges)
            else:
                self.held[number] = LocalBlocks(self.engine, nodes, drift, edges, self.metric, self.whole)
        return self.held[number]

    def points(self) -> tuple[Floats, Floats]:
        """Return the mean (nodes x replicates) and the variance at each node."""
        mean = np.empty((len(self.drift), self.engine.coefficients.shape[1]))
        variance = np.empty(len(mean))
        for number, rows in enumerate(self.tiles):
            mean[rows], variance[rows] = self._tile(number).points()
        return mean, variance

    @functools.cached_property
    def _aliasing(self) -> Floats:
        return np.array([aliasing(self.even, sides) for sides in self.sides.swapaxes(0, 1)])

    def sums(self, weights: Floats, corrected: bool) -> tuple[AreaSums, Floats]:
        """Predict each area's weighted sum, with the whole variance of its error.

        Also return the share of that which may come from what varies between nodes, and which is taken out if
        `corrected`.
        """
        parts = [self._tile(number).sums(weights[rows]) for number, rows in enumerate(self.tiles)]
        found, table = AreaSums(*(np.sum(each, axis=0) for each in zip(*parts, strict=True))), self.even
        squares, sill = np.add.reduceat(weights**2, self.edges[:-1]), table.covariance.variance(self.nodes)
        variance = np.maximum(found.variance, 0)
        if corrected:
            # Data on the nodes explain that part, and taking it out again must leave something.
            least = variance * np.maximum(1 - self._aliasing / sill, 0) / 4
            variance = np.maximum(variance - squares * self._aliasing, least)
        variance += np.square(found.gap).sum(axis=1)
        falls = sill - at_lags(table, self.sides).min(axis=1)
        return found._replace(variance=variance), squares * falls / np.maximum(variance, 1e-100)
