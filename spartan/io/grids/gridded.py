"""Pick the measurements, or the locations of a target, out of a NetCDF, Zarr or GeoTIFF dataset."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from spartan.io.axes import Labelled, axis_order, mark_axes, named_axes
from spartan.io.missing import numeric_codes, warn_of_codes
from spartan.io.names import match_name, plain
from spartan.io.request import Reading, Request
from spartan.io.tables.columns import choose_value
from spartan.labelled.inputs.coordinates import Layout, find_layout, listing, role_of
from spartan.labelled.inputs.numeric import checked

# Up to this size an array is read at once, which frees its file; a larger one is read in chunks on demand.
LARGEST_LOAD_BYTES = 1_000_000_000


def dataset_data(dataset: xr.Dataset, source: str, request: Request, notes: list[str]) -> Reading:
    """Return one variable with its coordinates and grid mapping."""
    value = (
        match_name(request.value, _known(dataset, dataset.data_vars), source, "--value")
        if request.value
        else None
    )
    dataset, coords = _promote(dataset, source, request, value)
    if value is None:
        space = set(find_layout(dataset, coords, what=source).sample_dims)
        fields = [
            str(n) for n, v in dataset.data_vars.items() if v.dtype.kind in "biuf" and space <= set(v.dims)
        ]
        value = choose_value(fields, source, "variables", list(map(str, dataset.variables)))
    layout = find_layout(dataset[value], coords, what=f"{value} in {source}")
    if len(layout.sample_dims) == 1:
        # What else is known of each station is small, and may serve as a drift or as fold labels.
        dataset = dataset.set_coords([name for name in _static(dataset, layout) if name != value])
    data = _held(_masked(dataset[value], request))
    if mapping := data.encoding.pop("grid_mapping", None) or dataset[value].encoding.get("grid_mapping"):
        data.attrs["grid_mapping"] = mapping
    sizes = " × ".join(f"{size:,} {dim}" for dim, size in data.sizes.items())
    notes.append(f"Took {value} ({sizes}) at {listing(layout.coords)}.")
    if data.chunks is None:
        _check(data, layout, source)
        warn_of_codes({value: data.values}, source)
        if gaps := int(data.isnull().sum()):
            notes.append(f"Left out {gaps:,} of {data.size:,} values, which are missing.")
    data = mark_axes(data, layout.coords, request.drifts, notes)
    return Reading(data, axis_order(data, layout.coords), notes)


def dataset_target(dataset: xr.Dataset, source: str, request: Request) -> xr.Dataset:
    """Return the coordinates, with the drifts that were named or else every variable that could be one."""
    dataset, coords = _promote(dataset, source, request, None)
    layout = find_layout(dataset, coords, what=source)
    if not request.drifts:
        dataset = dataset.set_coords(_static(dataset, layout))
    kept = {*layout.sample_dims, *(dim for name in request.drifts for dim in dataset[name].dims)}
    target = dataset.drop_vars(list(dataset.data_vars)).drop_attrs(deep=False)
    target = target.drop_dims([dim for dim in target.dims if dim not in kept])
    target = target.assign_coords({name: _masked(target[name], request).variable for name in request.drifts})
    return mark_axes(_held(target), layout.coords, request.drifts, [])


def _known(dataset: xr.Dataset, names: Collection[object]) -> dict[str, dict[str, object]]:
    return {str(name): dict(dataset[name].attrs) for name in names}


def _promote(
    dataset: xr.Dataset, source: str, request: Request, value: str | None
) -> tuple[xr.Dataset, tuple[str, ...] | None]:
    """Make coordinates of the variables that hold locations and drifts, named as the caller did."""
    known = _known(dataset, [*dataset.variables, *dataset.dims])
    known.pop(str(value), None)
    spellings = {match_name(name, known, source, "the trend or folds"): name for name in request.drifts}
    if request.coords:
        spellings |= dict(zip(named_axes(request.coords, known, source), request.coords, strict=True))
        places = []
    else:
        roles = {name: role_of(name, attrs) for name, attrs in known.items() if name in dataset.variables}
        held = {role for name, role in roles.items() if name in dataset.coords}
        # In a gridded file z is geopotential or height far more often than a third axis.
        wanting = () if {"lon", "lat"} <= held or {"x", "y"} <= held else ("lon", "lat", "x", "y")
        places = [name for name, role in roles.items() if role in wanting]
        if places and "x" in roles.values() and len(dataset.data_vars) > len(places) + 1:
            places += [
                name for name in roles if plain(name) == "z" and dataset[name].dims == dataset[places[0]].dims
            ]
    dataset = dataset.set_coords([name for name in (*spellings, *places) if name in dataset.variables])
    return dataset.rename({name: word for name, word in spellings.items() if word != name}), request.coords


def _static(dataset: xr.Dataset, layout: Layout) -> list[str]:
    space = set(layout.sample_dims)
    return [str(name) for name, array in dataset.data_vars.items() if array.ndim and set(array.dims) <= space]


def _held(data: Labelled) -> Labelled:
    """Return data that no longer needs its file open: in memory, or in chunks that reopen it."""
    arrays = [*data.coords.values(), *([data] if isinstance(data, xr.DataArray) else [])]
    if any(array.chunks for array in arrays):
        return data
    if sum(array.nbytes for array in arrays) > LARGEST_LOAD_BYTES:
        return data.chunk(dict.fromkeys(data.dims, "auto"))
    return data.compute()


def _masked(data: xr.DataArray, request: Request) -> xr.DataArray:
    codes = np.array(numeric_codes(request.missing))
    if not codes.size or data.dtype.kind not in "iuf":
        return data
    data = _held(data)
    if data.dtype.kind == "f":
        # A code such as -99.9 is not the same number in single and double precision.
        codes = codes[np.isinf(codes) | (np.abs(codes) <= np.finfo(data.dtype).max)].astype(data.dtype)
    return data.where(~data.isin(codes)).assign_attrs(data.attrs)


def _check(data: xr.DataArray, layout: Layout, source: str) -> None:
    checked(data.values, f"{data.name} in {source}")
    for name in layout.coords:
        checked(
            data[name].values, f"{name} in {source}", latitude=layout.spherical and name == layout.coords[1]
        )
