"""Read a column of dates, unless day and month could be either way round."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?(?:[T ].*)?|\d{4}-\d\d")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})( .*)?")
_MONTH_NAMED = re.compile(r"(?:\d\d?[ -])?[A-Za-z]{3,9}\.?[ -](?:\d\d?,? )?\d{4}(?: .*)?")
_OTHER = re.compile(r"\d\d?([-/.])(?:\d\d?|[A-Za-z]{3})\1\d\d(?: .*)?|\d\d?:\d\d.*")


def is_date(cell: str) -> bool:
    """Return whether a cell is written like a date or a time."""
    return any(pattern.fullmatch(cell) for pattern in (_YEAR_FIRST, _YEAR_LAST, _MONTH_NAMED, _OTHER))


def read_dates(cells: list[str], marks: Collection[str]) -> NDArray[np.datetime64] | None:
    """Return times in UTC, with NaT for the missing `marks`, or None if they cannot be read for certain."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    texts = ["" if text.strip().lower() in marks else text.strip() for text in distinct]
    present = list(filter(None, texts))
    if all(map(_YEAR_FIRST.fullmatch, present)):
        readings = [_parse(texts)]
    elif all(map(_YEAR_LAST.fullmatch, present)):
        # Nobody who writes dates with points puts the month first.
        orders = [r"\4-\3-\1\5"] + ([] if "." in present[0][:3] else [r"\4-\1-\3\5"])
        readings = [_parse([_YEAR_LAST.sub(order, text) for text in texts]) for order in orders]
    elif all(map(_MONTH_NAMED.fullmatch, present)):
        readings = [_parse(texts)]
    else:
        return None
    valid = [times for times in readings if times is not None]
    if not valid or not np.array_equal(valid[0], valid[-1], equal_nan=True):
        return None
    return valid[0][codes]


def compact_dates(numbers: NDArray[np.float64]) -> NDArray[np.datetime64] | None:
    """Return the dates that numbers such as 20240131 or 202401 spell, if they all spell one."""
    codes, distinct = pd.factorize(numbers)
    texts = [f"{number:.0f}" for number in distinct if number == np.rint(number)]
    lengths = set(map(len, texts))
    if len(texts) < len(distinct) or len(lengths) != 1 or (length := lengths.pop()) not in (6, 8, 10, 12, 14):
        return None
    times = pd.to_datetime(texts, format="%Y%m%d%H%M%S"[: length - 2], errors="coerce")
    if times.hasnans or not all("1700" <= text[:4] <= "2200" for text in texts):
        return None
    return np.append(times.to_numpy("datetime64[us]"), np.datetime64("NaT"))[codes]


def _parse(texts: list[str]) -> NDArray[np.datetime64] | None:
    for style in ("ISO8601", "mixed"):
        try:
            times = pd.to_datetime(texts, format=style, utc=True).tz_localize(None)
        except (ValueError, OverflowError):
            continue
        return times.to_numpy("datetime64[us]")
    return None
