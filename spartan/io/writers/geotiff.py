"""Write GeoTIFF, with one band for each variable."""

from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from spartan.errors import InputError, import_extra
from spartan.io.crs import held_crs
from spartan.labelled.inputs.coordinates import Names, find_layout, listing

# Coordinates may stray from a lattice by this share of a cell, which allows for single precision.
LATTICE_TOLERANCE = 0.01
_OTHER_FORMATS = "Write .nc, .zarr or .csv instead."


def write_geotiff(result: xr.Dataset, path: Path, coords: Names) -> None:
    """Write the variables on a regular grid as bands, north up, and single numbers as tags."""
    rasterio = import_extra("rasterio", "geo", "Writing GeoTIFF")
    layout = find_layout(result, coords, what="the result")
    if (
        len(layout.coords) != 2
        or len(layout.sample_dims) != 2
        or any(result[n].ndim != 1 for n in layout.coords)
    ):
        raise InputError(f"GeoTIFF needs a regular 2-D grid, unlike this result. {_OTHER_FORMATS}")
    across, down = (result[name].dims[0] for name in layout.coords)
    bands = [name for name, array in result.data_vars.items() if {across, down} <= set(array.dims)]
    extra = [dim for dim in result[bands].dims if dim not in (across, down)]
    if deep := [dim for dim in extra if result.sizes[dim] != 1]:
        raise InputError(
            f"GeoTIFF holds one grid for each variable, but the result also has {listing(deep)}. "
            f"{_OTHER_FORMATS}"
        )
    if not bands:
        raise InputError(f"The result has no variable on its grid. {_OTHER_FORMATS}")
    west, width = _lattice(result[layout.coords[0]], wraps=layout.spherical)
    south, height = _lattice(result[layout.coords[1]], wraps=False)
    grid = result[bands].squeeze(extra).transpose(down, across)
    grid = grid.isel(
        {across: slice(None, None, 1 if width > 0 else -1), down: slice(None, None, -1 if height > 0 else 1)}
    )
    rows, columns = grid.sizes[down], grid.sizes[across]
    crs = held_crs(result)
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=columns,
        height=rows,
        count=len(bands),
        dtype="float64",
        nodata=np.nan,
        crs=crs.to_wkt() if crs else "EPSG:4326" if layout.spherical else None,
        transform=rasterio.Affine(abs(width), 0, west, 0, -abs(height), south + rows * abs(height)),
        compress="deflate",
        bigtiff="if_safer",
    ) as file:
        file.descriptions = [str(name) for name in bands]
        file.units = [str(grid[name].attrs.get("units", "")) for name in bands]
        file.update_tags(**{str(n): str(v.values) for n, v in result.data_vars.items() if not v.ndim})
        strips = grid.unify_chunks().chunksizes.get(down, (rows,))
        for top, bottom in pairwise(accumulate(strips, initial=0)):
            strip = grid.isel({down: slice(top, bottom)}).compute()
            values = np.stack([strip[name].values for name in bands], dtype=np.float64)
            file.write(values, window=((top, bottom), (0, columns)))


def _lattice(axis: xr.DataArray, *, wraps: bool) -> tuple[float, float]:
    """Return the low edge of the cells along an axis, and the signed step between their centres."""
    if axis.size > 1 and axis.dtype.kind in "iuf":
        centres = axis.values.astype(np.float64)
        centres = np.unwrap(centres, period=360) if wraps else centres
        even, step = np.linspace(centres[0], centres[-1], centres.size, retstep=True)
        if step and (np.abs(centres - even) <= LATTICE_TOLERANCE * abs(step)).all():
            return float(centres.min() - abs(step) / 2), float(step)
    raise InputError(f"GeoTIFF needs a regular grid, but {axis.name} is not evenly spaced. {_OTHER_FORMATS}")
