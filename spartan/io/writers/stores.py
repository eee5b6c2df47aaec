"""Write NetCDF files and Zarr stores, with names and attributes that either takes."""

import json
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spartan.io.crs import mapping_names
from spartan.io.writers.chunks import complete
from spartan.labelled.inputs.cf_decoding import FILLS, PACKING
from spartan.labelled.inputs.coordinates import bounds_of
from spartan.labelled.inputs.units import calendar_of

_LINKS = ("grid_mapping", "bounds")


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Write NetCDF-4."""
    records = [at for at, dim in enumerate(result.dims) if dim in result.encoding.get("unlimited_dims", ())]
    result = _storable(result)
    for name, variable in result.variables.items():
        # CDO stops at an axis of strings. As characters they are CF labels, and still an index to xarray.
        if name in result.dims and variable.size and pd.api.types.infer_dtype(variable.values) == "string":
            variable.encoding["dtype"] = "S1"
    try:
        result.to_netcdf(path, engine="netcdf4", unlimited_dims=[list(result.dims)[at] for at in records])
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(str(error)) from error


def write_zarr(result: xr.Dataset, path: Path) -> None:
    """Write a Zarr store, or complete one that was begun for the same result."""
    result = _evenly_chunked(_storable(result))
    numbers = {str(name): v for name, v in result.variables.items() if v.dtype.kind in "biuf" and v.size}
    for name in set(result.variables) - set(numbers):
        result.variables[name].load()
    if not path.exists():
        # This writes all that is in memory, and only describes the rest.
        shutil.rmtree(outline := path.with_suffix(".outline"), ignore_errors=True)
        result.to_zarr(outline, mode="w-", consolidated=False, compute=False)
        outline.rename(path)
        numbers = {name: variable for name, variable in numbers.items() if variable.chunks is not None}
    complete(path, {name: variable.data for name, variable in numbers.items()})


def _storable(result: xr.Dataset) -> xr.Dataset:
    taken, names = {*result.variables, *result.dims}, {}
    for name in sorted(taken, key=str):
        if (legal := _legal_name(str(name))) != name:
            while legal in taken:
                legal += "_"
            taken.add(legal)
            names[name] = legal
    result = result.rename(names).copy(deep=False)
    result.attrs = _attributes(result.attrs)
    for variable in result.variables.values():
        links = {key: str(variable.attrs[key]) for key in _LINKS if key in variable.attrs}
        spent = {*FILLS, *PACKING, *_LINKS, "coordinates", *(("units", "calendar") * _is_time(variable))}
        variable.attrs = _attributes({key: item for key, item in variable.attrs.items() if key not in spent})
        for key, text in links.items():
            words = [names.get(text, text)] if ":" not in text else text.replace(":", " ").split()
            if all(word in result.variables for word in words):
                variable.attrs[key] = names.get(text, text)
    _encode_coordinates(result)
    return result


def _is_time(variable: xr.Variable) -> bool:
    return variable.dtype.kind == "m" or bool(calendar_of(variable))


def _encode_coordinates(result: xr.Dataset) -> None:
    edges = {name: bounds_of(variable) for name, variable in result.variables.items() if bounds_of(variable)}
    for name in {*result.dims, *edges.values()} & set(result.variables):
        result.variables[name].encoding["_FillValue"] = None
    for name, variable in result.coords.variables.items():
        if variable.dtype.kind == "M" and variable.chunks is None and name not in edges.values():
            times = variable.values[~np.isnat(variable.values)]
            # CDO knows no unit below the second, and times must share their unit with their bounds.
            if times.size and (
                name in edges or (name in result.dims and (times != times.astype("M8[s]")).any())
            ):
                start = times.min().astype("M8[D]")
                for part in {name, edges.get(name, name)}:
                    result.variables[part].encoding |= {"units": f"seconds since {start}", "dtype": "float64"}
        elif name in edges and calendar_of(variable):
            for part in (name, edges[name]):
                result.variables[part].encoding |= {"units": "days since 1850-01-01", "dtype": "float64"}
    # A grid mapping is no coordinate in CF. xarray lists it globally instead, and still finds it there.
    apart = {*mapping_names(result), *edges.values(), *result.dims}
    for name in {*result.data_vars, *edges.values()}:
        variable = result.variables[name]
        within = [
            str(n) for n, v in result.coords.items() if n not in apart and set(v.dims) <= set(variable.dims)
        ]
        variable.encoding["coordinates"] = " ".join(within) if within and name in result.data_vars else None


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
