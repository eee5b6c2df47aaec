"""Where users' arrays become float64, or an error that names the first bad row."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from spartan.errors import InputError

# Squares and fourth powers of anything larger overflow; such a number is a fill value, not a measurement.
LARGEST = 1e60


def as_float(values: Any, name: object) -> NDArray[np.float64]:
    """Return float64, with NaN for what is masked or missing, and times in days."""
    if isinstance(values, np.ma.MaskedArray):
        hidden = np.ma.getmaskarray(values)
        result = np.full(values.shape, np.nan)
        result[~hidden] = as_float(values.data[~hidden], name)
        return result
    array = np.asarray(values)
    if array.dtype.kind == "M":
        array = array - np.datetime64("1970-01-01")
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "D")
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex. Map its real and imaginary parts one at a time.")
    cells = array.astype(object).ravel()
    if cells.size and hasattr(cells[0], "calendar"):
        days = [time.toordinal(fractional=True) for time in cells]
        return np.array(days, dtype=np.float64).reshape(array.shape)
    numbers = pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (text := np.flatnonzero(np.isnan(numbers) & ~pd.isna(cells))).size:
        raise InputError(
            f"{name} holds text where a number is needed: {cells[text[0]]!r} at "
            f"{_place(int(text[0]), array.shape)}. Correct it, or mark it as missing with NaN."
        )
    return numbers.reshape(array.shape)


def checked(values: Any, name: object, *, latitude: bool = False) -> NDArray[np.float64]:
    """Return `as_float(values)`, having refused infinities and impossible latitudes."""
    array = as_float(values, name)
    # Latitudes stored as float32 or summed from steps overshoot the pole by a hair.
    limit = 90.0001 if latitude else LARGEST
    if array.size and (np.fmax.reduce(array, axis=None) > limit or np.fmin.reduce(array, axis=None) < -limit):
        first = int(np.flatnonzero(np.abs(array) > limit)[0])
        value, place = array.flat[first], _place(first, array.shape)
        if np.isinf(value):
            raise InputError(f"{name} is infinite at {place}. Correct it, or mark it as missing with NaN.")
        if latitude:
            raise InputError(
                f"{name} is {value:g} at {place}, but a latitude lies between -90 and 90. "
                "Are longitude and latitude swapped, or are these planar coordinates?"
            )
        raise InputError(
            f"{name} is {value:g} at {place}, beyond the limit of {LARGEST:g}. Rescale or mask it."
        )
    return array


def _place(flat: int, shape: tuple[int, ...]) -> str:
    if len(shape) <= 1:
        return f"row {flat}"
    return f"index {tuple(int(i) for i in np.unravel_index(flat, shape))}"


def checked_variable(data: xr.DataArray, name: object, *, latitude: bool = False) -> xr.Variable:
    """Return `checked` values with their dimensions. Lazy values are checked as they are computed."""
    if data.chunks is None:
        return xr.Variable(data.dims, checked(data.values, name, latitude=latitude))
    check = functools.partial(checked, name=f"In one chunk, {name}", latitude=latitude)
    return xr.Variable(data.dims, data.data.map_blocks(check, meta=np.empty((0,) * data.ndim)))


def as_count(value: Any, name: str, least: int = 1, other: str = "") -> int:
    """Return a whole number of at least `least`. `other` words the remaining choices for the message."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be {other}a whole number of at least {least}, not {value!r}.")
    return int(value)
