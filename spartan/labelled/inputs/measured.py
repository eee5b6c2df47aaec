"""What keywords, names and attributes say of the values: their bounds, and if they are angles or classes."""

import functools
import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError, warn
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.inputs.numeric import is_lazy
from spartan.labelled.inputs.units import unit_of

TURNS = dict.fromkeys(("degree", "degrees", "deg", "°", "degree_true", "degrees_true", "degree true"), 360.0)
TURNS |= dict.fromkeys(("degreet", "degreest", "degree_t", "degrees_t", "degt", "degrees true"), 360.0)
TURNS |= dict.fromkeys(("radian", "radians", "rad"), 2 * math.pi)

# Names, in lower case and with no joining marks. A height or a statistic may stand before or after each.
_AROUND = (
    r"(?:\d+m(?:et(?:re|er))?|mean|avg|max|min|surface|nearsurface|daily|at|deg(?:rees?)?|pct|percent|\d+)*"
)
_DIRECTION = re.compile(
    _AROUND + r"(?:(?:wind|wave|swell|current|gust|wnd)(?:from|to)?dir(?:ection)?|wdir|drct|windrichtung"
    r"|(?P<short>wd|mwd|dd|dir|direction|azimuth|bearing|heading|aspect))" + _AROUND
)
_SHARE = re.compile(
    _AROUND
    + r"(?:rel(?:ative)?hum(?:idity)?|relh|rh|rhum|hurs?|humidity|(?:total)?cloud(?:cover|areafraction)"
    r"|seaice(?:concentration|areafraction))" + _AROUND
)
_CLASS = re.compile(
    r".*(?:class|category|landcover|landuse|lulc|soiltype|areatype|lithology|facies)(?:code|id|lccs)?"
)


def _named(data: xr.DataArray, pattern: re.Pattern[str]) -> re.Match[str] | None:
    names = (data.attrs.get("standard_name"), data.name, data.attrs.get("long_name"))
    plain = (re.sub(r"[\W_]", "", name.lower()) for name in names if isinstance(name, str) and len(name) < 60)
    return next(filter(None, map(pattern.fullmatch, plain)), None)


def _largest(data: xr.DataArray) -> float:
    """Return the largest value, or NaN if it would have to be computed."""
    known = data.dtype.kind in "iuf" and data.size and not is_lazy(data.variable)
    return float(np.fmax.reduce(data.values, axis=None)) if known else math.nan


def refuse_classes(name: object, labels: Sequence[Any], *, declared: bool = False) -> None:
    """Refuse the distinct values of a variable if they are `declared` as classes, or are all words."""
    if len(labels) and (declared or not any(re.match(r"\W*\d", str(label)) for label in labels)):
        raise InputError(
            f"{name} holds text or categories where a number is needed ({listing(map(repr, labels[:4]))}"
            f"{', ...' * (len(labels) > 4)}), and classes have no mean to map. Map each class as 1 and 0, "
            "which gives its probability, or use the classes in trend=."
        )


def check_classes(data: Any, name: object) -> None:
    """Refuse values that are text or categories, and warn of numbers that are the codes of classes."""
    dtype = data.dtype if hasattr(data, "dtype") else np.asarray(data).dtype
    declared = isinstance(dtype, pd.CategoricalDtype)
    lazy = isinstance(data, xr.DataArray) and not declared and is_lazy(data.variable)
    if declared or (not lazy and getattr(dtype, "kind", "O") in "OSUT"):
        labels = pd.Series(np.ravel(data), dtype=object).dropna().unique().tolist()
        if declared or all(isinstance(label, str | bytes) for label in labels):
            refuse_classes(name, labels, declared=declared)
    elif isinstance(data, xr.DataArray) and data.dtype.kind != "b":
        flags = [key for key in ("flag_meanings", "flag_masks", "flag_values") if key in data.attrs]
        if not flags and not (_named(data, _CLASS) and unit_of(data) == "1"):
            return
        if not lazy:
            codes = pd.unique(np.ravel(data.values))
            codes = codes[~np.isnan(codes)]
            listed: Any = data.attrs.get("flag_values")
            # A quantity may have a few flags beside its range, and 1 and 0 give a probability.
            beside = "flag_masks" not in flags and np.ndim(listed) and np.isin(codes, listed).mean() < 0.5
            if beside or (codes % 1).any() or (not flags and np.isin(codes, (0, 1)).all()):
                return
        warn(
            f"{name} holds the codes of classes, to judge by its {flags[0] if flags else 'name'}, and they "
            f"are averaged like a quantity. Map each class by itself, as {name} == code, which gives its "
            "probability."
        )


def as_period(period: Any, stated: float | None) -> float | None:
    """Read the `period` keyword."""
    if period is None or (isinstance(period, str) and period == "auto"):
        return None if period is None else stated
    if isinstance(period, bool) or not isinstance(period, Real) or not 0 < float(period) < math.inf:
        raise InputError(f'period must be "auto", None or a positive number such as 360, not {period!r}.')
    return float(period)


def stated_period(data: xr.DataArray) -> float | None:
    """Return a whole turn in the data's unit, if they are a direction by CF's name or by a plain one."""
    name, unit = str(data.attrs.get("standard_name", "")).strip(), unit_of(data).strip().lower()
    direction = name.endswith(("_from_direction", "_to_direction", "azimuth_angle")) or name.startswith(
        ("direction_of_", "platform_course", "platform_orientation")
    )
    direction |= "_from_direction_at_" in name or "true" in unit
    if " " in name or not (direction or (plain := _named(data, _DIRECTION))):
        return None
    # A short name may mean something else, unless its values come near a whole turn.
    short = not direction and plain and plain["short"] and (unit != "1" or plain["short"] != "wd")
    if unit in TURNS or (short and not (unit == "1" and 324 < _largest(data) <= 360)):
        return TURNS.get(unit)
    # Some services count in tens of degrees.
    if not short and unit == "1" and 36 < _largest(data) <= 360:
        return 360.0
    warn(
        f"{data.name} seems to be a direction, but its unit does not say how long a turn is, so it is "
        "averaged along a line. Give period=360 for degrees, or period=None if it is no angle."
    )
    return None


def stated_bounds(data: xr.DataArray) -> tuple[float, float]:
    """Return the valid range that the attributes state, or that of a share such as a relative humidity."""
    attrs, encoding = data.attrs, data.encoding
    whole = np.ravel(attrs.get("valid_range", ()))
    ends = whole if len(whole) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    found = [-math.inf, math.inf]
    if _named(data, _SHARE) and (unit := unit_of(data).lower()) in (
        "1",
        "%",
        "percent",
        "pct",
        "%rh",
        "fraction",
        "0-1",
    ):
        # With no unit, the values show whether the whole is 1 or 100. A fit drops a bound that they pass.
        found = [0, 1 if unit in ("fraction", "0-1") or (unit == "1" and _largest(data) < 2) else 100]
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
