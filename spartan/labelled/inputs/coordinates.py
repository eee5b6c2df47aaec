"""Read an xarray object once, and find its spatial coordinates and its sample and ensemble dimensions."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spartan.errors import InputError
from spartan.labelled.inputs.crs import UNKNOWN_POLE, System, named_mappings, systems_in, variables_in
from spartan.labelled.inputs.units import LENGTHS, length_unit, unit_of, without_quantities

Labelled = xr.DataArray | xr.Dataset
Names = str | Sequence[str] | None

# Where rioxarray puts the cells of a raster that is turned.
TURNED = ("xc", "yc")
_DEGREES = {
    "lon": re.compile(r"deg(rees?)?[_ ]?(east|west|e|w|longitude)"),
    "lat": re.compile(r"(?!degrees$)deg(rees?)?[_ ]?(north|south|n|s|latitude)"),
}
_ANGULAR = re.compile(r"1$|.*(deg|rad|°)|arc", re.IGNORECASE)
# Angles about a displaced pole are the x and y of their own system.
_ROTATED = {"grid_longitude": "x", "grid_latitude": "y"}
_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}
_USUAL_NAMES = {
    "lon": {"lon", "long", "lng", "longitude", "lons", "navlon", "xlong", "xlongm", "decimallongitude"},
    "lat": {"lat", "latitude", "lats", "navlat", "xlat", "xlatm", "decimallatitude"},
    "x": {"x", "easting", "eastings", "east", "xcoord", "utmx"},
    "y": {"y", "northing", "northings", "north", "ycoord", "utmy"},
    "z": {"z", "zcoord"},
}
_JOINERS = re.compile(r"[\s_.-]")
_ROLES = {name: role for role, names in _USUAL_NAMES.items() for name in names}
# The cells, edges and nodes of a mesh, as MPAS and UGRID name them.
_MESH = re.compile(r"(lon|lat)(?:cell|edge|vertex)|mesh\w*(?:face|edge|node)(x|y|lon|lat)")


@dataclass(frozen=True)
class Layout:
    """How an object lies in space."""

    coords: tuple[str, ...]
    """The spatial coordinates: longitude, latitude and perhaps a vertical, or x, y and z in that order."""
    spherical: bool
    sample_dims: tuple[Hashable, ...]
    ensemble_dims: tuple[Hashable, ...]


def declared_role(attrs: Mapping[Any, Any]) -> str | None:
    """Return "lon", "lat", "x" or "y" if CF attributes say so."""
    if not attrs:
        return None
    if rotated := _rotated_role(attrs):
        return rotated
    units = str(attrs.get("units", "")).strip().lower()
    for role, spellings in _DEGREES.items():
        if spellings.fullmatch(units):
            return role
    # `axis` says which way a coordinate points, not whether it is an angle, so it is left to `role_of`.
    return _STANDARD_NAMES.get(str(attrs.get("standard_name", "")))


def _rotated_role(attrs: Mapping[Any, Any]) -> str | None:
    return _ROTATED.get(str(attrs.get("standard_name", "")))


def role_of(name: Hashable, attrs: Mapping[Any, Any]) -> str | None:
    """Return "lon", "lat", "x", "y", "z" or None, from CF attributes and then from the name."""
    if declared := declared_role(attrs):
        return declared
    plain = _JOINERS.sub("", str(name).lower())
    role = _ROLES.get(plain) or ((mesh := _MESH.fullmatch(plain)) and (mesh[1] or mesh[2])) or None
    if role in _DEGREES and str(attrs.get("units", "")).lower() in LENGTHS:
        return "x" if role == "lon" else "y"
    return role or {"X": "x", "Y": "y"}.get(str(attrs.get("axis", "")).upper())


def axis_units(names: Sequence[str], axes: Sequence[xr.Variable]) -> tuple[str, ...]:
    """Return the units of spatial coordinates, longitude first. MPAS gives radians, and does not say so."""
    units = tuple(map(length_unit, axes))
    mpas = units[:2] == ("1", "1") and (mesh := _MESH.fullmatch(str(names[0]).lower())) and mesh[1]
    if mpas and not (abs(axes[0]) > 6.284).any() and not (abs(axes[1]) > 1.571).any():
        return ("radians", "radians", *units[2:])
    return units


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
    return list(dict.fromkeys([*variables_in(data), *data.dims]))


def variable_of(data: Labelled, name: Hashable) -> xr.Variable:
    """Return a coordinate, without the cost of labelling it."""
    known = variables_in(data)
    return known[name] if name in known else data[name].variable


def bounds_of(coordinate: xr.Variable) -> str | None:
    """Return the name of a coordinate's cell bounds."""
    name = coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))
    return name if isinstance(name, str) else None


