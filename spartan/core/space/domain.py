"""Where a field exists: which places lie inside, the nearest place that does, and areas cut to it.

A domain is the true cells of a grid. One that was given as polygons has their outline too, which alone
says what is inside; its cells then serve only the paths. The mean over an area A in a domain D is that over
their intersection, ∫_{A∩D} z / |A∩D|.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from spartan.core.runtime.arrays import Floats
from spartan.core.space.areas import SMALL_STEP, Areas, Cells, Nodes, Numbers
from spartan.core.space.geometry import Sites

if TYPE_CHECKING:
    from scipy.spatial import KDTree

Flags = NDArray[np.bool_]
# A datum is just outside within a cell's diagonal, or within this share of the domain's extent.
REACH = 0.02
# A place on the shore lies this share of a cell inside it, so that rounding cannot put it out again.
INSET = 1e-3
# An area at the shore is cut into this many times its fewest nodes, and a region into at most MOST_PIECES.
PIECES, MOST_PIECES = 32, 1 << 20
# A piece that the shore may cross is tried at this many places.
TRIES = 8
# Multiples of these, less their whole parts, fill a square or a cube evenly.
SPREAD = np.array([0.7548776662, 0.5698402910, 0.4142135624])


class Grid(Protocol):
    """Cells on a chart, on which cell i runs from i to i + 1 along each axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def place(self, positions: Floats) -> Floats:
        """Return the coordinates of positions."""

    def find(self, coords: Floats) -> tuple[Floats, Floats]:
        """Return the position of places, NaN off the grid; and that in which centres lie at whole numbers."""


class Outline(Protocol):
    """The exact shape of a domain."""

    def contains(self, coords: Floats) -> Flags:
        """Return which places lie inside."""

    def shore(self) -> Floats:
        """Return the coordinates of places all along the boundary, under a cell apart."""


class Shore(NamedTuple):
    """Places along the boundary of a domain."""

    tree: "KDTree"
    coords: Floats
    cells: Floats | None
    """The cell that each bounds, unless they lie on an outline."""
    spacing: Floats
    """The diagonal of a cell at each."""


@dataclass(frozen=True, eq=False)
class Domain:
    """The cells in which a field exists. With two axes, it holds at every depth."""

    grid: Grid
    cells: Flags
    spherical: bool
    outline: Outline | None = None

    def contains(self, coords: Floats) -> Flags:
        """Return which places lie inside."""
        if self.outline:
            return self.outline.contains(coords[:2])
        positions = self.grid.find(coords[: self.cells.ndim])[0]
        on = np.isfinite(positions.sum(axis=0))
        index = np.minimum(
            np.where(on, positions, 0).astype(np.intp), np.array(self.cells.shape)[:, None] - 1
        )
        return np.asarray(on & self.cells[tuple(index)])

    def points(self, coords: Floats) -> Floats:
        """Return Cartesian points. A third axis is scaled so that cells are about as deep as wide."""
        points = Sites(coords[: self.cells.ndim], self.spherical, coords[:0]).points(None)
        return points if self.cells.ndim < 3 else np.vstack([points[:-1], self._stretch * points[-1]])

    @cached_property
    def _stretch(self) -> float:
        middle = np.array(self.cells.shape)[:, None] // 2 + np.array([0.0, 1.0])
        step = np.diff(Sites(self.grid.place(middle), self.spherical, middle[:0]).points(None))[:, 0]
        return float(np.linalg.norm(step[:-1]) / abs(step[-1]))

    @cached_property
    def shore(self) -> Shore:
        """The middle of each face between a cell inside and one that is not, or the places of the outline."""
        from scipy.spatial import KDTree

        if self.outline:
            coords, cells = self.outline.shore(), None
            corners = np.array(self.cells.shape)[:, None] // 2 + np.zeros(coords.shape[1])
        else:
            faces = []
            for axis, unit in enumerate(np.eye(self.cells.ndim)[..., None]):
                steps = np.diff(self.cells.view(np.int8), axis=axis, prepend=np.int8(0), append=np.int8(0))
                at = np.nonzero(steps)
                faces.append(at + 0.5 * (1 - unit) + INSET * unit * steps[at])
            positions = np.hstack(faces)
            coords, cells = self.grid.place(positions), np.floor(positions)
            corners = cells
        diagonals = self.points(self.grid.place(corners + 1)) - self.points(self.grid.place(corners))
        points = self.points(coords)
        known = np.isfinite(points.sum(axis=0))
        spacing = np.nan_to_num(np.linalg.norm(diagonals, axis=0))[known]
        return Shore(
            KDTree(points.T[known]), coords[:, known], None if cells is None else cells[:, known], spacing
        )

    @cached_property
    def extent(self) -> float:
        """The longest side of the box around the shore."""
        return float((self.shore.tree.maxes - self.shore.tree.mins).max())

    def nearest(self, coords: Floats) -> tuple[Floats, Flags]:
        """Return the nearest place inside to each of some places outside, and whether it is near."""
        shore, axes = self.shore, self.cells.ndim
        if not shore.tree.n:
            return coords, np.zeros(coords.shape[1], bool)
        points = self.points(coords)
        nearest = shore.tree.query(points.T)[1]
        moved = np.vstack([shore.coords[:, nearest], coords[axes:]])
        if shore.cells is not None:
            positions, cells = self.grid.find(coords[:axes])[0], shore.cells[:, nearest]
            on = np.isfinite(positions.sum(axis=0))
            moved[:axes, on] = self.grid.place(positions.clip(cells + INSET, cells + 1 - INSET)[:, on])
        distances = np.linalg.norm(self.points(moved) - points, axis=0)
        return moved, distances <= np.maximum(shore.spacing[nearest], REACH * self.extent)


