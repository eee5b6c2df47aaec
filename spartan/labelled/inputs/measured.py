"""What the keywords and the attributes say of the values: their bounds, and whether they are angles."""

import functools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError
from spartan.labelled.inputs.units import unit_of

TURNS = dict.fromkeys(("degree", "degrees", "deg", "°", "degree_true", "degrees_true", "degree true"), 360.0)
TURNS |= dict.fromkeys(("degreet", "degreest", "degree_t", "degrees_t", "degt", "degrees true"), 360.0)
TURNS |= dict.fromkeys(("radian", "radians", "rad"), 2 * math.pi)


def as_period(period: Any, stated: float | None) -> float | None:
    """Read the `period` keyword."""
    if period is None or (isinstance(period, str) and period == "auto"):
        return None if period is None else stated
    if isinstance(period, bool) or not isinstance(period, Real) or not 0 < float(period) < math.inf:
        raise InputError(f'period must be "auto", None or a positive number such as 360, not {period!r}.')
    return float(period)


def stated_period(data: xr.DataArray) -> float | None:
    """Return a whole turn in the data's unit, if they are a CF direction."""
    name, unit = str(data.attrs.get("standard_name", "")).strip(), unit_of(data).strip().lower()
    direction = name.endswith(("_from_direction", "_to_direction", "azimuth_angle")) or name.startswith(
        ("direction_of_", "platform_course", "platform_orientation")
    )
    direction |= "_from_direction_at_" in name or "true" in unit
    return TURNS.get(unit) if direction and " " not in name else None


def stated_bounds(data: xr.DataArray) -> tuple[float, float]:
    """Return the valid range that the attributes state, and infinity for an end that they do not."""
    attrs, encoding = data.attrs, data.encoding
    whole = np.ravel(attrs.get("valid_range", ()))
    ends = whole if len(whole) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    found = [-math.inf, math.inf]
    for i, end in enumerate(map(np.asarray, ends)):
        if end.dtype.kind in "iuf" and end.size == 1 and np.isfinite(end).all():
            # Whole numbers beside packed values are packed too.
            packing = encoding if end.dtype.kind != "f" else {}
            found[i] = end.item() * float(packing.get("scale_factor", 1)) + float(
                packing.get("add_offset", 0)
            )
    return (found[0], found[1]) if found[0] < found[1] else (-math.inf, math.inf)


def within_bounds(values: xr.Variable, bounds: tuple[float, float]) -> xr.Variable:
    """Return values that are checked against the user's bounds, when they are computed."""
    check = functools.partial(_checked, bounds)
    if values.chunks is None:
        return xr.Variable(values.dims, check(values.values))
    return xr.Variable(values.dims, values.data.map_blocks(check, meta=np.empty((0,) * values.ndim)))


def _checked(bounds: tuple[float, float], values: Floats, block_info: Any = None) -> Floats:
    # A bound such as 0.1 may round either way in single precision.
    low, high = (bound + side * 1e-7 * abs(bound) for bound, side in zip(bounds, (-1, 1), strict=True))
    if (outside := (values < low) | (values > high)).any():
        origin: Sequence[int] = [start for start, _ in block_info[0]["array-location"]] if block_info else []
        count = int(outside.sum())
        raise InputError(
            f"The value {values[outside][0]:g} at {place(np.add(np.argwhere(outside)[0], origin or 0))} is "
            f"outside the bounds {bounds[0]:g} to {bounds[1]:g}{f', as are {count - 1} more' * (count > 1)}. "
            "Correct it, mark it as missing with NaN, or widen the bounds."
        )
    return np.clip(values, *bounds)


def place(index: Any) -> str:
    """Name a position, counted from 0."""
    index = np.ravel(index).tolist()
    return f"row {index[0]}" if len(index) == 1 else f"index {tuple(index)}"


def censored_by_default(data: xr.DataArray, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords, with the coordinate that `read` makes of cells such as <0.5 if none is named."""
    wish = keywords.get("censored")
    if wish is None and "censored" in data.coords and data["censored"].dtype.kind in "biuf":
        wish = "censored"
    return {**keywords, "censored": None if wish is False else wish}
