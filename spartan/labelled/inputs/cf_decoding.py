"""The one decoder of stored numbers: packing, fill values, valid ranges and unsigned types.

A reader may leave all of that in the attributes, as rioxarray does, or apply some and move it to the
encoding, as xarray does. Arithmetic drops the encoding but keeps the attributes, which may then be stale.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.errors import InputError, SpartanWarning

FILLS, PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset", "_Unsigned")
LIMITS = ("valid_range", "valid_min", "valid_max")
CODING = frozenset(FILLS + PACKING + LIMITS)

# What the NetCDF library leaves in cells that were never written. Every value of a byte may be data.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
# Flags are a handful of codes and faulty readings are rare, so a range that excludes more different
# values than both of these describes the data as they were before some conversion.
MOST_FLAGS, MOST_FAULTY_SHARE = 8, 0.1

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Coding:
    """How stored numbers stand for values."""

    name: str
    storage: np.dtype
    from_file: bool
    scale: float = 1.0
    offset: float = 0.0
    applied: bool = False
    """Whether the array holds values already, and not stored numbers."""
    span: tuple[float, float] = (-np.inf, np.inf)
    """The lowest and highest number that the storage can mean."""
    fills: tuple[float, ...] = ()
    """Stored numbers that mean no value."""
    missing: tuple[float, ...] = ()
    """Values that mean no value."""
    limits: tuple[float, float] = (-np.inf, np.inf)
    """The valid range, as values."""

    @property
    def packed(self) -> bool:
        """Whether stored numbers differ from their values."""
        return (self.scale, self.offset) != (1, 0)

    def values_of(self, stored: Any) -> NDArray[np.float64]:
        """Unpack stored numbers."""
        return np.asarray(stored, np.float64) * self.scale + self.offset

    def wrapped(self, stored: Any) -> NDArray[np.float64]:
        """Read stored numbers with the sign that they are meant to have."""
        (low, high), stored = self.span, np.asarray(stored, np.float64)
        if self.storage.kind == "f" or low == np.iinfo(self.storage).min:
            return stored
        turn = high - low + 1
        return np.where(stored < 0, stored + turn, stored) if low == 0 else stored - turn * (stored > high)


def is_plain(variable: xr.Variable) -> bool:
    """Say whether nothing could be encoded in a variable."""
    return not variable.encoding and CODING.isdisjoint(variable.attrs)


def unpacked(
    data: xr.DataArray | xr.Variable, missing: Sequence[float] = (), name: object = None
) -> xr.Variable:
    """Return the values that an array stands for, with NaN for none. Lazy values stay lazy.

    Each `missing` code is looked for among both the stored numbers and the values. A valid range stays in
    the attributes, in the values' own unit.
    """
    variable, name = (data, name) if isinstance(data, xr.Variable) else (data.variable, data.name)
    attrs = {key: item for key, item in variable.attrs.items() if key not in CODING}
    if (is_plain(variable) and not len(missing)) or variable.dtype.kind not in "iuf":
        return xr.Variable(variable.dims, variable.data, attrs)
    coding = _coding(variable, "the data" if name is None else str(name), tuple(missing))
    if name in variable.dims:
        # The labels of an axis are never missing, whatever convention of longitude their range was for.
        coding = replace(coding, limits=(-np.inf, np.inf))
    if variable.chunks is None:
        values, limited = _decoded(variable.values, coding, whole=True)
    elif coding.fills or np.isfinite(coding.limits).any() or not coding.applied:
        meta = np.empty((0,) * variable.ndim, _precision(variable.dtype, coding))
        values, limited = variable.data.map_blocks(_decoded_chunk, coding, meta=meta), True
    else:
        values, limited = variable.data, False
    if limited and np.isfinite(coding.limits).any():
        low, high = limits = _as_type(coding.limits, _precision(variable.dtype, coding))
        sides = {"valid_range": limits, "valid_min": low, "valid_max": high}
        attrs |= {key: item for key, item in sides.items() if key in variable.attrs}
    return xr.Variable(variable.dims, values, attrs)


def _coding(variable: xr.Variable, name: str, missing: tuple[float, ...]) -> Coding:
    attrs, encoding = variable.attrs, variable.encoding
    held = encoding.get("rasterio_dtype", encoding.get("dtype"))
    storage = np.dtype(variable.dtype if held is None or np.dtype(held).kind not in "iuf" else held)
    from_file = "source" in encoding or "rasterio_dtype" in encoding
    coding = Coding(name, storage, from_file, *_packing(attrs, name), missing=missing)
    if not coding.packed or not _still_packed(variable, coding):
        scale, offset = _packing(encoding, name)
        coding = replace(coding, scale=scale, offset=offset, applied="_Unsigned" not in attrs)
    unsigned = str(attrs.get("_Unsigned", encoding.get("_Unsigned", ""))).lower()
    low, high = _stated_limits(attrs)
    if storage.kind != "f":
        # Before there was _Unsigned, a range beyond 127 was the way to say that bytes have no sign.
        if storage == np.int8 and not unsigned and low >= 0 and 127 < high <= 255:
            unsigned, coding = "true", replace(coding, applied=coding.applied and coding.packed)
        kind = {"true": "u", "false": "i"}.get(unsigned, storage.kind)
        meant = np.iinfo(f"{kind}{storage.itemsize}")
        coding = replace(coding, span=(meant.min, meant.max))
    fills = [*missing, *(code for key in FILLS for code in _numbers(attrs.get(key)))]
    if storage == np.float32:
        # xarray misses a mark such as -99.9 that was declared in double precision.
        marks = _numbers(encoding.get("missing_value"))
        fills += marks[marks != _as_type(marks, storage)].tolist()
    declared = "_FillValue" in attrs or encoding.get("_FillValue") is not None
    if from_file and not (declared or unsigned or "rasterio_dtype" in encoding):
        fills += _numbers(DEFAULT_FILLS.get(storage.str[1:])).tolist()
    fills = [code for code in fills if not np.isnan(code)]
    return replace(coding, fills=tuple(fills), limits=_limits(variable, coding, low, high))


def _packing(holder: Mapping[Any, Any], name: str) -> tuple[float, float]:
    scale, offset = _numbers(holder.get("scale_factor", 1)), _numbers(holder.get("add_offset", 0))
    if scale.size != 1 or offset.size != 1 or not scale[0] or not np.isfinite(scale + offset).all():
        raise InputError(f"The scale_factor or add_offset of {name} is not usable. Correct or remove it.")
    return float(scale[0]), float(offset[0])


def _still_packed(variable: xr.Variable, coding: Coding) -> bool:
    """Masking turns packed integers into floats, but so does unpacking them by hand."""
    if variable.dtype.kind != "f" or (coding.from_file and coding.storage.kind == "f"):
        return True
    if variable.chunks is None and not _is_whole(variable.values):
        return False
    if coding.from_file or (variable.chunks is None and not _is_whole([coding.scale, coding.offset])):
        return True
    warnings.warn(
        f"{coding.name} has a scale_factor or add_offset, but has been computed on, so it was taken as "
        "unpacked already. If it is not, open it with mask_and_scale=True; if it is, remove the attributes.",
        SpartanWarning,
        stacklevel=2,
    )
    return False


def _stated_limits(attrs: Mapping[Any, Any]) -> tuple[float, float]:
    both, low, high = (_numbers(attrs.get(key)) for key in LIMITS)
    if both.size == 2:
        return both[0], both[1]
    return low[0] if low.size else -np.inf, high[0] if high.size else np.inf


def _limits(variable: xr.Variable, coding: Coding, low: float, high: float) -> tuple[float, float]:
    """Return the valid range as values. CF states it in stored numbers, but many files give values."""
    limits = np.array([low, high])
    given = np.isfinite(limits)
    if not given.any():
        return -np.inf, np.inf
    types = [np.asarray(variable.attrs[key]).dtype for key in LIMITS if key in variable.attrs]
    narrow = all(kind.kind in "iu" and kind.itemsize < 8 for kind in types)
    lost = narrow and coding.storage.kind == "f" and not (coding.from_file or coding.packed)
    if lost and (variable.chunks is not None or not _is_whole(variable.values)):
        # The limits are of packed integers, whose scale went with the encoding.
        return -np.inf, np.inf

    def within(ends: Any) -> bool:
        return bool((min(ends) <= limits[given]).all() and (limits[given] <= max(ends)).all())

    as_values = coding.storage.kind != "f" and any(kind.kind not in "iu" for kind in types)
    if as_values and not (_is_whole(limits[given]) and within(coding.span)):
        return min(limits), max(limits)
    if not (as_values and within(coding.values_of(coding.span))):
        limits = coding.values_of(coding.wrapped(limits))
    return min(limits), max(limits)


def _precision(held: np.dtype, coding: Coding) -> np.dtype:
    single = held.kind == "f" and held.itemsize == 4 and (coding.applied or not coding.packed)
    return np.dtype(np.float32 if single else np.float64)


def _decoded_chunk(chunk: NDArray, coding: Coding) -> NDArray:
    return _decoded(chunk, coding, whole=False)[0].astype(_precision(chunk.dtype, coding), copy=False)


def _decoded(array: NDArray, coding: Coding, *, whole: bool) -> tuple[NDArray, bool]:
    """Return the values, and whether the valid range holds for them. The array is `whole` or a chunk."""
    precision, counted = _precision(array.dtype, coding), coding.storage.kind != "f"
    stored = values = array
    if coding.applied and coding.packed:
        stored = (array.astype(np.float64) - coding.offset) / coding.scale
        stored = np.rint(stored) if counted else stored
    if counted and coding.span[0] != np.iinfo(coding.storage).min:
        read, stored = stored, coding.wrapped(stored)
        values = np.where(read == stored, array, coding.values_of(stored)).astype(precision)
    if coding.packed and not coding.applied:
        values = coding.values_of(stored)
    gaps = np.zeros(array.shape, bool)
    for code in coding.wrapped(coding.fills) if counted else _as_type(coding.fills, coding.storage):
        inexact = coding.applied and coding.packed and not counted
        gaps |= np.isclose(stored, code, rtol=1e-6, atol=0) if inexact else stored == code
    # Unpacking rounds, so a value is known only to within a step of the packing.
    slack = abs(coding.scale) / 2 if coding.packed and counted else 0.0
    for code in coding.missing if coding.packed else ():
        gaps |= np.isclose(values, code, rtol=1e-6, atol=0)
    limited = bool(np.isfinite(coding.limits).any())
    if limited:
        low, high = _as_type(coding.limits, precision)
        outside = ((values < low - slack) | (values > high + slack)) & ~gaps
        limited = not outside.any() or _range_holds(values[~gaps], values[outside], coding, whole)
        if limited:
            gaps |= outside
            values = np.clip(values, low, high).astype(precision) if slack else values
    return (np.where(gaps, np.nan, values).astype(precision, copy=False) if gaps.any() else values), limited


def _range_holds(values: NDArray, outside: NDArray, coding: Coding, whole: bool) -> bool:
    """A file is taken at its word, unless that leaves nothing. Other attributes may have gone stale."""
    values = values[~np.isnan(values)]
    kinds = np.unique(outside).size
    holds = kinds <= MOST_FLAGS or kinds <= MOST_FAULTY_SHARE * np.unique(values).size
    nothing_left = whole and outside.size == values.size
    if coding.from_file and holds and not nothing_left:
        return True
    holds = (holds or coding.from_file) and not nothing_left
    outcome = "were left out. If they are data, remove the attribute"
    if not holds:
        outcome = "were kept, since the range seems not to describe them. If it does, mask them"
    warnings.warn(
        f"{outside.size:,} of {values.size:,} values of {coding.name} lie outside its valid range "
        f"({coding.limits[0]:g} to {coding.limits[1]:g}) and {outcome}.",
        SpartanWarning,
        stacklevel=2,
    )
    return holds


def _numbers(item: Any) -> NDArray[np.float64]:
    """Read an attribute, which some programs write as text."""
    array = np.ravel([] if item is None else item)
    if array.dtype.kind not in "biuf":
        array = np.array(_NUMBER.findall(" ".join(array.astype(str))))
    return array.astype(np.float64)


def _as_type(numbers: Any, dtype: np.dtype) -> NDArray:
    """A code such as -99.9 is not the same number in single and double precision."""
    with np.errstate(over="ignore"):
        return np.asarray(numbers, np.float64).astype(dtype)


def _is_whole(numbers: Any) -> bool:
    return np.array_equal(numbers, np.rint(numbers), equal_nan=True)
