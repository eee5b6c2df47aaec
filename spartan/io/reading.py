"""The public readers."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from spartan.errors import InputError, SpartanWarning
from spartan.io.archives import ARCHIVES, extracted
from spartan.io.formats import Format, PathLike, identify
from spartan.io.grids.geotiff import open_geotiff
from spartan.io.grids.gridded import dataset_data, dataset_target
from spartan.io.grids.stores import open_netcdf, open_zarr
from spartan.io.request import Missing, Reading, Request
from spartan.io.tables.excel import excel_table
from spartan.io.tables.frame import frame_table
from spartan.io.tables.layers import labelled_regions, read_layer
from spartan.io.tables.stations import table_data, table_target
from spartan.io.tables.table import RawTable
from spartan.io.tables.text import text_table
from spartan.labelled.inputs.coordinates import Names, bounds_of
from spartan.labelled.inputs.crs import systems_in

_GRIDS = ("netcdf3", "netcdf4", "zarr", "geotiff")
# When an earlier result serves as a target, its variables must not shadow those of the new one.
_RESULT_NAMES = {"prediction", "standard_error", "field_standard_error", "error", "status"}
_RESULT_NAMES |= {"quantiles", "exceedance", "error_scale"}


def read(
    path: PathLike,
    *,
    value: str | None = None,
    coords: Names = None,
    drifts: Names = (),
    time: str | None = None,
    error: str | None = None,
    censored: str | None = None,
    ensemble: Names = None,
    missing: Missing = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> xr.DataArray:
    """Read measurements from a table, a workbook, a layer of points, NetCDF, Zarr or GeoTIFF.

    Parameters
    ----------
    path : path-like
        The file, or the directory of a Zarr store. Its content decides the format.
    value : str, optional
        The column or variable to map. The default is the one called "value", or the only numeric one.
    coords : str or sequence of str, optional
        The spatial coordinates. By default they are found from their names and attributes.
    drifts : str or sequence of str
        Columns or variables that are drifts or fold labels, and so are not the value. Text stays text.
    time : str, optional
        The column of dates or numbers that will be given to a verb as `time`. It becomes a dimension if
        stations share their times, and otherwise a coordinate of each point.
    error, censored : str, optional
        The columns of standard deviations, and of flags for values below a detection limit.
        Cells such as ``<0.5`` give the flag ``censored`` without being asked.
    ensemble : str or sequence of str, optional
        Columns of a long table that become dimensions. By default these are its member column,
        and its time columns if locations recur. ``()`` keeps all rows in one field.
    missing : number, str or a sequence of them, optional
        Further marks for a missing value, such as -9999.
    decimal : {".", ","}, optional
        The decimal mark, for a file that does not show it.
    separator : str, optional
        The character between cells; a space means aligned columns.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark and is not UTF-8.
    sheet : str or int, optional
        The sheet of a workbook, the layer of a GeoPackage or the file in a zip archive, by name
        or counted from 1.

    Returns
    -------
    xarray.DataArray
        A table has the dimension ``point``, and its other columns are coordinates. Zarr stays lazy.
    """
    return read_with_report(
        path,
        value=value,
        coords=coords,
        drifts=drifts,
        time=time,
        error=error,
        censored=censored,
        ensemble=ensemble,
        missing=missing,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
    ).data


def from_frame(
    frame: pd.DataFrame, *, value: str | None = None, coords: Names = None, **keywords: Any
) -> xr.DataArray:
    """Label the measurements in a pandas DataFrame or a GeoDataFrame, as `read` does those in a file.

    Parameters
    ----------
    frame : pandas.DataFrame or geopandas.GeoDataFrame
        One row a point. Points give ``x`` and ``y``, or ``lon`` and ``lat``, and their CRS is kept.
        Named levels of the index count as columns.
    value : str, optional
        The column to map. The default is the one called "value", or the only numeric one.
    coords : str or sequence of str, optional
        The spatial coordinates. By default they are the geometry, or are found from the columns' names.
    **keywords
        `drifts`, `time`, `error`, `censored`, `ensemble`, `missing` and `decimal`, as in `read`.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame or a GeoDataFrame, not {type(frame).__name__}.")
    request = Request.of(value=None if value is None else str(value), coords=coords, **keywords)
    return table_data(frame_table(frame, "the frame", request), request, []).data


def read_with_report(path: PathLike, **keywords: Any) -> Reading:
    """Read as `read` does, with its keywords, and say which columns were taken and which rows left out."""
    notes: list[str] = []
    with _identified(path, Request.of(**keywords)) as (file, kind, request):
        if kind not in _GRIDS:
            return table_data(_table(file, kind, request, notes), request, notes)
        with _open(file, kind) as dataset:
            return dataset_data(dataset, file.name, request, notes)


