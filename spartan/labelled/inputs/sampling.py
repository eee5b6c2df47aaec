"""Linear interpolation: the cells of a grid, or the points of a list, that give each place its value."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Sites
from spartan.labelled.inputs.cells import Axes, Mesh, restated

# Places that differ by this share of their coordinates are the same, as single precision would leave them.
ROUNDING = 4 * float(np.finfo(np.float32).eps)


class Stencil(NamedTuple):
    """The cells (corners x places) from which places take their values. Uncovered ones have no weight."""

    cells: NDArray[np.intp]
    weights: Floats

    @classmethod
    def along(cls, positions: Floats, size: int) -> "Stencil":
        """Return the two cells around each position on one axis. After the last cell comes the first."""
        known = np.isfinite(positions)
        at = np.where(known, positions, 0)
        first = np.floor(at)
        cells = (first.astype(np.intp) + np.arange(2)[:, None]) % size
        return cls(cells, known * np.array([1 - (at - first), at - first]))

    def across(self, inner: "Stencil", size: int) -> "Stencil":
        """Join this to the stencil of an axis of `size` cells, which varies faster."""
        shape = len(self.cells) * len(inner.cells), self.cells.shape[1]
        cells, weights = size * self.cells[:, None] + inner.cells, self.weights[:, None] * inner.weights
        return Stencil(cells.reshape(shape), weights.reshape(shape))


def between_cells(grid: Axes | Mesh, coords: Floats) -> tuple[Stencil, Floats]:
    """Return the stencil of places on a grid, and their positions, which are NaN off it."""
    inside, between = grid.find(coords)
    if isinstance(grid, Axes) and grid.own.spherical and np.ptp(grid.edges[0]) > 360 * (1 - ROUNDING):
        between[0] = _round_the_globe(grid.centres[0], restated(coords, grid.frame, grid.own)[0], between[0])
        inside[0] = np.where(np.isnan(inside[0]), between[0], inside[0])
    between = np.where(np.isfinite(inside).all(axis=0), between, np.nan)
    stencil = Stencil.along(between[0], grid.shape[0])
    for positions, size in zip(between[1:], grid.shape[1:], strict=True):
        stencil = stencil.across(Stencil.along(positions, size), size)
    return stencil, inside


def _round_the_globe(centres: Floats, longitudes: Floats, positions: Floats) -> Floats:
    """Place the longitudes that lie between a global grid's last meridian and its first."""
    gap = 360 - np.ptp(centres)
    beyond = np.sign(centres[-1] - centres[0]) * (longitudes - centres[-1]) % 360
    return np.where(beyond < gap, len(centres) - 1 + beyond / gap, positions) if gap > 0 else positions


@dataclass(frozen=True)
class Listed:
    """Points that give a value only to the places, and if they have times the instants, that they are at."""

    sites: Sites

    def __getstate__(self) -> dict[str, Any]:
        return {"sites": self.sites}

    @cached_property
    def _search(self) -> tuple[Any, NDArray[np.intp], Floats]:
        from scipy.spatial import KDTree

        axes = self.sites.axes(None)
        known = np.flatnonzero(np.isfinite(axes).all(axis=0))
        slack = ROUNDING * np.abs(axes[:, known]).max(axis=1, initial=1e-60)
        if self.sites.spherical:
            # A longitude is rounded as a share of a whole turn.
            slack[:3] = 2 * np.pi * slack[:3].max()
        if "time" in self.sites.columns:
            # Times are held in double precision.
            slack[-1] *= ROUNDING
        return KDTree(axes[:, known].T / slack), np.append(known, 0), slack

    def stencil(self, sites: Sites) -> Stencil:
        """Return the point that each site is at."""
        tree, rows, slack = self._search
        wanted = sites.axes(None)[: len(slack)].T / slack
        known = np.asarray(np.isfinite(wanted).all(axis=1))
        distance, found = tree.query(np.where(known[:, None], wanted, 0), distance_upper_bound=2)
        return Stencil(rows[found][None], 1.0 * (known & np.isfinite(distance))[None])