@dataclass(frozen=True, eq=False)
class Description:
    """What an xarray object says of its coordinates, read once. Every later check reads this."""

    source: Labelled
    """The object, with plain numbers in place of pint's quantities."""
    variables: Mapping[Hashable, xr.Variable]
    """The coordinates and, of a Dataset, the other variables too."""
    coords: Collection[Hashable]
    sizes: Mapping[Hashable, int]
    roles: Mapping[Hashable, str | None]
    """What `role_of` makes of each of those, and of each dimension."""
    mappings: Mapping[str, tuple[str, ...]]
    """The grid mappings that it names, each with the coordinates that it is said to be for."""
    systems: Sequence[System]
    """The reference systems that it holds."""

    @classmethod
    def of(cls, data: "Labelled | Description", what: str = "the data") -> "Description":
        """Read an object, unless that has been done."""
        if isinstance(data, Description):
            return data
        if not isinstance(data, xr.DataArray | xr.Dataset):
            raise InputError(
                f"Expected an xarray DataArray or Dataset for {what}, not {type(data).__name__}. "
                "Build one with spartan.points(values, x=..., y=...)."
            )
        data = without_quantities(data)
        variables, sizes, mappings = dict(variables_in(data)), dict(data.sizes), named_mappings(data)
        roles = {name: role_of(name, variable.attrs) for name, variable in variables.items()}
        roles |= {dim: role_of(dim, {}) for dim in sizes if dim not in roles}
        coords = list(data.coords if isinstance(data, xr.Dataset) else variables)
        return cls(data, variables, coords, sizes, roles, mappings, systems_in(data, mappings))

    @property
    def names(self) -> Collection[Hashable]:
        """All that could be named as a coordinate."""
        return self.roles.keys()

    def __getitem__(self, name: Hashable) -> xr.Variable:
        """Return a coordinate. A dimension with no labels counts 0, 1, 2 and so on."""
        return self.variables[name] if name in self.variables else self.source[name].variable

    def system(self, coords: Collection[Hashable], *kinds: str) -> System | None:
        """Return the first system of one of these kinds that is not said to be for other coordinates."""
        found = (system for system in self.systems if system.kind in kinds)
        return next(
            (s for s in found if not (own := self.mappings.get(s.name)) or set(own) & set(coords)), None
        )


def axes_system(data: Labelled | Description, names: Sequence[str]) -> System | None:
    """Return the system that these spatial coordinates are in, out of those that an object holds."""
    if len(names) < 2:
        return None
    held = Description.of(data)
    axes = {name: held[name] for name in names[:2]}
    if all(_rotated_role(axis.attrs) for axis in axes.values()):
        return held.system(names, "rotated") or UNKNOWN_POLE
    if not held.systems:
        return None
    roles = {held.roles[name] for name in axes}
    if roles == {"lon", "lat"}:
        # Axes that are merely called so, under a rotated grid mapping, are the rotated ones.
        called = all(name in held.sizes and not declared_role(axis.attrs) for name, axis in axes.items())
        rotated = held.system(names, "rotated") if called else None
        return rotated if rotated and rotated.name in held.mappings else held.system(names, "geographic")
    if roles & {"z", "lon", "lat"} or any(axis.dtype.kind in "mM" for axis in axes.values()):
        return None
    others = {held.roles[name] for name, v in held.variables.items() if v.ndim and name not in axes}
    if None in roles and {"x", "y"} & others:
        return None
    kinds = ["projected"]
    if all(name in held.variables and _ANGULAR.match(unit_of(axis)) for name, axis in axes.items()):
        # Beside longitude and latitude, a geographic system is theirs.
        kinds += ["rotated"] if {"lon", "lat"} <= others else ["rotated", "geographic"]
    return held.system(names, "projected") or held.system(names, *kinds)


def repeats_along(coordinate: xr.Variable, dim: Hashable) -> bool:
    """Say whether a coordinate is known, without computing anything, not to change along a dimension."""
    if coordinate.sizes.get(dim, 1) == 1:
        return True
    if coordinate.chunks is not None or coordinate.dtype.kind not in "iuf" or not coordinate.size:
        return False
    values = np.moveaxis(np.asarray(coordinate.values), coordinate.get_axis_num(dim), 0)
    return all(np.array_equal(values[0], other, equal_nan=True) for other in values[:0:-1])


def _is_ensemble(dim: Hashable, axes: list[xr.Variable], others: int) -> bool:
    """Say whether coordinates span a dimension only because a file repeats them for each of its slices."""
    lazy, timed = any(axis.chunks is not None for axis in axes), str(dim).lower() == "time" and others > 1
    single = all(axis.sizes.get(dim, 1) == 1 for axis in axes)
    # WRF calls it Time, and its nests may move.
    if timed and (lazy or single or dim == "Time"):
        return all(axis.ndim > 2 for axis in axes)
    return not single and all(repeats_along(axis, dim) for axis in axes)


