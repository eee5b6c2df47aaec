"""Keywords that give each value something of its own, as the columns of its `Sites`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np
import xarray as xr

from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError
from spartan.labelled.engine.plan import Operand
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.inputs.located import Located, require_same_labels
from spartan.labelled.inputs.numeric import checked_variable
from spartan.labelled.inputs.saved_fits import ARRAY
from spartan.labelled.inputs.units import Unlike, conversion, unit_of, without_quantities


@dataclass(frozen=True)
class ColumnKeyword:
    """How a keyword, which is a coordinate's name, a DataArray or one number, becomes a column."""

    name: str
    """Its key in `Sites.columns`."""
    read: Callable[[xr.DataArray, str, xr.DataArray], xr.Variable] = lambda array, label, _: checked_variable(
        array, label
    )
    """Takes the array, its name for a message, and the data. Where it gives NaN, the value is left out."""


def _variances(deviations: xr.DataArray, label: str, data: xr.DataArray) -> xr.Variable:
    try:
        factor = (conversion(unit_of(deviations), unit_of(data)) or (1.0, 0.0))[0]
    except Unlike:
        raise InputError(
            f"{label} is in {unit_of(deviations)}, but the data are in {unit_of(data)}. "
            "Give each value's standard deviation in the unit of the values."
        ) from None
    checked = checked_variable(deviations, label)
    square = functools.partial(_squared, label, factor)
    if checked.chunks is None:
        return xr.Variable(checked.dims, square(checked.values))
    return xr.Variable(checked.dims, checked.data.map_blocks(square, meta=np.empty((0,) * checked.ndim)))


def _squared(label: str, factor: float, deviations: Floats, block_info: Any = None) -> Floats:
    if (negative := deviations < 0).any():
        origin: Sequence[int] = [start for start, _ in block_info[0]["array-location"]] if block_info else []
        index = np.add(np.argwhere(negative)[0], origin or 0).tolist()
        place = "" if not index else f" at row {index[0]}" if len(index) == 1 else f" at index {tuple(index)}"
        raise InputError(
            f"{label} is {deviations[negative][0]:g}{place}, but a standard deviation cannot be negative. "
            "Correct it, or mark it as missing with NaN."
        )
    return np.asarray(np.square(factor * deviations))


def _flags(flags: xr.DataArray, label: str, _: xr.DataArray) -> xr.Variable:
    if flags.dtype.kind not in "biuf" or (
        flags.chunks is None and not (flags.isnull() | (flags == 0) | (flags == 1)).all()
    ):
        raise InputError(f"{label} must be boolean: true where the value is only an upper limit.")
    return (flags.variable > 0).astype(float)


COLUMNS = {"error": ColumnKeyword("noise", _variances), "censored": ColumnKeyword("censored", _flags)}


def column_names(keywords: Mapping[str, Any]) -> list[str]:
    """Return the coordinates that these keywords name as columns."""
    return [keywords[key] for key in COLUMNS if isinstance(keywords.get(key), str)]


def by_name(data: xr.DataArray, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords with its name for each column that is the data's own coordinate."""
    found, own = dict(keywords), data.coords.variables
    for key in COLUMNS:
        if isinstance(array := found.get(key), xr.DataArray) and array.name in own:
            mine, theirs = own[array.name], array.variable
            if mine is theirs or (mine.chunks is None and theirs.chunks is None and mine.identical(theirs)):
                found[key] = array.name
    return found


def column_operands(data: Located, keywords: Mapping[str, Any]) -> dict[str, Operand]:
    """Return the operand "columns", if the keywords ask for any."""
    source, found = data.source, {}
    assert isinstance(source, xr.DataArray)
    for key, column in COLUMNS.items():
        if (wish := keywords.get(key)) is not None:
            array = _as_array(key, wish, source)
            if isinstance(wish, xr.DataArray):
                _require_same_places(key, array, data)
            label = key if array.name in (None, key) else f"The {key} {array.name}"
            found[column.name] = column.read(array, label, source)
    return {"columns": Operand(list(found.values()), "sample", tuple(found))} if found else {}


def _as_array(key: str, wish: Any, data: xr.DataArray) -> xr.DataArray:
    if isinstance(wish, str):
        if wish not in data.coords:
            raise InputError(
                f"{key}={wish!r}, given here or to the fit, is not a coordinate of the data, which have: "
                f"{listing(data.coords)}. Assign it, or pass {key}= with a name, a DataArray or a number."
            )
        return data[wish]
    if isinstance(wish, dict) and wish == ARRAY:
        raise InputError(f"The fit was made with an array for {key}=, which it does not hold. Pass it again.")
    if isinstance(wish, Real) and not isinstance(wish, bool) and not np.isnan(float(wish)):
        return xr.DataArray(float(wish))
    if not isinstance(wish, xr.DataArray):
        kind = repr(wish) if isinstance(wish, Real) else type(wish).__name__
        raise InputError(f"{key} must be a coordinate's name, a DataArray or one number, not {kind}.")
    if not set(wish.dims) <= set(data.dims):
        raise InputError(
            f"{key} has the dimensions ({listing(wish.dims)}), but the data have ({listing(data.dims)})."
        )
    require_same_labels(wish, data, wish.dims, (key, "the data"))
    return cast(xr.DataArray, without_quantities(wish))


def _require_same_places(key: str, array: xr.DataArray, data: Located) -> None:
    """Refuse an array from other points. Points have no index, so only their coordinates can tell."""
    theirs, ours = array.coords.variables, data.source.coords.variables
    for name in data.layout.coords:
        pair = [side[name] for side in (theirs, ours) if name in side and side[name].chunks is None]
        if len(pair) == 2 and pair[0].ndim and not pair[0].broadcast_equals(pair[1]):
            raise InputError(
                f"{key} is at other values of {name} than the data. Give it at the same points, in order."
            )
