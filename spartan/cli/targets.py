"""Where to predict or draw, and which gaps to fill."""

import functools
import math
from contextlib import suppress

import numpy as np
import xarray as xr

import spartan
from spartan import io
from spartan.cli.job import Job, columns_of, counts_cells, drifts_of, trend_of
from spartan.cli.settings import Settings
from spartan.errors import InputError, gathering
from spartan.io.writers.cf import grid_layout
from spartan.labelled.inputs.coordinates import TURNED, Labelled, find_layout, listing
from spartan.labelled.inputs.crs import systems_in
from spartan.labelled.inputs.numeric import as_float
from spartan.labelled.inputs.targets import target_of

# 10,000 x 10,000. Beyond this a spacing is far more often in the wrong unit than meant; --at has no limit.
MAX_GRID_CELLS = 100_000_000


def choose_target(job: Job) -> tuple[Job, xr.Dataset]:
    """Return the job with all its drifts, and the target that the options ask for, checked against it."""
    settings, drifts = job.settings, drifts_of(job.settings, job.saved)
    if sum(bool(option) for option in (settings.at, settings.spacing, settings.shape)) > 1:
        raise InputError("Give only one of --at, --spacing and --shape.")
    if settings.at:
        target = read_target(settings, job.coords, job.saved, counted=counts_cells(job.data, job.coords))
    elif len(space_of(job.data, job.coords)) > 1 and not (settings.spacing or settings.shape):
        target = _own_grid(job, drifts)
    elif drifts:
        raise InputError(
            f"The trend needs {listing(drifts)} at every place on the map, and a new grid has none. "
            "Give --at a file that has it."
        )
    else:
        target = _covering_grid(job)
    job = job.sampling(target)
    # The verb will give the warnings.
    with gathering():
        data = job.located(trend_of(settings, job.saved))
        data.sites("sample")
        located = target_of(data, target, job.coords)
        located.sites("target")
    # With time, the target comes back with the times that are to be predicted.
    if located.time:
        target = target.assign_coords({located.time: located.source[located.time].variable})
    return job, target


def read_target(
    settings: Settings, coords: tuple[str, ...] | None, saved: xr.Dataset | None, *, counted: bool = False
) -> xr.Dataset:
    """Read --at. The options for the form of FILE apply only if this file does not show its own.

    Its rows and columns stand for places only if it has nothing better, or the data's are `counted` too.
    """
    assert settings.at is not None
    wishes = {
        "drifts": drifts_of(settings, saved),
        "time": settings.record_keywords(columns_of(settings, saved).get("time"))["time"],
    }
    read = functools.partial(io.read_target, settings.at, missing=settings.missing, **wishes)
    with suppress(InputError):
        target = read(coords=coords)
        if not counted and counts_cells(target, coords):
            with suppress(InputError):
                if len(find_layout(own := read()).coords) == len(coords or ()):
                    return own
        return target
    with suppress(InputError):
        # A target in another reference system has coordinates of its own.
        if systems_in(target := read()) or find_layout(target).spherical or coords == TURNED:
            return target
    return read(coords=coords, **settings.table_keywords)


def read_mask(job: Job, path: str) -> xr.DataArray:
    """Read the file of --where."""
    return io.read(path, coords=job.coords, missing=job.settings.missing).reset_coords(drop=True)


def space_of(target: Labelled, coords: tuple[str, ...] | None) -> dict[str, int]:
    """Return the sizes of the dimensions that a target's locations span."""
    return {str(dim): target.sizes[dim] for dim in grid_layout(target, coords).sample_dims}


def _own_grid(job: Job, drifts: tuple[str, ...]) -> xr.Dataset:
    """Return the data's locations and drifts, with the dimensions in the data's order."""
    data = job.data
    names = [dim for dim in job.layout.sample_dims if dim in data.coords] + [*job.coords]
    names += [name for name in drifts if name in data.coords]
    return xr.Dataset(coords={name: data[name].variable for name in names})


def _covering_grid(job: Job) -> xr.Dataset:
    spacing, shape = job.settings.spacing, job.settings.shape
    grid = spartan.grid(
        job.data,
        spacing=(spacing[0] if len(spacing) == 1 else spacing) if spacing else None,
        shape=(shape[0] if len(shape) == 1 else shape) if shape else None,
        coords=job.coords,
    )
    sizes = space_of(grid, job.coords).values()
    too_fine = math.prod(sizes) > MAX_GRID_CELLS
    if too_fine or (spacing and max(sizes) <= 2):
        axes = (as_float(job.data[name].values, name) for name in job.coords[::-1])
        spans = " x ".join(f"{np.nanmax(axis) - np.nanmin(axis):g}" for axis in axes)
        unit = "degrees" if job.layout.spherical else f"in the unit of {listing(job.coords)}"
        fault = f"is past the limit of {MAX_GRID_CELLS:,}" if too_fine else "is too coarse to be a map"
        advice = "is --spacing in that unit?" if spacing else "give a smaller --shape."
        raise InputError(
            f"A grid of {' x '.join(f'{n:,}' for n in sizes)} cells {fault}. "
            f"The data span {spans} {unit}: {advice}"
        )
    return grid
