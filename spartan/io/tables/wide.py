"""Make a long table of a wide one, and give its rows the positions of a list of stations."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from spartan.errors import InputError, warn
from spartan.io.names import find_name, plain
from spartan.io.request import Request
from spartan.io.tables.cells import is_number
from spartan.io.tables.columns import MEMBER_NAMES
from spartan.io.tables.numbers import NumberReader
from spartan.io.tables.records import STATION, count_groups, some
from spartan.io.tables.table import Column, RawTable, name_columns, stacked
from spartan.io.tables.times import MONTHS, parts_of
from spartan.io.tables.variables import other_column
from spartan.labelled.inputs.coordinates import listing, role_of
from spartan.labelled.inputs.dates import is_date

_DIGITS = re.compile(r"(?:1[7-9]|2[0-2])\d\d(?:\d\d){0,3}")
_MONTH = re.compile(rf"({'|'.join(MONTHS)})(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?", re.IGNORECASE)


def as_long(table: RawTable, stations: RawTable | None, request: Request, notes: list[str]) -> RawTable:
    """Return a table with a row for each station and time, and with what the list says of that station."""
    if stations is None:
        return _dates_down(table, request, notes)
    if not table.headed and not is_number(table.columns[0].cells[0]):
        # Stations that are numbered make a header look like data.
        columns = name_columns([c.cells[0] for c in table.columns], [], [c.cells[1:] for c in table.columns])
        table = replace(table.take(np.arange(1, len(table.lines))), columns=columns, headed=True)
    keys = [c for c in stations.columns if not role_of(c.name, {"units": c.units}) and not is_date(c.first())]
    if not keys:
        raise InputError(f"{stations.source} has no column of names for its stations.")
    headings = [[c.name, f"{c.name} ({c.units})"] for c in table.columns]
    found = {key.name: _rows_of(np.ravel(headings), key).reshape(-1, 2) for key in keys}
    hits = {name: (rows.max(axis=1) >= 0).sum() for name, rows in found.items()}
    key = max(keys, key=lambda key: (hits[key.name], bool(STATION.fullmatch(plain(key.name)))))
    if hits[key.name] > 1:
        table = _stations_down(table, found[key.name], request, notes)
        own = table.columns[0]
    else:
        table = _dates_down(table, request, notes)
        own, key = _common_names(table, stations, keys, request)
    return _joined(table, own, stations, key, request, notes)


def _melted(
    table: RawTable, wide: list[Column], label: Column, request: Request, notes: list[str]
) -> RawTable:
    """Put the `wide` columns under each other, beside a column with the `label` of each."""
    names, rows = {column.name for column in wide}, len(table.lines)
    notes.append(
        f"Took {len(wide):,} columns, from {wide[0].name} to {wide[-1].name}, as one for each {label.name}."
    )
    rest = replace(table, columns=[column for column in table.columns if column.name not in names])
    rest = rest.take(np.tile(np.arange(rows), len(wide)))
    made = [label.take(np.repeat(np.arange(len(wide)), rows)), stacked(wide, request.value or "value")]
    if taken := [column.name for column in made if column.name in rest.known]:
        raise InputError(
            f"{table.source} is a wide table, and its column {taken[0]} is in the way. Rename it."
        )
    return replace(rest, columns=[*made, *rest.columns], not_values=tuple(rest.known))


def _dates_down(table: RawTable, request: Request, notes: list[str]) -> RawTable:
    """Melt the columns that are headed by dates, years or months, unless another is named as the value."""
    if request.value and find_name(request.value, table.known, table.source, "value="):
        return table
    # R puts an X before a heading that begins with a digit.
    dates = {column.name: column.name.removeprefix("X") for column in table.columns}
    wide = [
        column for column in table.columns if is_date(date := dates[column.name]) or _DIGITS.fullmatch(date)
    ]
    label = Column(request.time or "date", "", [dates[column.name] for column in wide])
    if len(wide) < 2:
        wide = [column for column in table.columns if _MONTH.fullmatch(column.name)]
        label = Column("month", "", [str(MONTHS.index(column.name[:3].lower()) + 1) for column in wide])
    if (
        len(wide) < 2
        or "value" in map(plain, table.known)
        or (request.value and not (request.time or request.stations is not None))
    ):
        return table
    return _melted(table, wide, label, request, notes)


def _stations_down(table: RawTable, rows: np.ndarray, request: Request, notes: list[str]) -> RawTable:
    """Melt the columns of stations. `rows` finds each heading in the list, without and with its brackets."""
    times = {column.name for column in parts_of(table.columns).values()}
    named = {*map(plain, (*request.names, *times)), *MEMBER_NAMES} - {plain(request.value)}
    columns, wide = [], []
    for column, (bare, full) in zip(table.columns, rows, strict=True):
        if full >= 0:
            wide.append(column := replace(column, name=f"{column.name} ({column.units})", units=""))
        elif column is table.columns[0] and column.name == "column1":
            column = replace(column, name=request.time or "date")
        elif bare >= 0 or (plain(column.name) not in named and is_number(column.first())):
            wide.append(column)
        columns.append(column)
    label = Column("station", "", [column.name for column in wide])
    return _melted(replace(table, columns=columns), wide, label, request, notes)


def _loosely(name: str) -> str:
    """Spreadsheets drop leading zeros and add decimals, and people change the letter case."""
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", " ".join(name.casefold().split()))


def _rows_of(names: Collection[str], key: Column) -> np.ndarray:
    """Return the last row that a list has for each name, or −1."""
    exact = {name: row for row, name in enumerate(key.texts()) if name}
    loose: dict[str, int] = {}
    for name, row in exact.items():
        loose[_loosely(name)] = -1 if _loosely(name) in loose else row
    codes, distinct = pd.factorize(np.asarray(names, dtype=object))
    return np.array([exact.get(name, loose.get(_loosely(name), -1)) for name in distinct])[codes]


def _common_names(
    table: RawTable, stations: RawTable, keys: list[Column], request: Request
) -> tuple[Column, Column]:
    """Return the column of the table and that of the list which share the most names."""
    times = {
        plain(request.time),
        plain(request.value or "value"),
        *(plain(c.name) for c in parts_of(table.columns).values()),
    }
    merits, stem = [], PurePath(table.source).stem
    # The file of a single station bears its name.
    words = [
        Column("", "", [word] * len(table.lines)) for word in (stem, *re.split(r"[\s_.-]+", stem)) if word
    ]
    for own in [*(column for column in table.columns if plain(column.name) not in times), *words]:
        names = pd.unique(own.texts())
        for key in keys:
            likely = [
                plain(own.name) == plain(key.name),
                *(bool(STATION.fullmatch(plain(c.name))) for c in (own, key)),
            ]
            # Small numbers are found among the numbers of stations by chance.
            if not is_number(own.first()) or likely[0] or likely[1] or own.name in ("column1", ""):
                rows = _rows_of(names, key)
                share = (rows >= 0).mean() * bool(own.name or likely[2])
                merits.append(((share > 0, bool(own.name), any(likely[:2]), share, sum(likely)), own, key))
    if not merits or not (best := max(merits, key=lambda merit: merit[0]))[0][0]:
        raise InputError(
            f"No column or heading of {table.source} holds the names of the stations in {stations.source}, "
            f"such as {listing(repr(key.first()) for key in keys[:3])}. Spell them alike, in a column called "
            "station."
        )
    return best[1], best[2]


def _joined(
    table: RawTable, own: Column, stations: RawTable, key: Column, request: Request, notes: list[str]
) -> RawTable:
    rows = _rows_of(names := own.texts(), key)
    if (rows < 0).any():
        lacking = [name or "(no name)" for name in pd.unique(names[rows < 0])]
        warn(
            f"{stations.source} does not list {some(lacking)} of {table.source}, whose values were left out."
        )
        table, rows = table.take(np.flatnonzero(rows >= 0)), rows[rows >= 0]
    placing = [
        c
        for c in stations.columns
        if role_of(c.name, {"units": c.units}) or plain(c.name) in map(plain, request.coords or ())
    ]
    listed = key.texts()
    if count_groups([listed, *(column.texts() for column in placing)]) > count_groups([listed]):
        distinct = pd.DataFrame([listed, *(column.texts() for column in placing)]).T.drop_duplicates()[0]
        if twice := sorted(set(distinct[distinct.duplicated()]) & set(listed[rows])):
            warn(f"{stations.source} has several positions for {some(twice)}. The last of each was taken.")
    notes.append(f"Joined {stations.source} by its {key.name}.")
    # The list has its own decimal mark.
    reader = NumberReader(stations, replace(request, decimal=None), notes)
    superseded = {role_of(column.name, {"units": column.units}) or plain(column.name) for column in placing}
    kept = [
        column
        for column in table.columns
        if (column.name != own.name or plain(own.name) in set(map(plain, request.companions)) - {"station"})
        and (role_of(column.name, {"units": column.units}) or plain(column.name)) not in superseded
    ]
    added = [Column("station", "", [], listed[rows])]
    for column in stations.columns:
        if column is not key and plain(column.name) not in {plain(other.name) for other in kept}:
            values = other_column(column, reader, numeric=reader.is_numeric(column))
            added.append(
                (column if values.dtype == object else Column(column.name, column.units, [], values)).take(
                    rows
                )
            )
    columns = [
        added[0],
        *(replace(c, name="station_other") if c.name == "station" else c for c in (*added[1:], *kept)),
    ]
    not_values = (*table.not_values, *(column.name for column in added))
    return replace(
        table, columns=columns, not_values=not_values, geometry=stations.geometry, crs=stations.crs
    )
