"""Write GeoTIFF, with a described band for each variable and slice."""

import math
import warnings
import zlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.errors import InputError, import_extra
from spartan.io.grids.geotiff import FROM_THE_TOP
from spartan.io.writers.cf import grid_layout
from spartan.labelled.inputs.coordinates import Labelled, Names
from spartan.labelled.inputs.frames import Frame
from spartan.labelled.results.credit import credit_in

# Coordinates may stray from a lattice by this share of a cell, which allows for single precision.
LATTICE_TOLERANCE = 0.01
# TIFF counts its bands in 16 bits.
MOST_BANDS = 65_535
_OTHER_FORMATS = "Write .nc, .zarr or .csv instead."

Band = tuple[Hashable, tuple[int, ...]]
"""A variable, and a position along its dimensions other than the raster's."""


@dataclass(frozen=True)
class Raster:
    """Where the cells of a result lie."""

    dims: tuple[Hashable, Hashable]
    """Down and across."""
    flips: dict[Hashable, slice]
    """The selection that puts north up and west on the left."""
    transform: tuple[float, ...]
    crs: str | None

    @classmethod
    def of(cls, result: Labelled, coords: Names, bands: int = 1) -> "Raster":
        """Find the lattice of a result or a target, or say why GeoTIFF cannot hold it."""
        if bands > MOST_BANDS:
            raise InputError(
                f"GeoTIFF holds {MOST_BANDS:,} bands, and this needs {bands:,}. {_OTHER_FORMATS}"
            )
        layout = grid_layout(result, coords)
        axes = [result[name].variable.to_base_variable() for name in layout.coords]
        if len(axes) != 2 or len(layout.sample_dims) != 2 or axes[0].ndim != axes[1].ndim or axes[0].ndim > 2:
            raise InputError(f"GeoTIFF needs a regular 2-D grid, unlike this result. {_OTHER_FORMATS}")
        if any(axis.dtype.kind not in "iuf" or min(axis.shape) < 2 for axis in axes):
            raise InputError(f"GeoTIFF needs at least two numbers along each axis. {_OTHER_FORMATS}")
        frame = Frame.of(result, layout)
        x, y = frame.convert([axis.astype(np.float64) for axis in axes], frame.native)
        down, across = layout.sample_dims if x.ndim == 2 else (y.dims[0], x.dims[0])
        x, y = (axis.set_dims((down, across)).values for axis in (x, y))
        x = np.unwrap(x, period=360) if layout.spherical else x
        crs = frame.system.parsed.to_wkt() if frame.system and frame.system.parsed else None
        if frame.system and not crs and frame.system.kind != "geographic":
            raise InputError(
                f"GeoTIFF needs a whole reference system, unlike {frame}. Give crs=. {_OTHER_FORMATS}"
            )
        flips = {}
        if axes[0].ndim == 1:
            northward = (y[-1, 0] > y[0, 0]) != _counts_rows(result, axes[1])
            flips = {
                across: slice(None, None, 1 if x[0, -1] > x[0, 0] else -1),
                down: slice(None, None, -1 if northward else 1),
            }
            x, y = x[:, flips[across]], y[flips[down]]
        transform = (*_plane(x, layout.coords[0]), *_plane(y, layout.coords[1]))
        return cls((down, across), flips, transform, crs or ("EPSG:4326" if layout.spherical else None))


def write_geotiff(result: xr.Dataset, path: Path, coords: Names) -> None:
    """Write the variables on a regular grid as bands, north up, and single numbers as tags."""
    rasterio = import_extra("rasterio", "geo", "Writing GeoTIFF")
    layout = grid_layout(result, coords)
    fields = [name for name, array in result.data_vars.items() if set(layout.sample_dims) <= set(array.dims)]
    count = sum(
        math.prod(n for d, n in result[name].sizes.items() if d not in layout.sample_dims) for name in fields
    )
    raster = Raster.of(result, coords, count)
    if not count:
        raise InputError(f"The result has no variable on its grid. {_OTHER_FORMATS}")
    grid = result[fields].reset_coords(drop=True).isel(raster.flips).transpose(..., *raster.dims)
    bands = [(name, place) for name in fields for place in np.ndindex(grid[name].shape[:-2])]
    rows, columns = (grid.sizes[dim] for dim in raster.dims)
    with warnings.catch_warnings():
        # Cells that are counted from the top left corner are just what a TIFF without a reference has.
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        file = rasterio.open(
            path,
            "w",
            driver="GTiff",
            width=columns,
            height=rows,
            count=count,
            dtype="float64",
            nodata=np.nan,
            crs=raster.crs,
            transform=rasterio.Affine(*raster.transform),
            compress="deflate",
            interleave="band",
            bigtiff="if_safer",
        )
    sums = {}
    with file:
        _describe(file, grid, bands)
        file.update_tags(**credit_in(result.attrs), title=result.attrs["title"])
        file.update_tags(**{str(n): str(v.values) for n, v in result.data_vars.items() if not v.ndim})
        numbers = {band: number for number, band in enumerate(bands, start=1)}
        for band, top, values in _strips(grid, raster.dims):
            values, window = (
                np.ascontiguousarray(values, np.float64),
                ((top, top + len(values)), (0, columns)),
            )
            file.write(values, numbers[band], window=window)
            sums[numbers[band], window] = _checksum(values)
    # GDAL writes much of the file as it closes it, and then only logs a failure, such as a full disk.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path) as file:
            if any(_checksum(file.read(n, window=window)) != crc for (n, window), crc in sums.items()):
                raise OSError("GDAL did not write all of it")


