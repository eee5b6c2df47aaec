"""Find the spatial coordinates of an xarray object, and with them its sample and ensemble dimensions."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from spartan.errors import InputError
from spartan.labelled.inputs.units import LENGTHS

Labelled = xr.DataArray | xr.Dataset
Names = str | Sequence[str] | None

_DEGREES = {
    "lon": {"degrees_east", "degree_east", "degree_e", "degrees_e", "degreee", "degreese"},
    "lat": {"degrees_north", "degree_north", "degree_n", "degrees_n", "degreen", "degreesn"},
}
_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}
_USUAL_NAMES = {
    "lon": {"lon", "long", "lng", "longitude", "lons", "navlon", "xlong", "decimallongitude"},
    "lat": {"lat", "latitude", "lats", "navlat", "xlat", "decimallatitude"},
    "x": {"x", "easting", "eastings", "east", "xcoord", "utmx"},
    "y": {"y", "northing", "northings", "north", "ycoord", "utmy"},
    "z": {"z", "zcoord"},
}


@dataclass(frozen=True)
class Layout:
    """How an object lies in space."""

    coords: tuple[str, ...]
    """The spatial coordinates: (longitude, latitude), or x, y and z in that order."""
    spherical: bool
    sample_dims: tuple[Hashable, ...]
    ensemble_dims: tuple[Hashable, ...]


def declared_role(attrs: Mapping[Any, Any]) -> str | None:
    """Return "lon", "lat", "x" or "y" if CF attributes say so."""
    units = str(attrs.get("units", "")).strip().lower()
    for role, spellings in _DEGREES.items():
        if units in spellings:
            return role
    # `axis` says which way a coordinate points, not whether it is an angle, so it is left to `role_of`.
    return _STANDARD_NAMES.get(str(attrs.get("standard_name", "")))


def role_of(name: Hashable, attrs: Mapping[Any, Any]) -> str | None:
    """Return "lon", "lat", "x", "y", "z" or None, from CF attributes and then from the name."""
    if declared := declared_role(attrs):
        return declared
    plain = re.sub(r"[\s_.-]", "", str(name).lower())
    role = next((role for role, names in _USUAL_NAMES.items() if plain in names), None)
    if role in _DEGREES and str(attrs.get("units", "")).lower() in LENGTHS:
        return "x" if role == "lon" else "y"
    return role or {"X": "x", "Y": "y"}.get(str(attrs.get("axis", "")).upper())


def as_names(names: Any) -> tuple[Any, ...]:
    """Return one name or several as a tuple."""
    if names is None:
        return ()
    if isinstance(names, str | xr.DataArray) or not isinstance(names, Collection):
        return (names,)
    return tuple(names)


def listing(names: Any) -> str:
    """Join names for a message."""
    return ", ".join(map(str, names)) or "none"


def usable_names(data: Labelled) -> list[Hashable]:
    """Return all that could be named as a coordinate. A dimension with no labels counts 0, 1, 2 and so on."""
    return list(
        dict.fromkeys([*(data.variables if isinstance(data, xr.Dataset) else data.coords), *data.dims])
    )


def find_layout(data: Labelled, coords: Names = None, dim: Names = None, what: str = "the data") -> Layout:
    """Find the spatial coordinates, and split the dimensions into sample and ensemble ones."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise InputError(
            f"Expected an xarray DataArray or Dataset for {what}, not {type(data).__name__}. "
            "Build one with spartan.points(values, x=..., y=...)."
        )
    names = _detect(data, what) if coords is None else _named(data, as_names(coords), what)
    roles = [role_of(name, data[name].attrs) for name in names]
    spherical = "lon" in roles and "lat" in roles
    if spherical and len(names) == 3:
        raise InputError(
            f"Longitude and latitude cannot be combined with a third coordinate ({listing(names)}). "
            "Project them to x and y, or use the third as a drift with trend=[...]."
        )
    if spherical:
        names = (names[roles.index("lon")], names[roles.index("lat")])
    elif set(roles) <= set("xyz") and len(set(roles)) == len(roles):
        # Angles are measured from x towards y, in whichever order the two were named.
        names = tuple(names[roles.index(role)] for role in "xyz" if role in roles)
    spanned = [d for d in data.dims if any(d in data[name].dims for name in names)]
    sample = spanned if dim is None else [d for d in data.dims if d in as_names(dim)]
    if unknown := [d for d in as_names(dim) if d not in spanned]:
        raise InputError(
            f"dim={listing(unknown)} is not a dimension of the coordinates {listing(names)} of {what}. "
            f"Choose from: {listing(spanned)}."
        )
    return Layout(names, spherical, tuple(sample), tuple(d for d in data.dims if d not in sample))


def _named(data: Labelled, names: tuple[str, ...], what: str) -> tuple[str, ...]:
    if not 1 <= len(names) <= 3 or len(set(names)) < len(names):
        raise InputError(f"coords must name one to three different coordinates, not ({listing(names)}).")
    known = usable_names(data)
    if missing := [name for name in names if name not in known]:
        raise InputError(f"No coordinate {listing(missing)} in {what}, which has: {listing(known)}.")
    return names


def _detect(data: Labelled, what: str) -> tuple[str, ...]:
    pool = dict(data.coords.variables)
    if isinstance(data, xr.Dataset) and not any(role_of(n, v.attrs) for n, v in pool.items()):
        pool = dict(data.variables)
    # A scalar coordinate, left by a selection, does not make a further axis of space.
    pool = {name: variable for name, variable in pool.items() if variable.ndim} or pool
    declared = {str(n): declared_role(v.attrs) for n, v in pool.items()}
    guessed = {str(n): role_of(n, v.attrs) for n, v in pool.items()}

    def candidates(role: str) -> list[str]:
        return [n for n, r in declared.items() if r == role] or [n for n, r in guessed.items() if r == role]

    sphere = [candidates("lon"), candidates("lat")]
    plane = [found for found in map(candidates, "xyz") if found]
    if all(sphere) and candidates("x") and candidates("y"):
        on_axes = all(name in data.dims for found in plane[:2] for name in found)
        if not on_axes and not all(declared[found[0]] for found in sphere):
            raise _ambiguous([name for found in sphere + plane for name in found], what)
    chosen = sphere if all(sphere) else plane or [found for found in sphere if found]
    if not chosen:
        raise InputError(
            f"Found no spatial coordinates in {what}, which has: {listing(data.coords)}. "
            'Name them with coords=("x", "y") (the command: --coords X,Y).'
        )
    if any(len(found) > 1 for found in chosen) or (chosen is plane and any(sphere) and len(plane) < 2):
        raise _ambiguous([name for found in sphere + plane for name in found], what)
    return tuple(found[0] for found in chosen)


def _ambiguous(names: list[str], what: str) -> InputError:
    return InputError(
        f"The spatial coordinates of {what} are ambiguous; the candidates are {listing(names)}. "
        "Choose with coords=(...) (the command: --coords X,Y)."
    )
