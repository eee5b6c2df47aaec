"""Areas as weighted nodes, as many as are asked for: the cells of a grid, and sets of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Sites

Numbers = NDArray[np.intp]
# The size and the shape of a node's patch come from steps of this share of its sides.
SMALL_STEP = 2.0**-10


class Nodes(NamedTuple):
    """The centres of the patches that make up some areas, one area after another."""

    coords: Floats
    weights: Floats
    """Each patch's share of its area. NaN in an area that cannot be placed."""
    edges: Numbers
    """Where each area's nodes begin, and the end of the last."""
    patch: Floats
    """Coordinates x areas x (1 + sides): the largest patch's node, then SMALL_STEP along each side."""
    drifts: Floats | None = None
    """The drifts of each node, if those vary within an area."""

    @property
    def owners(self) -> Numbers:
        """The area of each node."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))


class Areas(Protocol):
    """Numbered areas. `fewest` nodes show the shape of one."""

    @property
    def fewest(self) -> int: ...

    def nodes(self, numbers: Numbers, count: int) -> Nodes:
        """Return about `count` nodes for each of these areas."""


@dataclass(frozen=True)
class Chart:
    """Takes the positions in which areas are drawn to the coordinates of the data."""

    place: Callable[[Floats], Floats]
    spherical: bool

    def nodes(self, at: Floats, sides: Floats, shares: Floats, counts: Numbers) -> Nodes:
        """Weigh nodes by the size of their patches.

        Each area has `counts` patches, which fill `shares` of boxes with these `sides` (axes x areas).
        """
        axes, edges = len(at), np.append(0, np.cumsum(counts))
        moved = np.repeat(at[:, None], axes + 1, axis=1)
        moved[np.arange(axes), 1 + np.arange(axes)] += SMALL_STEP * np.repeat(sides, counts, axis=1)
        coords = self.place(moved.reshape(axes, -1))
        points = Sites(coords, self.spherical, coords[:0]).points(None).reshape(-1, axes + 1, at.shape[1])
        steps, weights = points[:, 1:] - points[:, :1], shares.copy()
        # By Gram and Schmidt, the size of a box is the product of what each side adds to those before it.
        for side in range(axes):
            squares = np.square(steps[:, side]).sum(axis=0)
            weights *= np.sqrt(squares)
            for later in range(side + 1, axes):
                along = (steps[:, later] * steps[:, side]).sum(axis=0) / np.maximum(squares, 1e-300)
                steps[:, later] -= along * steps[:, side]
        with np.errstate(invalid="ignore"):
            weights /= np.repeat(np.add.reduceat(weights, edges[:-1]), counts)
        # Single precision, so that rounding does not choose among equal patches.
        rough = np.nan_to_num(weights).astype(np.float32)
        tops = np.flatnonzero(rough >= 0.99 * np.repeat(np.maximum.reduceat(rough, edges[:-1]), counts))
        coords = coords.reshape(len(coords), axes + 1, -1)
        patch = coords[:, :, tops[np.searchsorted(tops, edges[:-1])]].transpose(0, 2, 1)
        return Nodes(np.ascontiguousarray(coords[:, 0]), weights, edges, patch)


def _divided(corners: NDArray, count: float) -> tuple[Floats, int]:
    """Return the centres of about `count` parts of each unit cell, and the parts along one side."""
    axes = len(corners)
    # An even number keeps nodes off data that lie at the cells' centres, which would hide the error.
    parts = 2 * max(round(count ** (1 / axes) / 2), 1)
    offsets = (np.indices((parts,) * axes).reshape(axes, 1, -1) + 0.5) / parts
    return (corners[:, :, None] + offsets).reshape(axes, -1), parts


@dataclass(frozen=True)
class Cells:
    """Each cell of a grid is an area. On the chart, cell i runs from i to i + 1 along each axis."""

    chart: Chart
    shape: tuple[int, ...]
    fewest: int = 4

    def nodes(self, numbers: Numbers, count: int) -> Nodes:
        """Return about `count` nodes for each of these cells."""
        at, parts = _divided(np.array(np.unravel_index(numbers, self.shape), float), count)
        sides, counts = np.full((len(at), len(numbers)), 1 / parts), np.full(len(numbers), parts ** len(at))
        return self.chart.nodes(at, sides, np.ones(at.shape[1]), counts)


@dataclass(frozen=True)
class Zones:
    """Sets of the cells of a grid."""

    grid: Cells
    members: Numbers
    """The cells of one zone after another."""
    edges: Numbers
    drifts: Floats
    """Those of each member."""
    fewest: int = 64

    def nodes(self, numbers: Numbers, count: int) -> Nodes:
        """Return about `count` nodes for each of these zones."""
        at, sides, shares, drifts = zip(*(self._patches(number, count) for number in numbers), strict=True)
        counts, boxes = np.array([len(part) for part in shares]), np.tile(sides, (len(self.grid.shape), 1))
        found = self.grid.chart.nodes(np.hstack(at), boxes, np.concatenate(shares), counts)
        return found._replace(drifts=np.hstack(drifts))

    def _patches(self, number: int, count: int) -> tuple[Floats, float, Floats, Floats]:
        rows = slice(*self.edges[number : number + 2])
        corners, drifts = (
            np.array(np.unravel_index(self.members[rows], self.grid.shape)),
            self.drifts[:, rows],
        )
        axes, cells = corners.shape
        if cells < count:
            at, parts = _divided(corners, count / cells)
            return at, 1 / parts, np.ones(at.shape[1]), np.repeat(drifts, parts**axes, axis=1)
        side = max(int((cells / count) ** (1 / axes)), 1)
        while True:
            boxes = np.ravel_multi_index(tuple(corners // side), self.grid.shape)
            _, box, filled = np.unique(boxes, return_inverse=True, return_counts=True)
            # A scattered zone touches many more boxes than it would fill.
            if len(filled) <= 2**axes * count:
                break
            side *= 2
        means = np.array([np.bincount(box, row) / filled for row in (*corners + 0.5, *drifts)])
        return means[:axes], side, filled / side**axes, means[axes:]
