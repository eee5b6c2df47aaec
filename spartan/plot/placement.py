"""Where a result lies in a picture: one slice, in at most two dimensions, whole across the date line."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import Names, find_layout, listing, role_of
from spartan.labelled.inputs.frames import Frame
from spartan.labelled.inputs.numeric import as_float
from spartan.labelled.inputs.units import metres_in
from spartan.plot.canvas import mark_dates, with_unit
from spartan.plot.coasts import draw_coasts

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

# By the number of sample dimensions: more nodes along one than this cannot be told apart in a panel.
MOST_NODES = {1: 200_000, 2: 1000, 3: 1000}
# Degrees. Longitudes with no wider gap go round the globe, and keep the range that they came in.
OPEN_GAP = 30.0
# A map whose sides differ by more than this is stretched, as to scale it would be a sliver.
MOST_ELONGATION = 12.0


def thinned(field: Labelled, coords: Names = None) -> Labelled:
    """Return every n-th node along the dimensions that have more than a picture can show."""
    dims = find_layout(field, coords).sample_dims
    most = MOST_NODES.get(len(dims), 1)
    return field.isel({dim: slice(None, None, math.ceil(field.sizes[dim] / most) or 1) for dim in dims})


@dataclass(frozen=True)
class Placed:
    """One slice in memory. `names` are its one or two coordinates in the picture."""

    field: xr.DataArray
    names: tuple[str, ...]
    spherical: bool
    level: str = ""
    """Which level of a three-dimensional grid this is."""

    @classmethod
    def of(cls, field: xr.DataArray, coords: Names, *, thin: bool = True) -> "Placed":
        """Place a field. Of a three-dimensional grid this is the middle level, and of points their plan."""
        layout = find_layout(field, coords)
        if several := [dim for dim in layout.ensemble_dims if field.sizes[dim] != 1]:
            raise InputError(
                f"A map shows one slice, but there is one for each {listing(several)}. "
                f"Select one, as in .isel({several[0]}=0)."
            )
        if not field.size:
            raise InputError("There is nothing to draw: the result has no points.")
        field = field.squeeze(layout.ensemble_dims)
        names, level = [name for name in layout.coords if field[name].ndim] or list(layout.coords), ""
        if len(names) == 3 and field.ndim == 3:
            flat = {dim for name in names[:2] for dim in field[name].dims}
            dim = next((dim for dim in field.dims if dim not in flat), field.dims[0])
            field = field.isel({dim: field.sizes[dim] // 2})
            height = field[names[2] if not field[names[2]].ndim else dim].values
            level = f"{names[2]} = {height:.4g}" if height.dtype.kind == "f" else f"{names[2]} = {height}"
        if not field.ndim:
            field = field.expand_dims("point")
        elif thin:
            field = thinned(field, layout.coords)
        return cls(field.compute(), tuple(names[:2]), layout.spherical and len(names) == 2, level)

    def along(self, axis: int) -> np.ndarray:
        """Return one coordinate at every node, in the shape of the field. Dates stay dates on a line."""
        values = self.field[self.names[axis]].variable.set_dims(self.field.sizes).values
        if len(self.names) == 1 and values.dtype.kind == "M":
            return values
        return as_float(values, self.names[axis])

    def plan(self) -> tuple[Floats, Floats]:
        """Return both coordinates at every node, with longitudes that do not jump."""
        x = self.along(0)
        return _continuous(x) if self.spherical else x, self.along(1)

    def proportions(self) -> tuple[float | None, float]:
        """Return the aspect that makes the map true at its middle, or None, and its height over its width."""
        if len(self.names) == 1:
            return None, 0.5
        x, y = self.plan()
        if not np.isfinite(x + y).any():
            return None, 1.0
        middle = (np.nanmin(y) + np.nanmax(y)) / 2
        aspect = 1 / max(math.cos(math.radians(middle)), 1 / MOST_ELONGATION) if self.spherical else 1.0
        width, height = np.nanmax(x) - np.nanmin(x), aspect * (np.nanmax(y) - np.nanmin(y))
        if not (width < MOST_ELONGATION * height and height < MOST_ELONGATION * width):
            return None, 0.5 if width >= height else 1.5
        return aspect, height / width

    @property
    def frame(self) -> Frame:
        """The reference system and the units of the picture's coordinates."""
        return Frame.of(self.field, find_layout(self.field, self.names))

    def transform(self, ax: Axes) -> dict[str, Any]:
        """Return the keyword that tells Cartopy's axes what the coordinates mean. Other axes need none."""
        if not _is_cartopy(ax):
            return {}
        from cartopy import crs

        frame = self.frame
        if self.spherical and not (frame.system and frame.system.kind == "rotated"):
            return {"transform": crs.PlateCarree()}
        if not (frame.system and frame.system.parsed):
            raise InputError(
                "Cartopy's axes need to know the reference system. State it with spartan.io.attach_crs, "
                "or pass transform=."
            )
        if self.spherical:
            pole = frame.system.parsed.to_cf()
            lon, lat = pole["grid_north_pole_longitude"], pole["grid_north_pole_latitude"]
            return {"transform": crs.RotatedPole(lon, lat, pole["north_pole_grid_longitude"])}
        if metres_in(frame.unit(0)) != metres_in(frame.native.unit(0)):
            raise InputError(f"Cartopy takes {frame} in {frame.native.unit(0)}. Convert the coordinates.")
        return {"transform": crs.Projection(frame.system.parsed)}

    def finish(self, ax: Axes, artist: Any, label: str, extend: str, coastlines: bool) -> None:
        """Give a map its proportions, its colour bar and, if it is of longitude and latitude, the coasts."""
        aspect, shape = self.proportions()
        if not _is_cartopy(ax):
            ax.set_aspect(aspect or "auto")
        # An inset follows the map's own height, which the aspect changes.
        width = 0.03 * max(shape, 1)
        ax.figure.colorbar(artist, cax=ax.inset_axes((1 + width, 0, width, 1)), label=label, extend=extend)
        if not coastlines:
            return
        if _is_cartopy(ax):
            from cartopy.crs import PlateCarree

            draw_coasts(ax, np.array(cast(Any, ax).get_extent(PlateCarree())), transform=PlateCarree())
        elif self.spherical and not ((system := self.frame.system) and system.kind == "rotated"):
            draw_coasts(ax, np.r_[np.sort(ax.get_xlim()), np.sort(ax.get_ylim())])

    def label(self, ax: Axes) -> None:
        """Name the axes, or on the sphere mark them in degrees. Cartopy's are left to their gridlines."""
        if _is_cartopy(ax):
            return
        for name, axis in zip(self.names, (ax.xaxis, ax.yaxis), strict=False):
            attrs = self.field[name].attrs
            if self.spherical:
                axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 3, 5, 6, 10]))
                axis.set_major_formatter(FuncFormatter(_longitude if axis is ax.xaxis else _latitude))
                continue
            axis.set_label_text(with_unit(name, attrs.get("units")))
            if len(self.names) == 2:
                axis.set_major_locator(MaxNLocator(5 if axis is ax.xaxis else 7, steps=[1, 2, 5, 10]))
                ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
            elif self.field[name].dtype.kind == "M":
                mark_dates(ax)
            if axis is ax.yaxis and attrs.get("positive") == "down" and role_of(name, attrs) != "y":
                axis.set_inverted(True)


def _is_cartopy(ax: Axes) -> bool:
    return hasattr(ax, "projection")


def _continuous(longitudes: Floats) -> Floats:
    """Cut the circle at the widest gap between the longitudes."""
    seen = np.unique(longitudes[np.isfinite(longitudes)])
    if not seen.size or seen[-1] - seen[0] <= 180:
        return longitudes
    around = np.unique(seen[0] + (seen - seen[0]) % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if gaps.max() <= max(2 * gaps[-1], OPEN_GAP):
        return longitudes
    cut = around[gaps.argmax()] + gaps.max() / 2
    return (longitudes - cut) % 360 + cut - 360 * (cut > 0)


def _longitude(degrees: float, position: Any) -> str:
    east = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(east):.8g}°" + ("" if abs(east) in (0, 180) else "E" if east > 0 else "W")


def _latitude(degrees: float, position: Any) -> str:
    north = round(degrees, 6)
    return f"{abs(north):.8g}°" + ("" if not north else "N" if north > 0 else "S")
