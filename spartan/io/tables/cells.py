"""What one cell of a table can be: a number, a mark for a missing value, or a word."""

import re

from spartan.io.tables.angles import is_angle

MISSING_MARKS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "nodata", "no data", "missing"}
    | {"#n/a", "#na", "\\n", "-", "--", "---", "–", "—", ".", "?"}
)
TRACES = frozenset({"t", "tr", "trace"})
"""Rain that fell, but too little to measure."""


def _number(decimal: str, thousands: str) -> re.Pattern[str]:
    group = rf"[{thousands}'’ \u00a0\u202f\u2009]"
    # The second form of grouping is the Indian one: 12,34,567.
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"[-+−–]?(?:{digits}(?:(?:e[-+−]?|d[-+])[0-9]+)?|inf|infinity)", re.IGNORECASE)


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
"""The spellings of a number, for each decimal mark."""


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with either decimal mark, or is unmistakably an angle."""
    return any(pattern.fullmatch(cell) for pattern in NUMBER.values()) or is_angle(cell)


def is_word(cell: str) -> bool:
    """Return whether a cell is neither a number, nor missing, nor a piece of a ruled line."""
    return cell.lower() not in MISSING_MARKS and bool(cell.strip("-=_+|: ")) and not is_number(cell)
