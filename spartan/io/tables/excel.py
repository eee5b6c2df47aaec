"""Read one sheet of an Excel workbook."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from spartan.errors import InputError, import_extra
from spartan.io.formats import check_table_size
from spartan.io.names import pick
from spartan.io.request import Request
from spartan.io.tables.cells import is_number
from spartan.io.tables.header import HEAD_ROWS, find_head
from spartan.io.tables.table import Percent, RawTable, Row, Stored, tabulate
from spartan.labelled.inputs.coordinates import listing

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')
# In a number format, these parts are shown as they are, so a % in them does not multiply by 100.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')


def excel_table(path: Path, request: Request, notes: list[str]) -> RawTable:
    """Read the sheet that was asked for, or the only one that holds a table. Formulas are not evaluated."""
    with zipfile.ZipFile(path) as archive:
        check_table_size(path, sum(member.file_size for member in archive.infolist()))
    openpyxl = import_extra("openpyxl", "excel", "Reading a workbook")
    with path.open("rb") as file, warnings.catch_warnings():
        # These concern styles and other features that would be lost on saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheet = _choose(book.worksheets, path.name, request)
        if len(book.worksheets) > 1:
            notes.append(f"Took the sheet {sheet.title}.")
        return tabulate(_rows(sheet, _merged(path, sheet)), path.name, None, request.names, notes)


def _choose(sheets: list[Any], source: str, request: Request) -> Any:
    titles = [sheet.title for sheet in sheets]
    if request.sheet is not None:
        return sheets[pick(titles, request.sheet, source, "sheet")]
    heads = {
        sheet: find_head([cells for _, cells in islice(_rows(sheet, {}), HEAD_ROWS)], request.names)
        for sheet in sheets
        if sheet.sheet_state == "visible"
    }
    numeric = [sheet for sheet, head in heads.items() if head.numbers]
    found = [sheet for sheet in numeric if heads[sheet].recognised] or numeric or sheets[:1]
    if len(found) > 1:
        names = listing(sheet.title for sheet in found)
        raise InputError(f"{source} has tables on {len(found)} sheets ({names}). Choose one with sheet=.")
    return found[0]


def _merged(path: Path, sheet: Any) -> dict[int, dict[int, int]]:
    """Return, for each row in which merged ranges begin, their first columns and their last rows."""
    from openpyxl.utils import range_boundaries

    # A sheet that is streamed does not list its merged ranges.
    with zipfile.ZipFile(path) as archive:
        ranges = _MERGED.findall(archive.read(sheet._worksheet_path))
    starts: dict[int, dict[int, int]] = {}
    for left, top, _, bottom in (range_boundaries(text.decode()) for text in ranges):
        starts.setdefault(top, {})[left - 1] = bottom
    return starts


def _rows(sheet: Any, merged: dict[int, dict[int, int]]) -> Iterator[Row]:
    # The size that a sheet declares is often wrong, and would cut rows off or pad them without end.
    sheet.reset_dimensions()
    width = 0
    held: dict[int, tuple[int, str]] = {}
    for number, row in enumerate(sheet.iter_rows(), start=1):
        width = max(width, len(row))
        if not row:
            continue
        cells = [*map(_cell, row), *[""] * (width - len(row))]
        # A heading that is merged with the row of units below it is not repeated there.
        if number in merged and any(map(is_number, cells)):
            held |= {at: (last, cells[at]) for at, last in merged[number].items() if at < width}
        for at, (last, cell) in held.items():
            if number <= last:
                cells[at] = cell
        yield number, cells


def _cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        style = cell.number_format or ""
        percent = "%" in style and "%" in _LITERAL.sub("", style)
        return Percent(f"{100 * value:.15g}%") if percent else Stored(value)
    return "" if value is None else str(value)
