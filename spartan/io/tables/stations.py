"""Build labelled points from the columns of a table."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.errors import InputError
from spartan.io.axes import axis_order, mark_axes
from spartan.io.missing import warn_of_codes
from spartan.io.names import plain
from spartan.io.request import Reading, Request
from spartan.io.tables.columns import Roles, choose_roles
from spartan.io.tables.dates import is_date, read_dates
from spartan.io.tables.ensemble import count_repeats, is_absent, unstack
from spartan.io.tables.numbers import NumberReader
from spartan.io.tables.table import Column, RawTable, count_of
from spartan.labelled.inputs.coordinates import listing, role_of
from spartan.labelled.inputs.numeric import LARGEST

# Latitudes overshoot the pole by a hair when rounded; longitudes may run a turn past either convention.
DEGREE_LIMITS = {"lat": 90.0001, "lon": 720.0}

_OPPOSITES = {"degrees_west": "degrees_east", "degrees_south": "degrees_north"}


def table_data(table: RawTable, request: Request, notes: list[str]) -> Reading:
    """Return the measurements along the dimension ``point``, and any ensemble dimensions."""
    rows, roles = _rows(table, request, notes, target=False)
    value = str(roles.value)
    warn_of_codes({name: rows[name].values for name in (value, *roles.coords, *roles.drifts)}, table.source)
    notes.append(f"Took {value} at {listing(roles.coords)} from {count_of(len(table.lines), 'row')}.")
    lost = np.any([is_absent(rows[name].values) for name in roles.coords], axis=0)
    empty = np.isnan(rows[value].values) & ~lost
    if (lost | empty).all():
        raise InputError(f"No row of {table.source} has both its coordinates and a value of {value}.")
    for flags, reason in ((lost, "a missing coordinate"), (empty, f"no value of {value}")):
        if flags.any():
            first = table.place(int(flags.argmax()))
            notes.append(f"Left out {count_of(int(flags.sum()), 'row')} with {reason} (first on {first}).")
    data = rows.isel(point=~lost).reset_coords(value)[value]
    data = unstack(data, roles, request.ensemble is not None, notes)
    if repeats := count_repeats(data, roles.coords):
        notes.append(
            f"{count_of(repeats, 'point')} lay at the location of another. "
            "If a column such as a level tells them apart, name it with --ensemble."
        )
    data = mark_axes(data, roles.coords, roles.drifts, notes)
    return Reading(data, axis_order(data, roles.coords), notes)


def table_target(table: RawTable, request: Request) -> xr.Dataset:
    """Return every row, in order, with all columns as coordinates."""
    rows, roles = _rows(table, request, [], target=True)
    warn_of_codes({name: rows[name].values for name in (*roles.coords, *roles.drifts)}, table.source)
    return mark_axes(rows, roles.coords, roles.drifts, [])


def _rows(table: RawTable, request: Request, notes: list[str], *, target: bool) -> tuple[xr.Dataset, Roles]:
    reader = NumberReader(table, request, notes)
    dated = {column.name for column in table.columns if _is_dated(column, reader.marks)}
    numeric = {column.name for column in table.columns if reader.is_numeric(column)} - dated
    roles = choose_roles(table, numeric, request, target=target)
    variables = {}
    for column in table.columns:
        name = column.name
        attrs = {"units": column.units} if column.units else {}
        if name in dated and name != roles.value:
            values, attrs = _times(column, reader, needed=name in roles.coords), {}
        elif (
            name in roles.coords
            or name == roles.value
            or (name in roles.drifts and _has_numbers(column, reader))
        ):
            values = reader.read(column)
            role = role_of(name, attrs) if name in roles.coords else None
            _check_range(values, name, role, table)
            if name in roles.coords and column.units in _OPPOSITES:
                values, attrs = _reversed(values, column, table, notes), {"units": _OPPOSITES[column.units]}
        else:
            values = _extra(column, reader, numeric=name in numeric)
        variables[name] = xr.Variable("point", values, attrs)
    return _respell(variables, roles, request)


def _respell(variables: dict[str, xr.Variable], roles: Roles, request: Request) -> tuple[xr.Dataset, Roles]:
    """Name columns as the caller did, so that the same words work in ``coords=`` and ``trend=``."""
    asked = [*zip(roles.coords, request.coords or (), strict=False), (str(roles.value), request.value or "")]
    names = {name: word for name, word in asked if plain(name) == plain(word) or role_of(word, {})}
    names |= dict(zip(roles.drifts, request.drifts, strict=True))
    names = {name: word for name, word in names.items() if word not in variables}
    # A column called "point" would become the index of the dimension, where repeats are trouble.
    names["point"] = "point_id"

    def spelled(columns: Collection[str]) -> tuple[str, ...]:
        return tuple(names.get(name, name) for name in columns)

    rows = xr.Dataset(coords=dict(zip(spelled(variables), variables.values(), strict=True)))
    value = roles.value and names.get(roles.value, roles.value)
    return rows, Roles(spelled(roles.coords), value, spelled(roles.drifts), spelled(roles.labels))


def _is_dated(column: Column, marks: Collection[str]) -> bool:
    return is_date(next((cell for cell in map(str.strip, column.cells) if cell.lower() not in marks), ""))


def _has_numbers(column: Column, reader: NumberReader) -> bool:
    """Tell a drift, where text is a mistake, from fold labels such as "1a"."""
    first = next((cell for cell in map(str.strip, column.cells) if cell.lower() not in reader.marks), "")
    return reader.is_numeric(column) and not first[-1:].isalpha()


def _times(column: Column, reader: NumberReader, *, needed: bool) -> NDArray[Any]:
    times = read_dates(column.cells, reader.marks)
    if times is not None:
        return times
    doubt = f"The dates in {column.name}, such as {column.cells[0].strip()!r}, are ambiguous or not all valid"
    if needed:
        raise InputError(f"{doubt}. Write them year first, as in 2024-02-01.")
    reader.notes.append(f"{doubt}, so they are kept as text.")
    return _texts(column)


def _extra(column: Column, reader: NumberReader, *, numeric: bool) -> NDArray[Any]:
    """Read a column that nobody has asked for yet. If it is not all numbers, it stays as text."""
    # Leading zeros belong to identifiers such as 007.
    if numeric and not any(cell[:1] == "0" and len(cell) > 1 and cell.isdigit() for cell in column.cells):
        try:
            numbers = reader.read(column)
        except InputError:
            return _texts(column)
        # Whole numbers beyond 2^53 have lost digits, so they too are identifiers.
        if not (np.abs(numbers) >= 2.0**53).any() or not "".join(column.cells).isdigit():
            return numbers
    return _texts(column)


def _texts(column: Column) -> NDArray[np.object_]:
    return np.array([cell.strip().replace("\u00a0", " ") for cell in column.cells], dtype=object)


def _check_range(values: NDArray[np.float64], name: str, role: str | None, table: RawTable) -> None:
    beyond = np.flatnonzero(np.abs(values) > DEGREE_LIMITS.get(str(role), LARGEST))
    if not beyond.size:
        return
    value, place = values[beyond[0]], table.place(int(beyond[0]))
    if np.isinf(value):
        raise InputError(f"{name} is infinite on {place}. Correct it, or declare it with --missing={value}.")
    reason = {
        "lat": "but a latitude lies between -90 and 90. Are longitude and latitude swapped, or planar?",
        "lon": "which is not a longitude in degrees. Planar coordinates should be called x and y.",
    }.get(str(role), f"beyond the limit of {LARGEST:g}.")
    raise InputError(
        f"{name} is {value:g} on {place}, {reason} If it means no data, declare it with --missing."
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
