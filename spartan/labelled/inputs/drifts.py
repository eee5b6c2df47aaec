"""Drifts that the data lack, taken from a gridded target at the data's places."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from spartan.core.space.trend import Trend
from spartan.errors import InputError, warn
from spartan.labelled.inputs.cells import Axes, Mesh, grid_of
from spartan.labelled.inputs.coordinates import Names, listing
from spartan.labelled.inputs.factors import classes_of, count_codes, is_factor
from spartan.labelled.inputs.located import Located, require_same_labels
from spartan.labelled.inputs.numeric import checked_variable
from spartan.labelled.inputs.sampling import Stencil, between_cells
from spartan.labelled.inputs.targets import target_in
from spartan.labelled.inputs.units import unit_of

_POINT = "_point"


def with_drifts(data: Any, target: Any, trend: Trend, coords: Names, dim: Names) -> Any:
    """Return the data, with each drift that only the target has as a coordinate."""
    if (
        not trend.drifts
        or not isinstance(data, xr.DataArray)
        or not isinstance(target, xr.DataArray | xr.Dataset)
    ):
        return data
    held = target.variables if isinstance(target, xr.Dataset) else [*target.coords, target.name]
    if not (wanted := tuple(name for name in trend.drifts if name not in data.coords and name in held)):
        return data
    own = Located.data(data, coords, dim, Trend())
    raster = target_in(own.own, target, own.layout.coords, Trend(drifts=wanted), coords is None, own.ensemble)
    # Places go to the raster's own terms, so its cells are never reprojected.
    grid = grid_of(raster, f"Sampling the drift {listing(wanted)}, which the data lack,")
    sizes = {d: data.sizes[d] for d in data.dims if any(d in place.dims for place in own.places)}
    places = own.frame.convert(own.places, raster.frame)
    at = np.array([place.set_dims(sizes).values.ravel() for place in places])
    stencil, inside = between_cells(grid, at)
    on, placed = np.isfinite(inside).all(axis=0), np.isfinite(sum(own.places).set_dims(sizes).values.ravel())  # type: ignore[union-attr]
    if not on.any():
        raise InputError(
            f"The drift {listing(wanted)} cannot be sampled: none of the data lie on the target's grid. "
            "Check the reference system and the units of both."
        )
    last = np.array(grid.shape)[:, None] - 1
    cell = np.minimum(np.where(on, inside, 0).astype(int), last)
    found = {}
    for name in wanted:
        drift = raster.source[name]
        if stray := [d for d in drift.dims if d not in grid.dims and (d in sizes or d not in data.dims)]:
            raise InputError(
                f"The drift {name} of the target varies along {listing(stray)}; select one slice."
            )
        require_same_labels(drift, data, set(drift.dims) - set(grid.dims), ("the target", "the data"))
        classes = name in dict(trend.factors) or is_factor(drift.variable)
        values = classes_of(drift) if classes else checked_variable(drift, name)
        nearest = _at(values, grid.dims, cell)
        if not classes and not count_codes(xr.Variable(nearest.dims, nearest.data, drift.attrs)):
            nearest = _interpolated(values, grid, stencil, nearest)
        blank = functools.partial(_blanked, name, np.asarray(on), placed)
        sampled = nearest.data if nearest.chunks is None else nearest.chunk({_POINT: -1}).data
        kind = float if nearest.dtype.kind in "iuf" else object
        sampled = (
            blank(sampled) if nearest.chunks is None else sampled.map_blocks(blank, meta=np.empty(0, kind))
        )
        attrs = (
            {} if (unit := "days" if drift.dtype.kind in "mM" else unit_of(drift)) == "1" else {"units": unit}
        )
        found[name] = xr.Variable(
            (*nearest.dims[:-1], *sizes), sampled.reshape(*nearest.shape[:-1], *sizes.values()), attrs
        )
    return data.assign_coords(found)


def _at(values: xr.Variable, dims: tuple, cells: NDArray) -> xr.Variable:
    """Return the values in these cells, along a last dimension."""
    values = (
        values.to_base_variable()
        if isinstance(values.dtype, np.dtype)
        else xr.Variable(values.dims, values.values)
    )
    picked = values.isel(
        {d: xr.Variable(_POINT, i) for d, i in zip(dims, cells, strict=True) if d in values.dims}
    )
    return picked.set_dims({**picked.sizes, _POINT: cells.shape[1]}).transpose(..., _POINT)


def _interpolated(values: xr.Variable, grid: Axes | Mesh, stencil: Stencil, own: xr.Variable) -> xr.Variable:
    """Interpolate linearly between cells' centres. Beside a missing one, take the place's `own` cell."""
    total = 0 * own
    for cells, weights in zip(*stencil, strict=True):
        corner = np.array(np.unravel_index(cells, grid.shape))
        total = total + xr.Variable(_POINT, weights) * _at(values, grid.dims, corner)
    return total.fillna(own).transpose(*own.dims)


def _blanked(name: str, on: NDArray, placed: NDArray, values: NDArray) -> NDArray:
    """Mark the drift as missing off the grid, and count the places that have none."""
    values = np.where(on, values.astype(float if values.dtype.kind in "iuf" else object), np.nan)
    lost = (pd.isna(values) | (values == "" if values.dtype == object else False)).reshape(-1, len(on))
    if count := int((lost.any(axis=0) & placed).sum()):
        warn(
            f"{count:,} of the data's {int(placed.sum()):,} places lie off the target's grid, or on a cell "
            f"where {name} is missing, and were left out."
        )
    return values
