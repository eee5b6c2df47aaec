"""Pick the measurements, or the locations of a target, out of a NetCDF, Zarr or GeoTIFF dataset."""

import re
import warnings
from collections.abc import Collection, Hashable
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import xarray as xr

from spartan.errors import InputError, SpartanWarning
from spartan.io.axes import Labelled, axis_order, mark_axes, named_axes
from spartan.io.grids.models import one_version, tidied
from spartan.io.grids.ragged import as_rows, as_series, flattened
from spartan.io.missing import numeric_codes, warn_of_codes
from spartan.io.names import find_name, match_name, plain
from spartan.io.request import Reading, Request
from spartan.io.steps import on_steps, only_time
from spartan.io.tables.columns import choose_value
from spartan.labelled.inputs.cf_decoding import unpacked
from spartan.labelled.inputs.coordinates import (
    Layout,
    bounds_of,
    find_layout,
    listing,
    repeats_along,
    role_of,
)
from spartan.labelled.inputs.crs import systems_in
from spartan.labelled.inputs.measured import check_classes
from spartan.labelled.inputs.numeric import checked
from spartan.labelled.inputs.units import calendar_of
from spartan.labelled.results.credit import credit_in

# Up to this size an array is read at once, which frees its file; a larger one is read in chunks on demand.
LARGEST_LOAD_BYTES = 1_000_000_000

# What GDAL, rioxarray and xarray call a grid that was given no name.
_NAMELESS = re.compile(r"band_?(1|data)|__xarray_dataarray_variable__", re.IGNORECASE)


def dataset_data(dataset: xr.Dataset, source: str, request: Request, notes: list[str]) -> Reading:
    """Return one variable with its coordinates and grid mapping, and the file's credit."""
    credit = credit_in(dataset.attrs)
    value = (
        match_name(request.value, _known(dataset, dataset.data_vars), source, "value=")
        if request.value
        else None
    )
    dataset, ragged = flattened(tidied(dataset, value), value, source)
    if not request.censored and value != "censored" and dataset.get("censored", np.array(0)).dtype == bool:
        request = replace(request, censored="censored")
    dataset, coords = _promote(dataset, source, request, value, notes, target=False)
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
        # So is the depth of each level of each profile.
        dataset = dataset.set_coords(
            [n for n, v in dataset.data_vars.items() if n != value and _is_depth(v, dataset[value])]
        )
    data = _once(_decoded(_held(dataset[value]), layout, request), layout.coords, layout)
    data = one_version(data, notes)
    if mapping := dataset[value].encoding.get("grid_mapping"):
        data.attrs["grid_mapping"] = mapping
    data = _with_system(data, dataset)
    if request.censored:
        data = data.assign_coords({request.censored: _flags(data[request.censored], source)})
    if ragged and data.ndim == 1:
        data = as_series(as_rows(data), layout.coords, replace(request, step=None), notes)
    sizes = " × ".join(f"{size:,} {dim}" for dim, size in data.sizes.items())
    notes.append(f"Took {value} ({sizes}) at {listing(layout.coords)}.")
    if data.chunks is None:
        _check(data, layout, source)
        warn_of_codes({value: data.values}, source)
        if gaps := int(data.isnull().sum()):
            notes.append(f"Left out {gaps:,} of {data.size:,} values, which are missing.")
    data = mark_axes(data, layout.coords, request.companions, notes)
    data = data.assign_attrs(credit_in(credit, data.attrs))
    return Reading(data, axis_order(data, layout.coords), notes)


def dataset_target(
    dataset: xr.Dataset, source: str, request: Request, without: Collection[Hashable]
) -> xr.Dataset:
    """Return the coordinates, with the drifts that were named or else every variable that could be one."""
    dataset = _named_for_drift(tidied(dataset.drop_vars(without), None), source, request)
    dataset, coords = _promote(dataset, source, request, None, [], target=True)
    layout = find_layout(dataset, coords, what=source)
    if not request.drifts:
        dataset = dataset.set_coords(_static(dataset, layout))
    named = [name for name in (*layout.coords, *request.companions) if name in dataset.coords]
    target = _held(dataset.drop_vars(list(dataset.data_vars)))
    target = _once(target, [name for name in named if name != request.time], layout)
    edges = [name for name in (bounds_of(target.variables[name]) for name in named) if name in target.coords]
    kept = [*layout.sample_dims, *(dim for name in (*named, *edges) for dim in target[name].dims)]
    target = _decoded(target.drop_dims([dim for dim in target.dims if dim not in kept]), layout, request)
    # A Dataset has its dimensions in the order of its variables, and rows come before columns.
    order = dict.fromkeys([*(dim for dim in kept if dim in target.coords), *target.coords])
    target = xr.Dataset(coords={name: target.variables[name] for name in order})
    return mark_axes(_with_system(target, dataset), layout.coords, request.companions, [])


