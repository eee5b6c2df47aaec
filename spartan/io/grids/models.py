"""The files of WRF, MPAS, UGRID and ERA5, which keep places and times in ways of their own."""

import functools
import re
from contextlib import suppress

import numpy as np
import xarray as xr

from spartan.labelled.inputs.coordinates import axis_units, role_of
from spartan.labelled.inputs.dates import NotDates, read_dates

_WRF = re.compile(r"[XC](?:LONG|LAT)(?:_[MUVC])?")
_MPAS = re.compile(r"(lon|lat)(Cell|Edge|Vertex)")


def tidied(dataset: xr.Dataset, value: str | None) -> xr.Dataset:
    """Keep the coordinates of the grid or the mesh that `value` is on, or else of its cells; label Time."""
    for name in {"Times", "xtime"} & set(dataset.data_vars):
        if dataset[name].dims == ("Time",) and "Time" not in dataset.coords:
            with suppress(NotDates):
                dataset = dataset.assign_coords(Time=read_dates(dataset[name].values.astype(str), name))
    return _ugrid(_mpas(_wrf(dataset, value), value), value)


def _wrf(dataset: xr.Dataset, value: str | None) -> xr.Dataset:
    places = [str(name) for name in dataset.variables if _WRF.fullmatch(str(name))]
    if not places or not {"south_north", "west_east"} <= set(dataset.dims):
        return dataset
    grid = set(dataset[value].dims if value else ("south_north", "west_east"))
    own = [name for name in places if name[0] == "X" and set(dataset[name].dims[-2:]) <= grid]
    if len(own) != 2 or value in places:
        return dataset
    dataset = dataset.drop_vars(set(places) - set(own)).set_coords(own).copy()
    for name in own:
        dataset.variables[name].attrs["units"] = "degrees_east" if "LONG" in name else "degrees_north"
    return dataset


def _mpas(dataset: xr.Dataset, value: str | None) -> xr.Dataset:
    places = [str(name) for name in dataset.variables if _MPAS.fullmatch(str(name))]
    if not places or value in places:
        return dataset
    own = [n for n in places if (set(dataset[n].dims) <= set(dataset[value].dims) if value else "Cell" in n)]
    dataset = dataset.drop_vars(set(places) - set(own or places)).set_coords(own).copy()
    own.sort(reverse=True)
    for name, unit in zip(own, axis_units(own, [dataset.variables[name] for name in own]), strict=True):
        dataset.variables[name].attrs["units"] = unit
    return dataset


def _ugrid(dataset: xr.Dataset, value: str | None) -> xr.Dataset:
    meshes = {
        str(n): v.encoding | v.attrs
        for n, v in dataset.variables.items()
        if v.attrs.get("cf_role") == "mesh_topology"
    }
    fields = [dataset[name].attrs for name in ([value] if value else dataset.data_vars)]
    field = next((attrs for attrs in fields if attrs.get("mesh") in meshes), {})
    if not meshes or (value and not field):
        return dataset
    mesh = meshes[field.get("mesh", next(iter(meshes)))]
    where = field.get("location", "face" if "face_coordinates" in mesh else "node")

    def listed(attrs: dict, key: str) -> list[str]:
        return [name for name in str(attrs.get(key, "")).split() if name in dataset.variables]

    nodes, links = listed(mesh, "node_coordinates")[:2], listed(mesh, f"{where}_node_connectivity")
    places = {
        name: dataset.variables[name].copy(deep=False) for name in listed(mesh, f"{where}_coordinates")[:2]
    }
    if not places and links:
        corners = dataset[links[0]]
        corners = corners.transpose(mesh.get(f"{where}_dimension", corners.dims[0]), ...)
        places = {f"{name}_{where}": _centres(dataset[name], corners) for name in nodes}
    for (name, place), axis in zip(places.items(), "XY", strict=False):
        place.attrs = place.attrs if role_of(name, place.attrs) else place.attrs | {"axis": axis}
    keys = [
        (attrs, key)
        for attrs in meshes.values()
        for key in attrs
        if key.endswith(("_coordinates", "_connectivity"))
    ]
    return dataset.drop_vars([name for pair in keys for name in listed(*pair)]).assign_coords(places)


def _centres(nodes: xr.DataArray, corners: xr.DataArray) -> xr.Variable:
    """Return the mean of the corners of each face or edge, the short way round in longitude."""
    index = corners.values - corners.attrs.get("start_index", 0)
    at = np.where(index >= 0, nodes.values[np.where(index >= 0, index, 0).astype(int)], np.nan)
    if role_of(nodes.name, nodes.attrs) == "lon":
        at = at[:, :1] + (at - at[:, :1] + 180) % 360 - 180
    return xr.Variable(corners.dims[0], np.nanmean(at, axis=1), nodes.attrs)


def one_version(data: xr.DataArray, notes: list[str]) -> xr.DataArray:
    """Join ERA5's final values, of expver 1, with its preliminary ones, of expver 5."""
    if "expver" not in data.dims or not {str(label).lstrip("0") for label in data["expver"].values} <= {
        "1",
        "5",
    }:
        return data
    notes.append("Took each value from the first expver that has it.")
    parts = [data.isel(expver=at, drop=True) for at in np.argsort(data["expver"].values)]
    return functools.reduce(
        lambda found, part: found.copy(data=found.variable.fillna(part.variable).data), parts
    )
