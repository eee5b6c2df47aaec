"""Join one variable out of several files: periods of a record, members, tiles or stations."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from spartan.errors import InputError, warn
from spartan.io.grids.ragged import as_rows, as_series
from spartan.io.request import Reading, Request
from spartan.labelled.inputs.coordinates import axes_system, find_layout, listing
from spartan.labelled.inputs.crs import same_system
from spartan.labelled.inputs.units import calendar_of, rescaled, scale_between, unit_of

_CONCAT: dict = {"coords": "different", "compat": "equals", "combine_attrs": "override"}


def joined(readings: Sequence[Reading], files: Sequence[str], request: Request, notes: list[str]) -> Reading:
    """Return the parts as one array, in the first one's unit."""
    coords = readings[0].coords
    parts = [
        _like(reading, readings[0], (file, files[0])) for reading, file in zip(readings, files, strict=True)
    ]
    first, space = parts[0], find_layout(parts[0], coords).sample_dims
    alike = all(part[name].variable.equals(first[name].variable) for part in parts for name in coords)
    # What is a single label in each file, such as its day, becomes a dimension if the files differ in it.
    for name in [name for name in first.coords if any(name in p.coords and not p[name].ndim for p in parts)]:
        labels = [part.coords.variables.get(name) for part in parts]
        own = calendar_of(first[name]) or len(parts[0].dims) == len(space)
        if (
            own
            and all(label is not None for label in labels)
            and not all(labels[0].equals(v) for v in labels)
        ):
            parts = [part if part[name].ndim else part.expand_dims(name) for part in parts]
            break
    if len({frozenset(part.dims) for part in parts}) > 1 and len(space) > 1:
        raise InputError(
            f"The files hold {first.name} along different dimensions, so they are not one variable."
        )
    differing = [
        d
        for d in parts[0].dims
        if not all(d in p.dims and p[d].variable.equals(parts[0][d].variable) for p in parts)
    ]
    if not alike and len(space) == 1:
        data = as_series(
            xr.concat([as_rows(part) for part in parts], "point", **_CONCAT), coords, request, notes
        )
    elif alike and not differing:
        counted = [dim for dim in first.dims if dim not in (*space, *first.coords)]
        along = counted[0] if counted else pd.Index(files, name="file", dtype=object)
        data = xr.concat(parts, along, join="exact", **_CONCAT)
    elif alike and len(differing) == 1:
        data = each_once(xr.concat(parts, differing[0], join="exact", **_CONCAT), differing[0])
    else:
        data = _mosaic(parts, coords, files)
    sizes = " × ".join(f"{size:,} {dim}" for dim, size in data.sizes.items())
    notes.append(f"Joined {len(files):,} files into {sizes}.")
    return Reading(data, coords, notes)


def _like(reading: Reading, first: Reading, files: tuple[str, str]) -> xr.DataArray:
    data, ours = reading.data, first.data
    if (data.name, reading.coords) != (ours.name, first.coords):
        raise InputError(
            f"{files[0]} holds {data.name} at {listing(reading.coords)}, but {files[1]} holds {ours.name} at "
            f"{listing(first.coords)}. Several files must hold one variable."
        )
    systems = [system for system in (axes_system(side, first.coords) for side in (data, ours)) if system]
    clashes = [name for name in first.coords if len({unit_of(data[name]), unit_of(ours[name])} - {"1"}) > 1]
    clashes += [
        name
        for name in data.indexes
        if name in ours.coords and calendar_of(data[name]) != calendar_of(ours[name])
    ]
    if clashes or (systems[1:] and not same_system(*systems)):
        what = f"the unit or calendar of {listing(clashes)}" if clashes else "their reference systems"
        raise InputError(f"{files[0]} and {files[1]} differ in {what}. Convert one of them.")
    scale = scale_between(unit_of(data), unit_of(ours), f"The values of {files[0]} and {files[1]}")
    data = data.drop_vars([name for name in data.coords if name not in ours.coords])
    return data.copy(data=rescaled(data.variable, scale).data)


def each_once(data: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Sort the slices, and keep one of each label. Where parts overlap, the later one has the last word."""
    if dim not in data.indexes:
        return data
    labels = data.indexes[dim]
    found = data.isel({dim: ~(earlier := labels.duplicated("last"))})
    if earlier.any():
        other = data.isel({dim: earlier}).drop_duplicates(dim, keep="last")
        later = found.sel({dim: other[dim]}).variable
        if count := int(
            (
                later.notnull() & other.variable.notnull() & (abs(later - other.variable) > 1e-4 * abs(later))
            ).sum()
        ):
            warn(
                f"The record overlaps itself in {dim}, and differs there in {count:,} values. The last were "
                "kept."
            )
        if later.isnull().any():
            found = found.copy(data=found.variable.fillna(other.reindex({dim: found[dim]}).variable).data)
    return (
        found
        if found.indexes[dim].is_monotonic_increasing or found[dim].dtype.kind in "US"
        else found.sortby(dim)
    )


def _mosaic(parts: list[xr.DataArray], coords: tuple[str, ...], files: Sequence[str]) -> xr.DataArray:
    """Join tiles of one grid."""
    refusal = f"{files[0]} and the other files do not fit together as tiles or periods of one grid"
    for name in coords:
        if name not in parts[0].indexes:
            continue
        steps = np.concatenate([np.abs(np.diff(part[name])) for part in parts])
        whole = np.unique(np.concatenate([part[name].values for part in parts]))
        if steps.size and np.diff(whole).min() < 0.9 * steps.min():
            raise InputError(f"{refusal}: their cells along {name} differ. Put them on one grid first.")
    try:
        data = xr.merge(parts, join="outer", compat="no_conflicts", combine_attrs="override")[parts[0].name]
    except ValueError as error:
        raise InputError(f"{refusal} ({str(error).split('. ')[0]}).") from error
    falling = [n for n, index in parts[0].indexes.items() if len(index) > 1 and index.is_monotonic_decreasing]
    return data.sortby(falling, ascending=False) if falling else data
