"""The public readers."""

import datetime
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from spartan.errors import InputError, SpartanWarning
from spartan.io.archives import ARCHIVES, extracted
from spartan.io.formats import Format, PathLike, expanded, identify
from spartan.io.grids.geotiff import open_raster
from spartan.io.grids.gridded import LARGEST_LOAD_BYTES, dataset_data, dataset_target, stepped
from spartan.io.grids.joining import each_once, joined
from spartan.io.grids.stores import open_store
from spartan.io.request import Missing, Reading, Request
from spartan.io.tables.excel import excel_table
from spartan.io.tables.frame import frame_table
from spartan.io.tables.layers import labelled_regions, read_layer
from spartan.io.tables.stations import table_data, table_target
from spartan.io.tables.table import RawTable, concatenated
from spartan.io.tables.text import text_table
from spartan.io.tables.wide import as_long
from spartan.labelled.inputs.coordinates import Names, bounds_of, role_of
from spartan.labelled.inputs.crs import systems_in

_STORES = ("netcdf3", "netcdf4", "zarr")
_GRIDS = (*_STORES, "grib", "raster")
# When an earlier result serves as a target, its variables must not shadow those of the new one.
_RESULT_NAMES = {"prediction", "standard_error", "field_standard_error", "error", "status"}
_RESULT_NAMES |= {"quantiles", "exceedance", "error_scale"}