def read_target(path: PathLike, *, coords: Names = None, **keywords: Any) -> xr.Dataset:
    """Read the locations to predict at, with their drifts as coordinates, and their `time` if they have it.

    The keywords are those of `read`, apart from `value` and `ensemble`. Every row of a table is kept, in
    order. A name in `coords` also finds its synonyms, so "lon" finds a column "Longitude" and renames it.
    """
    wishes = Request.of(coords=coords, value=None, ensemble=(), **keywords)
    stale = _RESULT_NAMES - set(wishes.names)
    with _identified(path, wishes) as (file, kind, request):
        if kind not in _GRIDS:
            target = table_target(_table(file, kind, request, []), request).drop_vars(stale, errors="ignore")
            systems = systems_in(target)
        else:
            with _open(file, kind) as dataset:
                # A band's description goes on to say which slice it is.
                results = [name for name in dataset.variables if re.sub(r" \S+=.*", "", str(name)) in stale]
                target, systems = dataset_target(dataset, file.name, request, results), systems_in(dataset)
    # No variable is left to name the grid mapping.
    held = [system.name for system in systems if system.name in target.coords]
    return target.assign_attrs(grid_mapping=held[0]) if held else target


def read_regions(path: PathLike, *, value: str | None = None, **keywords: Any) -> Any:
    """Read the regions for `spartan.average`: polygons as a GeoDataFrame, or a grid of labels.

    `value` is the column that names the polygons, which becomes the index, or the variable that holds the
    labels. The other keywords are those of `read`.
    """
    with _identified(path, Request.of(value=value, **keywords)) as (file, kind, request):
        if kind in _GRIDS:
            with _open(file, kind) as dataset:
                return dataset_data(dataset, file.name, request, []).data
        if kind in ("text", "excel"):
            raise InputError(
                f"{file.name} is a table, but regions are polygons (GeoPackage, Shapefile, GeoJSON or "
                "Parquet) or a grid of labels (NetCDF, Zarr or GeoTIFF)."
            )
        return labelled_regions(read_layer(file, kind, request, "Polygon", []), file.name, value)


def read_fit(path: PathLike) -> xr.Dataset:
    """Load a fit that was saved as NetCDF or Zarr."""
    with _identified(path, Request()) as (file, kind, _):
        if kind in _GRIDS and kind != "geotiff":
            with _open(file, kind) as dataset:
                if "spartan_format" in dataset.attrs:
                    return dataset.compute()
    raise InputError(f"{file.name} is not a saved fit. Make one with: spartan fit FILE -o model.nc")


def read_bounds(path: PathLike) -> xr.Dataset:
    """Return the coordinates of a NetCDF file or Zarr store that have cell bounds, with those bounds."""
    file = Path(path).expanduser()
    if (kind := identify(file)) not in _GRIDS or kind == "geotiff":
        return xr.Dataset()
    with _open(file, kind) as dataset:
        pairs = [(name, bounds_of(variable)) for name, variable in dataset.variables.items()]
        names = [name for pair in pairs if pair[1] in dataset.variables for name in pair]
        return xr.Dataset(coords={name: dataset.variables[name] for name in names}).compute()


def _table(file: Path, kind: Format, request: Request, notes: list[str]) -> RawTable:
    if kind in ("text", "excel"):
        return (text_table if kind == "text" else excel_table)(file, request, notes)
    return frame_table(read_layer(file, kind, request, "Point", notes), file.name, request)


@contextmanager
def _identified(path: PathLike, request: Request) -> Iterator[tuple[Path, Format, Request]]:
    """Yield a file, unpacked, with its format, and turn the failures of reading it into an `InputError`."""
    file = Path(path).expanduser()
    kind = None
    try:
        kind = identify(file)
        if kind not in ARCHIVES:
            yield file, kind, request
            return
        with extracted(file, kind, request.sheet) as (inner, sheet):
            kind = identify(inner)
            if kind in ARCHIVES:
                raise InputError(f"{file.name} holds another archive. Unpack it first.")
            yield inner, kind, replace(request, sheet=sheet)
    except (InputError, SpartanWarning, MemoryError):
        raise
    except Exception as error:
        if kind in (None, "text") and isinstance(error, OSError):
            raise InputError(f"Cannot read {file}: {error.strerror or error}.") from error
        if kind == "text":
            raise
        # The libraries for binary formats meet a damaged file with exceptions of every type.
        raise InputError(
            f"Cannot read {file.name}, which may be damaged or cut short ({error}). Copy or export it again."
        ) from error


def _open(file: Path, kind: Format) -> xr.Dataset:
    if kind == "zarr":
        return open_zarr(file)
    return open_geotiff(file) if kind == "geotiff" else open_netcdf(file, classic=kind == "netcdf3")
