"""Gather rows of cells into named columns, whatever file they came from."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spartan.errors import InputError
from spartan.io.names import cf_units, plain, split_units
from spartan.io.tables.cells import MISSING_MARKS, is_number, is_word
from spartan.io.tables.header import HEAD_ROWS, find_head, trimmed
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.inputs.dates import is_date

# Excel's own limit. Anything wider is not a table of measurements.
MOST_COLUMNS = 16_384
# Short rows are padded, so the size of a file does not bound its cells.
MOST_CELLS = 100_000_000

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average", "median", "min", "max", "count"}

Row = tuple[int, list[str]]
"""The number of a line in its file, and its cells."""


class Run(list[str]):
    """The cells of `rows` consecutive lines of equal width, none blank, which spares a long table a loop."""

    rows: int


class Stored(str):
    """A cell that a workbook holds as a number, so that its decimal mark is not in doubt."""

    __slots__ = ()


class Percent(str):
    """A number that a workbook shows as a percentage, as it shows it."""

    __slots__ = ()


@dataclass(frozen=True)
class Column:
    """One column: text that is still to be understood, or the values of a format that has types."""

    name: str
    units: str
    cells: list[str]
    values: NDArray[Any] | None = None
    utc: NDArray[Any] | None = None
    """The instants of typed dates, whose values may be local days."""

    def take(self, rows: NDArray[np.intp]) -> "Column":
        """Return these rows."""
        if self.values is not None:
            return replace(self, values=self.values[rows], utc=None)
        return replace(self, cells=[self.cells[row] for row in rows.tolist()])

    def texts(self) -> NDArray[np.object_]:
        """Return each cell as text, without spaces round it."""
        if self.values is None:
            return np.array([cell.strip().replace("\u00a0", " ") for cell in self.cells], dtype=object)
        codes, distinct = pd.factorize(pd.Series(self.values))
        return np.array([*map(str, distinct), ""], dtype=object)[codes]

    def first(self, marks: Collection[str] = MISSING_MARKS) -> str:
        """Return the first cell that is not missing, as text."""
        cells = self.cells if self.values is None else map(str, pd.Series(self.values).dropna()[:1])
        return next((cell for cell in map(str.strip, cells) if cell.lower() not in marks), "")


@dataclass(frozen=True)
class RawTable:
    """The columns of a file."""

    source: str
    columns: list[Column]
    lines: NDArray[np.int64]
    """For each row, its line in the file."""
    separator: str | None
    """None for a workbook or a frame."""
    headed: bool = True
    typed: bool = False
    """Whether text was stored as text, so that "12" is a label unless it is asked for as a number."""
    geometry: tuple[str, ...] = ()
    """The columns that were made from points."""
    crs: Any = None
    """The reference system of the points."""
    not_values: tuple[str, ...] = ()
    """The columns that describe stations or times, and are no candidates for the value."""
    files: NDArray[np.object_] | None = None
    """For each row, the name of its file, if there are several."""

    @property
    def known(self) -> dict[str, dict[str, str]]:
        """The names of the columns, each with its attributes."""
        return {column.name: {"units": column.units} for column in self.columns}

    def take(self, rows: NDArray[np.intp]) -> "RawTable":
        """Return these rows."""
        files = None if self.files is None else self.files[rows]
        return replace(
            self, columns=[c.take(rows) for c in self.columns], lines=self.lines[rows], files=files
        )

    def place(self, row: int) -> str:
        """Say where a row is, in the terms of the program that shows the file."""
        source = self.source if self.files is None else self.files[row]
        return f"{'row' if self.separator is None else 'line'} {self.lines[row]} of {source}"


def stacked(columns: Sequence[Column], name: str) -> Column:
    """Put columns of one quantity under each other."""
    if len(units := {column.units for column in columns} - {""}) > 1:
        raise InputError(
            f"The parts of {name} are in different units ({listing(sorted(units))}). Convert them."
        )
    typed = [column.values for column in columns if column.values is not None]
    kinds = {"f" if values.dtype.kind in "iu" else values.dtype.kind for values in typed}
    if len(typed) == len(columns) and len(kinds) == 1:
        return Column(name, "".join(units), [], np.concatenate(typed))
    cells: list[str] = []
    for column in columns:
        numbers = column.values is not None and column.values.dtype.kind in "iuf"
        cells += column.cells or [Stored(cell) if cell and numbers else cell for cell in column.texts()]
    return Column(name, "".join(units), cells)


def concatenated(tables: Sequence[RawTable], value: str | None, notes: list[str]) -> RawTable:
    """Put the tables of several files under each other, with a column that names the file of each row."""
    first, found = tables[0], [{plain(column.name): column for column in table.columns} for table in tables]
    common = [name for name in found[0] if all(name in columns for columns in found)]
    for table, columns in zip(tables, found, strict=True):
        if table.crs != first.crs:
            raise InputError(f"{table.source} and {first.source} are in different reference systems.")
        if own := [column.name for name, column in columns.items() if name not in common]:
            if not value or plain(value) in map(plain, own):
                raise InputError(
                    f"{table.source} has {listing(own)}, which another of the files lacks. Give them the "
                    "same columns, or name with value= one that they share."
                )
            notes.append(f"Left out {listing(own)} of {table.source}, which another of the files lacks.")
    files = np.repeat(np.array([table.source for table in tables], object), [len(t.lines) for t in tables])
    joined = [stacked([columns[name] for columns in found], found[0][name].name) for name in common]
    return replace(
        first,
        source=f"{first.source} and {count_of(len(tables) - 1, 'other file')}",
        columns=joined + [Column("file", "", [], files)] * ("file" not in common),
        lines=np.concatenate([table.lines for table in tables]),
        typed=all(table.typed for table in tables),
        files=files,
    )


def tabulate(
    rows: Iterable[Row], source: str, separator: str | None, expected: Sequence[str], notes: list[str]
) -> RawTable:
    """Find the header and the units, and split what lies below them into columns."""
    filled = (row for row in rows if isinstance(row[1], Run) or "".join(row[1]).strip())
    top = list(islice(filled, HEAD_ROWS))
    head = find_head([cells for _, cells in top], expected)
    if not head.numbers:
        raise InputError(f"Found no rows of numbers in {source}. A table has a header, then one row a point.")
    body = [row for row in top[head.first :] if not _is_ruler(row[1])]
    headings = [] if head.header is None else trimmed(top[head.header][1])
    units: list[str] = []
    if skipped := head.first - bool(headings):
        notes.append(f"Skipped {count_of(skipped, 'line')} above the table.")
    if headings and body and _is_units(body[0][1]):
        notes.append(f"Took line {body[0][0]} as units.")
        units = trimmed(body.pop(0)[1])
    if headings and _has_row_numbers(body, len(headings)):
        headings = ["", *headings]
    width = len(headings) or head.width
    if width > MOST_COLUMNS:
        raise InputError(
            f"{source} has {width:,} columns; the limit is {MOST_COLUMNS:,}. Use one row a point."
        )
    header = [] if head.header is None else top[head.header][1]
    cells, lines = _gather(chain(body, filled), header, width, source, notes)
    if not lines:
        raise InputError(f"{source} has a header but no rows of data.")
    columns = name_columns(headings, units, [cells[start::width] for start in range(width)])
    if {"cruise", "station"} <= {plain(column.name) for column in columns[:3]}:
        columns = _stations_repeated(columns)
    return RawTable(source, columns, np.array(lines), separator, headed=bool(headings))


def _stations_repeated(columns: list[Column]) -> list[Column]:
    """Ocean Data View describes a station in the first columns of its first row only."""
    starts = np.any([column.texts() != "" for column in columns[:3]], axis=0)
    above = np.maximum.accumulate(np.where(starts, np.arange(len(starts)), 0))
    described = len(list(takewhile(lambda column: (column.texts()[~starts] == "").all(), columns)))
    return [column.take(above) for column in columns[:described]] + columns[described:]


def name_columns(headings: Sequence[str], units: Sequence[str], cells: list[list[str]]) -> list[Column]:
    """Give each column a name of its own and its units, and drop those with neither heading nor content."""
    blanks = [""] * len(cells)
    headings, units = [*headings, *blanks], [*units, *blanks]
    parts = [split_units(heading) for heading in headings[: len(cells)]]
    uses = Counter(name for name, _ in parts)
    columns: dict[str, Column] = {}
    for index, (name, bracketed) in enumerate(parts):
        if not name and not "".join(cells[index]).strip():
            continue
        if bracketed and uses[name] > 1:
            name = f"{name} ({bracketed})"
        name = name or f"column{index + 1}"
        # Trailing marks keep repeated names apart, yet equal when matched, so neither is chosen silently.
        while name in columns:
            name += "_"
        columns[name] = without_percent(
            Column(name, cf_units(units[index]) or cf_units(bracketed), cells[index])
        )
    return list(columns.values())


def without_percent(column: Column) -> Column:
    """Move the sign to the units, if every number has it."""
    present = (cell for cell in map(str.strip, column.cells) if cell.lower() not in MISSING_MARKS)
    first = next(present, "")
    if (
        first[-1:] != "%"
        or not is_number(first[:-1].strip("<≤= \u00a0\u202f"))
        or any(map(is_number, present))
    ):
        return column
    cells = [
        Stored(cell[:-1]) if isinstance(cell, Percent) else cell.strip().removesuffix("%")
        for cell in column.cells
    ]
    return Column(column.name, "%", cells)


def count_of(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _is_ruler(cells: list[str]) -> bool:
    return not "".join(cells).strip("-=_+|: ")


def _is_units(cells: list[str]) -> bool:
    # "1" is how CF writes that a quantity has no unit; "-" is how people do.
    marks = [cell for cell in trimmed(cells) if cell not in ("", "-")]
    words = all((is_word(cell) and not is_date(cell)) or cell == "1" for cell in marks)
    return 2 * marks.count("1") < len(marks) and words


def _has_row_numbers(body: list[Row], width: int) -> bool:
    """R writes row numbers without a heading above them."""
    return len(body) > 2 and all(
        len(trimmed(cells)) == width + 1 and cells[0].strip() == str(number)
        for number, (_, cells) in enumerate(body, start=1)
    )


def _gather(
    rows: Iterator[Row], header: list[str], width: int, source: str, notes: list[str]
) -> tuple[list[str], list[int]]:
    """Return the cells in one list, row after row, and the line of each row."""
    flat: list[str] = []
    lines: list[int] = []
    short: list[int] = []
    for line, cells in _unfit_runs_split(rows, header, width):
        if len(flat) > MOST_CELLS:
            raise InputError(
                f"{source} has over {MOST_CELLS:,} cells. Split it, or store it as NetCDF or Zarr."
            )
        if isinstance(cells, Run):
            flat += cells
            lines += range(line, line + cells.rows)
            continue
        if cells == header:
            notes.append(f"Skipped the repeated header on line {line}.")
            continue
        if len(cells) > width:
            if "".join(cells[width:]).strip():
                raise InputError(
                    f"Line {line} of {source} has {len(trimmed(cells))} cells, but the table has {width} "
                    "columns. Give every column a heading, put quotes round cells that hold the separator, "
                    "or set separator=."
                )
            cells = cells[:width]
        elif len(cells) < width:
            short.append(line)
            cells = cells + [""] * (width - len(cells))
        flat += cells
        lines.append(line)
    while lines and _is_footer(flat[-width:]):
        notes.append(f"Skipped line {lines.pop()}, which is a remark or a summary below the table.")
        del flat[-width:]
    if short := [line for line in short if lines and line <= lines[-1]]:
        if short == lines[-1:]:
            raise InputError(
                f"Line {short[0]} of {source}, its last, has fewer than {width} cells, so the file may be "
                "cut short. Complete that line or remove it."
            )
        notes.append(
            f"{count_of(len(short), 'row')} had fewer than {width} cells (first on line {short[0]}); "
            "the last columns are missing there."
        )
    return flat, lines


def _unfit_runs_split(rows: Iterator[Row], header: list[str], width: int) -> Iterator[Row]:
    """Break up the runs that are of another width, or that may repeat the header."""
    for line, cells in rows:
        if isinstance(cells, Run) and (
            len(cells) != width * cells.rows or (header and header[0] in cells[::width])
        ):
            step = len(cells) // cells.rows
            yield from ((line + row, cells[row * step : (row + 1) * step]) for row in range(cells.rows))
        else:
            yield line, cells


def _is_footer(cells: list[str]) -> bool:
    filled = trimmed(cells)
    if any(map(is_number, filled)):
        return next(filter(None, filled)).lower().rstrip(":") in _SUMMARIES
    return len(cells) > 1 and (len(filled) < len(cells) or _is_ruler(cells))