def read(
    path: PathLike | Sequence[PathLike],
    *,
    value: str | None = None,
    coords: Names = None,
    drifts: Names = (),
    time: Names = None,
    step: str | float | datetime.timedelta | None = None,
    stations: PathLike | pd.DataFrame | None = None,
    error: str | None = None,
    censored: str | None = None,
    ensemble: Names = None,
    missing: Missing = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    group: str | None = None,
) -> xr.DataArray:
    """Read measurements from a table, a workbook, a layer of points, NetCDF, Zarr, GRIB or a raster.

    Parameters
    ----------
    path : path-like or a sequence of them
        The file, or the directory of a Zarr store. Its content decides the format. A list, or a pattern
        such as ``"rain_*.nc"``, is read as one variable.
    value : str, optional
        The column or variable to map. The default is the one called "value", or the only numeric one.
    coords : str or sequence of str, optional
        The spatial coordinates. By default they are found from their names and attributes.
    drifts : str or sequence of str
        Columns or variables that are drifts or fold labels, and so are not the value. Text stays text.
    time : str or sequence of str, optional
        The column of dates or numbers that will be given to a verb as `time`. It becomes a dimension if
        stations share their times, and otherwise a coordinate of each point. Several columns, such as
        ``("date", "clock")``, make one time under the first one's name.
    step : str, timedelta or number, optional
        The step of the record, such as ``"1h"``. Stamps go to the nearest step, and absent steps become gaps.
    stations : path-like or DataFrame, optional
        Positions and other columns, to be joined by the station's name. The table is then long, or wide
        with the dates down or across. The names become the coordinate ``station``.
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
    group : str, optional
        The group of a NetCDF file or a Zarr store. The default is the only one that holds the value.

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
        step=step,
        stations=stations,
        error=error,
        censored=censored,
        ensemble=ensemble,
        missing=missing,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        group=group,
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
        `drifts`, `time`, `step`, `stations`, `error`, `censored`, `ensemble`, `missing` and `decimal`, as in
        `read`.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame or a GeoDataFrame, not {type(frame).__name__}.")
    request = Request.of(value=None if value is None else str(value), coords=coords, **keywords)
    table = as_long(frame_table(frame, "the frame", request), _station_list(request), request, [])
    return table_data(table, request, []).data


def read_with_report(path: PathLike | Sequence[PathLike], **keywords: Any) -> Reading:
    """Read as `read` does, with its keywords, and say which columns were taken and which rows left out."""
    asked, paths, notes = Request.of(**keywords), expanded(path), list[str]()
    stations, tables, grids = _station_list(asked), list[RawTable](), list[Reading]()
    large = sum(one.stat().st_size for one in paths if one.is_file()) > LARGEST_LOAD_BYTES
    for one in paths:
        with _identified(one, asked) as (file, kind, request):
            if kind not in _GRIDS:
                tables.append(as_long(_table(file, kind, request, notes), stations, request, notes))
                continue
            if stations is not None:
                raise InputError(f"stations= gives positions to a table, but {file.name} is not one.")
            with _open(file, kind, request) as dataset:
                part = _as_part(dataset, large and file == one) if paths[1:] else dataset
                grids.append(dataset_data(part, file.name, request, [] if grids else notes))
    if tables and grids:
        raise InputError("Some of the files are tables and some are not, so they cannot be one variable.")
    if tables:
        return table_data(concatenated(tables, asked.value, notes) if tables[1:] else tables[0], asked, notes)
    reading = joined(grids, [one.name for one in paths], asked, notes) if grids[1:] else grids[0]
    if asked.time in reading.data.indexes and reading.data.indexes[asked.time].has_duplicates:
        reading = replace(reading, data=each_once(reading.data, asked.time))
    return reading if asked.step is None else stepped(reading, asked)


def _as_part(dataset: xr.Dataset, lazy: bool) -> xr.Dataset:
    """Prepare one of several files. That of a single station gets a dimension for it."""
    places = [name for name, variable in dataset.variables.items() if role_of(name, variable.attrs)]
    if places and not any(dataset[name].ndim for name in places):
        single = [name for name, v in dataset.variables.items() if name in places or "cf_role" in v.attrs]
        own = {name: dataset.variables[name].set_dims("point") for name in single if not dataset[name].ndim}
        dataset = dataset.drop_vars(list(own)).expand_dims("point").assign_coords(own)
    return dataset.chunk("auto") if lazy else dataset


def _station_list(request: Request) -> RawTable | None:
    own = Request(coords=request.coords, missing=request.missing, stations=True)
    if request.stations is None:
        return None
    if isinstance(request.stations, pd.DataFrame):
        return frame_table(request.stations, "the list of stations", own)
    if isinstance(request.stations, str | os.PathLike):
        with _identified(request.stations, own) as (file, kind, own):
            if kind not in _GRIDS:
                return _table(file, kind, own, [])
    raise InputError("stations= must be a table of names and positions: a DataFrame, or the path of one.")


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
            with _open(file, kind, request) as dataset:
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
            with _open(file, kind, request) as dataset:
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
        if kind in _STORES:
            with _open(file, kind) as dataset:
                if "spartan_format" in dataset.attrs:
                    return dataset.compute()
    raise InputError(f"{file.name} is not a saved fit. Make one with: spartan fit FILE -o model.nc")


def read_bounds(path: PathLike) -> xr.Dataset:
    """Return the coordinates of a NetCDF file or Zarr store that have cell bounds, with those bounds."""
    file = expanded(path)[0]
    if (kind := identify(file)) not in _STORES:
        return xr.Dataset()
    with _open(file, kind) as dataset:
        pairs = [(name, bounds_of(variable)) for name, variable in dataset.variables.items()]
        names = [name for pair in pairs if pair[1] in dataset.variables for name in pair]
        return xr.Dataset(coords={name: dataset.variables[name] for name in names}).compute()


def _table(file: Path, kind: Format, request: Request, notes: list[str]) -> RawTable:
    if request.group is not None:
        raise InputError(f"{file.name} is a table, and has no groups. Leave out group=, or give sheet=.")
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


def _open(file: Path, kind: Format, request: Request | None = None) -> xr.Dataset:
    if kind == "raster" and request and request.group is not None:
        raise InputError(f"{file.name} is a raster, and has no groups. Leave out group=.")
    return open_raster(file) if kind == "raster" else open_store(file, kind, request)
