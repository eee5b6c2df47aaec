"""Take the columns of a pandas DataFrame, or the points and attributes of a GeoDataFrame."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spartan.errors import InputError
from spartan.io.names import plain
from spartan.io.request import Request
from spartan.io.tables.table import Column, RawTable, Stored, name_columns, without_percent
from spartan.labelled.inputs.dates import without_zones
from spartan.labelled.inputs.units import spelled


def frame_table(frame: pd.DataFrame, source: str, request: Request) -> RawTable:
    """Return the columns with their types. Rows are counted from 0, as pandas counts them."""
    if not len(frame):
        raise InputError(f"There are no rows in {source}.")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    series = [(name, frame.index.get_level_values(name).to_series()) for name in levels]
    if (
        request.stations is not None
        and frame.index.names == [None]
        and not isinstance(frame.index, pd.RangeIndex)
    ):
        # The dates or the stations of a wide table.
        series.append(("", frame.index.to_series()))
    series += [(name, column) for name, column in frame.items() if column.dtype.name != "geometry"]
    headings = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name, _ in series]
    headings = ["" if heading == "Unnamed: 0" else heading for heading in headings]
    named = name_columns(headings, [], [["?"]] * len(series))
    columns = [_typed(column, cells) for column, (_, cells) in zip(named, series, strict=True)]
    table = RawTable(source, columns, np.arange(len(frame)), None, typed=True)
    if getattr(frame, "active_geometry_name", None) not in list(frame.columns):
        return table
    names = {plain(column.name) for column in columns}
    by_columns = bool(request.coords) and all(plain(name) in names for name in request.coords or ())
    if by_columns and not set(frame.geom_type.dropna()) <= {"Point"}:
        return table
    axes = _axes(frame, table)
    for name, values in list(axes.items()):
        twin = next((column for column in columns if plain(column.name) == name), None)
        if twin and by_columns:
            axes = {f"geometry_{key}" if key == name else key: item for key, item in axes.items()}
        elif twin:
            columns.remove(twin)
            if twin.values is None or not np.array_equal(twin.values, values):
                columns.append(replace(twin, name=f"{twin.name}_other"))
    made = [Column(name, "", [], values) for name, values in axes.items()]
    return replace(table, columns=[*made, *columns], geometry=tuple(axes), crs=frame.crs)


def _axes(frame: Any, table: RawTable) -> dict[str, NDArray[np.float64]]:
    import shapely

    shapes = frame.geometry.to_numpy()
    places, rows = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    if (repeated := rows[1:][np.diff(rows) == 0]).size:
        raise InputError(
            f"There is a {shapes[repeated[0]].geom_type} on {table.place(repeated[0])}, where one point is "
            "needed. Replace the shapes by their centroids, or name columns with coords=."
        )
    axes = np.full((3, len(shapes)), np.nan)
    axes[:, rows] = places.T
    degrees = frame.crs and frame.crs.is_geographic and not frame.crs.is_derived
    names = ("lon", "lat") if degrees and frame.crs.axis_info[0].unit_name.lower() == "degree" else ("x", "y")
    # Many programs write a height of zero for every point.
    level = np.isnan(places[:, 2]).any() or np.unique(places[:, 2]).size < 2
    return dict(zip(names if level else (*names, "z"), axes, strict=False))


def _typed(column: Column, series: pd.Series) -> Column:
    absent = series.isna().to_numpy()
    if isinstance(series.dtype, pd.CategoricalDtype):
        # A class is a label even if it is written as a number.
        labels = np.array([*map(str, series.cat.categories), ""], dtype=object)
        return replace(column, cells=[], values=labels[series.cat.codes.to_numpy()])
    if hasattr(series.dtype, "units"):
        column, series = replace(column, units=spelled(series.dtype.units)), series.pint.magnitude
    kind = pd.api.types.infer_dtype(series)
    if kind in ("datetime64", "datetime", "date"):
        values = pd.to_datetime(series, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
        column = replace(column, utc=values)
        if isinstance(series.dtype, pd.DatetimeTZDtype):
            values = without_zones(series.dt.tz_localize(None).to_numpy("datetime64[us]"), values)
        elif series.dtype == object and kind == "datetime":
            local = pd.to_datetime(series.map(lambda time: time.replace(tzinfo=None), na_action="ignore"))
            values = without_zones(local.to_numpy("datetime64[us]"), values)
    elif kind == "period":
        values = series.dt.to_timestamp().to_numpy("datetime64[us]")
    elif isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufm":
        values = series.to_numpy()
    elif kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean"):
        whole = not absent.any() and {"boolean": bool, "integer": np.int64}.get(kind)
        values = series.to_numpy(whole) if whole else series.to_numpy(float, na_value=np.nan)
    elif not absent.any() and hasattr(series.iloc[0], "calendar"):
        values = series.to_numpy()
    else:
        cells = ["" if gap else _cell(cell) for cell, gap in zip(series, absent, strict=True)]
        return without_percent(replace(column, cells=cells))
    return replace(column, cells=[], values=values)


def _cell(value: Any) -> str:
    number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return Stored(value) if number else str(value)
