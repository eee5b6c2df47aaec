"""The verb `grid`: a regular target that covers the data."""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import Labelled, Names, find_layout, listing
from spartan.labelled.inputs.numeric import as_count, as_float, checked
from spartan.labelled.inputs.stored import unpacked
from spartan.labelled.inputs.units import calendar_of
from spartan.labelled.results.attributes import grid_mapping, is_projection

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
        latitude, days for time. With neither keyword, the longest side of a map has 200 nodes.
    coords, dim, threads
        As for `constraints`.
    """
    layout = find_layout(data, coords, dim)
    names = layout.coords[::-1]
    if shape is not None and spacing is not None:
        raise InputError("Give shape or spacing, not both.")
    spans = [
        _span(data[name], name, layout.spherical and i == 0, layout.spherical and i == 1)
        for i, name in enumerate(names)
    ]
    low, sides = np.array([span[0] for span in spans]), np.array([span[1] - span[0] for span in spans])
    if spacing is not None:
        steps = _per_axis(as_float(spacing, "spacing"), names, "spacing")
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
        axes[name] = _axis(_within_poles(nodes) if layout.spherical and i == 0 else nodes, data[name])
    result = xr.Dataset(coords=axes)
    mapping = grid_mapping(data)
    if mapping and mapping[1] is not None and not (layout.spherical and is_projection(mapping[1])):
        result = result.assign_coords({mapping[0]: mapping[1]}).assign_attrs(grid_mapping=mapping[0])
    return result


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
        return like.name, span + np.datetime64("1970-01-01") if like.dtype.kind == "M" else span, attrs
    if calendar_of(like):
        first = like.values.flat[0]
        days = nodes - as_float([first], like.name)
        return like.name, [first + datetime.timedelta(day) for day in days], attrs
    return like.name, nodes, attrs
