"""Build labelled points from the columns of a table."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from spartan.errors import InputError
from spartan.io.axes import Labelled, axis_order, mark_axes
from spartan.io.crs import attach_crs
from spartan.io.missing import warn_of_codes
from spartan.io.names import find_name, plain
from spartan.io.request import Reading, Request
from spartan.io.steps import only_time
from spartan.io.tables.cells import MISSING_MARKS
from spartan.io.tables.columns import Roles, choose_roles
from spartan.io.tables.ensemble import count_repeats, is_absent, unstack
from spartan.io.tables.numbers import NumberReader
from spartan.io.tables.table import RawTable, count_of
from spartan.io.tables.times import with_one_time
from spartan.io.tables.variables import is_dated, variables_of
from spartan.labelled.inputs.coordinates import listing, role_of
from spartan.labelled.inputs.dates import INSTANTS, NotDates, read_dates


def table_data(table: RawTable, request: Request, notes: list[str]) -> Reading:
    """Return the measurements along the dimension ``point``, and any ensemble dimensions."""
    if request.step is not None and not request.time:
        dated = [column.name for column in table.columns if is_dated(column, MISSING_MARKS)]
        request = replace(request, time=only_time(dated))
    rows, roles, located = _rows(table, request, notes, target=False)
    value = str(roles.value)
    warn_of_codes(
        {name: rows[name].values for name in (value, *roles.coords, *roles.companions)}, table.source
    )
    notes.append(f"Took {value} at {listing(roles.coords)} from {count_of(len(table.lines), 'row')}.")
    places = (*roles.coords, *([roles.time] if roles.time else []))
    lost = np.any([is_absent(rows[name].values) for name in places], axis=0)
    empty = np.isnan(rows[value].values) & ~lost
    if (lost | empty).all():
        raise InputError(f"No row of {table.source} has both its coordinates and a value of {value}.")
    for flags, reason in ((lost, "a missing coordinate"), (empty, f"no value of {value}")):
        if flags.any():
            first = table.place(int(flags.argmax()))
            notes.append(f"Left out {count_of(int(flags.sum()), 'row')} with {reason} (first on {first}).")
    data = rows.isel(point=~lost).reset_coords(value)[value]
    data = unstack(data, roles, request, notes)
    if repeats := count_repeats(data, [name for name in places if data[name].dims == ("point",)]):
        notes.append(
            f"{count_of(repeats, 'point')} lay at the location of another. "
            "If a column such as a level tells them apart, name it with ensemble=."
        )
    data = _placed(data, roles, table.crs if located else None, notes)
    return Reading(data, axis_order(data, roles.coords), notes)


def table_target(table: RawTable, request: Request) -> xr.Dataset:
    """Return every row, in order, with all columns as coordinates."""
    rows, roles, located = _rows(table, request, [], target=True)
    warn_of_codes({name: rows[name].values for name in (*roles.coords, *roles.companions)}, table.source)
    if roles.time and rows[roles.time].dtype.kind == "M":
        rows = _with_instants(rows, roles.time, table)
    return _placed(rows, roles, table.crs if located else None, [])


def _with_instants(rows: xr.Dataset, time: str, table: RawTable) -> xr.Dataset:
    """Keep UTC beside local days, since only the data can show whether a day or an instant is meant."""
    own = find_name(time, table.known, table.source, "time=")
    for column in (column for column in table.columns if column.name == own):
        with suppress(NotDates):
            if column.values is None:
                kept, utc = (read_dates(column.cells, time, MISSING_MARKS, utc=utc) for utc in (False, True))
            else:
                kept, utc = column.values, column.values if column.utc is None else column.utc
            if kept.dtype.kind == "M" and (shift := utc - kept)[~np.isnat(kept)].astype(np.int64).any():
                return rows.assign_coords({INSTANTS: rows[time].variable + shift})
    return rows


def _placed(data: Labelled, roles: Roles, crs: object, notes: list[str]) -> Labelled:
    data = mark_axes(data, roles.coords, roles.companions, notes)
    return data if crs is None else attach_crs(data, crs, coords=roles.coords)


def _rows(
    table: RawTable, request: Request, notes: list[str], *, target: bool
) -> tuple[xr.Dataset, Roles, bool]:
    """Return the columns, their roles, and whether the coordinates are those of the table's points."""
    table = with_one_time(table, request, notes, target=target)
    reader = NumberReader(table, request, notes)
    dated = {column.name for column in table.columns if is_dated(column, reader.marks)}
    numeric = {column.name for column in table.columns if reader.is_numeric(column)} - dated
    # The name 360_day begins like a number.
    numeric -= {"calendar"}
    roles = choose_roles(table, numeric, request, notes, target=target)
    variables = variables_of(reader, roles, dated, numeric)
    chosen = [variables[name].values for name in roles.coords if variables[name].dtype.kind == "f"]
    located = bool(table.geometry) and all(
        any(np.allclose(variables[name].values, axis, rtol=1e-6, equal_nan=True) for axis in chosen)
        for name in table.geometry[:2]
    )
    return *_respell(variables, roles, request), located


def _respell(variables: dict[str, xr.Variable], roles: Roles, request: Request) -> tuple[xr.Dataset, Roles]:
    """Name columns as the caller did, so that the same words work in ``coords=`` and ``trend=``."""
    asked = [*zip(roles.coords, request.coords or (), strict=False), (str(roles.value), request.value or "")]
    names = {name: word for name, word in asked if plain(name) == plain(word) or role_of(word, {})}
    names |= roles.companions
    names = {name: word for name, word in names.items() if word not in variables}
    # A column called "point" would become the index of the dimension, where repeats are trouble.
    names["point"] = "point_id"

    def spelled(columns: Collection[str]) -> tuple[str, ...]:
        return tuple(names.get(name, name) for name in columns)

    rows = xr.Dataset(coords=dict(zip(spelled(variables), variables.values(), strict=True)))
    value, time = (name and names.get(name, name) for name in (roles.value, roles.time))
    companions = {name: name for name in spelled(roles.companions)}
    return rows, Roles(spelled(roles.coords), value, companions, spelled(roles.labels), time)