def _named_for_drift(dataset: xr.Dataset, source: str, request: Request) -> xr.Dataset:
    """Let the only grid of a file stand for the only drift, if the grid has no name of its own."""
    grids = [str(name) for name, array in dataset.data_vars.items() if array.ndim]
    known = _known(dataset, [*dataset.variables, *dataset.dims])
    wanting = [name for name in request.drifts if not find_name(name, known, source, "the trend")]
    if len(wanting) != 1 or len(grids) != 1:
        return dataset
    if plain(wanting[0]) != plain(PurePath(source).stem):
        if not _NAMELESS.fullmatch(grids[0]):
            return dataset
        message = f"The only grid in {source} has no name, and was taken as {wanting[0]}."
        warnings.warn(message, SpartanWarning, stacklevel=2)
    return dataset.rename({grids[0]: wanting[0]})


def _known(dataset: xr.Dataset, names: Collection[object]) -> dict[str, dict[str, object]]:
    return {str(name): dict(dataset[name].attrs) for name in names}


def _promote(
    dataset: xr.Dataset, source: str, request: Request, value: str | None, notes: list[str], *, target: bool
) -> tuple[xr.Dataset, tuple[str, ...] | None]:
    """Make coordinates of the variables that hold locations and drifts, named as the caller did."""
    known = _known(dataset, [*dataset.variables, *dataset.dims])
    known.pop(str(value), None)
    spellings = request.spellings(known, source, notes, target=target)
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


def _is_depth(array: xr.DataArray, value: xr.DataArray) -> bool:
    stated = "positive" in array.attrs or array.attrs.get("axis") == "Z"
    return array.ndim > 1 and array.dims == value.dims and (stated or plain(array.name) in ("pres", "depth"))


def stepped(reading: Reading, request: Request) -> Reading:
    """Put a grid or a record of stations on the even steps that were asked for."""
    data, coords, notes = reading.data, reading.coords, reading.notes
    name = request.time or only_time([str(n) for n, v in data.coords.items() if v.ndim and calendar_of(v)])
    if data[name].ndim == 1 and data[name].dims[0] not in find_layout(data, coords).sample_dims:
        return replace(reading, data=on_steps(data, name, request.step, notes))
    return replace(reading, data=as_series(as_rows(data), coords, replace(request, time=name), notes))


def _held(data: Labelled) -> Labelled:
    """Return data that no longer needs its file open: in memory, or in chunks that reopen it."""
    arrays = [*data.coords.values(), *([data] if isinstance(data, xr.DataArray) else [])]
    if any(array.chunks for array in arrays):
        return data
    if sum(array.nbytes for array in arrays) > LARGEST_LOAD_BYTES:
        return data.chunk(dict.fromkeys(data.dims, "auto"))
    return data.compute()


def _decoded(data: Labelled, layout: Layout, request: Request) -> Labelled:
    """Decode the values and the coordinates. Marks that the caller declared apply to the named ones."""
    codes = numeric_codes(request.missing)
    marked = {*request.companions, *layout.coords} - set(data.dims)
    numeric = [name for name, v in data.coords.items() if v.ndim and v.dtype.kind in "iuf"]
    coords = {name: unpacked(data[name], codes if name in marked else ()) for name in numeric}
    for name, variable in coords.items():
        variable.encoding = {
            key: v for key, v in data[name].encoding.items() if key in ("bounds", "grid_mapping")
        }
    if isinstance(data, xr.DataArray):
        return xr.DataArray(unpacked(data, codes), data.coords, name=data.name).assign_coords(coords)
    return data.assign_coords(coords)


def _once(data: Labelled, names: Collection[str], layout: Layout) -> Labelled:
    """Keep one copy of the coordinates that a file repeats for each of its times."""
    for name in [name for name in names if name in data.coords]:
        variable = data[name].variable
        spare = [
            dim for dim in variable.dims if dim not in layout.sample_dims and repeats_along(variable, dim)
        ]
        if spare and len(spare) < variable.ndim:
            data = data.assign_coords({name: variable.isel(dict.fromkeys(spare, 0))})
    return data


def _with_system(data: Labelled, dataset: xr.Dataset) -> Labelled:
    """Keep a reference system that only the file as a whole states."""
    if systems_in(data):
        return data
    return data.assign_coords({system.name: system.variable for system in reversed(systems_in(dataset))})


def _flags(flags: xr.DataArray, source: str) -> xr.Variable:
    if flags.dtype.kind not in "biuf" or (flags.chunks is None and not flags.fillna(0).isin((0, 1)).all()):
        raise InputError(f"{flags.name} in {source} is named by censored=, so it may hold only 1 and 0.")
    return flags.variable == 1


def _check(data: xr.DataArray, layout: Layout, source: str) -> None:
    if data.dtype.kind in "OSUT":
        check_classes(data, f"{data.name} in {source}")
    checked(data.values, f"{data.name} in {source}")
    for name in layout.coords:
        checked(
            data[name].values, f"{name} in {source}", latitude=layout.spherical and name == layout.coords[1]
        )