def masked(targets: Sites, domain: Domain) -> Sites:
    """Return targets in a domain. Those outside it lose their place, and so get no result."""
    inside = domain.contains(targets.coords)
    return replace(targets, coords=np.where(inside, targets.coords, np.nan), domain=domain)


def moved_in(sites: Sites, domain: Domain) -> tuple[Sites, int]:
    """Return data in a domain, and how many were inside. Others move in if near, or lose their place."""
    coords = sites.coords
    if len(outside := np.flatnonzero(~domain.contains(coords))):
        moved, near = domain.nearest(coords[:, outside])
        coords = coords.copy()
        coords[:, outside] = np.where(near, moved, np.nan)
    return replace(sites, coords=coords, domain=domain), len(sites) - len(outside)


@dataclass(frozen=True)
class Within:
    """The part of each of some areas that lies in a domain. An area with none has NaN for its weights."""

    areas: Areas
    domain: Domain

    @property
    def fewest(self) -> int:
        """The nodes that show the shape of an area."""
        return self.areas.fewest

    def nodes(self, numbers: Numbers, count: int) -> Nodes:
        """Return about `count` nodes for the part inside of each of these areas."""
        nodes = self.areas.nodes(numbers, count)
        some, whole = self._cover(nodes)
        doubtful = np.flatnonzero(
            (some & ~whole) | np.logical_or.reduceat(self._near_shore(nodes), nodes.edges[:-1])
        )
        # An area that has many nodes already needs fewer pieces for each.
        pieces, cut = max(PIECES * self.fewest, 4 * count), {}
        if len(doubtful):
            fine = self.areas.nodes(numbers[doubtful], pieces)
            some[doubtful], whole[doubtful] = self._cover(fine)
            # A region may be so much larger than the domain that no piece falls inside.
            parted = (some | (not isinstance(self.areas, Cells))) & ~whole
            for at, area in enumerate(doubtful.tolist()):
                if parted[area] and (part := self._part(numbers[area], count, _area(fine, at), pieces)):
                    cut[area] = part
        nodes = nodes._replace(weights=np.where(whole[nodes.owners], nodes.weights, np.nan))
        return _joined([cut.get(at) or _area(nodes, at) for at in range(len(numbers))]) if cut else nodes

    def _cover(self, nodes: Nodes) -> tuple[Flags, Flags]:
        """Return which areas have any node inside, and which have all."""
        within, starts = self.domain.contains(nodes.coords), nodes.edges[:-1]
        return np.logical_or.reduceat(within, starts), np.logical_and.reduceat(within, starts)

    def _near_shore(self, nodes: Nodes) -> Flags:
        """Return which nodes have a patch that the shore may cross."""
        domain, (axes, areas, corners) = self.domain, nodes.patch.shape
        if not domain.shore.tree.n:
            return np.zeros(len(nodes.weights), bool)
        patch = domain.points(nodes.patch.reshape(axes, -1)).reshape(-1, areas, corners)
        sizes = np.linalg.norm(patch - patch[..., :1], axis=(0, 2))[nodes.owners] / SMALL_STEP
        points, reach = np.nan_to_num(domain.points(nodes.coords)).T, np.nanmax(sizes, initial=0)
        gaps, nearest = domain.shore.tree.query(
            points, distance_upper_bound=reach + domain.shore.spacing.max()
        )
        return np.asarray(gaps < sizes + domain.shore.spacing.take(nearest, mode="clip") / 2)

    def _part(self, number: int, count: int, fine: Nodes, pieces: int) -> Nodes | None:
        """Gather the pieces of an area that lie inside into about `count` nodes, at their centres."""
        from scipy.spatial import KDTree

        only, within = np.array([number]), self.domain.contains(fine.coords)
        while (
            within.sum() < max(count, 4 * self.fewest)
            and pieces < MOST_PIECES
            and not isinstance(self.areas, Cells)
        ):
            pieces = min(16 * pieces, MOST_PIECES)
            fine = self.areas.nodes(only, pieces)
            within = self.domain.contains(fine.coords)
        near, sides = self._near_shore(fine), self._lags(fine.patch[:, 0, 1:], fine.patch[:, 0, :1])
        rows = np.append(np.flatnonzero(within & ~near), tried := np.repeat(np.flatnonzero(near), TRIES))
        coords, weights = fine.coords[:, rows], fine.weights[rows] / np.where(near[rows], TRIES, 1)
        spread = np.outer(SPREAD[: sides.shape[1]], np.arange(len(tried))) % 1 - 0.5
        coords[:, len(rows) - len(tried) :] += sides @ spread / SMALL_STEP
        within = self.domain.contains(coords)
        if not (share := weights[within].sum()) > 0:
            return None
        coarse = self.areas.nodes(only, min(int(count / share), pieces))
        coords, weights, rows = coords[:, within], weights[within] / share, rows[within]
        centres, places = (
            Sites(rows, self.domain.spherical, rows[:0]).points(None).T for rows in (coarse.coords, coords)
        )
        used, owners = np.unique(KDTree(centres).query(places)[1], return_inverse=True)
        totals = np.bincount(owners, weights).astype(float)
        offsets = self._lags(coords, coarse.coords[:, used[owners]])

        def means(rows: Floats) -> Floats:
            return np.reshape([np.bincount(owners, weights * row) / totals for row in rows], (-1, len(used)))

        drifts = None if fine.drifts is None else means(fine.drifts[:, rows])
        edges = np.array([0, len(used)])
        return Nodes(coarse.coords[:, used] + means(offsets), totals, edges, coarse.patch, drifts)

    def _lags(self, ends: Floats, starts: Floats) -> Floats:
        """Return differences of coordinates, those of longitude the short way round."""
        lags = ends - starts
        if self.domain.spherical:
            lags[0] = (lags[0] + 180) % 360 - 180
        return lags


def _area(nodes: Nodes, at: int) -> Nodes:
    rows = slice(*nodes.edges[at : at + 2])
    drifts = None if nodes.drifts is None else nodes.drifts[:, rows]
    edges = np.array([0, rows.stop - rows.start])
    return Nodes(nodes.coords[:, rows], nodes.weights[rows], edges, nodes.patch[:, at : at + 1], drifts)


def _joined(areas: list[Nodes]) -> Nodes:
    coords, weights, edges, patches, drifts = zip(*areas, strict=True)
    return Nodes(
        np.hstack(coords),
        np.concatenate(weights),
        np.cumsum([0, *(own[1] for own in edges)]),
        np.concatenate(patches, axis=1),
        None if drifts[0] is None else np.hstack(drifts),
    )
