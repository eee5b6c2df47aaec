"""Units, as CF and UDUNITS write them. "1" stands for none or unknown."""

import functools
import math
import operator
import re
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from spartan.errors import InputError, warn

Held = TypeVar("Held", bound=xr.DataArray | xr.Dataset)

# The everyday lengths, in metres. They are known here so that ordinary calls do not wait for pint to load.
_METRES = {
    1.0: ("m", "metre", "meter", "metres", "meters"),
    1000.0: ("km", "kilometre", "kilometer", "kilometres", "kilometers"),
    0.01: ("cm",),
    0.001: ("mm",),
    0.3048: ("ft", "foot", "feet"),
    1200 / 3937: ("us_survey_foot", "us survey foot", "us_survey_feet", "us-ft", "ftus", "foot_us"),
}
LENGTHS = {spelling: metres for metres, spellings in _METRES.items() for spelling in spellings}
_ANGLES = {r"rad": 180 / math.pi, r"grad\b(?!\W)|gon$": 0.9, r"arc.?min": 1 / 60, r"arc.?sec": 1 / 3600}
# What a mass is of, as in "g C m-2".
_SUBSTANCE = r"(?<=g)(?<!deg) ?(C|N|P|S|CO2)\b"
# Spellings of UDUNITS and of common files, and what pint calls them.
_CF_SPELLINGS = (
    (r"(?i)\b(?:deg(?:ree)?s?\.?[ _]?(?:c|celsius)|celsius)\b|°\s?C\b|^C$", "degC"),
    (r"(?i)\b(?:deg(?:ree)?s?\.?[ _]?(?:f|fahrenheit)|fahrenheit)\b|°\s?F\b|^F$", "degF"),
    (r"(?i)\b(?:deg(?:ree)?s?\.?[ _]?(?:k|kelvin)|kelvins?)\b", "K"),
    (r"(?i)(?<=m|t)[ _]?(?:a\.?m?\.?[sg]\.?l\b\.?|[ _](?:above|below|of water|w\.e\.).*)$", ""),
    (_SUBSTANCE, ""),
    (r"\bgpm\b", "m"),
    (r"\bmb\b", "mbar"),
    (r"%", " percent "),
    (r"(?<=[A-Za-z])\.(?=[A-Za-z])", " "),
    (r"(?<![\d.][eE])(?<=[A-Za-z)])(?=-?\d)", "**"),
)
# No unit is longer, or has a power of a power, on which pint could work for ever.
_PLAIN_UNIT = re.compile(r"(?!.*(?:\*\*|\^)[\s(-]*(?:\d{3}|[\d.]+[\s)]*(?:\*\*|\^)))[^\n]{1,80}")


def is_quantity(values: Any) -> bool:
    """Say whether an array is a pint quantity."""
    # Asked of the type, since pandas and xarray offer columns and attributes under any name.
    return hasattr(type(values), "magnitude") and hasattr(type(values), "units")


def _quantity_in(variable: xr.Variable) -> Any:
    """Return the quantity that a variable holds, or one like each of its dask chunks, or else None."""
    # The public `data` would read the whole of a variable that is still in its file.
    held = variable._data
    if type(held) is np.ndarray:
        return None
    return next((one for one in (held, getattr(held, "_meta", None)) if is_quantity(one)), None)


def unit_of(data: xr.DataArray | xr.Variable) -> str:
    """Return the unit of some values, from a pint quantity or else from the attributes."""
    held = _quantity_in(data if isinstance(data, xr.Variable) else data.variable)
    return spelled((data.attrs.get("units") or "1") if held is None else held.units)


