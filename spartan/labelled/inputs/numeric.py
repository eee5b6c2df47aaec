"""Where users' arrays become float64, or an error that names the first bad row."""

import datetime
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from spartan.errors import InputError
from spartan.labelled.inputs.cf_decoding import is_plain, unpacked
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.inputs.units import is_quantity

# Squares and fourth powers of anything larger overflow; such a number is a fill value, not a measurement.
LARGEST = 1e60


def as_float(values: Any, name: object, origin: Sequence[int] = ()) -> NDArray[np.float64]:
    """Return float64, with NaN for what is masked or missing, and dates in days since 1970.

    If the values are a chunk, `origin` is its place in the whole.
    """
    if is_quantity(values):
        if not values.unitless:
            raise InputError(f"{name} is a quantity in {values.units}. Give it as plain numbers.")
        values = values.magnitude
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
        epoch = cells[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return np.reshape([(time - epoch) / datetime.timedelta(1) for time in cells], array.shape)
    if holds_dates(cells):
        return as_float(pd.to_datetime(cells, utc=True).tz_localize(None), name).reshape(array.shape)
    numbers = pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (text := np.flatnonzero(np.isnan(numbers) & ~pd.isna(cells))).size:
        raise InputError(
            f"{name} holds text where a number is needed: {cells[text[0]]!r} at "
            f"{_place(int(text[0]), array.shape, origin)}. Correct it, or mark it as missing with NaN."
        )
    return numbers.reshape(array.shape)


def holds_dates(values: NDArray) -> bool:
    """Say whether an array holds NumPy's dates, or Python's with or without a time zone."""
    return pd.api.types.infer_dtype(values[~pd.isna(values)]) in ("date", "datetime", "datetime64")


def checked(
    values: Any, name: object, *, latitude: bool = False, origin: Sequence[int] = ()
) -> NDArray[np.float64]:
    """Return `as_float(values)`, having refused infinities and impossible latitudes."""
    array = as_float(values, name, origin)
    # Latitudes stored as float32 or summed from steps overshoot the pole by a hair.
    limit = 90.0001 if latitude else LARGEST
    if array.size and (np.fmax.reduce(array, axis=None) > limit or np.fmin.reduce(array, axis=None) < -limit):
        first = int(np.flatnonzero(np.abs(array) > limit)[0])
        value, place = array.flat[first], _place(first, array.shape, origin)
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


def _place(flat: int, shape: tuple[int, ...], origin: Sequence[int]) -> str:
    index = np.add(np.unravel_index(flat, shape or (1,)), origin or 0).tolist()
    return f"row {index[0]}" if len(index) == 1 else f"index {tuple(index)}"


def is_lazy(variable: xr.Variable) -> bool:
    """Say whether dask backs a variable that is not still in its file. `chunks` is many times as slow."""
    return hasattr(variable.data, "dask")


def checked_variable(
    data: xr.DataArray | xr.Variable, name: object, *, latitude: bool = False
) -> xr.Variable:
    """Return `checked` values with their dimensions. Lazy values are checked as they are computed."""
    variable = data if isinstance(data, xr.Variable) else data.variable
    variable = variable if is_plain(variable) else unpacked(data, name=name)
    if not is_lazy(variable):
        return xr.Variable(data.dims, checked(variable.values, name, latitude=latitude), fastpath=True)
    check = functools.partial(_checked_chunk, name, latitude)
    return xr.Variable(data.dims, variable.data.map_blocks(check, meta=np.empty((0,) * data.ndim)))


def _checked_chunk(name: object, latitude: bool, chunk: NDArray, block_info: Any = None) -> NDArray:
    origin = [start for start, _ in block_info[0]["array-location"]]
    return checked(chunk, name, latitude=latitude, origin=origin)


def as_chunks(chunks: Any, default_dims: Sequence[Hashable], dims: Sequence[Hashable]) -> dict[Hashable, Any]:
    """Read the `chunks` keyword as a size for each dimension. A single size applies to `default_dims`."""
    wishes = dict(chunks) if isinstance(chunks, Mapping) else dict.fromkeys(default_dims, chunks)
    if unknown := [dim for dim in wishes if dim not in dims]:
        raise InputError(
            f"chunks names {listing(unknown)}, but the result's dimensions are: {listing(dims)}."
        )
    return dict.fromkeys(default_dims, "auto") | {
        dim: n if np.isscalar(n) and n in ("auto", -1) else as_count(n, "chunks", other='"auto", -1 or ')
        for dim, n in wishes.items()
    }


def as_count(value: Any, name: str, least: int = 1, other: str = "") -> int:
    """Return a whole number of at least `least`. `other` words the remaining choices for the message."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be {other}a whole number of at least {least}, not {value!r}.")
    return int(value)
