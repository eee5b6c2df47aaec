"""Data and targets as the operands of `map_slices`."""

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.space.trend import Trend
from spartan.errors import InputError
from spartan.labelled.engine.plan import Operand, Space
from spartan.labelled.engine.slices import Geometry
from spartan.labelled.inputs.coordinates import (
    Description,
    Labelled,
    Layout,
    Names,
    as_names,
    find_layout,
    listing,
)
from spartan.labelled.inputs.factors import indicators, with_levels
from spartan.labelled.inputs.frames import Frame
from spartan.labelled.inputs.measured import check_classes
from spartan.labelled.inputs.numeric import checked_variable
from spartan.labelled.inputs.times import as_times, clock_of
from spartan.labelled.inputs.units import (
    degrees_in,
    rescaled,
    scale_between,
    unit_of,
)


def as_trend(trend: Names) -> Trend:
    """Read the `trend` keyword."""
    names = as_names(trend)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f'trend must be None, "linear" or a list of coordinate names, not {trend!r}.')
    bare = {name: re.sub(r"^factor\((.+)\)$", r"\1", name) for name in names if name != "linear"}
    factors = tuple((short, ()) for name, short in bare.items() if short != name)
    return Trend("linear" in names, tuple(dict.fromkeys(bare.values())), factors)


