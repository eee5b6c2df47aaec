"""A coordinate of time as numbers, and the clock that they count on."""

import numpy as np
import pandas as pd
import xarray as xr

from spartan.errors import InputError
from spartan.labelled.inputs.dates import read_dates
from spartan.labelled.inputs.numeric import as_float, checked_variable, is_lazy
from spartan.labelled.inputs.units import calendar_of, unit_of

DATES = "dates of the standard calendar"


def as_times(coordinate: xr.DataArray, name: str) -> xr.Variable:
    """Return float64 times, with NaN for those that are missing. Dates are days since 1970."""
    if coordinate.dtype.kind not in "OUT" or is_lazy(coordinate.variable):
        return checked_variable(coordinate, name)
    if (coordinate := _without_text(coordinate, name)).dtype.kind in "mM":
        return checked_variable(coordinate, name)
    cells = np.asarray(coordinate.values, object)
    known, times = ~pd.isna(cells) & (cells != ""), np.full(cells.shape, np.nan)
    given = cells[known]
    times[known] = as_float(given, name)
    return xr.Variable(coordinate.dims, times)


def clock_of(coordinate: xr.DataArray) -> str:
    """Say what times count, in words that are equal only if their numbers can be compared."""
    coordinate = _without_text(coordinate, str(coordinate.name))
    unit, calendar = unit_of(coordinate), calendar_of(coordinate)
    if coordinate.dtype.kind in "OUT" and not is_lazy(coordinate.variable):
        first = _first(coordinate)
        calendar = None if isinstance(first, int | float) else getattr(first, "calendar", "standard")
    # `spartan.points` turns dates into plain days.
    if calendar in ("standard", "gregorian", "proleptic_gregorian") or (not calendar and unit == "days"):
        return DATES
    if calendar:
        return f"dates of the {calendar} calendar"
    return "days" if coordinate.dtype.kind == "m" else "plain numbers" if unit == "1" else unit


def unit_on(clock: str) -> str:
    """Return the unit of a span of time. It is singular, because a reader would decode "days"."""
    unit = "day" if clock.startswith("dates of") else "1" if clock == "plain numbers" else clock
    unit = unit.split(" since ")[0]
    return unit.removesuffix("s") if unit in ("days", "hours", "minutes", "seconds") else unit


def require_same_clock(ours: str, theirs: str, names: tuple[str, str]) -> None:
    """Refuse times that count from other origins, or in other units or calendars."""
    plain = "plain numbers" in (ours, theirs) and not any(c.startswith("dates of") for c in (ours, theirs))
    if ours != theirs and not plain:
        raise InputError(
            f"The times of {names[0]} are in {ours}, but those of {names[1]} are in {theirs}. Convert one."
        )


def _first(coordinate: xr.DataArray) -> object:
    return next((cell for cell in coordinate.values.flat if not pd.isna(cell)), None)


def _without_text(coordinate: xr.DataArray, name: str) -> xr.DataArray:
    if (
        coordinate.dtype.kind not in "OUT"
        or is_lazy(coordinate.variable)
        or not isinstance(_first(coordinate), str)
    ):
        return coordinate
    return xr.DataArray(
        read_dates(coordinate.values.ravel(), name).reshape(coordinate.shape), dims=coordinate.dims
    )