def _checksum(values: NDArray[np.float64]) -> int:
    # A NaN may come back with other bits.
    return zlib.crc32(np.where(np.isnan(values), np.nan, values).data)


def _describe(file: Any, grid: xr.Dataset, bands: list[Band]) -> None:
    labels = {dim: _labels(grid[dim].values) for name in grid for dim in grid[name].dims[:-2]}
    descriptions = []
    for number, (name, place) in enumerate(bands, start=1):
        tags = {dim: labels[dim][at] for dim, at in zip(grid.variables[name].dims, place, strict=False)}
        # A lone slice goes by its variable's name, but an exceedance means nothing without its threshold.
        telling = [
            f"{dim}={label}" for dim, label in tags.items() if grid.sizes[dim] > 1 or dim == "threshold"
        ]
        descriptions.append(" ".join([str(name), *telling]))
        file.update_tags(number, **{f"DIM_{dim}": label for dim, label in tags.items()})
    file.descriptions = descriptions
    file.units = [str(grid.variables[name].attrs.get("units", "")) for name, _ in bands]


def _labels(ticks: NDArray[Any]) -> list[str]:
    if ticks.dtype.kind == "M":
        unit = next((unit for unit in ("D", "s") if (ticks == ticks.astype(f"M8[{unit}]")).all()), "ns")
        ticks = ticks.astype(f"M8[{unit}]")
    return [tick.decode(errors="replace") if isinstance(tick, bytes) else str(tick) for tick in ticks]


def _strips(grid: xr.Dataset, dims: tuple[Hashable, Hashable]) -> Iterator[tuple[Band, int, NDArray[Any]]]:
    """Yield each band's rows with the number of the first. Variables are computed together."""
    shared = [
        dim for dim in grid.dims if dim != dims[1] and all(dim in array.dims for array in grid.values())
    ]
    chunks = grid.unify_chunks().chunksizes
    spans = [pairwise(accumulate(chunks.get(dim, (grid.sizes[dim],)), initial=0)) for dim in shared]
    for corner in product(*spans):
        window = {dim: slice(*span) for dim, span in zip(shared, corner, strict=True)}
        for name, array in grid.isel(window).compute().items():
            start = [window[dim].start if dim in window else 0 for dim in array.dims[:-2]]
            values = array.values
            for place in np.ndindex(array.shape[:-2]):
                at = tuple(first + step for first, step in zip(start, place, strict=True))
                yield (name, at), window[dims[0]].start, values[place]


def _counts_rows(result: Labelled, y: xr.Variable) -> bool:
    """Say whether y runs down an image that had no reference, as `read` and rioxarray each mark it."""
    mappings = [variable.attrs for variable in result.coords.variables.values() if not variable.ndim]
    bare = {"GeoTransform": "0.0 1.0 0.0 0.0 0.0 1.0"}
    return y.attrs.get("long_name") == FROM_THE_TOP or bare in mappings


def _plane(centres: NDArray[np.float64], name: str) -> tuple[float, float, float]:
    """Return a coordinate's steps for each column and each row, and its value at the top left corner."""
    rows, columns = centres.shape
    first = centres[0, 0]
    across, down = (centres[0, -1] - first) / max(columns - 1, 1), (centres[-1, 0] - first) / max(rows - 1, 1)
    even = first + across * np.arange(columns) + down * np.arange(rows)[:, None]
    cell = math.hypot(across, down)
    if not (cell and (np.abs(centres - even) <= LATTICE_TOLERANCE * cell).all()):
        raise InputError(f"GeoTIFF needs a regular grid, but {name} is not evenly spaced. {_OTHER_FORMATS}")
    return float(across), float(down), float(first - (across + down) / 2)
