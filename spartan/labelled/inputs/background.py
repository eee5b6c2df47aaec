"""The keyword `background`: a first guess or an ensemble, which tasks sample at the data and the targets."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Sites
from spartan.core.space.trend import Trend
from spartan.errors import InputError, warn
from spartan.labelled.engine.plan import Operand, Space
from spartan.labelled.engine.slices import Reporter
from spartan.labelled.engine.tiles import CELLS
from spartan.labelled.inputs.cells import Axes, Mesh, grid_of
from spartan.labelled.inputs.coordinates import Labelled, listing
from spartan.labelled.inputs.located import Located, require_same_labels
from spartan.labelled.inputs.numeric import checked_variable
from spartan.labelled.inputs.sampling import ROUNDING, Listed, Stencil, between_cells
from spartan.labelled.inputs.targets import target_in
from spartan.labelled.inputs.times import as_times, clock_of, require_same_clock
from spartan.labelled.inputs.units import rescaled, scale_between, unit_of, without_quantities

# A place needs this much of its weight on cells with values. Less is rounding, at the centre of an empty one.
LEAST_WEIGHT = 1e-3


def background_operands(
    keywords: Mapping[str, Any], data: Located, fit: xr.Dataset | None = None
) -> dict[str, Operand]:
    """Return the operand "background", if there is one.

    `fit` is the model that was given, which is empty for a `Model`. With no data, `data` is the target.
    """
    wish = keywords.get("background")
    if fit is not None and "background" in fit.attrs and (wish is None or isinstance(wish, dict)):
        raise InputError("The fit was made with background=, which it does not hold. Pass it again.")
    if wish is None:
        return {}
    _require_use(keywords, fit)
    source, ensemble, name, unit = _described(data, fit)
    array = _own_slices(_as_array(wish, name), source, ensemble)
    located = _located(array, data, keywords.get("coords") is None, ensemble)
    array, times = _in_time(array, data, located.layout.sample_dims)
    places, dims = _places(located, times)
    if times is not None and set(times.dims) <= set(dims):
        times = None
    dims = (*times.dims, *dims) if times is not None else dims
    members = [dim for dim in array.dims if dim not in (*dims, *ensemble)]
    if not array.size:
        raise InputError(f"The background is empty: its sizes are {dict(array.sizes)}.")
    scale = scale_between(unit_of(array), unit, "The background and the data")
    values = rescaled(checked_variable(array, "the background"), scale)
    # Its dimensions are its own, even where they are called as the data's are.
    own = {dim: f"background {dim}" for dim in (*members, *dims)}
    count = math.prod(array.sizes[dim] for dim in members)
    whole = not ensemble and math.prod(data.space().sizes.values()) <= CELLS
    sampler = _Sampler(places, None if times is None else times.values, count, Reporter(whole), whole)
    operand = Operand(
        [xr.Variable([own.get(dim, dim) for dim in values.dims], values.data)],
        "background",
        extent=Space({private: array.sizes[dim] for dim, private in own.items()}),
        layer=sampler,
    )
    return {"background": operand}


def _require_use(keywords: Mapping[str, Any], fit: xr.Dataset | None) -> None:
    if fit is not None and "background" not in fit.attrs:
        raise InputError(
            "The model was not fitted with background=, so it does not say how far to trust one. "
            "Fit with background=, or leave the model out."
        )
    if keywords.get("method") == "constraints":
        raise InputError('method="constraints" fits one stationary model, so background= cannot apply.')
    if isinstance(period := keywords.get("period"), int | float):
        raise InputError(
            f"background= cannot apply to angles (period={period:g}). Map their sine and cosine; or, if "
            "they are not angles, pass period=None."
        )


def _described(data: Located, fit: xr.Dataset | None) -> tuple[Labelled, set[Hashable], Hashable, str]:
    """Return what labels the slices, their dimensions, and the name and the unit of the values."""
    if data.what == "the data":
        assert isinstance(data.source, xr.DataArray)
        return data.source, set(data.ensemble), data.source.name, unit_of(data.source)
    assert fit is not None
    labels = fit[["eta0"]].assign_coords(data.coords_within(data.ensemble))
    unit = str(fit.attrs.get("value_units", "1"))
    return labels, {*fit["eta0"].dims, *data.ensemble}, fit.attrs.get("value_name"), unit


def _as_array(wish: Any, name: Hashable) -> xr.DataArray:
    """Return the background, or of a Dataset the variable that is called as the data are."""
    if isinstance(wish, xr.Dataset):
        if name not in wish.data_vars:
            raise InputError(
                f"The background has no variable {name}; it has: {listing(wish.data_vars)}. Select one."
            )
        wish = wish[name]
    if not isinstance(wish, xr.DataArray):
        raise InputError(
            f"background must be a DataArray with spatial coordinates, not {type(wish).__name__}. "
            "Make one with spartan.read(...) or spartan.points(...)."
        )
    return without_quantities(wish)


def _own_slices(array: xr.DataArray, data: Labelled, ensemble: set[Hashable]) -> xr.DataArray:
    """Return the part of the background that belongs to each slice of the data."""
    for dim in (dim for dim in array.dims if dim in ensemble):
        if dim in array.indexes and dim in data.indexes and array.indexes[dim].is_unique:
            rows = array.indexes[dim].get_indexer(data.indexes[dim])
            if (rows >= 0).all() and not np.array_equal(rows, np.arange(array.sizes[dim])):
                array = array.isel({dim: rows})
        try:
            require_same_labels(array, data, [dim] * (dim in data.dims), ("the background", "the data"))
        except InputError as error:
            raise InputError(f"{error} If the background's {dim} counts its members, rename it.") from None
    return array


def _located(array: xr.DataArray, data: Located, strict: bool, ensemble: set[Hashable]) -> Located:
    try:
        found = target_in(data.own, array, data.layout.coords, Trend(), strict, ensemble)
    except InputError as error:
        raise InputError(str(error).replace("he target", "he background")) from None
    if found.ensemble:
        raise InputError(
            f"The background's locations change along {listing(found.ensemble)}. Give it on one grid, or at "
            "one set of points."
        )
    return replace(found, frame=data.frame, what="the background")


def _in_time(
    array: xr.DataArray, data: Located, spatial: tuple[Hashable, ...]
) -> tuple[xr.DataArray, xr.Variable | None]:
    """Return the background in the order of its times, and those, if it changes with the data's time."""
    if (name := data.time) is None:
        return array, None
    own = data.source[name]
    if name not in array.coords:
        if own.ndim != 1 or own.dims[0] in spatial or own.dims[0] not in array.dims:
            return array, None
        require_same_labels(array, own, own.dims, ("the background", data.what))
        array = array.assign_coords({name: own.variable})
    if not array[name].ndim:
        return array, None
    require_same_clock(clock_of(array[name]), data.clock, ("the background", data.what))
    times = as_times(array[name], name).compute()
    if set(times.dims) <= set(spatial):
        return array, times
    order = np.argsort(times.values, None)
    if times.ndim > 1 or not (np.diff(times.values[order]) > 0).all():
        raise InputError(
            f"The background's {name} must be one dimension of distinct times. If it counts the members, "
            "rename it."
        )
    return (array, times) if (np.diff(order) > 0).all() else (array[{times.dims[0]: order}], times[order])


