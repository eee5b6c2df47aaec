"""Read a text table, having worked out what separates its cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice, repeat
from pathlib import Path

from spartan.errors import InputError
from spartan.io.request import Request
from spartan.io.tables.aligned import aligned_rows, words
from spartan.io.tables.decoding import read_lines
from spartan.io.tables.gslib import gslib_table
from spartan.io.tables.header import HEAD_ROWS, Head, find_head, trimmed
from spartan.io.tables.table import RawTable, Row, Run, count_of, tabulate

# Bounds the work of trying each separator on a file that is one endless line.
LONGEST_LINE = 1_000_000
# Lines split at once; an odd line sends only this many the slow way.
RUN_LINES = 1000

# Rarer characters come first: they win a tie, since a comma may also be a decimal mark.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_COMMENT = re.compile(r'\s*(?:#(?!N/?A\b)|"# |//)')


def text_table(path: Path, request: Request, notes: list[str]) -> RawTable:
    """Read delimited, aligned or GSLIB text."""
    lines = read_lines(path, request.encoding, notes)
    if max(map(len, lines)) > LONGEST_LINE:
        raise InputError(f"{path.name} has a line of over {LONGEST_LINE:,} characters, so it is not a table.")
    if gslib := gslib_table(lines, path.name, request.names):
        return gslib
    separator = request.separator
    if declared := _DECLARATION.fullmatch(lines[0]):
        separator, lines[0] = separator or declared[1], ""
    comments = _remove_comments(lines)
    choices = (separator,) if separator else _SEPARATORS
    separator, head = _best_separator(lines, choices, request.names)
    if not head.recognised and (restored := _commented_header(lines, comments, choices, request.names, head)):
        index, lines[index], separator, head = restored
        del comments[index]
    if comments:
        notes.append(f"Skipped {count_of(len(comments), 'comment line')}.")
    if head.header is None and path.suffix.lower() == ".xyz" and head.width == 3:
        rows = [(0, ["x", "y", "z"]), *_rows(lines, separator, head, path.name)]
        return tabulate(rows, path.name, separator, request.names, notes)
    return tabulate(_rows(lines, separator, head, path.name), path.name, separator, request.names, notes)


def _rows(lines: list[str], separator: str, head: Head, source: str) -> Iterator[Row]:
    if separator == " ":
        return aligned_rows(lines, head, source)
    if any('"' in line for line in lines):
        return _delimited_rows(lines, separator, source)
    return _unquoted_rows(lines, separator)


def _remove_comments(lines: list[str]) -> dict[int, str]:
    """Blank the comments, so that the other lines keep their numbers, and return them by index."""
    comments = {index: line for index, line in enumerate(lines) if "#" in line and _COMMENT.match(line)}
    # Where most rows begin like "#12", that is how the samples are labelled.
    labels = {index for index, line in comments.items() if re.match(r"#\w*\d", line)}
    if 2 * len(labels) >= len(lines) - lines.count("") - len(comments) + len(labels):
        comments = {index: line for index, line in comments.items() if index not in labels}
    for index in comments:
        lines[index] = ""
    return comments


def _commented_header(
    lines: list[str], comments: dict[int, str], choices: Sequence[str], expected: Sequence[str], head: Head
) -> tuple[int, str, str, Head] | None:
    """NumPy and gnuplot write the header as a comment. Return its index and text, and what it implies."""
    start = next((index for index, line in enumerate(lines) if line.strip()), 0)
    # The last comment may be the units or a ruled line, with the names just above it.
    for index in [index for index in comments if index < start][:-3:-1]:
        text = comments[index].replace("#", " ", 1)
        separator, found = _best_separator([text, *lines[start : start + HEAD_ROWS]], choices, expected)
        fits = len(_sample([text], separator)[0]) == found.width if text.strip(" ,;|\t") else False
        if found.header == 0 and fits and (found.recognised or head.header is None):
            return index, text, separator, found
    return None


def _best_separator(lines: list[str], choices: Sequence[str], expected: Sequence[str]) -> tuple[str, Head]:
    samples = {separator: _sample(lines, separator) for separator in choices}
    heads = {separator: find_head(rows, expected) for separator, rows in samples.items()}

    def merit(separator: str) -> tuple[bool, bool, bool, bool, int]:
        head = heads[separator]
        names = [] if head.header is None else samples[separator][head.header]
        # Gaps in the header mean that runs of tabs line the columns up.
        padded = separator == "\t" and not all(names[1:]) and len(set(map(len, samples[separator]))) > 1
        headed = len(names) >= min(2, head.width) and (len(names) > 1 or separator == " ") and not padded
        return head.numbers > 0, head.recognised, headed, headed and separator != " ", head.numbers

    best = max(choices, key=merit)
    return best, heads[best]


def _sample(lines: list[str], separator: str) -> list[list[str]]:
    """Return the first rows that are not blank, as `separator` would split them."""
    top = islice((line + "\n" for line in lines if line.strip()), HEAD_ROWS)
    rows = (
        map(words, top) if separator == " " else csv.reader(top, delimiter=separator, skipinitialspace=True)
    )
    try:
        return [cells for cells in map(trimmed, rows) if cells]
    except csv.Error:
        return [[]]


def _unquoted_rows(lines: list[str], separator: str) -> Iterator[Row]:
    """Without quotes a row is a line, so below the head the lines can be split many at a time."""
    filled = 0
    for start in range(0, len(lines), RUN_LINES):
        block = lines[start : start + RUN_LINES]
        if filled >= HEAD_ROWS and len(counts := set(map(str.count, block, repeat(separator)))) == 1:
            run = Run(separator.join(block).split(separator))
            run.rows = len(block)
            if all(map(str.strip, run[:: counts.pop() + 1])):
                yield start + 1, run
                continue
        filled += sum(bool(line.replace(separator, "").strip()) for line in block)
        yield from ((number, line.split(separator)) for number, line in enumerate(block, start=start + 1))


def _delimited_rows(lines: list[str], separator: str, source: str) -> Iterator[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and _swallows_rows(cells, separator, reader.line_num == len(lines)):
                raise csv.Error
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"Line {start} of {source} opens a quote that it does not close. Mend that line."
        ) from None


def _swallows_rows(cells: list[str], separator: str, at_end: bool) -> bool:
    """A quoted cell may hold a line break, but not the rest of the file or further rows of numbers."""
    numbers = re.compile(rf"\d *{re.escape(separator)} *-?\d")
    return (at_end and cells[-1].endswith("\n")) or any(
        "\n" in cell and numbers.search(cell) for cell in cells
    )
