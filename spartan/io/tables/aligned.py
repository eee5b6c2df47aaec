"""Split lines whose columns are set apart by spaces, where names may hold spaces and cells may be blank."""

import re
from collections.abc import Iterator
from itertools import pairwise

from spartan.errors import InputError
from spartan.io.tables.cells import is_number
from spartan.io.tables.header import Head
from spartan.io.tables.table import Row

_WORD = re.compile(r'"([^"]*)"|([^\s(\[]\S*(?: (?:\([^()]*\)|\[[^\[\]]*\]))?|\S+)')
_WIDE_GAP = re.compile(r"\s{2,}|\t")


def words(line: str) -> list[str]:
    """Split at spaces, except within quotes and before units in brackets."""
    if '"' in line or "(" in line or "[" in line:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    return line.split()


def aligned_rows(lines: list[str], head: Head, source: str) -> Iterator[Row]:
    """Yield the rows of the first way of splitting that gives each row as many cells as the header."""
    numbers = [number for number, line in enumerate(lines, start=1) if line.strip("-=_+|: \t")]
    filled = [number for number, line in enumerate(lines, start=1) if line.strip()]
    start = head.first if head.header is None else head.header
    if start >= len(filled):
        return
    yield from ((number, [lines[number - 1]]) for number in filled[:start])
    numbers = [number for number in numbers if number >= filled[start]]
    footer: list[Row] = []
    while len(numbers) > 1 and not any(map(is_number, words(lines[numbers[-1] - 1]))):
        footer.insert(0, (numbers[-1], [lines[numbers.pop() - 1]]))
    block = [lines[number - 1] for number in numbers]
    yield from zip(numbers, _split(block, numbers, source), strict=True)
    yield from footer


def _split(block: list[str], numbers: list[int], source: str) -> Iterator[list[str]]:
    counts = [len(words(line)) for line in block]
    if len(set(counts)) == 1:
        return map(words, block)
    if len({len(_WIDE_GAP.split(line.strip())) for line in block}) == 1 and _WIDE_GAP.search(
        block[0].strip()
    ):
        return (_WIDE_GAP.split(line.strip()) for line in block)
    # R numbers its rows in a first column that has no heading.
    if all(count == counts[0] + 1 for count in counts[1:]) and all(
        words(line)[0] == str(number) for number, line in enumerate(block[1:], start=1)
    ):
        return map(words, block)
    block = [line.expandtabs() for line in block]
    edges = _edges(block)
    rows = [[line[left:right].strip() for left, right in pairwise(edges)] for line in block]
    if len(edges) > 2 and not any(_holds_two_numbers(cell) for row in rows for cell in row):
        return iter(rows)
    odd = next(index for index, count in enumerate(counts) if count != counts[0])
    raise InputError(
        f"Line {numbers[odd]} of {source} has {counts[odd]} cells where line {numbers[0]} has {counts[0]}, "
        "and the columns do not line up. Write NA in empty cells and put quotes round names with spaces, "
        "or set separator=."
    )


def _edges(block: list[str]) -> list[int]:
    """Return where columns start and the last ends: at gaps that run through every line."""
    width = max(map(len, block))
    inked = [any(line[at : at + 1].strip() for line in block[1:]) for at in range(width)]
    header = block[0].ljust(width)
    outline = "".join("x" if ink or letter != " " else " " for ink, letter in zip(inked, header, strict=True))
    # A stretch without a heading, or without data, is the second word of the column before it.
    starts = [
        span.start()
        for span in re.finditer("x+", outline)
        if header[span.start() : span.end()].strip() and any(inked[span.start() : span.end()])
    ]
    return [0, *starts[1:], width]


def _holds_two_numbers(cell: str) -> bool:
    return sum(map(is_number, cell.split())) > 1