def find_layout(
    data: Labelled | Description, coords: Names = None, dim: Names = None, what: str = "the data"
) -> Layout:
    """Find the spatial coordinates, and split the dimensions into sample and ensemble ones."""
    held = Description.of(data, what)
    names = _detect(held, what) if coords is None else _named(held, as_names(coords), what)
    roles: list[Any] = [held.roles[name] for name in names]
    spherical = "lon" in roles and "lat" in roles
    if spherical:
        level = (names[roles.index("lon")], names[roles.index("lat")])
        names = (*level, *(name for name in names if name not in level))
    elif set(roles) <= set("xyz") and len(set(roles)) == len(roles):
        # Angles are measured from x towards y, in whichever order the two were named.
        names = tuple(names[roles.index(role)] for role in "xyz" if role in roles)
    if not spherical and (system := axes_system(held, names)):
        spherical = system.angular
    axes = [held[name] for name in names]
    spanned = [d for d in _ordered_dims(held.source, axes) if any(d in axis.dims for axis in axes)]
    sample = [d for d in spanned if dim is None or d in as_names(dim)]
    if dim is None and any(axis.ndim > 1 for axis in axes):
        sample = [d for d in spanned if not _is_ensemble(d, axes, len(spanned) - 1)] or spanned
    if unknown := [d for d in as_names(dim) if d not in spanned]:
        raise InputError(
            f"dim={listing(unknown)} is not a dimension of the coordinates {listing(names)} of {what}. "
            f"Choose from: {listing(spanned)}."
        )
    return Layout(names, spherical, tuple(sample), tuple(d for d in held.sizes if d not in sample))


def _ordered_dims(data: Labelled, axes: list[xr.Variable]) -> Collection[Hashable]:
    """Return the dimensions. A Dataset has no order of its own, so take that of a variable on its grid."""
    if isinstance(data, xr.DataArray):
        return data.dims
    spanned = {dim for axis in axes for dim in axis.dims}
    variables = [data.variables[name] for name in (*data.data_vars, *data.coords)]
    return next((v.dims for v in variables if spanned <= set(v.dims)), data.dims)


def _named(held: Description, names: tuple[str, ...], what: str) -> tuple[str, ...]:
    if not 1 <= len(names) <= 3 or len(set(names)) < len(names):
        raise InputError(f"coords must name one to three different coordinates, not ({listing(names)}).")
    known = held.names
    if missing := [name for name in names if name not in known]:
        raise InputError(f"No coordinate {listing(missing)} in {what}, which has: {listing(known)}.")
    return names


def _detect(held: Description, what: str) -> tuple[str, ...]:
    pool = {name: held.variables[name] for name in held.coords}
    pool = pool if any(held.roles[name] for name in pool) else dict(held.variables)
    edges = {bounds_of(variable) for variable in pool.values()}
    pool = {name: variable for name, variable in pool.items() if name not in edges}
    # A scalar coordinate, left by a selection, does not make a further axis of space.
    pool = {name: variable for name, variable in pool.items() if variable.ndim} or pool
    declared = {str(n): held.roles[n] and declared_role(v.attrs) for n, v in pool.items()}
    guessed = {str(name): held.roles[name] for name in pool}

    def candidates(role: str) -> list[str]:
        found = [n for n, r in declared.items() if r == role] or [n for n, r in guessed.items() if r == role]
        if len(found) < 2:
            return found
        # Beside staggered grids, such as XLAT_U and XLAT_V, the plain name is that of the cells' centres.
        plain = [n for n in found if role_of(n, {}) == role]
        apart = len(plain) == 1 and [pool[n].dims for n in found].count(pool[plain[0]].dims) == 1
        return plain if apart and all(pool[n].ndim > 1 for n in found) else found

    sphere = [candidates("lon"), candidates("lat")]
    plane = [found for found in map(candidates, "xyz") if found]
    if all(sphere) and candidates("x") and candidates("y") and not _rotated_role(pool[plane[0][0]].attrs):
        on_axes = all(name in held.sizes for found in plane[:2] for name in found)
        if not on_axes and not all(declared[found[0]] for found in sphere):
            raise _ambiguous([name for found in sphere + plane for name in found], what)
    chosen = sphere if all(sphere) else plane or [found for found in sphere if found]
    if not chosen and set(TURNED) <= set(pool):
        return TURNED
    if not chosen:
        raise InputError(
            f"Found no spatial coordinates in {what}, which has: {listing(held.coords)}. "
            'Name them with coords=("x", "y").'
        )
    if any(len(found) > 1 for found in chosen) or (chosen is plane and any(sphere) and len(plane) < 2):
        raise _ambiguous([name for found in sphere + plane for name in found], what)
    return tuple(found[0] for found in chosen)


def _ambiguous(names: list[str], what: str) -> InputError:
    return InputError(
        f"The spatial coordinates of {what} are ambiguous; the candidates are {listing(names)}. "
        "Choose with coords=(...)."
    )
