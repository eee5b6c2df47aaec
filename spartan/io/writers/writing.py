"""Write results in the format that the extension names."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spartan.errors import InputError, import_extra
from spartan.io.crs import attach_crs, mapping_names, parse_crs
from spartan.io.formats import PathLike
from spartan.io.writers.atomic import check_destination, replacing
from spartan.io.writers.csv import write_csv
from spartan.io.writers.geotiff import write_geotiff
from spartan.labelled.inputs.coordinates import Names

_FORMATS = {
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".zarr": "zarr",
    ".csv": "csv",
    ".tif": "geotiff",
    ".tiff": "geotiff",
}
# These describe how an input was stored. Left on decoded values, they would be applied a second time.
_STORAGE_ATTRIBUTES = {
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "_Unsigned",
    "coordinates",
}


def check_output(path: PathLike, inputs: Iterable[PathLike | None] = (), *, crs: Any = None) -> None:
    """Raise now, before any long work, the errors that `write` would raise about its destination."""
    kind = _format(path)
    if kind == "zarr":
        import_extra("zarr", "zarr", "Writing Zarr")
    if kind == "geotiff":
        import_extra("rioxarray", "geo", "Writing GeoTIFF")
    if crs is not None:
        parse_crs(crs)
    check_destination(path, inputs)


def write(
    result: xr.Dataset | xr.DataArray,
    path: PathLike,
    *,
    crs: Any = None,
    inputs: Iterable[PathLike | None] = (),
    coords: Names = None,
) -> None:
    """Write a result. An earlier output is replaced only once the new one is complete.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result backed by dask is computed and written a chunk at a time.
    path : path-like
        Ends in .nc, .zarr, .csv or .tif.
    crs : optional
        The reference system of the coordinates, in any form that pyproj takes, such as "EPSG:28992".
    inputs : paths
        Files that must not be overwritten.
    coords : sequence of str, optional
        The spatial coordinates, for GeoTIFF and `crs`, if their names and attributes do not show them.
    """
    check_output(path, inputs)
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise InputError(f"Expected an xarray Dataset or DataArray to write, not {type(result).__name__}.")
    if isinstance(result, xr.DataArray):
        name = "value" if result.name is None else result.name
        result = result.to_dataset(name=f"{name}_value" if name in result.coords else name)
    result = result.reset_index(
        [dim for dim in result.dims if isinstance(result.indexes.get(dim), pd.MultiIndex)]
    )
    if crs is not None:
        result = attach_crs(result, crs, coords=coords)
    kind = _format(path)
    with replacing(path) as draft:
        if kind == "csv":
            write_csv(result, draft)
        elif kind == "geotiff":
            write_geotiff(result, draft, coords)
        elif kind == "zarr":
            _evenly_chunked(_storable(result)).to_zarr(draft, mode="w-", consolidated=False)
        else:
            _storable(result).to_netcdf(draft, engine="netcdf4")


def _format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(
            f"Cannot tell which format to write from the name {path}. End it in .nc, .zarr, .csv or .tif."
        )
    return _FORMATS[suffix]


def _storable(result: xr.Dataset) -> xr.Dataset:
    """Return a copy without the encodings of its sources, whose names and attributes any store takes."""
    result = result.set_coords(mapping_names(result)).copy(deep=False)
    for variable in result.variables.values():
        links = {
            key: variable.attrs.pop(key, variable.encoding.get(key)) for key in ("grid_mapping", "bounds")
        }
        variable.encoding = {}
        variable.attrs = _attributes(
            {k: v for k, v in variable.attrs.items() if k not in _STORAGE_ATTRIBUTES}
        )
        variable.attrs |= {key: name for key, name in links.items() if name in result.variables}
        if variable.dtype.kind in "mM":
            variable.attrs = {k: v for k, v in variable.attrs.items() if k not in ("units", "calendar")}
    result.attrs, result.encoding = _attributes(result.attrs), {}
    taken = {*result.variables, *result.dims}
    for name in sorted(taken, key=str):
        if (legal := _legal_name(str(name))) != name:
            while legal in taken:
                legal += "_"
            taken.add(legal)
            result = result.rename({name: legal})
    return result


def _legal_name(name: str) -> str:
    """Slashes would make groups, and spaces would split the list of a variable's coordinates."""
    return re.sub(r"^[^\w]|[\s/\\\x00-\x1f]", "_", name) or "_"


def _attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {_legal_name(str(key)): _attribute(item) for key, item in attrs.items() if item is not None}


def _attribute(item: Any) -> Any:
    if isinstance(item, bool | np.bool_):
        return int(item)
    if isinstance(item, str | int | float | np.number):
        return item
    if isinstance(item, list | tuple | np.ndarray):
        items = list(item) if getattr(item, "ndim", 1) else [item[()]]  # type: ignore[call-overload]
        numbers = all(isinstance(one, int | float | np.number) and not isinstance(one, bool) for one in items)
        if numbers or all(isinstance(one, str) for one in items):
            return item
    return json.dumps(item, default=str) if isinstance(item, dict | list | tuple) else str(item)


def _evenly_chunked(result: xr.Dataset) -> xr.Dataset:
    """Zarr needs chunks of one size along each dimension, and text of variable length."""
    for name, variable in list(result.variables.items()):
        if variable.dtype.kind == "U":
            variable = variable.astype(object)
        if variable.chunks and variable.size:
            variable = variable.chunk({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})
        result[name] = variable
    return result
