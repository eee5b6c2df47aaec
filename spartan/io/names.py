"""Column names: their units, and matching them to the names that a user types."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import listing, role_of

Known = Mapping[str, Mapping[Any, Any]]
"""Names, each with its attributes."""

_BRACKETED = re.compile(r"(.*\S)(?:\s*\[([^\[\]]*)\]|\s*\(([^()]*)\))")
_COMPASS = re.compile(r"(?:°|º|deg|degrees?)[\s_.]*(e|n|w|s|east|north|west|south)", re.IGNORECASE)
_DIRECTIONS = {"e": "degrees_east", "n": "degrees_north", "w": "degrees_west", "s": "degrees_south"}
# A longer cell is prose, and not worth searching for units.
LONGEST_NAME = 200


def plain(name: object) -> str:
    """Return a name without letter case, spaces or joining marks."""
    return re.sub(r"[\s_.-]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def split_units(heading: str) -> tuple[str, str]:
    """Split ``Rain (mm)`` or ``Rain [mm]`` into name and units."""
    # Ocean Data View adds the kind of a column to its heading.
    heading = re.sub(r":(METAVAR|PRIMARYVAR|FLOAT|DOUBLE|INTEGER|TEXT)\b.*", "", " ".join(heading.split()))
    match = _BRACKETED.fullmatch(heading) if len(heading) <= LONGEST_NAME else None
    return (match[1], match[2] or match[3] or "") if match else (heading, "")


def cf_units(units: str) -> str:
    """Return units without their brackets, and compass degrees as CF spells them."""
    units = units.strip()
    if units[:1] + units[-1:] in ("()", "[]"):
        units = units[1:-1].strip()
    if compass := _COMPASS.fullmatch(units):
        return _DIRECTIONS[compass[1][0].lower()]
    return "" if units == "-" else units


def pick(titles: Sequence[str], wanted: str | int, source: str, kind: str) -> int:
    """Return the position of the sheet, layer or file that the user names, or counts from 1."""
    named = [at for at, title in enumerate(titles) if title == wanted]
    named += [at for at, title in enumerate(titles) if plain(title) == plain(wanted)]
    counted = [at for at in range(len(titles)) if str(at + 1) == str(wanted)]
    if not named + counted:
        raise InputError(
            f"{source} has no {kind} {wanted!r}. Give sheet= a number from 1, or one of: {listing(titles)}."
        )
    return (counted + named if isinstance(wanted, int) else named + counted)[0]


def match_name(wanted: str, known: Known, source: str, option: str, *, by_role: bool = False) -> str:
    """Return what `find_name` finds, or say which names there are."""
    if (name := find_name(wanted, known, source, option, by_role=by_role)) is None:
        raise InputError(f"{source} has no {wanted!r} for {option}. It has: {listing(known)}.")
    return name


def find_name(wanted: str, known: Known, source: str, option: str, *, by_role: bool = False) -> str | None:
    """Return the one of the `known` names that the user means by `wanted`, if any.

    With `by_role`, "lon" also finds "Longitude".
    """
    role = role_of(wanted, {}) if by_role else None
    bare, units = split_units(wanted)
    tests = (
        lambda name: name == wanted,
        lambda name: plain(name) == plain(wanted),
        lambda name: plain(name) == plain(bare) and known[name].get("units") == cf_units(units),
        lambda name: role is not None and role_of(name, known[name]) == role,
    )
    for test in tests:
        found = list(filter(test, known))
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{wanted!r} for {option} could mean any of {listing(found)} in {source}. Name one."
            )
    return None
