"""Choose the spatial coordinates, and label them so that every verb finds the same ones."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import xarray as xr

from spartan.errors import InputError
from spartan.io.names import match_name
from spartan.labelled.inputs.coordinates import axes_system, find_layout, role_of
from spartan.labelled.inputs.units import degrees_in, unit_of

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

_DEGREES = {
    "lon": {"units": "degrees_east", "standard_name": "longitude"},
    "lat": {"units": "degrees_north", "standard_name": "latitude"},
}


def named_axes(
    wanted: tuple[str, ...], known: Mapping[str, Mapping[Any, Any]], source: str
) -> tuple[str, ...]:
    """Return the `known` names that the user means by `wanted`."""
    names = [match_name(name, known, source, "coords=", by_role=True) for name in wanted]
    if len(set(names)) < len(names):
        raise InputError(f"coords={wanted} names the same column of {source} twice.")
    return tuple(names)


def mark_axes(data: Labelled, names: tuple[str, ...], keep: Collection[str], notes: list[str]) -> Labelled:
    """Give CF attributes to the coordinates `names`, and rename their rivals other than those to `keep`."""
    layout = find_layout(data, names)
    data = data.copy(deep=False)
    roles = {name: role_of(name, data[name].attrs) for name in layout.coords}
    free = [
        role
        for role in ("z" if {"lon", "lat"} <= set(roles.values()) else "xyz")
        if role not in roles.values()
    ]
    for name, role in roles.items():
        if layout.spherical and (role in _DEGREES):
            rotated = (system := axes_system(data, layout.coords)) and system.kind == "rotated"
            if not rotated and degrees_in(unit_of(data[name])) == 1:
                data[name].attrs.update(_DEGREES[role])
        elif role not in _DEGREES and name in data.coords:
            data[name].attrs["axis"] = (role or free.pop(0)).upper()
    if _finds(data, names):
        return data
    for name in set(layout.coords[2:]) & set(data.coords):
        # A verb does not take a depth beside longitude and latitude unasked, but warns of this one.
        data[name].encoding["read_as_axis"] = True
    for rival in [str(name) for name in data.coords if name not in (*names, *keep, *data.dims)]:
        attrs = data[rival].attrs
        if data[rival].ndim and role_of(rival, attrs) and f"{rival}_other" not in data.coords:
            data[rival].attrs = {key: item for key, item in attrs.items() if not role_of("", {key: item})}
            data = data.rename({rival: f"{rival}_other"})
            notes.append(f"Renamed {rival} to {rival}_other, since it is not one of the spatial coordinates.")
    return data


def axis_order(data: xr.DataArray | xr.Dataset, names: tuple[str, ...]) -> tuple[str, ...]:
    """Return `names` in the order in which the verbs take them."""
    return find_layout(data).coords if _finds(data, names) else find_layout(data, names).coords


def _finds(data: xr.DataArray | xr.Dataset, names: tuple[str, ...]) -> bool:
    try:
        return set(find_layout(data).coords) == set(names)
    except InputError:
        return False
