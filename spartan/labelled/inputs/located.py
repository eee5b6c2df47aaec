"""Data and targets as the operands of `map_slices`."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.space.trend import Trend
from spartan.errors import InputError
from spartan.labelled.engine.plan import Operand, Space
from spartan.labelled.engine.slices import Geometry
from spartan.labelled.inputs.coordinates import (
    Labelled,
    Layout,
    Names,
    as_names,
    find_layout,
    listing,
    role_of,
    usable_names,
)
from spartan.labelled.inputs.numeric import checked_variable
from spartan.labelled.inputs.units import clashing_scales, length_unit, same_length, unit_of


def as_trend(trend: Names) -> Trend:
    """Read the `trend` keyword."""
    names = as_names(trend)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f'trend must be None, "linear" or a list of coordinate names, not {trend!r}.')
    return Trend("linear" in names, tuple(dict.fromkeys(name for name in names if name != "linear")))


@dataclass(frozen=True)
class Located:
    """An object with its layout, and the trend that is to be read from it."""

    source: Labelled
    layout: Layout
    trend: Trend
    what: str

    @classmethod
    def data(cls, data: Labelled, coords: Names, dim: Names, trend: Trend) -> "Located":
        """Find the layout of data."""
        layout = find_layout(data, coords, dim)
        level = [data[name] for name in layout.coords if role_of(name, data[name].attrs) in ("x", "y")]
        if len(level) == 2 and not same_length(*map(unit_of, level)):
            sides = " but ".join(f"{axis.name} is in {unit_of(axis)}" for axis in level)
            raise InputError(f"Distances need one unit, and {sides}. Convert one of them.")
        return cls(data, layout, trend, "the data")

    @property
    def geometry(self) -> Geometry:
        """The dimension, and whether this is the sphere."""
        return Geometry(len(self.layout.coords), self.layout.spherical)

    @property
    def length_unit(self) -> str:
        """The unit of distances."""
        return "km" if self.layout.spherical else length_unit(self.source[self.layout.coords[0]])

    @property
    def ensemble(self) -> dict[Hashable, int]:
        """The sizes of the ensemble dimensions."""
        return {dim: self.source.sizes[dim] for dim in self.layout.ensemble_dims}

    def space(self, chunks: Mapping[Hashable, Any] | None = None) -> Space:
        """Return the sample dimensions."""
        return Space({dim: self.source.sizes[dim] for dim in self.layout.sample_dims}, chunks)

    def sites(self, space: str) -> Operand:
        """Return the coordinates, then the drifts."""
        source, layout = self.source, self.layout
        known = source.variables if isinstance(source, xr.Dataset) else source.coords
        if missing := [name for name in self.trend.drifts if name not in known]:
            raise InputError(
                f"The trend needs {listing(missing)}, but {self.what} has only: {listing(known)}. "
                "A drift must be a coordinate of both the data and the target."
            )
        for name in self.trend.drifts:
            if extra := set(source[name].dims) - {*layout.sample_dims, *layout.ensemble_dims}:
                raise InputError(
                    f"The drift {name} of {self.what} varies along {listing(extra)}; select one slice."
                )
        latitude = layout.coords[1] if layout.spherical else None
        names = (*layout.coords, *self.trend.drifts)
        return Operand(
            [checked_variable(source[name], name, latitude=name == latitude) for name in names], space
        )

    def operands(self) -> dict[str, Operand]:
        """Return the values and sites of a DataArray, in the space "sample"."""
        assert isinstance(self.source, xr.DataArray)
        values = checked_variable(self.source, "the data" if self.source.name is None else self.source.name)
        return {"values": Operand([values], "sample"), "sites": self.sites("sample")}

    def along(self, dim: Names) -> "Located":
        """Return this with `dim` as its sample dimensions, and the rest as an ensemble."""
        if dim is None:
            return self
        spanned = (*self.layout.ensemble_dims, *self.layout.sample_dims)
        sample = find_layout(self.source, self.layout.coords, dim, self.what).sample_dims
        ensemble = tuple(name for name in spanned if name not in sample)
        return replace(self, layout=replace(self.layout, sample_dims=sample, ensemble_dims=ensemble))

    def own_chunks(self) -> dict[Hashable, Any]:
        """Return the chunks along the sample dimensions of whatever dask backs."""
        source = self.source
        variables = source.variables.values() if isinstance(source, xr.Dataset) else [source.variable]
        return {d: v.chunksizes[d] for v in variables for d in self.layout.sample_dims if d in v.chunksizes}

    def result_coords(
        self, ensemble: Mapping[Hashable, xr.Variable], dims: Collection[Hashable]
    ) -> dict[Hashable, xr.Variable]:
        """Return a target's coordinates with those of an ensemble, which win except for the spatial ones."""
        own = self.coords_within((*self.layout.sample_dims, *self.layout.ensemble_dims))
        # A label that a selection left on the target says nothing of the ensemble dimension of that name.
        own = {name: variable for name, variable in own.items() if variable.ndim or name not in dims}
        return own | dict(ensemble) | {name: own[name] for name in self.layout.coords if name in own}

    def coords_within(self, dims: Any) -> dict[Hashable, xr.Variable]:
        """Return the coordinates that span none but these dimensions."""
        return {name: v for name, v in self.source.coords.variables.items() if set(v.dims) <= set(dims)}


