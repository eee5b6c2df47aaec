"""The verb `grid`: a regular target that covers the data."""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError
from spartan.labelled.inputs.cf_decoding import unpacked
from spartan.labelled.inputs.coordinates import (
    Description,
    Labelled,
    Names,
    axes_system,
    find_layout,
    listing,
)
from spartan.labelled.inputs.frames import DEGREES, Frame
from spartan.labelled.inputs.numeric import as_count, as_float, checked
from spartan.labelled.inputs.units import calendar_of, is_quantity, scale_between, spelled

# By dimension: the nodes along the longest side, if neither shape nor spacing is given.
DEFAULT_NODES = {1: 1000, 2: 200, 3: 50}
MAX_CELLS = 1_000_000_000
MAX_SIDE = 100_000_000
_KEPT = ("units", "standard_name", "long_name", "axis", "positive")


def grid(
    data: Labelled,
    *,
    shape: int | Sequence[int] | None = None,
    spacing: float | Sequence[float] | None = None,
    coords: Names = None,
    dim: Names = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Return a regular target that covers the data.

    Parameters
    ----------
    data : DataArray or Dataset
        Anything with spatial coordinates.
    shape : int or sequence of int, optional
        The nodes along each dimension, in the order of the result: (y, x), (lat, lon) or (z, y, x).
    spacing : float or sequence of float, optional
        The distance between nodes, in that order and in the coordinates' own unit: degrees for longitude and
        latitude, days for time. A pint quantity is converted. With neither keyword, the longest side of a map
        has 200 nodes.
    coords, dim, threads
        As for `constraints`.
    """
    held = Description.of(data)
    data, layout = held.source, find_layout(held, coords, dim)
    names = layout.coords[::-1]
    if shape is not None and spacing is not None:
        raise InputError("Give shape or spacing, not both.")
    frame = Frame.of(held, layout)
    given = {name: data[name] for name in names}
    if layout.spherical:
        given |= _in_degrees(data, layout.coords, frame)
    lon, lat = layout.coords[:2] if layout.spherical else (None, None)
    spans = [_span(given[name], name, name == lat, name == lon) for name in names]
    low, sides = np.array([span[0] for span in spans]), np.array([span[1] - span[0] for span in spans])
    if spacing is not None:
        steps = _steps(spacing, names, frame)
        if not (np.isfinite(steps) & (steps > 0)).all():
            raise InputError(f"spacing must be positive, not {spacing}.")
        counts = np.ceil(np.minimum(sides / np.maximum(steps, 1e-200), 1e90) - 1e-9) + 1
    else:
        if shape is None:
            counts = np.rint(sides / (sides.max() or 1) * (DEFAULT_NODES[len(names)] - 1)) + 1
            counts = np.where(sides > 0, np.maximum(counts, 10), 1)
        else:
            counts = np.array(
                [float(as_count(n, "shape")) for n in _per_axis(np.asarray(shape), names, "shape").tolist()]
            )
        steps = np.where(sides > 0, sides, sides.max() or 1) / np.maximum(counts - 1, 1)
    if math.prod(counts) > MAX_CELLS or counts.max() > MAX_SIDE:
        raise InputError(
            f"A grid of {' x '.join(f'{n:.6g}' for n in counts)} cells is past the limit of {MAX_CELLS:,} "
            f"in all or {MAX_SIDE:,} a side. The data span {' x '.join(f'{side:g}' for side in sides)} "
            f"in the unit of {listing(names)}: is the spacing in that unit?"
        )
    axes = {}
    for i, name in enumerate(names):
        nodes = low[i] + steps[i] * np.arange(counts[i])
        if spacing is None and sides[i] and counts[i] > 1:
            nodes[-1] = spans[i][1]
        axes[name] = _axis(_within_poles(nodes) if name == lat else nodes, given[name])
    result = xr.Dataset(coords=axes)
    if system := axes_system(held, layout.coords):
        result = result.assign_coords({system.name: system.variable}).assign_attrs(grid_mapping=system.name)
    return result


def _in_degrees(data: Labelled, names: tuple[str, ...], frame: Frame) -> dict[str, xr.DataArray]:
    """Return those of longitude and latitude that are not in degrees east and north, converted."""
    sizes = frame.convert([xr.Variable((), 1.0)] * len(names), frame.regular)
    rotated = frame.system and frame.system.kind == "rotated"
    return {
        name: xr.DataArray(unpacked(data[name]) * size, name=name).assign_attrs(
            {key: item for key, item in data[name].attrs.items() if key in _KEPT},
            units="degrees" if rotated else unit,
        )
        for name, size, unit in zip(names, sizes, DEGREES, strict=False)
        if size != 1
    }


def _steps(spacing: Any, names: tuple[str, ...], frame: Frame) -> Floats:
    """Read `spacing`, whose pint quantities are converted to the unit of each axis."""
    if not any(map(is_quantity, spacing if isinstance(spacing, list | tuple) else [spacing])):
        return _per_axis(as_float(spacing, "spacing"), names, "spacing")
    steps = list(spacing) if isinstance(spacing, list | tuple) or np.ndim(spacing.magnitude) else [spacing]
    places = _per_axis(np.arange(len(steps)) if len(steps) > 1 else np.array(0), names, "spacing")
    units = [
        "degree" if frame.spherical and axis < 2 else frame.unit(axis) for axis in reversed(range(len(names)))
    ]
    if "1" in units:
        raise InputError(f"spacing has a unit, but not all of {listing(names)} do. Give plain numbers.")
    return np.array([_in_unit(steps[place], unit) for place, unit in zip(places, units, strict=True)])


def _in_unit(step: Any, unit: str) -> float:
    if not is_quantity(step):
        return float(step)
    return float(step.magnitude) * scale_between(spelled(step.units), unit, "The spacing and the axes")[0]


def _per_axis(values: np.ndarray, names: tuple[str, ...], keyword: str) -> np.ndarray:
    if values.shape not in ((), (len(names),)):
        raise InputError(f"{keyword} must be one number, or one for each of ({listing(names)}).")
    return np.broadcast_to(values, len(names))


def _span(coordinate: xr.DataArray, name: str, latitude: bool, longitude: bool) -> tuple[float, float]:
    values = checked(unpacked(coordinate).values, name, latitude=latitude).ravel()
    values = values[~np.isnan(values)]
    if not values.size:
        raise InputError(f"{name} has no valid values, so there is nothing to cover.")
    low, high = float(values.min()), float(values.max())
    if longitude and high - low > 180:
        # Stations across the date line or Greenwich are covered the short way round.
        around = np.unique(low + (values - low) % 360)
        gaps = np.diff(around, append=low + 360)
        if gaps.max() > max(2 * gaps[-1], 30):
            start = float(around[gaps.argmax() + 1])
            start -= 360 * (start > 180)
            return start, start + 360 - float(gaps.max())
    return low, high


def _within_poles(latitudes: Floats) -> Floats:
    """Keep the rows evenly spaced, moving them south if the last would pass the pole."""
    moved = latitudes - max(latitudes[-1] - 90, 0)
    return np.clip(moved[moved >= -90 - 1e-9], -90, 90)


def _axis(nodes: Floats, like: xr.DataArray) -> Any:
    attrs = {key: like.attrs[key] for key in _KEPT if key in like.attrs}
    if like.dtype.kind in "mM":
        span = np.rint(nodes * 86_400e6).astype("timedelta64[us]")
        times = span + np.datetime64("1970-01-01") if like.dtype.kind == "M" else span
        # pandas 2 takes equal times of different precision for different labels.
        return like.name, times.astype(np.promote_types(times.dtype, like.dtype)), attrs
    if calendar_of(like):
        first = like.values.flat[0]
        days = nodes - as_float([first], like.name)
        return like.name, [first + datetime.timedelta(day) for day in days], attrs
    return like.name, nodes, attrs
