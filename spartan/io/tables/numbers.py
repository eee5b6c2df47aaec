"""Turn columns of text into numbers, with the decimal mark that the file itself shows."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spartan.errors import InputError
from spartan.io.missing import numeric_codes
from spartan.io.request import Request
from spartan.io.tables.cells import MISSING_MARKS, NUMBER, TRACES
from spartan.io.tables.table import Column, RawTable, Stored
from spartan.labelled.inputs.numeric import as_float

# Enough cells, spread over a column, to tell measurements from names.
SAMPLE_CELLS = 1000

_SIGNS = {"−": "-", "–": "-", "d": "e", "D": "e"} | dict.fromkeys("'’ \u00a0\u202f\u2009")
_TO_PYTHON = {".": str.maketrans(_SIGNS | {",": None}), ",": str.maketrans(_SIGNS | {".": None, ",": "."})}
_EITHER = re.compile(r"[-+−–]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_BELOW = re.compile("[<≤]")
_LIMIT = re.compile(r"\s*(?:<=?|≤)\s*([-+−]?[.,]?\d.*)")
_TRUE, _FALSE = ("true", "t", "yes", "y", "1", "1.0", "<"), ("false", "f", "no", "n", "0", "0.0", "=")
_MEASUREMENT = re.compile(
    r"[<>=≤≥~≈$€£('\s]*[-+−–]?[.,]?\d[\d.,'’\s]*(?:[eEdD][-+−]?\d+)?\s*\D{0,8}|[-+]?inf"
)


@dataclass
class NumberReader:
    """Reads the columns of one table, which settle each other's decimal marks."""

    table: RawTable
    request: Request
    notes: list[str]

    @cached_property
    def marks(self) -> Collection[str]:
        """What stands for a missing value, in lower case."""
        return MISSING_MARKS | {code.strip().lower() for code in self.request.missing}

    def is_numeric(self, column: Column) -> bool:
        """Return whether a column is meant as measurements, even if some are like "<0.5" or "12 mm"."""
        if column.values is not None:
            return column.values.dtype.kind in "iuf"
        marks = {*self.marks, *TRACES}
        cells = [cell for cell in map(str.strip, _spread(column.cells)) if cell.lower() not in marks]
        cells = cells or [cell for cell in map(str.strip, column.cells) if cell.lower() not in marks]
        return bool(cells) and 2 * sum(bool(_MEASUREMENT.fullmatch(cell)) for cell in cells) >= len(cells)

    def read(self, column: Column) -> NDArray[np.float64]:
        """Return the numbers, with NaN for what is missing, or name the first cell that is not one."""
        numbers = (
            self._plain(column) if column.values is None else as_float(column.values, column.name).copy()
        )
        if numbers is None:
            numbers = self._spelled(column)
        codes = np.array(numeric_codes(self.request.missing))
        if column.values is not None and column.values.dtype == np.float32:
            codes = codes.astype(np.float32)
        numbers[np.isin(numbers, codes)] = np.nan
        return numbers

    def read_limits(self, column: Column) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
        """Return the numbers, and where they are upper limits such as "<0.5", if any is."""
        if not _BELOW.search("".join(column.cells)):
            return self.read(column), None
        limits = [cell.strip().lower() not in self.marks and _LIMIT.fullmatch(cell) for cell in column.cells]
        cells = [limit[1] if limit else cell for limit, cell in zip(limits, column.cells, strict=True)]
        numbers = self.read(replace(column, cells=cells))
        below = np.array(list(map(bool, limits))) & ~np.isnan(numbers)
        return numbers, below if below.any() else None

    def read_flags(self, column: Column) -> NDArray[np.bool_] | None:
        """Return a column of true and false, or None if it holds anything else."""
        if column.values is not None and column.values.dtype.kind in "biuf":
            numbers = np.nan_to_num(column.values.astype(float))
            return numbers == 1 if np.isin(numbers, (0, 1)).all() else None
        words = [
            str(cell).strip().lower() for cell in (column.cells if column.values is None else column.values)
        ]
        known = set(words) <= {*_TRUE, *_FALSE, *self.marks}
        return np.array([word in _TRUE for word in words]) if known else None

    def _plain(self, column: Column) -> NDArray[np.float64] | None:
        """The fast way, for a column that Python can read and that shows its points to be decimal."""
        text = "".join(column.cells)
        if "_" in text or "," in text:
            return None
        if "." in text and (self.request.decimal or _shown(_spread(column.cells))) not in (".", {"."}):
            return None
        with suppress(ValueError):
            return np.fromiter(map(float, column.cells), np.float64, len(column.cells))
        marks = self.marks
        with suppress(ValueError):
            return np.array([float("nan" if cell.lower() in marks else cell) for cell in column.cells])
        return None

    def _spelled(self, column: Column) -> NDArray[np.float64]:
        texts = {cell.strip() for cell in column.cells if not isinstance(cell, Stored)}
        texts = {cell for cell in texts if cell.lower() not in self.marks}
        mark = self.request.decimal or self._decimal_mark(column, texts)
        known = {
            cell: float(cell.translate(_TO_PYTHON[mark])) for cell in texts if NUMBER[mark].fullmatch(cell)
        }
        if bad := texts - known.keys():
            cell, place = self._first(column, bad)
            if any(pattern.fullmatch(cell) for pattern in NUMBER.values()):
                raise InputError(
                    f"{column.name} is {cell!r} on {place}, but the decimal mark is {mark!r}. "
                    "Correct it, or set decimal=."
                )
            raise InputError(
                f"{column.name} holds text where a number is needed: {cell[:60]!r} on {place}. "
                "Correct it, or declare it with missing=."
            )
        return np.array(
            [
                float(cell) if isinstance(cell, Stored) else known.get(cell.strip(), np.nan)
                for cell in column.cells
            ]
        )

    def _decimal_mark(self, column: Column, texts: set[str]) -> str:
        shown = _shown(_spread(column.cells)) or _shown(texts)
        if len(shown) == 1:
            return shown.pop()
        if shown:
            # The commoner mark stands, so that the error falls on the odd cell.
            return max(NUMBER, key=lambda mark: sum(bool(NUMBER[mark].fullmatch(cell)) for cell in texts))
        doubtful = set(filter(_EITHER.fullmatch, texts))
        if not doubtful:
            return "."
        cell, place = self._first(column, doubtful)
        if len(self._shown_by_table) == 1:
            (mark,) = self._shown_by_table
            if mark not in cell:
                self.notes.append(
                    f"Read {cell} in {column.name} as {cell.translate(_TO_PYTHON[mark])}, "
                    f"since the decimal mark of other columns is {mark!r}."
                )
            return mark
        # Three decimals after a point are usual, unless semicolons or whole numbers hint at thousands.
        hinted = self.table.separator == ";" or (
            self.table.separator != "," and bool(texts - doubtful - {"0"})
        )
        if not hinted and not self._shown_by_table and not any("," in text for text in doubtful):
            return "."
        raise InputError(
            f"{column.name} is {cell!r} on {place}, and the file does not show whether {cell[-4]!r} marks "
            "decimals or thousands. Name the decimal mark with decimal=',' or decimal='.'"
        )

    @cached_property
    def _shown_by_table(self) -> set[str]:
        numeric = filter(self.is_numeric, self.table.columns)
        return {mark for column in numeric for mark in _shown(_spread(column.cells))}

    def _first(self, column: Column, cells: set[str]) -> tuple[str, str]:
        row = next(row for row, cell in enumerate(column.cells) if cell.strip() in cells)
        return column.cells[row].strip(), self.table.place(row)


def _spread(cells: list[str]) -> list[str]:
    return cells[:: len(cells) // SAMPLE_CELLS + 1]


def _shown(cells: Collection[str]) -> set[str]:
    """Return the decimal marks that some cell cannot be read without."""
    shown = set()
    for cell in cells:
        if not isinstance(cell, Stored) and ("." in cell or "," in cell):
            marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell.strip())]
            if len(marks) == 1:
                shown.add(marks[0])
    return shown