def without_quantities(data: Held) -> Held:
    """Return an object whose pint quantities have become plain numbers with a `units` attribute."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return data

    def plain(variable: xr.Variable) -> xr.Variable:
        held: Any = variable._data
        held = held.magnitude if is_quantity(held) else held
        if is_quantity(getattr(held, "_meta", None)):
            held = held.map_blocks(operator.attrgetter("magnitude"), meta=held._meta.magnitude)
        return xr.Variable(variable.dims, held, variable.attrs | {"units": unit_of(variable)})

    found: Any = data
    if coords := {name: plain(v) for name, v in data.coords.variables.items() if _quantity_in(v) is not None}:
        found = found.drop_vars(list(coords)).assign_coords(coords)
    if isinstance(found, xr.Dataset):
        values = {name: plain(v) for name, v in found.variables.items() if _quantity_in(v) is not None}
        found = found.assign(values) if values else found
    elif _quantity_in(found.variable) is not None:
        found = xr.DataArray(plain(found.variable), found.coords, name=found.name)
    return found


def spelled(unit: Any) -> str:
    """Return a text as it is, and a pint unit in symbols that UDUNITS reads too."""
    if not hasattr(unit, "dimensionality"):
        return str(unit)
    return f"{unit:~C}".replace("**", "^").replace("*", " ").replace("°", "deg").replace("Δ", "delta_") or "1"


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("ppb = 1e-9")
    return registry


def _parsed(unit: str) -> Any:
    """Return the pint quantity that a unit stands for, or None if it is not understood."""
    if unit.lower() in LENGTHS:
        return _registry().Quantity(LENGTHS[unit.lower()], "m")
    for pattern, spelling in _CF_SPELLINGS:
        unit = re.sub(pattern, spelling, unit)
    if not _PLAIN_UNIT.fullmatch(unit):
        return None
    number, rest = re.fullmatch(r"\s*(\d[\d.]*(?:[eE]-?\d+)?(?![\d.]*\s*[/^*]))?(.*)", unit).groups()  # type: ignore[union-attr]
    try:
        return _registry().Quantity(float(number or 1), _registry().parse_units(rest.strip()))
    except Exception:  # pint's parser raises a dozen kinds
        return None


class Unlike(ValueError):
    """Two units measure different things."""


@functools.lru_cache(maxsize=256)
def conversion(source: str, target: str) -> tuple[float, float] | None:
    """Return the factor and the offset from one unit to another, or None if either is not understood.

    An unknown unit may be anything, so it needs no conversion. Raise `Unlike` if there can be none.
    """
    source, target = source.strip(), target.strip()
    if source == target or "1" in (source, target):
        return 1.0, 0.0
    if source.lower() in LENGTHS and target.lower() in LENGTHS:
        return LENGTHS[source.lower()] / LENGTHS[target.lower()], 0.0
    first, second = _parsed(source), _parsed(target)
    substances = {*re.findall(_SUBSTANCE, source), *re.findall(_SUBSTANCE, target)}
    alike = (1.0, 0.0) if source.lower().split() == target.lower().split() else None
    if first is None or second is None or len(substances) > 1:
        return alike
    if not first.is_compatible_with(second):
        if alike:
            return alike
        raise Unlike(f"{source} and {target}")
    zero, million = (
        _registry().Quantity(n * first.magnitude, first.units).m_as(second.units) / second.magnitude
        for n in (0, 1e6)
    )
    # pint goes by way of kelvins, which leaves 0 °C a hair from 32 °F.
    return float(f"{(million - zero) / 1e6:.15g}"), float(f"{zero:.14g}")


def scale_between(source: str, target: str, subject: str) -> tuple[float, float]:
    """Return the factor and the offset from one unit to another. `subject` words an error or a warning."""
    try:
        found = conversion(source, target)
    except Unlike:
        raise InputError(
            f"{subject} are in {source} and in {target}, which do not measure the same thing. "
            "Convert one of them, or correct its units attribute."
        ) from None
    if found is None:
        warn(
            f"{subject} are in {source} and in {target}, which could not be compared and were taken for one "
            "unit. If they differ, convert one of them; if not, spell them alike."
        )
    return found or (1.0, 0.0)


def spelled_length(metres: float) -> str:
    """Return the name of a unit of length."""
    names = (names[0] for size, names in _METRES.items() if math.isclose(size, metres, rel_tol=1e-9))
    return next(names, f"{metres!r} m").replace("us_", "US_")


def metres_in(unit: str) -> float | None:
    """Return the size of a unit of length, or None for any other unit."""
    try:
        found = None if unit == "1" else conversion(unit, "m")
    except Unlike:
        return None
    return found and found[0]


def degrees_in(unit: str) -> float:
    """Return the degrees east or north in a unit of longitude or latitude. The default is one."""
    unit = unit.strip().lower()
    size = next((size for pattern, size in _ANGLES.items() if re.match(pattern, unit)), 1.0)
    return -size if re.search(r"(west|south|(?!degrees$)(deg(rees?)?|°)[ _]?[ws])$", unit) else size


def rescaled(values: xr.Variable, scale: tuple[float, float]) -> xr.Variable:
    """Apply a factor and an offset."""
    return values if scale == (1, 0) else xr.Variable(values.dims, values.data * scale[0] + scale[1])


def calendar_of(coordinate: xr.DataArray | xr.Variable) -> str | None:
    """Return the calendar of a coordinate of dates, or None for any other."""
    calendar = "standard" if coordinate.dtype.kind == "M" else None
    if coordinate.dtype == object and coordinate.size and coordinate.chunks is None:
        calendar = getattr(coordinate.values.flat[0], "calendar", None)
    return "standard" if calendar == "proleptic_gregorian" else calendar


def length_unit(coordinate: xr.DataArray | xr.Variable) -> str:
    """Return the unit of distances along a coordinate. Times are in days."""
    # "day", because a reader would take "days" for a variable of time spans.
    timed = coordinate.dtype.kind == "m" or calendar_of(coordinate)
    unit = "day" if timed else unit_of(coordinate).split(" since ")[0]
    return unit.removesuffix("s") if unit in ("days", "hours", "minutes", "seconds") else unit


def clashing_times(first: xr.Variable, second: xr.Variable) -> tuple[str, str] | None:
    """Return what each coordinate is measured in, if they count time from other origins or calendars."""
    calendars, units = (calendar_of(first), calendar_of(second)), (unit_of(first), unit_of(second))
    if any(calendars):
        # `spartan.points` turns dates into plain days.
        known = {c or ("standard" if u == "days" else None) for c, u in zip(calendars, units, strict=True)}
        clash = len(known) > 1
    elif all(" since " in unit for unit in units):
        clash = units[0] != units[1]
    else:
        return None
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
