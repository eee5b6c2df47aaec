"""Find the header among the first rows of a table, below any title and above any row of units."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import median_high, mode

from spartan.io.names import plain, split_units
from spartan.io.tables.cells import is_number, is_word
from spartan.labelled.inputs.coordinates import role_of
from spartan.labelled.inputs.dates import is_date

# Room for the long preambles that instruments write, and for enough data below them to see its shape.
HEAD_ROWS = 500

_UNITS = re.compile(
    r"[(\[].*[)\]]|.*[°%/].*|deg.*|[kcmµμn]?[mgls]|ft|pp[mbt]|[hk]?pa|met(?:er|re)s?|units?", re.IGNORECASE
)


@dataclass(frozen=True)
class Head:
    """The shape of a table, as its first rows show it."""

    header: int | None
    """The index of the row of names, if there is one."""
    first: int
    """The index of the first row below the header, or of the first row of data if there is no header."""
    width: int
    """The usual number of cells in a row of data."""
    numbers: int
    """The usual number of numbers in a row of data."""
    recognised: bool
    """Whether the header holds names of coordinates, or names that the user gave."""


def trimmed(row: Sequence[str]) -> list[str]:
    """Return the cells without surrounding spaces, and without the empty ones at the end."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_head(rows: Sequence[Sequence[str]], expected: Collection[str]) -> Head:
    """Locate the header in `rows`. The `expected` names are those that the user gave."""
    rows = [trimmed(row) for row in rows]
    counts = [sum(map(is_number, row)) for row in rows]
    numeric = [index for index, count in enumerate(counts) if count]
    lower = numeric[len(numeric) // 2 :]
    numbers = median_high(counts[index] for index in lower) if lower else 0
    width = mode(len(rows[index]) for index in lower) if lower else 0
    wanted = {plain(split_units(name)[0]) for name in expected}

    def is_recognised(index: int) -> bool:
        names = {plain(split_units(cell)[0]) for cell in rows[index] if is_word(cell)}
        return sum(name in wanted or role_of(name, {}) is not None for name in names) >= 2

    def is_data(index: int) -> bool:
        return 2 * counts[index] >= numbers and len(rows[index]) >= numbers

    def is_full(index: int) -> bool:
        return sum(map(bool, rows[index])) >= max(width - 1, min(width, 2))

    def merit(index: int) -> tuple[bool, bool, bool, bool, int]:
        words = list(filter(is_word, rows[index]))
        units = 2 * sum(bool(_UNITS.fullmatch(split_units(word)[0])) for word in words) >= len(words)
        named = is_full(index) and not any(map(is_date, rows[index][:1]))
        return is_recognised(index), named, not counts[index], not units, index

    anchor = next(filter(is_recognised, range(len(rows))), -1)
    first = next((index for index in numeric if index > anchor and is_data(index)), len(rows))
    above = [index for index in range(max(anchor, 0), first) if any(map(is_word, rows[index]))]
    header = max(above, key=merit, default=None)
    if header is None or not (anchor >= 0 or is_full(header)):
        return Head(None, first, width, numbers, recognised=False)
    return Head(header, header + 1, width, numbers, recognised=anchor >= 0)
