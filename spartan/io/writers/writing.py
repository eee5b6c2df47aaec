"""Write results in the format that the extension names."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from spartan.errors import InputError, import_extra
from spartan.io.crs import attach_crs, parse_crs
from spartan.io.formats import PathLike
from spartan.io.writers.atomic import check_destination, replacing
from spartan.io.writers.cf import as_cf, as_dataset, described
from spartan.io.writers.csv import write_csv
from spartan.io.writers.geotiff import write_geotiff
from spartan.io.writers.stores import write_netcdf, write_zarr
from spartan.labelled.inputs.cf_decoding import unpacked
from spartan.labelled.inputs.coordinates import Names

_FORMATS = {
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".zarr": "zarr",
    ".csv": "csv",
    ".tif": "geotiff",
    ".tiff": "geotiff",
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
    history: str = "spartan.io.write",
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
    history : str
        What made the result. It is added to the file's history, with the time and the version.
    """
    check_output(path, inputs)
    with replacing(path) as draft:
        write_draft(result, draft, crs, coords, history)


def write_draft(
    result: xr.Dataset | xr.DataArray, draft: Path, crs: Any, coords: Names, history: str
) -> None:
    """Write to a path in a temporary directory. A Zarr store that is already there is completed."""
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise InputError(f"Expected an xarray Dataset or DataArray to write, not {type(result).__name__}.")
    result = as_dataset(result)
    result = result.reset_index(
        [dim for dim in result.dims if isinstance(result.indexes.get(dim), pd.MultiIndex)]
    )
    result = _decoded(result)
    if crs is not None:
        result = attach_crs(result, crs, coords=coords)
    result, kind = described(result, history), _format(draft)
    if kind == "csv":
        write_csv(result, draft)
    elif kind == "geotiff":
        write_geotiff(result, draft, coords)
    elif kind == "zarr":
        write_zarr(as_cf(result, coords), draft)
    else:
        write_netcdf(as_cf(result, coords), draft)


def _decoded(result: xr.Dataset) -> xr.Dataset:
    """Return a copy that holds values and not stored numbers, with links to other variables as attributes."""
    variables = {}
    for name, held in result.variables.items():
        variable = unpacked(result[name]) if held.dtype.kind in "iuf" else held.copy(deep=False)
        links = {key: held.encoding[key] for key in ("grid_mapping", "bounds") if key in held.encoding}
        variable.attrs, variable.encoding = links | variable.attrs, {}
        variables[name] = variable
    coords = {name: variables.pop(name) for name in result.coords}
    return xr.Dataset(variables, coords, result.attrs)


def _format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(
            f"Cannot tell which format to write from the name {path}. End it in .nc, .zarr, .csv or .tif."
        )
    return _FORMATS[suffix]
