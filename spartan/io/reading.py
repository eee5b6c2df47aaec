"""The public readers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from spartan.errors import InputError, SpartanWarning
from spartan.io.formats import Format, PathLike, identify
from spartan.io.grids.geotiff import open_geotiff
from spartan.io.grids.gridded import dataset_data, dataset_target
from spartan.io.grids.stores import open_netcdf, open_zarr
from spartan.io.request import Reading, Request
from spartan.io.tables.excel import excel_table
from spartan.io.tables.stations import table_data, table_target
from spartan.io.tables.text import text_table
from spartan.labelled.inputs.coordinates import Names, as_names

Missing = float | str | Sequence[float | str] | None

_TABLES = {"text": text_table, "excel": excel_table}
# When an earlier result serves as a target, its variables must not shadow those of the new one.
_RESULT_NAMES = ("prediction", "standard_error", "field_standard_error", "error", "status")


def read(
    path: PathLike,
    *,
    value: str | None = None,
    coords: Names = None,
    drifts: Names = (),
    ensemble: Names = None,
    missing: Missing = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> xr.DataArray:
    """Read measurements from a text table, an Excel workbook, GSLIB, NetCDF, Zarr or GeoTIFF.

    Parameters
    ----------
    path : path-like
        The file, or the directory of a Zarr store. Its content decides the format.
    value : str, optional
        The column or variable to map. The default is the one called "value", or the only numeric one.
    coords : str or sequence of str, optional
        The spatial coordinates. By default they are found from their names and attributes.
    drifts : str or sequence of str
        Columns or variables that are drifts or fold labels, and so are not the value.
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
        The sheet of a workbook, by name or counted from 1.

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
        ensemble=ensemble,
        missing=missing,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
    ).data


def read_with_report(path: PathLike, **keywords: Any) -> Reading:
    """Read as `read` does, with its keywords, and say which columns were taken and which rows left out."""
    request = _request(**keywords)
    notes: list[str] = []
    with _identified(path) as (file, kind):
        if kind in _TABLES:
            return table_data(_TABLES[kind](file, request, notes), request, notes)
        with _open(file, kind) as dataset:
            return dataset_data(dataset, file.name, request, notes)


def read_target(path: PathLike, *, coords: Names = None, **keywords: Any) -> xr.Dataset:
    """Read the locations to predict at, with their drifts as coordinates.

    The keywords are those of `read`, apart from `value` and `ensemble`. Every row of a table is kept, in
    order. A name in `coords` also finds its synonyms, so "lon" finds a column "Longitude" and renames it.
    """
    request = _request(coords=coords, value=None, ensemble=(), **keywords)
    stale = [name for name in _RESULT_NAMES if name not in request.names]
    with _identified(path) as (file, kind):
        if kind in _TABLES:
            return table_target(_TABLES[kind](file, request, []), request).drop_vars(stale, errors="ignore")
        with _open(file, kind) as dataset:
            return dataset_target(dataset.drop_vars(stale, errors="ignore"), file.name, request)


def read_fit(path: PathLike) -> xr.Dataset:
    """Load a fit that was saved as NetCDF or Zarr."""
    with _identified(path) as (file, kind):
        if kind not in (*_TABLES, "geotiff"):
            with _open(file, kind) as dataset:
                if "spartan_format" in dataset.attrs:
                    return dataset.compute()
    raise InputError(f"{file.name} is not a saved fit. Make one with: spartan fit FILE -o model.nc")


def _request(
    *,
    coords: Names = None,
    drifts: Names = (),
    ensemble: Names = None,
    missing: Missing = None,
    **others: Any,
) -> Request:
    marks = () if missing is None else missing if isinstance(missing, list | tuple | set) else (missing,)
    if others.get("separator") in ("tab", r"\t"):
        others["separator"] = "\t"
    return Request(
        coords=None if coords is None else tuple(map(str, as_names(coords))),
        drifts=tuple(dict.fromkeys(as_names(drifts))),
        ensemble=None if ensemble is None else as_names(ensemble or ()),
        missing=tuple(map(str, marks)),
        **others,
    )


@contextmanager
def _identified(path: PathLike) -> Iterator[tuple[Path, Format]]:
    """Yield a file and its format, and turn the failures of reading it into an `InputError`."""
    file = Path(path).expanduser()
    kind = None
    try:
        kind = identify(file)
        yield file, kind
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
