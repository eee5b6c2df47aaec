"""Arrange and label a result as CF asks, so that CDO and GDAL place it rightly."""

from collections.abc import Hashable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

import spartan
from spartan.errors import InputError
from spartan.io.crs import mapping_names
from spartan.labelled.inputs.coordinates import Layout, Names, bounds_of, find_layout, role_of
from spartan.labelled.inputs.crs import System, systems_in
from spartan.labelled.inputs.frames import DEGREES, Frame
from spartan.labelled.inputs.units import calendar_of, metres_in
from spartan.labelled.results.credit import credit_in

_STANDARD_NAMES = {
    "geographic": ("longitude", "latitude"),
    "rotated": ("grid_longitude", "grid_latitude"),
    "projected": ("projection_x_coordinate", "projection_y_coordinate"),
}


def grid_layout(result: xr.Dataset | xr.DataArray, coords: Names) -> Layout:
    """Return the layout of a result: along its own axes if it has them, beside any longitude and latitude."""
    axes = [str(name) for name in result.dims if name in result.coords]
    roles = {role_of(name, result[name].attrs): name for name in axes}
    try:
        layout = find_layout(result, coords, what="the result")
    except InputError:
        # A target in another system has other coordinates than the data that `coords` were named for.
        layout = find_layout(
            result, [roles["x"], roles["y"]] if {"x", "y"} <= set(roles) else None, what="the result"
        )
    if all(name in result.dims and name not in result.coords for name in layout.coords):
        # Bare rows and columns that merely bear the names of the data's coordinates.
        with suppress(InputError):
            layout = find_layout(result)
    if result[layout.coords[0]].ndim > 1 and {"x", "y"} <= set(roles):
        own = find_layout(result, (roles["x"], roles["y"]))
        # Without a system, numbers beside longitude and latitude are only indices.
        if (
            layout.spherical
            and set(own.sample_dims) == set(layout.sample_dims)
            and Frame.of(result, own).system
        ):
            return own
    return layout


