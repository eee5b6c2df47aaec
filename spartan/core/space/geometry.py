"""Locations as Cartesian points, and the linear map that makes a model isotropic.

Points have a row for each axis. A line gets a second row of zeros. The sphere gets three rows in km (east,
north and up at a centre), so that distances are chords, and a fourth if it has a vertical axis.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import PASS_BLOCK, Floats
from spartan.core.runtime.threads import map_blocks

if TYPE_CHECKING:
    from spartan.core.space.domain import Domain

EARTH_RADIUS = 6371.0
"""The mean radius in km."""
# Data whose unit vectors average shorter than this (a cap of 60° radius) have no useful tangent plane.
REGIONAL_RESULTANT = 0.75

Centre = tuple[float, float]
GLOBAL_CENTRE = (0.0, 0.0)
"""Here north is the polar axis, so an anisotropy along the axes is zonal against meridional."""


@dataclass(frozen=True)
class Sites:
    """Locations as the user gave them: a row for each coordinate, and one for each external drift."""

    coords: Floats
    spherical: bool
    drifts: Floats
    columns: Mapping[str, Floats] = field(default_factory=dict)
    """What else is known of each point, by name, such as its "time" or the variance of its own "noise".

    A column of vectors has a row for each component, and may have gaps, which the term that reads it handles.
    """
    domain: "Domain | None" = None
    """Where the field exists, if not everywhere."""

    def __len__(self) -> int:
        return self.coords.shape[1]

    def __getitem__(self, rows: slice | NDArray) -> "Sites":
        columns = {name: column[..., rows] for name, column in self.columns.items()}
        if isinstance(rows, slice):
            return Sites(self.coords[:, rows], self.spherical, self.drifts[:, rows], columns, self.domain)
        coords, drifts = self.coords.take(rows, axis=1), self.drifts.take(rows, axis=1)
        return Sites(coords, self.spherical, drifts, columns, self.domain)

    @property
    def dim(self) -> int:
        """The dimension of the model: 2 on the sphere, or 3 with a vertical axis."""
        return len(self.coords)

    def without(self, column: str) -> "Sites":
        """Leave out a column. Sites that lack it stay the same object, with what is remembered of them."""
        if column not in self.columns:
            return self
        columns = {name: values for name, values in self.columns.items() if name != column}
        return Sites(self.coords, self.spherical, self.drifts, columns, self.domain)

    def known(self) -> NDArray[np.bool_]:
        """Return where no coordinate, drift or column of numbers is missing."""
        numbers = sum(column for column in self.columns.values() if column.ndim == 1)
        return ~np.isnan(self.coords.sum(axis=0) + self.drifts.sum(axis=0) + numbers)

    def points(self, centre: Centre | None, threads: int = 1) -> Floats:
        """Return the Cartesian points."""
        if not self.spherical:
            flat = self.dim == 1
            return (
                np.vstack([self.coords, np.zeros(len(self))]) if flat else np.ascontiguousarray(self.coords)
            )
        out = np.empty((self.dim + 1, len(self)))
        out[3:] = self.coords[2:]
        origin = centre or GLOBAL_CENTRE
        map_blocks(lambda b: _embed(self.coords[:, b], origin, out[:, b]), len(self), PASS_BLOCK, threads)
        return out

    def axes(self, centre: Centre | None, threads: int = 1) -> Floats:
        """Return the Cartesian points, and below them their time if they have one."""
        points = self.points(centre, threads)
        return np.vstack([points, self.columns["time"]]) if "time" in self.columns else points

    def centre(self, threads: int = 1) -> Centre | None:
        """Return the longitude and latitude of the data's centre, GLOBAL_CENTRE, or None in the plane."""
        if not self.spherical:
            return None
        sums = map_blocks(lambda b: self[b].points(GLOBAL_CENTRE).sum(axis=1), len(self), PASS_BLOCK, threads)
        east, north, up = np.sum(sums, axis=0)[:3] / (EARTH_RADIUS * len(self))
        if math.hypot(east, north, up) < REGIONAL_RESULTANT:
            return GLOBAL_CENTRE
        lon, lat = math.degrees(math.atan2(east, up)), math.degrees(math.atan2(north, math.hypot(east, up)))
        # Regional data must not be taken for global because they happen to be centred on (0, 0).
        return (lon, lat) if (lon, lat) != GLOBAL_CENTRE else (0.0, 1e-12)


def _embed(degrees: Floats, centre: Centre, out: Floats) -> None:
    lon = degrees[0] - centre[0]
    # Whole turns go first, so that 0° and 360° are one point to the last bit.
    lon, lat = np.radians(lon - 360 * np.floor(lon / 360 + 0.5)), np.radians(degrees[1])
    ring = np.where(np.abs(degrees[1]) < 90, EARTH_RADIUS * np.cos(lat), 0)
    outward, axial = ring * np.cos(lon), EARTH_RADIUS * np.sin(lat)
    cos, sin = math.cos(math.radians(centre[1])), math.sin(math.radians(centre[1]))
    out[0], out[1], out[2] = ring * np.sin(lon), cos * axial - sin * outward, cos * outward + sin * axial


class Metric(NamedTuple):
    """The map (x, y, ...) → (xx x + xy y, yy y, ...), after which lags are isotropic and in units of ξ."""

    xx: float = 1.0
    xy: float = 0.0
    yy: float = 1.0
    zz: float = 1.0
    ww: float = 1.0

    @classmethod
    def of_axes(cls, xi: float, ratio: float, angle: float, vertical: float, spherical: bool) -> "Metric":
        """`angle` is in radians. On the sphere up is scaled like east, and the vertical axis follows it."""
        cos, sin = math.cos(angle), math.sin(angle)
        east = math.hypot(cos, ratio * sin)
        shear = cos * sin * (1 - ratio * ratio) / east
        return cls(
            east / xi, shear / xi, ratio / east / xi, (east if spherical else vertical) / xi, vertical / xi
        )

    @classmethod
    def of(cls, model: Spectrum, spherical: bool) -> "Metric":
        """Return the metric of a model."""
        angle = math.radians(model.anisotropy_angle)
        return cls.of_axes(model.xi, model.anisotropy_ratio, angle, model.vertical_ratio, spherical)

    def matrix(self, axes: int) -> Floats:
        """Return the map for points of so many rows."""
        matrix = np.zeros((axes, axes))
        matrix.flat[:: axes + 1] = (self.xx, self.yy, self.zz, self.ww)[:axes]
        matrix[0, 1:2] = self.xy
        return matrix

    def apply(self, points: Floats, origin: Floats, threads: int = 1) -> Floats:
        """Map points, having moved `origin` to zero so that a large offset costs no digits."""
        return mapped(self.matrix(len(points)), points, origin, threads)


def mapped(metric: Floats, points: Floats, origin: Floats, threads: int = 1) -> Floats:
    """Return metric @ (points − origin). Unlike a matrix product, it rounds each point the same way."""
    out = np.empty((len(metric), points.shape[1]))
    entries = [(a, b, entry) for a, row in enumerate(metric.tolist()) for b, entry in enumerate(row) if entry]

    def move(block: slice) -> None:
        shifted = points[: metric.shape[1], block] - origin[: metric.shape[1], None]
        np.multiply(shifted[: len(metric)], metric.diagonal()[:, None], out=out[:, block])
        for a, b, entry in entries:
            if a != b:
                out[a, block] += entry * shifted[b]

    map_blocks(move, points.shape[1], PASS_BLOCK, threads)
    return out