def _places(located: Located, times: xr.Variable | None) -> tuple[Axes | Mesh | Listed, tuple[Hashable, ...]]:
    """Return the background's grid or its points, and their dimensions."""
    sizes = located.space().sizes
    timed = [times] if times is not None and set(times.dims) <= set(sizes) else []
    if not timed and (len(sizes) > 1 or len(located.places) == 1):
        try:
            return (grid := grid_of(located, "Interpolation")), grid.dims
        except InputError:
            # Points on a line need no order, but the axes of a grid do.
            if len(sizes) == sum(place.ndim for place in located.places) > 1 and min(sizes.values()) > 1:
                raise
    rows = np.array([v.set_dims(dict(sizes)).values.ravel() for v in (*located.places, *timed)])
    coords, columns = rows[: len(located.places)], {"time": rows[-1]} if timed else {}
    return Listed(Sites(coords, located.frame.spherical, coords[:0], columns)), tuple(sizes)


@dataclass(frozen=True)
class _Sampler:
    """Gives sites the column "background" (members x points), by linear interpolation in space and time."""

    places: Axes | Mesh | Listed
    times: Floats | None
    members: int
    reporter: Reporter
    whole: bool
    """Whether a task has all the data, and not one slice or tile of them."""

    def __call__(self, held: Floats, sites: Sites, role: str) -> Sites:
        held = held.reshape(self.members, -1)
        cells, weights = self._stencil(sites, held.shape[1])
        # Only the cells that are used are read, which for a few stations are few.
        used = np.zeros(held.shape[1], bool)
        used[cells] = True
        cells, values = (np.cumsum(used) - 1)[cells], held if used.all() else held[:, used]
        if np.isnan(values.sum()):
            values, empty = _completed(values, held)
            weights = np.where(empty[cells], 0, weights)
        total = weights.sum(axis=0)
        covered = total > LEAST_WEIGHT
        weights = weights / np.where(covered, total, np.nan)
        matrix = sparse.csr_array(
            (weights.T.ravel(), cells.T.ravel(), len(cells) * np.arange(len(sites) + 1)),
            (len(sites), values.shape[1]),
        )
        column = np.empty((len(values), len(sites)))
        for row, member in zip(column, values, strict=True):
            row[:] = matrix @ member
        if lost := int((~covered & sites.known()).sum()):
            if role == "data" and lost == len(sites) and self.whole:
                raise InputError(
                    "None of the data lie where the background has values. "
                    "Check the reference system, the units and the times of both."
                )
            # One warning for the data and one for the targets, however many slices and chunks there are.
            replace(self.reporter, token=self.reporter.token + role).warn(_uncovered(lost, len(sites), role))
        # A site is known by its columns of one row.
        columns = {"background": column, "covered": np.where(covered, 1.0, np.nan)}
        return replace(sites, columns={**sites.columns, **columns})

    def _stencil(self, sites: Sites, size: int) -> Stencil:
        places = self.places
        found = (
            places.stencil(sites) if isinstance(places, Listed) else between_cells(places, sites.coords)[0]
        )
        if self.times is None:
            return found
        steps, now = len(self.times), sites.columns["time"]
        within = np.abs(now - now.clip(self.times[0], self.times[-1])) <= ROUNDING**2 * np.abs(now)
        positions = np.where(within, np.interp(now, self.times, np.arange(steps)), np.nan)
        return Stencil.along(positions, steps).across(found, size // steps)


def _completed(values: Floats, whole: Floats) -> tuple[Floats, np.ndarray]:
    """Return members with no NaN, and the cells that no member has."""
    missing = np.isnan(values)
    absent = np.array([gaps.all() and np.isnan(row).all() for gaps, row in zip(missing, whole, strict=True)])
    if absent.any() and not absent.all():
        warn(f"{absent.sum()} of the background's {len(absent)} members are all NaN, and were left out.")
        values, missing = values[~absent], missing[~absent]
    counts = (~missing).sum(axis=0)
    if (missing.any(axis=0) & (counts > 0)).any():
        warn(
            "Some members of the background are NaN where others are not. They were given the others' mean "
            "there, which narrows the spread."
        )
    return np.where(missing, np.nansum(values, axis=0) / np.maximum(counts, 1), values), counts == 0


def _uncovered(lost: int, count: int, role: str) -> str:
    cause = "lie outside the background, or where it is NaN"
    if role == "nodes":
        return f"Parts of some areas {cause}. Those areas get NaN."
    if role == "targets":
        return f"{lost:,} of {count:,} targets {cause}, and get NaN."
    return f"{lost:,} of {count:,} data {cause}, and were left out."
