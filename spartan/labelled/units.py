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


def length_unit(coordinate: xr.DataArray) -> str:
    """Return the unit of distances along a coordinate. Times are in days."""
    # "day", because a reader would take "days" for a variable of time spans.
    unit = "day" if coordinate.dtype.kind in "mM" else unit_of(coordinate).split(" since ")[0]
    return unit.removesuffix("s") if unit in ("days", "hours", "minutes", "seconds") else unit


def same_length(first: str, second: str) -> bool:
    """Say whether two units of length may be the same. One that is not known may be anything."""
    known = LENGTHS.get(first.lower()), LENGTHS.get(second.lower())
    return None in known or known[0] == known[1]


def product(*factors: tuple[str, int]) -> str:
    """Return the product of units raised to powers."""
    terms = [
        unit if power == 1 else f"{unit if unit.isidentifier() else f'({unit})'}^{power}"
        for unit, power in factors
        if unit != "1" and power
    ]
    return " ".join(terms) or "1"
