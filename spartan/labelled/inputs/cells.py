"""The cells of a gridded target: where each reaches, and in which of them a place lies.

Positions count cells: along each of the grid's dimensions, cell i runs from i to i + 1.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.runtime.arrays import Floats
from spartan.core.space.areas import Cells, Chart
from spartan.core.space.geometry import Sites
from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import bounds_of, listing, variable_of
from spartan.labelled.inputs.frames import Frame
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.numeric import checked_variable

# A place is on a grid within this share of a cell, as coordinates in single precision may leave it.
SLACK = 1e-2


def restated(coords: Floats, source: Frame, to: Frame) -> Floats:
    """Return rows of coordinates in another frame."""
    if source == to:
        return coords
    return np.array([axis.values for axis in source.convert([xr.Variable("p", row) for row in coords], to)])


@dataclass(frozen=True)
class Axes:
    """A grid with an axis for each coordinate."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    centres: tuple[Floats, ...]
    edges: tuple[Floats, ...]
    """Those of the first coordinates. A last one that has none is a single level."""
    own: Frame
    frame: Frame

    def place(self, positions: Floats) -> Floats:
        """Return the coordinates of positions."""
        rows = [np.interp(at, np.arange(len(e)), e) for at, e in zip(positions, self.edges, strict=True)]
        rows += [np.full(positions.shape[1], level[0]) for level in self.centres[len(rows) :]]
        return restated(np.array(rows), self.own, self.frame)

    def find(self, coords: Floats) -> tuple[Floats, Floats]:
        """Return the position of places, NaN off the grid; and that in which centres lie at whole numbers."""
        rows, found = list(restated(coords, self.frame, self.own)), []
        if self.own.spherical:
            west = self.edges[0].min() - SLACK * abs(self.edges[0][1] - self.edges[0][0])
            rows[0] = west + (rows[0] - west) % 360
        for row, edges, centres in zip(rows, self.edges, self.centres, strict=False):
            sign = np.sign(edges[-1] - edges[0])
            reach = edges[[0, -1]] + SLACK * (edges[[0, -1]] - edges[[1, -2]])
            marks = sign * np.insert(reach, 1, edges), np.arange(-1, len(edges) + 1).clip(0, len(edges) - 1)
            inside = np.interp(sign * row, *marks, np.nan, np.nan)
            found.append((inside, np.interp(sign * row, sign * centres, np.arange(len(centres)))))
        return np.array(found)[:, 0], np.array(found)[:, 1]


