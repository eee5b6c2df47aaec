"""What the numbers in spatial coordinates mean, and how to state the same places in other terms."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import (
    Description,
    Labelled,
    Layout,
    axes_system,
    axis_units,
)
from spartan.labelled.inputs.crs import UNKNOWN_POLE, WGS84, System, reproject, same_system, transformer
from spartan.labelled.inputs.units import (
    LENGTHS,
    degrees_in,
    metres_in,
    rescaled,
    scale_between,
    spelled_length,
)

DEGREES = ("degrees_east", "degrees_north")


@dataclass(frozen=True)
class Frame:
    """The terms in which places are stated. The first two axes are those of the reference system."""

    spherical: bool
    units: tuple[str, ...]
    """For each axis. "1" is unknown, or the system's own."""
    system: System | None = None
    positive: str = ""
    """"up" or "down", if a third axis says which way it counts."""
    level: bool = True
    """Whether the first two axes lie side by side, as x and y do, and x and depth do not."""

    @classmethod
    def of(cls, data: Labelled | Description, layout: Layout) -> "Frame":
        """Read the frame that an object's coordinates are in."""
        held = Description.of(data)
        axes = [held[name] for name in layout.coords]
        positive = str(axes[2].attrs.get("positive", "")).lower() if len(axes) > 2 else ""
        units, system = axis_units(layout.coords, axes), axes_system(held, layout.coords)
        level = len(units) > 1
        if level and units[0] != units[1] and not layout.spherical:
            level = [held.roles[name] for name in layout.coords[:2]] == ["x", "y"] or system is not None
            # A unit that is stated for only one of x and y holds for both.
            units = (units[units[0] == "1"],) * 2 + units[2:] if level and "1" in units[:2] else units
        system = system and system.with_axes_in(LENGTHS.get(units[0]))
        return cls(layout.spherical, units, system, positive, level)

    @property
    def regular(self) -> "Frame":
        """The frame in which to measure: degrees east and north, or y in the unit of x.

        A height keeps its unit, in which a thin layer's anisotropy is moderate enough to be fitted.
        """
        if self.spherical:
            return replace(self, units=(*DEGREES, *self.units[2:]))
        if self.level and len(set(self.units[:2])) == 2 and all(map(metres_in, self.units[:2])):
            return replace(self, units=(self.units[0], self.units[0], *self.units[2:]))
        return self

    @property
    def native(self) -> "Frame":
        """The frame of a geotransform, or of shapes: the system's own units."""
        if self.system is None or self.system.parsed is None:
            return self.regular if self.spherical else self
        size = self.system.parsed.axis_info[0].unit_conversion_factor
        if self.spherical:
            level = ("grad", "grad") if np.isclose(size, np.pi / 200) else DEGREES
        else:
            level = (spelled_length(size),) * 2
        return replace(self, units=(*level, *self.units[2:]))

    @property
    def length_unit(self) -> str:
        """The unit of distances."""
        return "km" if self.spherical else self.unit(0)

    def like(self, other: "Frame", alike: bool) -> "Frame":
        """Return this with what it leaves unsaid taken from another. `alike` axes bear the same names."""
        if self.system == UNKNOWN_POLE and other.system and other.system.kind == "rotated":
            return replace(self, system=other.system)
        units = tuple(b if a == "1" else a for a, b in zip(self.units, other.units, strict=True))
        if self.system or self.spherical:
            if self.system and alike and not other.spherical and not other.system and self.spherical:
                # Plain x and y can only be compared as plain numbers.
                return Frame(False, other.units, None, self.positive)
            return replace(self, units=self.units[:2] + units[2:], positive=self.positive or other.positive)
        if other.spherical and (not alike or any(unit.lower() in LENGTHS for unit in self.units[:2])):
            return self
        return Frame(other.spherical, units, other.system, self.positive or other.positive, self.level)

    def unit(self, axis: int) -> str:
        """Return the unit of an axis, which is the system's own if none is stated."""
        unit = self.units[axis]
        return self.native.units[axis] if unit == "1" and self.system and axis < 2 else unit

    def __str__(self) -> str:
        return str(self.system or ("longitude and latitude" if self.spherical else "no stated system"))

    def differs(self, other: "Frame") -> bool:
        """Say whether going to the other frame needs a reprojection."""
        if self.system and other.system:
            unsaid = UNKNOWN_POLE in (self.system, other.system) and self.system.kind == other.system.kind
            return not (unsaid or same_system(self.system, other.system))
        system = self.system or other.system
        return self.spherical != other.spherical or bool(system and system.kind == "rotated")

    def reaches(self, other: "Frame") -> bool:
        """Say whether both frames say enough for places to pass between them."""
        return not self.differs(other) or all(frame.system or frame.spherical for frame in (self, other))

    def convert(self, columns: Sequence[xr.Variable], to: "Frame") -> list[xr.Variable]:
        """Return float64 coordinates in another frame, lazily if they are lazy.

        Reprojected axes of a grid become two-dimensional. A place that the other system lacks is NaN.
        """
        if not self.differs(to):
            return [rescaled(column, self._scale(to, axis)) for axis, column in enumerate(columns)]
        if not self.reaches(to):
            raise InputError(f"Cannot reproject from {self} to {to}. State the reference system of both.")
        source, target = (replace(frame, system=frame.system or WGS84) for frame in (self, to))
        systems = source.system or WGS84, target.system or WGS84
        transformer(*systems)
        level = xr.apply_ufunc(
            functools.partial(reproject, *systems),
            *source.convert(columns[:2], source.native),
            output_core_dims=[(), ()],
            dask="parallelized",
            output_dtypes=[float, float],
        )
        rest = [rescaled(column, self._scale(to, 2)) for column in columns[2:]]
        return [*target.native.convert(level, target), *rest]

    def _scale(self, to: "Frame", axis: int) -> tuple[float, float]:
        sign = -1 if axis == 2 and {self.positive, to.positive} == {"up", "down"} else 1
        if self.units[axis] == to.units[axis]:
            return sign, 0
        if self.spherical and axis < 2:
            return degrees_in(self._angle(axis)) / degrees_in(to._angle(axis)), 0
        # A frame with no system is in the other's, and only a stated unit can tell it otherwise.
        units = [frame._satellite(frame.unit(axis)) for frame in (self, to)]
        return sign * scale_between(units[0], units[1], f"The {'xyz'[axis]} axes")[0], 0

    def _angle(self, axis: int) -> str:
        in_grads = self.system is not None and '"grad"' in self.system.text
        return "grad" if self.units[axis] == "1" and in_grads else self.units[axis]

    def _satellite(self, unit: str) -> str:
        """Return the length that PROJ takes for a geostationary satellite's scanning angle."""
        height = self.system and self.system.attrs.get("perspective_point_height")
        return f"{height!r} m" if height and unit.startswith("rad") else unit
