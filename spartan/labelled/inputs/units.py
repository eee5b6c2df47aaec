"""Units, as CF and UDUNITS write them. "1" stands for none or unknown."""

import xarray as xr

_SPELLINGS = {
    "m": ("m", "metre", "meter", "metres", "meters"),
    "km": ("km", "kilometre", "kilometer", "kilometres", "kilometers"),
    "cm": ("cm",),
    "mm": ("mm",),
    "ft": ("ft", "foot", "feet"),
}
LENGTHS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}


def unit_of(data: xr.DataArray) -> str:
    """Return the unit of some values."""
    return str(data.attrs.get("units") or "1")


def calendar_of(coordinate: xr.DataArray) -> str | None:
    """Return the calendar of a coordinate of dates, or None for any other."""
    calendar = "standard" if coordinate.dtype.kind == "M" else None
    if coordinate.dtype == object and coordinate.size and coordinate.chunks is None:
        calendar = getattr(coordinate.values.flat[0], "calendar", None)
    return "standard" if calendar == "proleptic_gregorian" else calendar


def length_unit(coordinate: xr.DataArray) -> str:
    """Return the unit of distances along a coordinate. Times are in days."""
    # "day", because a reader would take "days" for a variable of time spans.
    timed = coordinate.dtype.kind == "m" or calendar_of(coordinate)
    unit = "day" if timed else unit_of(coordinate).split(" since ")[0]
    return unit.removesuffix("s") if unit in ("days", "hours", "minutes", "seconds") else unit


def same_length(first: str, second: str) -> bool:
    """Say whether two units of length may be the same. One that is not known may be anything."""
    known = LENGTHS.get(first.lower()), LENGTHS.get(second.lower())
    return None in known or known[0] == known[1]


def clashing_scales(first: xr.DataArray, second: xr.DataArray) -> tuple[str, str] | None:
    """Return what each coordinate is measured in, if the same number cannot mean the same in both."""
    calendars, units = (calendar_of(first), calendar_of(second)), (unit_of(first), unit_of(second))
    if any(calendars):
        # `spartan.points` turns dates into plain days.
        known = {c or ("standard" if u == "days" else None) for c, u in zip(calendars, units, strict=True)}
        clash = len(known) > 1
    elif all(" since " in unit for unit in units):
        clash = units[0] != units[1]
    else:
        clash = not same_length(*units)
    words = [
        f"dates of the {calendar} calendar" if calendar else "plain numbers" if unit == "1" else unit
        for calendar, unit in zip(calendars, units, strict=True)
    ]
    return (words[0], words[1]) if clash else None


def product(*factors: tuple[str, int]) -> str:
    """Return the product of units raised to powers."""
    terms = [
        unit if power == 1 else f"{unit if unit.isidentifier() else f'({unit})'}^{power}"
        for unit, power in factors
        if unit != "1" and power
    ]
    return " ".join(terms) or "1"