def locate_target(
    target: Labelled,
    names: tuple[str, ...],
    spherical: bool,
    unit: str,
    trend: Trend,
    strict: bool,
    shared: Any,
) -> Located:
    """Find in a target the counterparts of the coordinates `names`.

    With `strict`, the target may have no further spatial coordinate. Its dimensions in `shared` are the
    ensemble's, along which its locations change.
    """
    if not isinstance(target, xr.DataArray | xr.Dataset):
        raise InputError(
            f"The target must be a DataArray or Dataset, not {type(target).__name__}. "
            "Make one with spartan.grid(data) or spartan.points(...)."
        )
    known = usable_names(target)
    try:
        own = find_layout(target, what="the target")
    except InputError:
        own = None
    layout = own
    # Bare dimensions stand for coordinates only where the target has nothing better.
    if all(
        name in known and (own is None or name in target.coords or name not in target.dims) for name in names
    ):
        layout = replace(find_layout(target, names, what="the target"), coords=names)
        fits = not (strict and own and set(own.coords) > set(names))
    else:
        roles = [{"lon": "x", "lat": "y"}.get(role := role_of(name, {}) or "", role) for name in names]
        theirs = [role_of(name, target[name].attrs) for name in own.coords] if own else []
        fits = own is not None and len(theirs) == len(roles) and (spherical or all(
            mine in ("", other) for mine, other in zip(roles, theirs, strict=True)
        ))  # fmt: skip
    if layout is None or not fits or layout.spherical != spherical:
        raise InputError(
            f"The target's coordinates ({listing(own.coords if own else known)}) do not match the data's "
            f"({listing(names)}{', on the sphere' * spherical}). "
            "Give the target the same spatial coordinates."
        )
    return as_target(target, layout, trend, shared, unit)


def target_of(data: Located, target: Labelled, coords: Names) -> Located:
    """Locate a target like the data. It may have further spatial coordinates only if `coords` were named."""
    layout = data.layout
    found = locate_target(
        target, layout.coords, layout.spherical, data.length_unit, data.trend, coords is None, data.ensemble
    )
    drifts = [
        name for name in data.trend.drifts if name in data.source.coords and name in found.source.coords
    ]
    for ours, theirs in zip((*layout.coords, *drifts), (*found.layout.coords, *drifts), strict=True):
        if scales := clashing_scales(found.source[theirs], data.source[ours]):
            raise InputError(
                f"The target's {theirs} is in {scales[0]}, but the data's {ours} is in {scales[1]}. "
                "Convert one of them."
            )
    require_same_labels(found.source, data.source, found.ensemble, ("the target", "the data"))
    return found


def as_target(target: Labelled, layout: Layout, trend: Trend, shared: Any, unit: str = "1") -> Located:
    """Return a target whose layout is known."""
    if isinstance(target, xr.Dataset):
        target = target.set_coords(
            [name for name in (*layout.coords, *trend.drifts) if name in target.data_vars]
        )
    elif target.name in trend.drifts and target.name not in target.coords:
        target = target.assign_coords({target.name: target.variable})
    sample = tuple(dim for dim in layout.sample_dims if dim not in shared)
    used = [target[name] for name in (*layout.coords, *trend.drifts) if name in target.coords]
    ensemble = tuple(dim for dim in shared if any(dim in variable.dims for variable in used))
    located = Located(target, Layout(layout.coords, layout.spherical, sample, ensemble), trend, "the target")
    if not same_length(located.length_unit, unit):
        raise InputError(
            f"The target's coordinates are in {located.length_unit}, but the data's are in {unit}."
        )
    return located


def require_same_labels(first: Labelled, second: Labelled, dims: Any, names: tuple[str, str]) -> None:
    """Refuse two objects that differ in size or labels along these dimensions."""
    for dim in dims:
        labelled = dim in first.indexes and dim in second.indexes
        if first.sizes[dim] != second.sizes[dim] or (
            labelled and not first.indexes[dim].equals(second.indexes[dim])
        ):
            sides = [
                f"{name} has {side.sizes[dim]}: {np.array2string(side[dim].values, threshold=8)}"
                for name, side in zip(names, (first, second), strict=True)
            ]
            raise InputError(
                f"The labels along {dim} do not match: {sides[0]}, but {sides[1]}. Select the same ones."
            )
