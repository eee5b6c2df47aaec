"""Read one sheet of an Excel workbook."""

import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from spartan.errors import InputError, import_extra
from spartan.io.formats import check_table_size
from spartan.io.names import plain
from spartan.io.request import Request
from spartan.io.tables.header import HEAD_ROWS, find_head
from spartan.io.tables.table import RawTable, Row, Stored, tabulate
from spartan.labelled.inputs.coordinates import listing


def excel_table(path: Path, request: Request, notes: list[str]) -> RawTable:
    """Read the sheet that was asked for, or the only one that holds a table. Formulas are not evaluated."""
    with zipfile.ZipFile(path) as archive:
        check_table_size(path, sum(member.file_size for member in archive.infolist()))
        if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
            raise InputError(
                f"{path.name} is a zip archive but not an .xlsx workbook. Unpack it, or save as CSV."
            )
    openpyxl = import_extra("openpyxl", "excel", "Reading a workbook")
    with path.open("rb") as file, warnings.catch_warnings():
        # These concern styles and other features that would be lost on saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheet = _choose(book.worksheets, path.name, request)
        if len(book.worksheets) > 1:
            notes.append(f"Took the sheet {sheet.title}.")
        return tabulate(_rows(sheet), path.name, None, request.names, notes)


def _choose(sheets: list[Any], source: str, request: Request) -> Any:
    titles = [sheet.title for sheet in sheets]
    if request.sheet is not None:
        named = [sheet for sheet in sheets if sheet.title == request.sheet]
        named += [sheet for sheet in sheets if plain(sheet.title) == plain(request.sheet)]
        counted = [sheet for number, sheet in enumerate(sheets, start=1) if str(number) == str(request.sheet)]
        if not named + counted:
            raise InputError(
                f"{source} has no sheet {request.sheet!r}. "
                f"Give --sheet a number from 1, or one of: {listing(titles)}."
            )
        return (counted + named if isinstance(request.sheet, int) else named + counted)[0]
    heads = {
        sheet: find_head([cells for _, cells in islice(_rows(sheet), HEAD_ROWS)], request.names)
        for sheet in sheets
        if sheet.sheet_state == "visible"
    }
    numeric = [sheet for sheet, head in heads.items() if head.numbers]
    found = [sheet for sheet in numeric if heads[sheet].recognised] or numeric or sheets[:1]
    if len(found) > 1:
        names = listing(sheet.title for sheet in found)
        raise InputError(f"{source} has tables on {len(found)} sheets ({names}). Choose one with --sheet.")
    return found[0]


def _rows(sheet: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong, and would cut rows off or pad them without end.
    sheet.reset_dimensions()
    width = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        width = max(width, len(values))
        if values:
            yield number, [*map(_cell, values), *[""] * (width - len(values))]


def _cell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    return "" if value is None else str(value)