def as_dataset(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Return a Dataset, whose one variable is called "value" if it had no name."""
    if isinstance(result, xr.Dataset):
        return result
    name = "value" if result.name is None else result.name
    credit = credit_in(result.attrs)
    result = result.copy(deep=False)
    result.attrs = {key: item for key, item in result.attrs.items() if key not in credit}
    return result.to_dataset(name=f"{name}_value" if name in result.coords else name).assign_attrs(credit)


def described(result: xr.Dataset, action: str) -> xr.Dataset:
    """Return a result with a title, and with a line for `action` at the end of its history."""
    first = result.get("prediction", next(iter(result.values()), None))
    title = "" if first is None else str(first.attrs.get("long_name", first.name))
    if "spartan_format" in result.attrs:
        title = f"Spartan model of {result.attrs.get('value_name') or 'the data'}"
    line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}: {action} (spartan {spartan.__version__})"
    history = "\n".join([*str(result.attrs.get("history", "")).splitlines(), line])
    # A file's name may hold bytes that are not text.
    history = history.encode(errors="backslashreplace").decode()
    return result.assign_attrs(title=result.attrs.get("title") or title or "Coordinates", history=history)


def with_bounds(result: xr.Dataset | xr.DataArray, source: xr.Dataset) -> xr.Dataset:
    """Give each coordinate the cell bounds that the very same coordinate has in `source`."""
    result = as_dataset(result)
    for name, coordinate in source.coords.variables.items():
        edges = bounds_of(coordinate)
        if edges not in source.coords or edges in result.variables or name not in result.coords:
            continue
        sizes = source[edges].sizes
        if result[name].variable.equals(coordinate) and all(
            result.sizes.get(d, n) == n for d, n in sizes.items()
        ):
            labelled = result[name].variable.copy(deep=False)
            labelled.attrs["bounds"] = edges
            result = result.assign_coords({name: labelled, edges: source[edges].variable})
    return result


def as_cf(result: xr.Dataset, coords: Names) -> xr.Dataset:
    """Return a copy with time first, rows before columns, and its axes and reference system declared."""
    result = result.set_coords(mapping_names(result)).copy(deep=False)
    result.attrs = {"Conventions": "CF-1.11"} | result.attrs
    last: list[Hashable] = []
    try:
        layout = grid_layout(result, coords)
    except InputError:
        # A fit, or averages over regions.
        layout = None
    if layout:
        result = _declared(result, layout) if len(layout.coords) > 1 else result
        spans = [result[name].dims for name in reversed(layout.coords)]
        separate = all(len(dims) == 1 for dims in spans) and len(set(spans)) == len(spans)
        last = [dims[0] for dims in spans] if separate else list(layout.sample_dims)
    first = [dim for dim in result.dims if dim not in last and _is_time(result, dim)][:1]
    if layout and not first:
        first = result.encoding["unlimited_dims"] = _record_dim(result, last)
    for name, array in result.data_vars.items():
        if array.ndim > 1:
            result[name] = array.variable.transpose(*first, ..., *last, missing_dims="ignore")
    _name_all(result)
    return result


def _name_all(result: xr.Dataset) -> None:
    """CF asks that each variable says what it is, unless it only describes another."""
    apart = {*mapping_names(result), *map(bounds_of, result.variables.values())}
    for name, variable in result.variables.items():
        if name in result.coords and (name in result.dims or name == "time") and calendar_of(variable):
            variable.attrs = {"standard_name": "time"} | variable.attrs
        if name not in apart and not {"long_name", "standard_name"} & set(variable.attrs):
            variable.attrs = variable.attrs | {"long_name": str(name)}
        if variable.attrs.get("standard_name") == "realization":
            variable.attrs = {"units": "1"} | variable.attrs


def _record_dim(result: xr.Dataset, space: list[Hashable]) -> list[Hashable]:
    """CDO takes one dimension beside a grid and none beside points, and one more if that is unlimited."""
    fields = [array.dims for array in result.data_vars.values() if set(space) <= set(array.dims)]
    others = sorted(([dim for dim in dims if dim not in space] for dims in fields), key=len)
    if not others or len(others[-1]) < min(len(space), 2):
        return []
    return next(filter(None, others))[:1]


def _is_time(result: xr.Dataset, dim: Hashable) -> bool:
    axis = result[dim]
    return str(dim).lower() == "time" or bool(calendar_of(axis)) or " since " in str(axis.attrs.get("units"))


def _declared(result: xr.Dataset, layout: Layout) -> xr.Dataset:
    frame = Frame.of(result, layout)
    kind = frame.system.kind if frame.system else "geographic" if layout.spherical else None
    for at, name in enumerate(layout.coords[:2]):
        if name not in result.coords or result[name].dtype.kind not in "iuf":
            continue
        implied = {"axis": "XY"[at]} if name in result.dims else {}
        if kind:
            implied["standard_name"] = _STANDARD_NAMES[kind][at]
            unit = "degrees" if kind == "rotated" else frame.native.units[at]
            implied |= {"units": unit} if unit in (*DEGREES, "degrees", "m") else {}
        elif implied and ("units" not in result[name].attrs or metres_in(str(result[name].attrs["units"]))):
            # With no standard name, an X axis is taken for longitude.
            implied["standard_name"] = _STANDARD_NAMES["projected"][at]
        attrs = implied | result.variables[name].attrs
        if (
            at == 0
            and not layout.spherical
            and name in result.dims
            and ((result[name] > 180) & (result[name] <= 540)).any()
        ):
            # GDAL takes such an X axis for longitude, and moves it by 360.
            del attrs["axis"]
            attrs.setdefault("standard_name", _STANDARD_NAMES["projected"][0])
        result.variables[name].attrs = attrs
    # Longitude and latitude may lie beside the axes of a projection, which is then the grid mapping.
    system = frame.system and next(one for one in systems_in(result) if one.name == frame.system.name)
    if not system:
        return result
    result = result.assign_coords({system.name: _mapping(system, frame)})
    for array in result.data_vars.values():
        if set(layout.sample_dims) <= set(array.dims) and not _names_a_mapping(array.attrs, result):
            array.attrs["grid_mapping"] = system.name
    return result


def _names_a_mapping(attrs: dict[Any, Any], result: xr.Dataset) -> bool:
    return str(attrs.get("grid_mapping", "")).split(":")[0].strip() in result.variables


def _mapping(system: System, frame: Frame) -> xr.Variable:
    """Return the grid mapping. GDAL takes the unit of the axes from its WKT, so that must be theirs."""
    mapping = system.variable
    # GDAL prefers this to the coordinates, and it outlives any selection or regridding.
    mapping.attrs.pop("GeoTransform", None)
    unit = frame.units[0]
    if frame.spherical or not (system.text and system.parsed and system.parsed.is_projected):
        return mapping
    size, own = metres_in(unit), system.parsed.axis_info[0].unit_conversion_factor
    definition = system.parsed.to_json_dict()
    if not size or np.isclose(size, own, rtol=1e-9) or "coordinate_system" not in definition:
        return mapping
    definition.pop("id", None)
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": unit, "conversion_factor": size}
    attrs = type(system.parsed).from_json_dict(definition).to_cf()
    origin = {key: attrs[key] * own / size for key in ("false_easting", "false_northing") if key in attrs}
    return xr.Variable((), 0, attrs | origin)
