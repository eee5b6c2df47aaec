"""Read GSLIB (GeoEAS) text: a title, the number of columns, one name a line, then the rows."""

import re
from collections.abc import Collection

import numpy as np

from spartan.errors import InputError
from spartan.io.names import plain
from spartan.io.tables.cells import is_number
from spartan.io.tables.table import RawTable, name_columns

_GAP = re.compile(r"\s{2,}|\t")
_LOCATION = re.compile(r"([xyz])[\s_-]*(?:location|loc|coordinate)\b", re.IGNORECASE)


def gslib_table(lines: list[str], source: str, asked: Collection[str]) -> RawTable | None:
    """Return the table, or None if the lines are not laid out as GSLIB."""
    width = _width(lines)
    if width is None:
        return None
    cells: list[str] = []
    numbers = []
    for number, line in enumerate(lines[2 + width :], start=3 + width):
        if not (row := _cells(line)):
            continue
        if len(row) != width:
            raise InputError(
                f"Line {number} of {source} has {len(row)} cells, but its GSLIB header names {width}. "
                "Complete that line or remove it."
            )
        cells += row
        numbers.append(number)
    headings, units = _labels([line.strip() for line in lines[2 : 2 + width]], set(map(plain, asked)))
    columns = name_columns(headings, units, [cells[start::width] for start in range(width)])
    return RawTable(source, columns, np.array(numbers), " ")


def _labels(lines: list[str], asked: set[str]) -> tuple[list[str], list[str]]:
    """Return the names and units. Geo-EAS pads a name to ten characters, and a unit or a remark follows."""
    padded = any(map(_GAP.search, lines))
    names, units = [], []
    for line in lines:
        name, *rest = _GAP.split(line)
        if padded and not rest and " " in line[9:11] and " " not in line[:9]:
            name, *rest = line.split(maxsplit=1)
        if plain(line) in asked:
            name, rest = line, []
        # GSLIB's own samples call the coordinates Xlocation and Ylocation.
        names.append(name if plain(name) in asked else _LOCATION.sub(lambda match: match[1].lower(), name))
        units.append(rest[0] if rest and " " not in rest[0] and not is_number(rest[0]) else "")
    return names, units


def _width(lines: list[str]) -> int | None:
    # Some programs add the size of a grid after the number of columns.
    count = re.fullmatch(r"\s*([1-9][0-9]{0,3})(?:\s[-+.\deE\s]*)?", lines[1]) if len(lines) > 3 else None
    if not count:
        return None
    width = int(count[1])
    named = all(line.strip() and not is_number(line.split()[0]) for line in lines[2 : 2 + width])
    first = next(filter(None, map(_cells, lines[2 + width :])), []) if named else []
    titled = not all(map(is_number, lines[0].split())) or not lines[0].strip()
    return width if titled and len(first) == width and any(map(is_number, first)) else None


def _cells(line: str) -> list[str]:
    cells = line.split()
    return [cell.rstrip(",") for cell in cells] if len(cells) != 1 else cells[0].split(",")
