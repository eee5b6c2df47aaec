"""Longitudes and latitudes in degrees, minutes and seconds, or with the letter of a hemisphere."""

import re
from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import NDArray

from spartan.errors import InputError

_PART = r"\d{1,3}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"""(?P<before>[NSEWnsew])?\s*(?P<sign>[-+−–])?\s*(?P<degrees>{_PART})
    (?:\s*(?:[°º˚]|deg|d)\s*|:|\s+|(?![\d.,]))
    (?:(?P<minutes>{_PART})(?:\s*['′’´]\s*|(?P<lettered>m)\s*|:|\s+|(?![\d.,]))
    (?:(?P<seconds>{_PART})(?:\s*(?:["″”]|['′’´]{{2}})|(?(lettered)s))?)?)?
    \s*(?P<after>[NSEWnsew])?""",
    re.VERBOSE,
)
_MARKED = re.compile(r".*[°º˚].*|.*\d[\s:.,dm]+\d.*[NSEW]|[NSEW].*\d[\s:]+\d.*|.*\dd\d+m.*|-\d+:.*")
_COMPASS = {"N": "degrees_north", "S": "degrees_north", "E": "degrees_east", "W": "degrees_east"}
# Enough cells, spread over a column, to see how it is written.
SAMPLE_CELLS = 1000
LONGEST_ANGLE = 40


def is_angle(cell: str) -> bool:
    """Return whether a cell is an angle, and could not be a name such as N2 or a time of day."""
    return len(cell) <= LONGEST_ANGLE and bool(_MARKED.fullmatch(cell) and _ANGLE.fullmatch(cell))


def read_angles(
    name: str, cells: list[str], role: str | None, marks: Collection[str], place: Callable[[int], str]
) -> tuple[NDArray[np.float64], str] | None:
    """Return degrees east or north, with the unit that their letters show, or None for other cells."""
    sample = [cell.strip() for cell in cells[:: len(cells) // SAMPLE_CELLS + 1]]
    if not any(is_angle(cell) or (role in ("lon", "lat") and _is_compound(cell)) for cell in sample):
        return None
    degrees, unit = np.full(len(cells), np.nan), {"lon": _COMPASS["E"], "lat": _COMPASS["N"]}.get(str(role))
    lettered = ""
    for row, cell in enumerate(map(str.strip, cells)):
        if cell.lower() in marks:
            continue
        try:
            degrees[row], letter = _parsed(cell)
            lettered = _COMPASS.get(letter, lettered)
            unit = unit or lettered
            if lettered and lettered != unit:
                raise ValueError(f"but the column is in {unit}. Are longitude and latitude swapped?")
        except ValueError as fault:
            raise InputError(f"{name} is {cell[:60]!r} on {place(row)}, {fault}") from None
    return degrees, lettered


def _is_compound(cell: str) -> bool:
    found = _ANGLE.fullmatch(cell[:LONGEST_ANGLE])
    return bool(found and (found["minutes"] or found["before"] or found["after"]))


def _parsed(cell: str) -> tuple[float, str]:
    found = _ANGLE.fullmatch(cell) if len(cell) <= LONGEST_ANGLE else None
    if not found or (found["before"] and found["after"]):
        raise ValueError("which is not an angle. Correct it, or declare it with missing=.")
    parts = [float(part.replace(",", ".")) for part in found.group("degrees", "minutes", "seconds") if part]
    if any(part > 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        raise ValueError(
            "but minutes and seconds run to 60, and only the last part has decimals. Correct it."
        )
    letter, negative = (found["before"] or found["after"] or "").upper(), found["sign"] not in (None, "+")
    if negative and letter:
        raise ValueError("whose sign is in doubt. Give either the minus or the letter.")
    size = sum(part / 60**power for power, part in enumerate(parts))
    return -size if negative or letter in ("S", "W") else size, letter
