"""Coordinate reference systems, as CF grid mappings."""

from typing import Any

import xarray as xr

from spartan.errors import InputError, import_extra, warn
from spartan.io.axes import Labelled
from spartan.labelled.inputs.coordinates import Names, axes_system, find_layout, listing
from spartan.labelled.inputs.crs import System, same_system, systems_in


def attach_crs(obj: Labelled, crs: Any, *, coords: Names = None) -> Labelled:
    """Return a copy that declares its coordinates to be in `crs`, such as "EPSG:28992". None is changed."""
    system = parse_crs(crs)
    given, obj = obj, obj.drop_vars(mapping_names(obj)).copy(deep=False)
    try:
        layout = find_layout(obj, coords)
    except InputError:
        # A fit has no coordinates, yet its lengths belong to a system.
        layout = None
    if layout and layout.spherical and not system.is_geographic:
        raise InputError(
            f"crs={crs!r} is planar, but the coordinates ({listing(layout.coords)}) are in degrees. "
            "The option describes the coordinates and does not reproject them; leave it out."
        )
    held = axes_system(given, layout.coords) if layout else None
    if held and held.parsed and not same_system(held, System.named(system)):
        warn(
            f"The coordinates were stated to be in {held}, and are now labelled {System.named(system)} with "
            "the same numbers. crs= does not reproject: for a map in another system, give a target in it."
        )
    if layout and system.is_projected:
        axes = {axis.get("axis"): axis for axis in system.cs_to_cf()}
        for name, axis in zip(layout.coords, "XY", strict=False):
            obj[name].attrs = axes.get(axis, {}) | obj[name].attrs
    space = set(layout.sample_dims) if layout else set()
    for array in [obj] if isinstance(obj, xr.DataArray) else obj.data_vars.values():
        array.encoding.pop("grid_mapping", None)
        array.attrs.pop("grid_mapping", None)
        if space <= set(array.dims):
            array.attrs["grid_mapping"] = "crs"
    return obj.assign_coords(crs=((), 0, system.to_cf()))


def parse_crs(crs: Any) -> Any:
    """Return a pyproj CRS."""
    pyproj = import_extra("pyproj", "geo", "A coordinate reference system")
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"crs={crs!r} is not a known reference system. Give a code such as EPSG:28992."
        ) from None


def mapping_names(obj: xr.DataArray | xr.Dataset) -> list[str]:
    """Return the names of the grid mappings that an object holds."""
    variables = obj.variables if isinstance(obj, xr.Dataset) else obj.coords.variables
    marks = {"grid_mapping_name", "crs_wkt", "spatial_ref", "GeoTransform"}
    systems = {system.name for system in systems_in(obj)}
    return [
        str(name) for name, v in variables.items() if not v.ndim and (name in systems or marks & set(v.attrs))
    ]
