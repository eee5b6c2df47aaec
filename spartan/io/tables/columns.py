"""Decide what each column of a table is for."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import xarray as xr

from spartan.errors import InputError
from spartan.io.axes import named_axes
from spartan.io.names import match_name, plain
from spartan.io.request import Request
from spartan.io.tables.table import RawTable
from spartan.labelled.inputs.coordinates import find_layout, listing, role_of
from spartan.labelled.inputs.dates import is_date

MEMBER_NAMES = {"member", "ensemble", "ensemblemember", "realisation", "realization", "replicate"}
TIME_NAMES = {"time", "date", "datetime", "timestamp", "year", "month", "day", "hour", "season"}

_IDENTIFIER = re.compile(
    r"(?:.*[\s_.-]|f|object|station|site|sample)?id|station|site|name|point|#", re.IGNORECASE
)


@dataclass(frozen=True)
class Roles:
    """The names of the columns that have a job."""

    coords: tuple[str, ...]
    value: str | None
    """None for a target."""
    companions: Mapping[str, str]
    """The drifts and other columns that the caller named, each with the caller's spelling."""
    labels: tuple[str, ...]
    """The columns that may be ensemble dimensions."""
    time: str | None = None


def choose_roles(
    table: RawTable, numeric: Collection[str], request: Request, notes: list[str], *, target: bool
) -> Roles:
    """Follow the request, and fill in what it leaves open if there is only one way to do so."""
    known, source = table.known, table.source
    value = match_name(request.value, known, source, "value=") if request.value else None
    companions = request.spellings(known, source, notes, target=target)
    time = next((name for name, word in companions.items() if word == request.time), None)
    # What comes with a list of stations is a record, whatever its dates are called.
    dated = [c.name for c in table.columns if request.stations is not None and c.cells and is_date(c.first())]
    usual = [name for name in known if plain(name) in MEMBER_NAMES | TIME_NAMES or name in dated]
    usual = [name for name in usual if name not in companions]
    if request.ensemble is None:
        labels = [name for name in usual if not time or plain(name) in MEMBER_NAMES]
    else:
        labels = [match_name(name, known, source, "ensemble=") for name in dict.fromkeys(request.ensemble)]
    if request.coords:
        coords = named_axes(request.coords, known, source)
    else:
        spare = {name for name in companions if role_of(name, known[name]) == "z"} | {value}
        if table.geometry:
            spare |= set(known) - set(table.geometry)
        coords = _detect(table, {name: attrs for name, attrs in known.items() if name not in spare})
    if value in coords:
        raise InputError(f"{value} cannot be both the value and a coordinate. Change value= or coords=.")
    if request.ensemble and (both := [name for name in labels if name in (*coords, value)]):
        raise InputError(
            f"{listing(both)}, named by ensemble=, is already a coordinate or the value. Name another column."
        )
    if value is None and not target:
        taken = {
            *coords,
            *companions,
            *labels,
            *usual,
            *table.not_values,
            *(name for name in known if plain(name) == "censored"),
        }
        if table.geometry:
            # Attributes often repeat the position.
            places = {name: role_of(name.removesuffix("_other"), known[name]) for name in known}
            taken |= {name for name, role in places.items() if role not in (None, "z")}
        others = [name for name in known if name in numeric and name not in taken]
        # Spreadsheets and pandas number their rows in a first column that has no heading.
        others = [name for name in others if not (table.headed and name == "column1")]
        others = [name for name in others if not _IDENTIFIER.fullmatch(name)]
        if not others and len(coords) == 3 and not request.coords:
            coords, others = coords[:2], list(coords[2:])
        texts = [
            name
            for name in known
            if name not in {*taken, *numeric, "file"} and not _IDENTIFIER.fullmatch(name)
        ]
        # If text is all that there is, reading it will say why it cannot be mapped.
        others = others or texts * (len(texts) == 1)
        value = choose_value(others, source, "columns", known)
    if value in companions:
        raise InputError(
            f"{value} cannot be both the value and named for {request.companions[companions[value]]}."
        )
    labels = [name for name in labels if name not in (*coords, value)]
    return Roles(coords, value, companions, tuple(labels), time)


def choose_value(candidates: list[str], source: str, kind: str, known: Collection[str]) -> str:
    """Return the candidate called "value", or the only one."""
    found = [name for name in candidates if plain(name) == "value"] or candidates
    if len(found) > 1:
        raise InputError(
            f"{source} has {len(found)} numeric {kind} besides the coordinates ({listing(found)}). "
            "Choose one with value=."
        )
    if not found:
        raise InputError(
            f"Found no numbers besides the coordinates in {source}, whose {kind} are: {listing(known)}. "
            "Name the measurements with value=."
        )
    return found[0]


def _detect(table: RawTable, known: dict[str, dict[str, str]]) -> tuple[str, ...]:
    if not table.headed:
        raise InputError(
            f"{table.source} has no header, so its columns are called {listing(known)}. "
            "Add a header, or name them, as in coords=('column1', 'column2')."
        )
    # No heading holds a null character, so none clashes with this dimension.
    outline = xr.Dataset(coords={name: ("\0row", [0.0], attrs) for name, attrs in known.items()})
    coords = find_layout(outline, what=table.source).coords
    if len(coords) == 1 and role_of(coords[0], known[coords[0]]) != "x":
        raise InputError(
            f"{table.source} has the coordinate {coords[0]} but no partner for it among: {listing(known)}. "
            "Name the coordinates with coords=."
        )
    return coords
