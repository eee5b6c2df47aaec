"""Scattered measurements as a DataArray."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from spartan.errors import InputError
from spartan.labelled.inputs.cf_decoding import unpacked
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.inputs.factors import are_codes
from spartan.labelled.inputs.measured import check_classes
from spartan.labelled.inputs.numeric import checked, holds_dates
from spartan.labelled.inputs.units import degrees_in, is_quantity, spelled, without_quantities

_DEGREES = {
    "lon": {"units": "degrees_east", "standard_name": "longitude"},
    "lat": {"units": "degrees_north", "standard_name": "latitude"},
}


def points(
    values: ArrayLike,
    *,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    z: ArrayLike | None = None,
    lon: ArrayLike | None = None,
    lat: ArrayLike | None = None,
    name: str | None = None,
    **drifts: ArrayLike,
) -> xr.DataArray:
    """Label scattered measurements, along the dimension ``point``.

    Parameters
    ----------
    values : array-like
        One number a point: a list, an array or a pandas column. NaN and masked cells are missing.
    x, y, z : array-like, optional
        Planar coordinates, in any one unit.
    lon, lat : array-like, optional
        Degrees east and north, in place of `x` and `y`.
    name : str, optional
        The variable's name. The default is the name of the pandas column.
    **drifts : array-like
        Further coordinates, such as ``elevation=...`` for ``trend=["elevation"]``, or labels for `folds`.
    """
    given = {"x": x, "y": y, "z": z, "lon": lon, "lat": lat}
    axes: dict[str, Any] = {key: column for key, column in given.items() if column is not None}
    if "".join(axes) not in ("x", "xy", "xyz", "lonlat", "zlonlat"):
        raise InputError(f"Give x; x and y; x, y and z; or lon and lat. Got: {listing(axes)}.")
    name = name if name is not None else getattr(values, "name", None)
    label = "values" if name is None else name
    values = _plain(values)
    check_classes(values, label)
    numbers = checked(values, label)
    if numbers.ndim != 1:
        raise InputError(
            f"{label} must be one-dimensional, not of shape {numbers.shape}. "
            "For an ensemble or a grid, build a DataArray with named dimensions."
        )
    coords = {}
    for key, given_column in (axes | drifts).items():
        column = _plain(given_column)
        if key in _DEGREES and (size := degrees_in(str(_attributes(column).get("units", "")))) != 1:
            column = column * size
        labels = key in drifts and _is_factor(column)
        array = np.asarray(column) if labels else checked(column, key, latitude=key == "lat")
        if array.shape != numbers.shape:
            raise InputError(
                f"{key} has shape {array.shape} but {label} has {numbers.shape}; they must match."
            )
        cells = np.asarray(column)
        timed = cells.dtype.kind in "mM" or (cells.dtype == object and holds_dates(cells))
        attrs = {"units": "days"} if timed else _attributes(column)
        if labels and isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
            array = pd.Categorical(array)
        coords[key] = ("point", array, attrs | _DEGREES.get(key, {}))
    return xr.DataArray(numbers, dims="point", coords=coords, name=name, attrs=_attributes(values))


def _is_factor(column: Any) -> bool:
    """Say whether a column holds classes. Words with any number among them are a drift, perhaps mistyped."""
    if isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
        return True
    cells = pd.Series(np.ravel(column))
    if pd.api.types.infer_dtype(cells) == "boolean" and not np.ma.isMaskedArray(column):
        return True
    if pd.api.types.infer_dtype(cells) != "string":
        return False
    return (
        are_codes(cells.dropna().unique(), len(cells)) or pd.to_numeric(cells, errors="coerce").isna().all()
    )


def _plain(column: Any) -> Any:
    """Return a column whose unit, if it has one, is in its attributes."""
    # A pandas column of pint-pandas holds its quantity one level down.
    column = getattr(column.array, "quantity", column) if isinstance(column, pd.Series) else column
    if is_quantity(column):
        numbers = np.asanyarray(column.magnitude)
        dims = [f"dim_{axis}" for axis in range(numbers.ndim)]
        return xr.Variable(dims, numbers, {"units": spelled(column.units)})
    return unpacked(without_quantities(column)) if isinstance(column, xr.DataArray) else column


def _attributes(column: Any) -> dict[str, Any]:
    return dict(column.attrs) if isinstance(column, xr.Variable) else {}
