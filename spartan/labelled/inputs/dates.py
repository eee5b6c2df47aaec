"""The one parser of dates, for the columns of tables and for coordinates that hold text.

Each usual form is respelled as ISO 8601, which pandas then reads. Nothing is guessed: where day and month
could be either way round, the text is refused.
"""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spartan.errors import InputError

MODEL_CALENDARS = {"360_day", "noleap", "365_day", "all_leap", "366_day", "julian"}
# The coordinate in which a target keeps the instants of dates that were read as local days.
INSTANTS = "instant_in_utc"

_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)(?:[T _]\s*(\d.*)| ?(Z|[-+]\d\d:\d\d))?")
_YEAR_MONTH = re.compile(r"(\d{4})(?:[-/](\d\d))?")
_COMPACT = re.compile(r"((?:1[7-9]|2[0-2])\d\d)(\d\d)(?:(\d\d)(?:[T _]?(\d\d?:.*|(?:\d\d){1,3}Z?))?)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(?:,? +(\d.*))?")
_MONTH_NAMED = re.compile(
    r"((?:\d\d?[ -]?)?(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]{0,6}\.?[ -]?"
    r"(?:\d\d?,? )?\d{4})(?:,?[ :]+(\d.*))?"
)
_DURATION = re.compile(r"-?\d+ days(?: \+?\d\d:\d\d:\d\d[.\d]*)?")
# These are plainly dates or times, yet do not say which century, or which day.
_INCOMPLETE = re.compile(r"\d\d?([-/.])(?:\d\d?|[A-Za-z]{3})\1\d\d(?: .*)?|\d\d?:\d\d.*")
_FORMS = (_YEAR_FIRST, _YEAR_MONTH, _COMPACT, _YEAR_LAST, _MONTH_NAMED, _DURATION, _INCOMPLETE)
_CLOCK = re.compile(
    r"(\d\d?)(?::?(\d\d)(?::?(\d\d(?:\.\d+)?))?)? ?([AP]M)? ?(?:Z|UTC|GMT)?(?:([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)


class NotDates(InputError):
    """Text that cannot be read as dates for certain."""


def is_date(cell: str) -> bool:
    """Say whether a cell is written like a date or a time. Digits alone are a number."""
    return not cell.isdigit() and any(form.fullmatch(cell) for form in _FORMS)


def read_dates(
    cells: Sequence[str] | NDArray[Any],
    name: str,
    marks: Collection[str] = ("",),
    *,
    calendar: str | None = None,
    utc: bool = False,
) -> NDArray[Any]:
    """Return NumPy's dates or durations, or the dates of a model's calendar. The `marks` mean no date.

    With `utc`, even daily dates that have a zone are moved to UTC.
    """
    codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
    texts = np.array([str(text).strip() for text in distinct], dtype=object)
    known = np.array([text.lower() not in marks for text in texts], dtype=bool)
    times = _parsed(texts[known], name, calendar, utc)
    # The last is for the code −1, of cells that pandas takes as missing.
    found = np.full(len(texts) + 1, None if times.dtype == object else "NaT", times.dtype)
    found[:-1][known] = times
    return found[codes]


def compact_dates(numbers: NDArray[np.float64]) -> NDArray[Any] | None:
    """Return the dates that numbers such as 2024013106 or 202401 spell, if they all spell one."""
    codes, distinct = pd.factorize(numbers)
    texts = [f"{number:.0f}" for number in distinct]
    if not texts or (distinct % 1).any() or len(set(map(len, texts))) > 1 or len(texts[0]) < 6:
        return None
    try:
        return read_dates([*texts, ""], "")[codes]
    except NotDates:
        return None


def without_zones(local: NDArray[np.datetime64], utc: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    """Return UTC, except for a daily record, whose dates would move or part at a change of the clocks."""
    days = local.astype("datetime64[D]")
    known = ~np.isnat(local)
    clocks = (local - days)[known]
    daily = (clocks == clocks[:1]).all()
    moved = (utc.astype("datetime64[D]") != days)[known].any() and np.unique(days[known]).size > 1
    return local if daily and (moved or not clocks.astype(np.int64).any()) else utc


def _parsed(texts: NDArray[Any], name: str, calendar: str | None, utc: bool) -> NDArray[Any]:
    if texts.size and all(map(_DURATION.fullmatch, texts)):
        return pd.to_timedelta(texts).to_numpy("timedelta64[us]")
    split = [_split(text) for text in texts]
    codes, clocks = pd.factorize(np.array([clock for _, _, clock in split], dtype=object))
    seconds = np.array([_seconds(clock) for clock in clocks]).reshape(-1, 2)[codes]
    bad = np.isnan(seconds[:, 0])
    readings = [] if bad.any() else [_days([parts[order] for parts in split], calendar) for order in (0, 1)]
    valid = [days for days in readings if not pd.isna(days).any()]
    valid = [days for days in valid if days.dtype != object] or valid
    if not valid:
        bad = min(map(pd.isna, readings), key=np.sum, default=bad)
        raise NotDates(
            f"{name} holds text that is not all dates, such as {texts[bad][0]!r}. "
            "Write them year first, as in 2024-02-01 or 2024-02-01 06:00."
        )
    # Those who write dates with points put the day first.
    if (differ := valid[0] != valid[-1]).any() and "." not in texts[differ][0][:3]:
        raise NotDates(
            f"The dates in {name}, such as {texts[differ][0]!r}, are ambiguous: the day or the month may "
            "come first. Write them year first, as in 2024-02-01."
        )
    clock, offset = np.rint(1e6 * seconds.T).astype("timedelta64[us]")
    if valid[0].dtype == object:
        return valid[0] + (clock - offset).astype(object)
    local = valid[0] + clock
    return local - offset if utc else without_zones(local, local - offset)


def _split(text: str) -> tuple[str, str, str]:
    """Return the day as year-month-day, read day first and read month first, and the time of day."""
    if found := _YEAR_FIRST.fullmatch(text):
        day, clock = f"{found[1]}-{found[3]}-{found[4]}", found[5]
    elif found := _YEAR_LAST.fullmatch(text):
        return f"{found[4]}-{found[3]}-{found[1]}", f"{found[4]}-{found[1]}-{found[3]}", found[5] or "0"
    elif found := _YEAR_MONTH.fullmatch(text):
        day, clock = f"{found[1]}-{found[2] or 1}-1", None
    elif found := _COMPACT.fullmatch(text):
        day, clock = f"{found[1]}-{found[2]}-{found[3] or 1}", found[4]
    elif found := _MONTH_NAMED.fullmatch(text):
        day, clock = found[1], found[2]
    else:
        day, clock = "", None
    return day, day, clock or "0"


def _seconds(clock: str) -> tuple[float, float]:
    """Return a time of day and its zone's offset, or NaN. The hour 24 is the next midnight."""
    if not (found := _CLOCK.fullmatch(clock)):
        return np.nan, 0
    hour, minute, second, zone_hour, zone_minute = (float(found[at] or 0) for at in (1, 2, 3, 6, 7))
    if found[4]:
        hour = hour % 12 + 12 * (found[4].upper() == "PM") if hour <= 12 else np.nan
    time = 3600 * hour + 60 * minute + second
    offset = (3600 * zone_hour + 60 * zone_minute) * (-1 if found[5] == "-" else 1)
    return time if time <= 86_400 and minute < 60 and second < 61 else np.nan, offset


def _days(texts: list[str], calendar: str | None) -> NDArray[Any]:
    """Return the midnights, with NaT for days that no calendar has."""
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    named = np.array([bool(_MONTH_NAMED.fullmatch(text)) for text in distinct], dtype=bool)
    days = np.empty(len(distinct), "datetime64[us]")
    for which, form in (~named, "%Y-%m-%d"), (named, "mixed"):
        days[which] = pd.to_datetime(distinct[which], format=form, errors="coerce").to_numpy(days.dtype)
    impossible = int(np.isnat(days).sum())
    if (impossible or calendar) and len(distinct) and all(distinct) and not named.any():
        return _model_days(distinct, impossible, days, calendar)[codes]
    return days[codes]


def _model_days(
    texts: NDArray[Any], impossible: int, otherwise: NDArray[Any], stated: str | None
) -> NDArray[Any]:
    """Return days of the stated calendar, or of one with a longer February unless one slip explains them."""
    import cftime

    parts: list[Any] = [tuple(map(int, day.split("-"))) for day in texts]
    date: Any = cftime.datetime
    for calendar in [stated] if stated else ["360_day", "all_leap"]:
        try:
            days = np.array([date(*day, calendar=calendar) for day in parts])
        except ValueError:
            continue
        if stated or (len(days) > 2 and (impossible > 1 or len(set(np.diff(np.sort(days)))) == 1)):
            # xarray knows a calendar by the class of its dates.
            return cftime.num2date(cftime.date2num(days, "days since 1-1-1"), "days since 1-1-1", calendar)
    return otherwise
