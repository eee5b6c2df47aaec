"""Read each column of a table as what it is for: places, times, measurements, flags or labels."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from spartan.errors import InputError, warn
from spartan.io.names import plain
from spartan.io.tables.angles import read_angles
from spartan.io.tables.cells import TRACES
from spartan.io.tables.columns import Roles
from spartan.io.tables.numbers import NumberReader
from spartan.io.tables.table import Column, RawTable, Stored, count_of
from spartan.labelled.inputs.coordinates import role_of
from spartan.labelled.inputs.dates import MODEL_CALENDARS, NotDates, compact_dates, is_date, read_dates
from spartan.labelled.inputs.measured import refuse_classes
from spartan.labelled.inputs.numeric import LARGEST

# Latitudes overshoot the pole by a hair when rounded; longitudes may run a turn past either convention.
DEGREE_LIMITS = {"lat": 90.0001, "lon": 720.0}

_OPPOSITES = {"degrees_west": "degrees_east", "degrees_south": "degrees_north"}
# The unit that counts backwards, how a heading may end to say so, and the letters of the hemispheres.
_SIDES = {
    "lon": ("degrees_west", r"^((dec\w*\.? )?(deg\w*\.?|dd) )?(w|west)$", "EW"),
    "lat": ("degrees_south", r"^((dec\w*\.? )?(deg\w*\.?|dd) )?(s|south)$", "NS"),
}
# Of the marks for a missing number, those that are not also a likely name for a class, as "none" is.
_NO_LEVEL = {"na", "n/a", "#n/a", "nan", "<na>", "null"}


def variables_of(
    reader: NumberReader, roles: Roles, dated: Collection[str], numeric: Collection[str]
) -> dict[str, xr.Variable]:
    """Return every column, and the flag ``censored`` if the value has cells such as "<0.5"."""
    request, variables, below = reader.request, {}, None
    flag = next((name for name, word in roles.companions.items() if word == request.censored), "censored")
    for column in reader.table.columns:
        name, word = column.name, roles.companions.get(column.name, "")
        units = column.units
        values: NDArray[Any] | None = None
        if name == roles.value:
            values, below = _measurements(column, reader, numeric=name in numeric)
            _check_range(values, name, None, reader.table)
        elif name in roles.coords:
            values, units = _axis(column, reader, dated=name in dated)
        elif name == roles.time:
            values = _model_time(column, reader, dated=name in dated)
        elif word == request.censored or (plain(name) == flag and not word and not request.censored):
            values = _flags(column, reader, needed=bool(word))
            name = name if values is None else flag
        elif name in dated:
            values = _times(column, reader, needed=False)
        elif word == request.error or (word and _has_numbers(column, reader)):
            values = reader.read(column)
            _check_range(values, name, None, reader.table)
        elif word in request.drifts and column.values is None:
            values = _levels(column, reader)
        if values is None:
            values = other_column(column, reader, numeric=name in numeric)
        variables[name] = xr.Variable(
            "point", values, {"units": units} if units and values.dtype.kind != "M" else {}
        )
    if below is not None:
        if flag in variables and variables[flag].dtype != bool:
            raise InputError(
                f"{roles.value} has cells such as <0.5, whose flag needs the name {flag}. Rename that column."
            )
        reader.notes.append(f"Took {count_of(int(below.sum()), 'value')} as below a detection limit.")
        variables[flag] = xr.Variable("point", below | variables[flag].values if flag in variables else below)
    return variables


def is_dated(column: Column, marks: Collection[str]) -> bool:
    """Return whether a column holds dates or times of day."""
    if column.values is not None:
        return column.values.dtype.kind == "M"
    return is_date(column.first(marks))


def _measurements(
    column: Column, reader: NumberReader, *, numeric: bool
) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """Return the values, and where they are upper limits. A trace of rain was measured, and counts as 0."""
    traces = TRACES - set(reader.marks)
    if not numeric and (column.values is None or column.values.dtype == object):
        labels = [cell for cell in pd.unique(column.texts()) if cell.lower() not in {*reader.marks, *traces}]
        refuse_classes(f"{column.name} in {reader.table.source}", labels, declared=column.values is not None)
    try:
        return reader.read_limits(column)
    except InputError:
        found = [cell.strip().lower() in traces for cell in column.cells]
        if not any(found):
            raise
        cells = [Stored(0) if trace else cell for trace, cell in zip(found, column.cells, strict=True)]
        values, below = reader.read_limits(replace(column, cells=cells))
        # Beside negative numbers that are not codes such as −99, the letter must mean something else.
        if ((values < 0) & (values > -9)).any():
            raise
        reader.notes.append(f"Took {count_of(sum(found), 'trace')} (T) in {column.name} as 0.")
        return values, below


def _axis(column: Column, reader: NumberReader, *, dated: bool) -> tuple[NDArray[Any], str]:
    """Return a spatial coordinate and its units."""
    table, units = reader.table, column.units
    role = role_of(column.name, {"units": units})
    if angles := read_angles(column.name, column.cells, role, reader.marks, table.place):
        values, compass = angles
        # Letters in the cells say the last word on the sign.
        units = units if units in _OPPOSITES and not compass else compass or _compass(role) or units
    elif dated:
        return _times(column, reader, needed=True), ""
    else:
        values = reader.read(column)
    _check_range(values, column.name, role_of(column.name, {"units": units}), table)
    if role in _SIDES and not angles:
        opposite, ending, _ = _SIDES[role]
        # "Longitude (W)". Beside signed numbers, the letter only repeats what they say.
        if re.search(ending, units, re.IGNORECASE) and not (values < 0).any():
            units = opposite
        elif units not in _OPPOSITES and not (values < 0).any():
            _warn_of_letters(column, role, table)
    if units in _OPPOSITES:
        return _reversed(values, column, table, reader.notes), _OPPOSITES[units]
    return values, units


def _warn_of_letters(column: Column, role: str, table: RawTable) -> None:
    """Warn of a column of hemispheres beside an unsigned longitude or latitude."""
    letters = _SIDES[role][2]
    at = [other.name for other in table.columns].index(column.name)
    for other in (*table.columns[at + 1 : at + 2], *table.columns[max(at - 1, 0) : at]):
        if len(other.cells) and other.cells[0].strip().upper() in set(letters):
            found = {cell.strip().upper() for cell in other.cells} - {""}
            if letters[1] in found and found <= set(letters):
                warn(
                    f"{other.name} in {table.source} seems to give the hemisphere of {column.name}, but was "
                    "not applied. If so, make those numbers negative, or join the letter to them, "
                    f"as in 12.5{letters[1]}."
                )


def _compass(role: str | None) -> str:
    return "degrees_east" if role in ("lon", "x") else "degrees_north" if role in ("lat", "y") else ""


def _model_time(column: Column, reader: NumberReader, *, dated: bool) -> NDArray[Any]:
    if dated:
        return _times(column, reader, needed=True)
    if column.values is not None and column.values.dtype.kind in "mO":
        return column.values
    numbers = reader.read(column)
    if column.units or (dates := compact_dates(numbers)) is None:
        return numbers
    reader.notes.append(f"Took the numbers in {column.name} as dates, year first.")
    return dates


def _levels(column: Column, reader: NumberReader) -> NDArray[np.object_]:
    """Read a drift that is text, with "" where it is missing."""
    codes, cells = pd.factorize(column.texts())
    absent = {*_NO_LEVEL, *map(str.lower, reader.request.missing)}
    levels = ["" if cell.lower() in absent else unicodedata.normalize("NFC", cell) for cell in cells]
    spellings: dict[str, str] = {}
    for level in filter(None, levels):
        other = spellings.setdefault(unicodedata.normalize("NFKC", level).casefold().rstrip("."), level)
        if other != level:
            warn(
                f"{column.name} in {reader.table.source} holds both {other!r} and {level!r}, which count as "
                "different classes. If they are one, spell them alike."
            )
            break
    return np.array(levels, dtype=object)[codes]


def _flags(column: Column, reader: NumberReader, *, needed: bool) -> NDArray[np.bool_] | None:
    flags = reader.read_flags(column)
    if flags is None and needed:
        raise InputError(
            f"{column.name} in {reader.table.source} is named by censored=, so it may hold only true and "
            "false, yes and no, 1 and 0, or < and nothing."
        )
    return flags


def _has_numbers(column: Column, reader: NumberReader) -> bool:
    """Tell a drift, where text is a mistake, from fold labels such as "1a"."""
    if reader.table.typed:
        return column.values is not None and reader.is_numeric(column)
    return reader.is_numeric(column) and not column.first(reader.marks)[-1:].isalpha()


def _times(column: Column, reader: NumberReader, *, needed: bool) -> NDArray[Any]:
    if column.values is not None:
        return column.values
    stated = {cell for other in reader.table.columns if other.name == "calendar" for cell in other.texts()}
    calendar = stated.pop() if len(stated) == 1 and stated <= MODEL_CALENDARS else None
    try:
        return read_dates(column.cells, column.name, reader.marks, calendar=calendar)
    except NotDates as error:
        if needed:
            raise
        reader.notes.append(f"Kept {column.name} as text. {error}")
        return column.texts()


def other_column(column: Column, reader: NumberReader, *, numeric: bool) -> NDArray[Any]:
    """Read a column that nobody has asked for yet. If it is not all numbers, it stays as text."""
    if column.values is not None:
        return reader.read(column) if column.values.dtype.kind == "f" else column.values
    # Leading zeros belong to identifiers such as 007.
    if (
        numeric
        and not reader.table.typed
        and not any(cell[:1] == "0" and len(cell) > 1 and cell.isdigit() for cell in column.cells)
    ):
        try:
            numbers = reader.read(column)
        except InputError:
            return column.texts()
        # Whole numbers beyond 2^53 have lost digits, so they too are identifiers.
        if not (np.abs(numbers) >= 2.0**53).any() or not "".join(column.cells).isdigit():
            return numbers
    return column.texts()


def _check_range(values: NDArray[np.float64], name: str, role: str | None, table: RawTable) -> None:
    beyond = np.flatnonzero(np.abs(values) > DEGREE_LIMITS.get(str(role), LARGEST))
    if not beyond.size:
        return
    value, place = values[beyond[0]], table.place(int(beyond[0]))
    if np.isinf(value):
        raise InputError(f"{name} is infinite on {place}. Correct it, or declare it with missing={value}.")
    reason = {
        "lat": "but a latitude lies between -90 and 90. Are longitude and latitude swapped, or planar?",
        "lon": "which is not a longitude in degrees. Planar coordinates should be called x and y.",
    }.get(str(role), f"beyond the limit of {LARGEST:g}.")
    raise InputError(
        f"{name} is {value:g} on {place}, {reason} If it means no data, declare it with missing=."
    )


def _reversed(
    values: NDArray[np.float64], column: Column, table: RawTable, notes: list[str]
) -> NDArray[np.float64]:
    if (negative := np.flatnonzero(values < 0)).size:
        raise InputError(
            f"{column.name} is in {column.units} yet negative on {table.place(int(negative[0]))}, "
            "so its sign is in doubt. Give it in degrees east or north, and say so in the header."
        )
    notes.append(f"Changed the sign of {column.name}, which is in {column.units}.")
    return -values