@dataclass(frozen=True)
class Mesh:
    """A curvilinear grid. Its cells meet half way between their centres."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    points: Floats
    """The Cartesian axes of the centres."""
    spherical: bool

    @cached_property
    def _centres(self) -> tuple[Any, np.ndarray]:
        """A search tree of the centres that are known, and their numbers."""
        from scipy.spatial import KDTree

        flat = self.points.reshape(len(self.points), -1)
        known = np.flatnonzero(np.isfinite(flat).all(axis=0))
        return KDTree(flat[:, known].T, balanced_tree=False), known

    def __getstate__(self) -> dict[str, Any]:
        # The tree is no part of what a task is, and is quicker built than sent.
        return {name: value for name, value in vars(self).items() if name != "_centres"}

    def _points(self, positions: Floats) -> Floats:
        i, j = first = np.floor(positions - 0.5).clip(0, np.array(self.shape)[:, None] - 2).astype(int)
        (u, v), p = positions - 0.5 - first, self.points
        return (1 - u) * ((1 - v) * p[:, i, j] + v * p[:, i, j + 1]) + u * (
            (1 - v) * p[:, i + 1, j] + v * p[:, i + 1, j + 1]
        )

    def place(self, positions: Floats) -> Floats:
        """Return the coordinates of positions."""
        if not self.spherical:
            return self._points(positions)
        east, north, up = self._points(positions)
        return np.degrees([np.arctan2(east, up), np.arctan2(north, np.hypot(east, up))])

    def find(self, coords: Floats) -> tuple[Floats, Floats]:
        """Return the position of places, NaN off the grid; and that in which centres lie at whole numbers."""
        wanted, (tree, known) = Sites(coords, self.spherical, coords[:0]).points(None), self._centres
        nearest = known[tree.query(np.nan_to_num(wanted).T)[1]]
        positions = centres = np.array(np.unravel_index(nearest, self.shape)) + 0.5
        # Newton's method, from the nearest centre.
        for _ in range(3):
            here = self._points(positions)
            slopes = (
                np.array([self._points(positions + step[:, None]) - here for step in 1e-3 * np.eye(2)]) / 1e-3
            )
            (u, v), rest = np.nan_to_num(slopes), np.nan_to_num(wanted - here)
            uu, uv, vv, ur, vr = (
                (a * b).sum(axis=0) for a, b in ((u, u), (u, v), (v, v), (u, rest), (v, rest))
            )
            # The ridge serves cells that have no width, as at a pole.
            ridge = 1e-12 * (uu + vv) + 1e-150
            uu, vv = uu + ridge, vv + ridge
            positions = positions + np.array([vv * ur - uv * vr, uu * vr - uv * ur]) / (uu * vv - uv * uv)
        last = np.array(self.shape)[:, None]
        miss = np.linalg.norm(wanted - self._points(positions), axis=0)
        inside = ((positions >= 0) & (positions <= last) & (np.abs(positions - centres) < 2)).all(axis=0)
        inside &= miss < np.linalg.norm(slopes, axis=(0, 1))
        return np.where(inside, positions, np.nan), (positions - 0.5).clip(0, last - 1)


def grid_of(target: Located, purpose: str) -> Axes | Mesh:
    """Return the cells of a target, or say why it has none. `purpose` is what needs them."""
    names = target.layout.coords
    axes = [variable_of(target.source, name) for name in names]
    dims = tuple(dict.fromkeys(dim for axis in axes for dim in axis.dims))
    shape = tuple(target.source.sizes[dim] for dim in dims)
    if len(names) == len(dims) == 2 and max(axis.ndim for axis in axes) == 2 and min(shape) > 1:
        coords = np.array(
            [v.set_dims(dict(zip(dims, shape, strict=True))).values.ravel() for v in target.places]
        )
        points = Sites(coords, target.frame.spherical, coords[:0]).points(None)
        return Mesh(dims, shape, points.reshape(-1, *shape), target.frame.spherical)
    flat = len(names) == 3 and axes[2].size == 1
    wide = axes[:2] if flat else axes
    if any(axis.ndim != 1 for axis in wide) or len({axis.dims for axis in wide}) < len(wide):
        raise InputError(
            f"{purpose} needs a grid, but {target.what} has its coordinates ({listing(names)}) along "
            f"({listing(dims)})."
        )
    own, lines = target.own.regular, [checked_variable(target.source[name], name) for name in names]
    limits = [_bounds(target, name, line) for name, line in zip(names, lines, strict=True)]
    centres = [np.atleast_1d(line.values) for line in target.own.convert(lines, own)]
    if own.spherical:
        centres[0] = np.unwrap(centres[0], period=360)
    edges = []
    for axis, limit in enumerate(target.own.convert(limits, own)[: len(wide)]):
        centre, pairs = centres[axis], limit.values if limit.ndim == 2 else None
        if pairs is not None and own.spherical and not axis:
            pairs = centre[:, None] + (pairs - centre[:, None] + 180) % 360 - 180
        if (found := _edges(centre, pairs)) is None:
            raise InputError(
                f"{purpose} needs the size of the cells, but {names[axis]} of {target.what} "
                + (
                    "has one value and no bounds."
                    if len(centre) < 2
                    else "is not in order. Sort it, with .sortby."
                )
            )
        edges.append(found.clip(-90, 90) if own.spherical and axis == 1 else found)
    dims = tuple(axis.dims[0] for axis in wide)
    return Axes(dims, tuple(len(e) - 1 for e in edges), tuple(centres), tuple(edges), own, target.frame)


def _bounds(target: Located, name: str, line: xr.Variable) -> xr.Variable:
    """Return the CF bounds of an axis, or the axis itself if it has none."""
    source, bounds = target.source, bounds_of(variable_of(target.source, name))
    if isinstance(source, xr.Dataset) and bounds in source.variables and line.ndim:
        found = source[bounds]
        if found.ndim == 2 and line.dims[0] in found.dims and found.size == 2 * line.size:
            return checked_variable(found.transpose(line.dims[0], ...), bounds)
    return line


def _edges(centres: Floats, bounds: Floats | None) -> Floats | None:
    """Return the edges of cells: from bounds that leave no gaps, or else half way between the centres."""
    steps = np.diff(centres)
    if not ((steps > 0).all() or (steps < 0).all()):
        return None
    if bounds is not None:
        low, high = np.sort(bounds, axis=1).T[:: -1 if (steps < 0).any() else 1]
        if (np.abs(low[1:] - high[:-1]) <= 1e-3 * np.abs(steps)).all() and (low != high).all():
            return np.append(low, high[-1])
    if not len(steps):
        return None
    return np.concatenate(
        [[centres[0] - steps[0] / 2], centres[:-1] + steps / 2, [centres[-1] + steps[-1] / 2]]
    )


def cells_of(target: Located, purpose: str) -> tuple[Cells, xr.Variable]:
    """Return a target's cells as areas, and the number of each."""
    grid = grid_of(target, purpose)
    numbers = xr.Variable(grid.dims, np.arange(np.prod(grid.shape)).reshape(grid.shape))
    return Cells(Chart(grid.place, target.frame.spherical), grid.shape), numbers
