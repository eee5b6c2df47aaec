"""What places a result on the Earth: its reference system, and the bounds of its cells."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import xarray as xr

from spartan.labelled.inputs.coordinates import Labelled, bounds_of
from spartan.labelled.inputs.crs import UNKNOWN_POLE, holding_coordinates
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.units import LENGTHS


def map_result(
    result: xr.Dataset, spatial: Collection[Hashable], subject: xr.DataArray | None, where: Located
) -> xr.Dataset:
    """Name the subject in the `spatial` variables of a result, and place them where they were asked for."""
    if subject is not None:
        label = subject.attrs.get("long_name", subject.name)
        for name in spatial:
            attrs = result.variables[name].attrs
            attrs.update(_quantity(name, subject.attrs))
            if label is not None:
                attrs["long_name"] = f"{label}: {attrs['long_name']}"
    return _placed(result, spatial, where)


def _quantity(name: Hashable, attrs: Mapping[Any, Any]) -> dict[str, str]:
    """Return the CF attributes of the data that also describe this variable of a result."""
    kept = {key: str(attrs[key]).strip() for key in ("standard_name", "cell_methods") if attrs.get(key)}
    # cfgrib writes this where CF has no name.
    if kept.get("standard_name") == "unknown":
        del kept["standard_name"]
    if name in ("prediction", "draws"):
        return kept
    # CF allows one modifier, and the data may have it already.
    if name in ("standard_error", "field_standard_error") and " " not in kept.get("standard_name", " "):
        return kept | {"standard_name": f"{kept['standard_name']} standard_error"}
    return {}


def _placed(result: xr.Dataset, spatial: Collection[Hashable], where: Located) -> xr.Dataset:
    """Give the `spatial` variables of a result the reference system of the places that they are at."""
    source, held, known, named = where.source, where.held.systems, where.held.variables, where.held.mappings
    # A target's own mapping may be for other axes than those that were matched, such as a grid's x and y.
    system = held[0] if held else where.own.system
    if held and where.own.system and not named:
        system = next((one for one in held if one.name == where.own.system.name), system)
    if system is None and where.own.spherical and where.frame.system and not where.own.differs(where.frame):
        system = where.frame.system
    system = None if system == UNKNOWN_POLE else system
    # Those of the data say nothing of a target, and may bear the same name.
    stale = holding_coordinates(result) if any(not v.dims for v in result.coords.variables.values()) else []
    result = result.drop_vars(stale) if stale else result
    own = {one.name: known[one.name] for one in held if one.name in known and known[one.name].attrs}
    own = {
        name: xr.Variable((), 0, variable.attrs) if variable.ndim else variable
        for name, variable in own.items()
    }
    mappings = {name: variable for name, variable in own.items() if name in where.held.coords}
    if system and not held and (metres := LENGTHS.get(where.own.units[0])):
        system = system.with_axes_in(1 / metres)
    name = system.name if system else next(iter(named), None)
    if system:
        if system.name in result.variables:
            name = f"{name}_mapping"
        mappings[str(name)] = own.get(system.name, system.variable)
    for key in spatial if name else ():
        result.variables[key].attrs["grid_mapping"] = name
    if system and not held and not where.own.spherical:
        # Axes that took the data's system took its unit too, which need not be the system's own.
        for axis, unit in zip(where.layout.coords[:2], where.own.units, strict=False):
            if unit not in ("1", "m") and axis in result.coords:
                result.variables[axis].attrs.setdefault("units", unit)
    return with_bounds(result.assign_coords(mappings) if mappings else result, source)


def with_bounds(result: xr.Dataset, source: Labelled) -> xr.Dataset:
    """Add the cell bounds of each coordinate that a result shares with a Dataset."""
    if not isinstance(source, xr.Dataset):
        return result
    for name in list(result.coords):
        theirs = source.variables.get(name)
        edges = None if theirs is None else bounds_of(theirs)
        if theirs is None or edges not in source.variables or edges in result.variables:
            continue
        cells, ours = source.variables[edges], result.variables[name]
        # Lazy coordinates are not computed to be compared.
        lazy = ours.chunks is not None or theirs.chunks is not None
        same = ours.data is theirs.data if lazy else ours.equals(theirs)
        if same and not (set(cells.dims) - set(ours.dims)) & {*result.data_vars, *result.coords}:
            result = result.copy().assign_coords({edges: _without_chunking(cells)})
            ours = result.variables[name]
            (ours.attrs if "bounds" in theirs.attrs else ours.encoding)["bounds"] = edges
    return result


def _without_chunking(variable: xr.Variable) -> xr.Variable:
    copy = variable.to_base_variable().copy(deep=False)
    for key in "chunks", "shards", "preferred_chunks":
        copy.encoding.pop(key, None)
    return copy
