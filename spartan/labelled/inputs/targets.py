"""A target, located in the terms of the data or of a fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.space.trend import Trend
from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import (
    Description,
    Labelled,
    Layout,
    Names,
    find_layout,
    listing,
    role_of,
)
from spartan.labelled.inputs.dates import INSTANTS
from spartan.labelled.inputs.frames import Frame
from spartan.labelled.inputs.located import Located, require_same_labels
from spartan.labelled.inputs.times import require_same_clock
from spartan.labelled.inputs.units import (
    calendar_of,
    clashing_times,
)


def target_in(
    frame: Frame, target: Labelled, names: tuple[str, ...], trend: Trend, strict: bool, shared: Any
) -> Located:
    """Find in a target the counterparts of the coordinates `names`, which are in `frame`.

    With `strict`, the target may have no further spatial coordinate. Its dimensions in `shared` are the
    ensemble's, along which its locations change.
    """
    if not isinstance(target, xr.DataArray | xr.Dataset):
        raise InputError(
            f"The target must be a DataArray or Dataset, not {type(target).__name__}. "
            "Make one with spartan.grid(data) or spartan.points(...)."
        )
    held = Description.of(target)
    known = held.names
    try:
        own = find_layout(held, what="the target")
    except InputError:
        own = None
    if own and len(own.coords) == 2 and set(names[2:]) & set(held.coords) - set(own.coords):
        # A depth is known by its name, whichever axes stand beside it.
        own = (
            own if set(names) <= set(known) else find_layout(held, (*own.coords, names[2]), what="the target")
        )
    layout = own
    # Bare dimensions stand for coordinates only where the target has nothing better.
    alike = all(
        name in known and (own is None or name in held.coords or name not in held.sizes) for name in names
    )
    if alike:
        if own is None or own.coords != names:
            layout = replace(find_layout(held, names, what="the target"), coords=names)
        fits = not (strict and own and set(own.coords) > set(names))
    else:
        roles = [
            {"lon": "x", "lat": "y"}.get(role or "", role) for role in (role_of(name, {}) for name in names)
        ]
        theirs = [held.roles[name] for name in own.coords] if own else []
        fits = own is not None and len(theirs) == len(roles) and (frame.spherical or own.spherical or all(
            None in (mine, other) or mine == other for mine, other in zip(roles, theirs, strict=True)
        ))  # fmt: skip
    hint = "Give the target the same spatial coordinates."
    if layout is not None and fits:
        found = as_target(held, layout, trend, shared)
        terms = found.own.like(frame, alike)
        if terms.reaches(frame):
            return replace(found, own=terms, frame=frame)
        hint = f"{hint[:-1]}, or state the reference system of the planar ones (spartan.io.attach_crs)."
    elif own and len(own.coords) == 2 and len(names) == 3:
        hint = f'{hint[:-1]}, or leave {names[2]} out with coords=("{names[0]}", "{names[1]}").'
    raise InputError(
        f"The target's coordinates ({listing(own.coords if own else known)}) do not match the data's "
        f"({listing(names)}{', on the sphere' * frame.spherical}). {hint}"
    )


def target_of(data: Located, target: Labelled, coords: Names) -> Located:
    """Locate a target like the data. It may have further spatial coordinates only if `coords` were named."""
    layout = data.layout
    found = target_in(data.own, target, layout.coords, data.trend, coords is None, data.ensemble)
    if data.time is not None:
        found = _at_times(data, found)
    drifts = [name for name in data.trend.drifts if name in data.held.coords and name in found.held.coords]
    for ours, theirs in zip((*layout.coords, *drifts), (*found.layout.coords, *drifts), strict=True):
        if scales := clashing_times(found.held[theirs], data.held[ours]):
            raise InputError(
                f"The target's {theirs} is in {scales[0]}, but the data's {ours} is in {scales[1]}. "
                "Convert one of them."
            )
    require_same_labels(found.source, data.source, found.ensemble, ("the target", "the data"))
    return replace(found, frame=data.frame, drift_units={name: data.drift_unit(name) for name in drifts})


def _at_times(data: Located, target: Located) -> Located:
    """Return a target at its own times or, if it has none, at the data's."""
    source, name = target.source, data.time
    if isinstance(source, xr.Dataset) and name in source.data_vars:
        source = source.set_coords(name)
    if INSTANTS in source.coords:
        # Dates with a zone keep their local day only beside a daily record.
        clocks = np.round(data.times[0].values % 1, 6)
        if np.unique(clocks[~np.isnan(clocks)]).size > 1:
            source = source.assign_coords({name: source[INSTANTS].variable})
        source = source.drop_vars(INSTANTS)
    if name not in source.coords:
        own = data.source[name]
        dates = [other for other, v in source.coords.variables.items() if v.ndim and calendar_of(v)]
        if dates or own.ndim != 1 or any(own.dims[0] in place.dims for place in data.places):
            advice = f"Rename {listing(dates)} to {name}" if dates else f"Give it a coordinate {name}"
            raise InputError(f"The target has no {name}, so the times to predict are unknown. {advice}.")
        source = source.coords.to_dataset() if isinstance(source, xr.DataArray) else source
        source = source.drop_dims(own.dims, errors="ignore").assign_coords(
            data.coords_within(own.dims) | {name: own.variable}
        )
    target = replace(target, held=Description.of(source)).in_time(name)
    require_same_clock(target.clock, data.clock, ("the target", "the data"))
    return target


def as_target(target: Labelled | Description, layout: Layout, trend: Trend, shared: Any) -> Located:
    """Return a target whose layout is known, in its own terms."""
    held = Description.of(target)
    own, source, needed = Frame.of(held, layout), held.source, (*layout.coords, *trend.drifts)
    if isinstance(source, xr.Dataset):
        if loose := [name for name in needed if name in source.data_vars]:
            held = Description.of(source.set_coords(loose))
    elif source.name in trend.drifts and source.name not in held.coords:
        held = Description.of(source.assign_coords({source.name: source.variable}))
    # Places that a file repeats along a dimension are targets all the same.
    spanned = {dim for name in layout.coords for dim in held[name].dims}
    dims = (*(dim for dim in layout.ensemble_dims if dim in spanned), *layout.sample_dims)
    sample = tuple(dim for dim in dims if dim not in shared)
    used = {dim for name in needed if name in held.coords for dim in held[name].dims}
    layout = replace(layout, sample_dims=sample, ensemble_dims=tuple(dim for dim in shared if dim in used))
    return Located(held, layout, trend, "the target", own, own.regular)
