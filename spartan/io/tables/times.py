"""Make one time of several columns: a date and a clock, or a year, a month, a day and an hour."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spartan.errors import InputError
from spartan.io.names import find_name, match_name, plain
from spartan.io.request import Request
from spartan.io.tables.cells import MISSING_MARKS
from spartan.io.tables.records import count_groups
from spartan.io.tables.table import Column, RawTable
from spartan.labelled.inputs.coordinates import listing, role_of
from spartan.labelled.inputs.dates import NotDates, is_date, read_dates

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_NAMES = {
    "date": "date|yyyymmdd",
    "year": "#?(year|yr|yyyy|yy)",
    "month": "month|mon|mo",
    "day": "day|dy|dayofmonth",
    "ordinal": "doy|yday|dayofyear|jday|julianday",
    "hour": "(hour|hr|hh|hora|heure|stunde)(utc|ending)?",
    "clock": "(time|clock)(utc|gmt|local|lst)?|hh:?mm(:?ss)?|hrmn|timeofday",
    "minute": "minute",
    "second": "second",
}
# These also stand for millimetres, a minimum or a wind direction, so each counts only after its own part.
_SHORT = {"year": "mm", "month": "dd|da", "hour": "mm|min|mi|mn", "minute": "ss|sec"}
_NEXT = {"year": "month", "month": "day", "hour": "minute", "minute": "second"}
_NEXT |= dict.fromkeys(("date", "day", "ordinal"), "hour")
_DAYS = (("year", "month", "day"), ("year", "ordinal"), ("year", "day"), ("year", "month"))
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_MIDNIGHT = re.compile(r"[T ]00:00(:00[.0]*)?$")

Parts = dict[str, Column]


def parts_of(columns: list[Column], *, named: bool = False) -> Parts:
    """Return the columns that are parts of a time. Those that were `named` are parts in their order."""
    found: Parts = {}
    before = ""
    for column in columns:
        name, first = plain(column.name), column.first()
        part = next((part for part, names in _NAMES.items() if re.fullmatch(names, name)), "")
        if is_date(first):
            part = "date" if not _CLOCK.fullmatch(first) and " days" not in first else "clock"
            # A sunrise is a time of day too.
            part *= (
                named or part == "date" or bool(re.match("time|clock|hour|h[hr]|utc|heure|hora|uhr", name))
            )
        elif not part and (named or re.fullmatch(_SHORT.get(before, "$^"), name)):
            part = _NEXT.get(before, "") if before else "year" if len(first) <= 4 else "date"
        if part and part not in found:
            found[part] = column
        before = part
    return found


def with_one_time(table: RawTable, request: Request, notes: list[str], *, target: bool) -> RawTable:
    """Join the columns that `time` names, or the one that it names with those that plainly complete it."""
    if not request.time:
        return table
    columns, known = {column.name: column for column in table.columns}, table.known
    own = find_name(request.time, known, table.source, "time=")
    wanted = (request.time, *request.time_parts)
    # A target may have its times whole, or have none.
    if wanted[1:] and (not target or all(find_name(name, known, table.source, "time=") for name in wanted)):
        names = [match_name(name, known, table.source, "time=") for name in wanted]
        parts = parts_of([columns[name] for name in names], named=True)
        if len(whole := _whole(parts, None)) < len(names):
            raise InputError(
                f"The columns {listing(names)} of {table.source} do not make one time. Name a date and a "
                "time of day, or a year, a month, a day, an hour and so on, in that order."
            )
        return _joined(table, whole, _times(whole, request), request, notes)
    if own is None and plain(request.time) not in ("date", "time", "datetime"):
        return table
    taken = {plain(name) for name in (request.value, *(request.coords or ()), *(request.ensemble or ()))}
    free = [column for column in table.columns if plain(column.name) not in taken]
    if own and is_date(first := columns[own].first()) and not _CLOCK.fullmatch(first):
        # Of a local and a universal clock, the date's own comes next after it.
        at = [column.name for column in table.columns].index(own)
        free = [
            column for column in (*table.columns[at:], *table.columns[:at]) if plain(column.name) not in taken
        ]
        parts = parts_of(free) | {"date": columns[own]}
        clocks = [column for column in free if _CLOCK.fullmatch(column.first())]
        # Under any other name a clock might be a sunrise, unless it parts the rows of one place and day.
        if clocks and not {"clock", "hour"} & set(parts):
            visits = [columns[own].texts(), *_places(table, request)]
            parts |= (
                {"clock": clocks[0]}
                if count_groups([*visits, clocks[0].texts()]) > count_groups(visits)
                else {}
            )
    else:
        parts = parts_of(free)
    part = next((part for part, column in parts.items() if column.name == own), None)
    whole = _whole(parts, part)
    if (part in whole and len(whole) > 1) or (own is None and whole and not (target and len(whole) == 1)):
        with suppress(NotDates):
            times = _times(whole, request)
            if target or part != "date" or _needs_clock(table, columns[str(own)], times, request):
                return _joined(table, whole, times, request, notes)
    return table


def _whole(parts: Parts, needed: str | None) -> Parts:
    """Return the parts that follow each other from a year or a date downwards."""
    split = next((day for day in _DAYS if set(day) <= set(parts)), ())
    day = ("date",) if "date" in parts and needed not in split else split
    clocks = (("clock",), ("hour", "minute", "second"), ("hour", "minute"), ("hour",))
    usable = [clock for clock in clocks if set(clock) <= set(parts) and day and day[-1] != "month"]
    clock = next((clock for clock in usable if needed in clock), usable[0] if usable else ())
    return {part: parts[part] for part in (*day, *clock)}


def _places(table: RawTable, request: Request) -> list[NDArray[Any]]:
    named = set(map(plain, request.coords or ()))
    return [c.texts() for c in table.columns if plain(c.name) in named or role_of(c.name, {"units": c.units})]


def _needs_clock(table: RawTable, dates: Column, times: NDArray[Any], request: Request) -> bool:
    """Say no for a daily record, whose stations would lose their common days to their hours of reading."""
    places = _places(table, request)
    days, visits = count_groups([dates.texts()]), count_groups([dates.texts(), *places])
    daily = bool(places) and count_groups([times, *places]) == visits >= 2 * count_groups(places)
    return not daily or count_groups([times]) == days


def _times(parts: Parts, request: Request) -> NDArray[Any]:
    """Spell each row's time in one text, for the parser of dates."""
    marks = MISSING_MARKS | {mark.strip().lower() for mark in request.missing}
    rows = pd.MultiIndex.from_arrays([column.texts() for column in parts.values()])
    codes, distinct = rows.factorize()
    frame = pd.DataFrame(list(distinct), columns=list(parts), dtype=object)
    absent = frame.map(lambda cell: cell.lower() in marks).any(axis=1)
    cells = {part: frame[part].str.removesuffix(".0") for part in parts}
    label = " with ".join(column.name for column in parts.values())
    if "date" in parts:
        text = cells["date"].str.replace(_MIDNIGHT, "", regex=True)
    elif "month" in parts:
        month = cells["month"].map(
            lambda m: str(MONTHS.index(m[:3].lower()) + 1) if m[:3].lower() in MONTHS else m
        )
        text = cells["year"] + "-" + month + "-" + cells.get("day", "1")
    else:
        text = cells["year"] + "-" + cells["ordinal" if "ordinal" in parts else "day"]
        days = pd.to_datetime(text, format="%Y-%j", errors="coerce")
        text = days.dt.strftime("%Y-%m-%d").astype(object).fillna(text + " (year and day)")
    if "minute" in parts:
        for part in "hour", "minute", "second":
            text += (" " if part == "hour" else ":") + (cells[part].str.zfill(2) if part in parts else "00")
    elif (clock := cells.get("clock", cells.get("hour"))) is not None:
        text += " " + _clock(clock)
    return read_dates(text.where(~absent, "").to_numpy(), label)[codes]


def _clock(cells: pd.Series) -> pd.Series:
    """Spell hours, which may have decimals, and numbers such as 630 for 06:30."""
    numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    if numbers.max() >= 100:
        return cells.str.zfill(4 if numbers.max() <= 2400 else 6)
    seconds = (3600 * numbers).round().dropna().astype(int)
    spelled = seconds.map(lambda s: f"{s // 3600}:{s // 60 % 60:02d}:{s % 60:02d}").astype(object)
    return spelled.reindex(cells.index).fillna(
        cells.str.removeprefix("0 days ").replace("1 days 00:00:00", "24")
    )


def _joined(
    table: RawTable, parts: Parts, times: NDArray[Any], request: Request, notes: list[str]
) -> RawTable:
    names = [column.name for column in parts.values()]
    notes.append(f"Took {request.time} from {listing(names)}.")
    kept = {plain(name) for name in request.companions} - {plain(request.time)}
    others = [column for column in table.columns if column.name not in names or plain(column.name) in kept]
    return replace(table, columns=[Column(str(request.time), "", [], np.asarray(times)), *others])