@dataclass(frozen=True)
class Located:
    """An object with its layout, and the trend that is to be read from it."""

    held: Description
    layout: Layout
    trend: Trend
    what: str
    own: Frame
    """The terms that the object's coordinates are in."""
    frame: Frame
    """The terms in which `sites` gives them: those of the data, or of the fit."""
    drift_units: Mapping[str, str] = field(default_factory=dict)
    """The units in which `sites` gives drifts, where those are not their own."""
    time: str | None = None
    """The coordinate of time, if that is part of the model."""

    @classmethod
    def data(cls, data: Labelled, coords: Names, dim: Names, trend: Trend) -> "Located":
        """Find the layout of data."""
        held = Description.of(data)
        layout = find_layout(held, coords, dim)
        own = Frame.of(held, layout)
        return cls(held, layout, with_levels(trend, held.source), "the data", own, own.regular)

    @property
    def source(self) -> Labelled:
        """The object itself, for its values and the labels of results."""
        return self.held.source

    def in_time(self, name: Any) -> "Located":
        """Return this with a coordinate of time, if one is named, whose dimensions are then the sample's."""
        if name is None:
            return self
        if not isinstance(name, str) or name not in self.held.names:
            raise InputError(
                f"time={name!r} must name a coordinate of {self.what}, which has: {listing(self.held.names)}."
            )
        if name in self.layout.coords:
            raise InputError(f"{name} cannot be both time= and one of the spatial coordinates.")
        layout, dims = self.layout, self.held[name].dims
        sample = (*(dim for dim in dims if dim not in layout.sample_dims), *layout.sample_dims)
        ensemble = tuple(dim for dim in layout.ensemble_dims if dim not in dims)
        return replace(self, layout=replace(layout, sample_dims=sample, ensemble_dims=ensemble), time=name)

    def require_level(self, what: str) -> None:
        """Refuse a vertical axis on the sphere, whose unit is not that of the distances."""
        if self.frame.spherical and len(self.layout.coords) == 3:
            raise InputError(
                f"{what} cannot take a vertical axis ({self.layout.coords[2]}) on the sphere. "
                "Select one level, or fit by likelihood."
            )

    @cached_property
    def times(self) -> list[xr.Variable]:
        """The times as checked numbers, or nothing if time is no part of the model."""
        return [] if self.time is None else [as_times(self.source[self.time], self.time)]

    @property
    def clock(self) -> str:
        """What those numbers count."""
        return clock_of(self.source[self.time])

    @property
    def geometry(self) -> Geometry:
        """The dimension, and whether this is the sphere."""
        return Geometry(len(self.layout.coords), self.frame.spherical, self.time is not None)

    @property
    def length_unit(self) -> str:
        """The unit of distances."""
        return self.frame.length_unit

    @cached_property
    def places(self) -> list[xr.Variable]:
        """The spatial coordinates, as checked numbers in `frame`."""
        names, own = self.layout.coords, self.own
        latitude = names[1] if own.spherical else None
        degrees = own.spherical and abs(degrees_in(own.units[1])) == 1
        columns = [checked_variable(self.held[n], n, latitude=degrees and n == latitude) for n in names]
        if own.spherical and not degrees:
            turned = xr.DataArray(own.convert(columns, own.regular)[1])
            checked_variable(turned, f"{latitude}, converted from {own.units[1]},", latitude=True)
        return own.convert(columns, self.frame)

    def drift_unit(self, name: str) -> str:
        """Return the unit in which `sites` gives a drift."""
        return self.drift_units.get(name) or unit_of(self.held[name])

    @property
    def ensemble(self) -> dict[Hashable, int]:
        """The sizes of the ensemble dimensions."""
        return {dim: self.held.sizes[dim] for dim in self.layout.ensemble_dims}

    def space(self, chunks: Mapping[Hashable, Any] | None = None) -> Space:
        """Return the sample dimensions."""
        return Space({dim: self.held.sizes[dim] for dim in self.layout.sample_dims}, chunks)

    def sites(self, space: str) -> Operand:
        """Return the coordinates, then any times, then the drifts."""
        known, layout = self.held.variables, self.layout
        if missing := [name for name in self.trend.drifts if name not in known]:
            raise InputError(
                f"The trend needs {listing(missing)}, but {self.what} has only: {listing(known)}. "
                "A drift is a coordinate or a variable of the target. The data have it as a coordinate too, "
                "or else it is sampled from a gridded target."
            )
        for name in self.trend.drifts:
            if extra := set(known[name].dims) - {*layout.sample_dims, *layout.ensemble_dims}:
                raise InputError(
                    f"The drift {name} of {self.what} varies along {listing(extra)}; select one slice."
                )
        drifts = [row for name in self.trend.drifts for row in self._drift(name)]
        return Operand([*self.places, *self.times, *drifts], space)

    def _drift(self, name: str) -> list[xr.Variable]:
        drift = self.source[name]
        if levels := dict(self.trend.factors).get(name):
            return indicators(drift, name, levels, self.what)
        scale = scale_between(unit_of(drift), self.drift_unit(name), f"The values of the drift {name}")
        return [rescaled(checked_variable(drift, name), scale)]

    def operands(self) -> dict[str, Operand]:
        """Return the values and sites of a DataArray, in the space "sample"."""
        assert isinstance(self.source, xr.DataArray)
        name = "the data" if self.source.name is None else self.source.name
        check_classes(self.source, name)
        values = checked_variable(self.source, name)
        return {"values": Operand([values], "sample"), "sites": self.sites("sample")}

    def along(self, dim: Names) -> "Located":
        """Return this with `dim` as its sample dimensions, and the rest as an ensemble."""
        if dim is None:
            return self
        spanned = (*self.layout.ensemble_dims, *self.layout.sample_dims)
        sample = find_layout(self.held, self.layout.coords, dim, self.what).sample_dims
        ensemble = tuple(name for name in spanned if name not in sample)
        return replace(self, layout=replace(self.layout, sample_dims=sample, ensemble_dims=ensemble))

    def own_chunks(self) -> dict[Hashable, Any]:
        """Return the chunks along the sample dimensions of whatever dask backs."""
        source = self.source
        variables = self.held.variables.values() if isinstance(source, xr.Dataset) else [source.variable]
        # Asking for `data` would read a variable that is still in its file.
        lazy = [v.chunksizes for v in variables if hasattr(v._data, "dask")]
        return {dim: sizes[dim] for sizes in lazy for dim in self.layout.sample_dims if dim in sizes}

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
        held, dims = self.held, set(dims)
        return {name: held[name] for name in held.coords if dims.issuperset(held[name].dims)}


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
