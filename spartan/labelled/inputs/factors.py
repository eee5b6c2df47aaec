"""Drifts that are classes: their levels, and a column of the trend for each."""

import functools
from collections.abc import Collection
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from spartan.core.runtime.arrays import Floats
from spartan.core.space.trend import Trend
from spartan.errors import InputError, warn
from spartan.labelled.inputs.cf_decoding import unpacked
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.inputs.units import unit_of

# Each level is a column of every kriging system.
MOST_LEVELS = 100
# Whole numbers with no unit look like codes if there are no more than this many, each held by a few points.
HANDFUL, FEW_POINTS = 12, 3
_TRUTH = {"0": "False", "1": "True", "false": "False", "true": "True"}


def is_factor(drift: xr.Variable) -> bool:
    """Say whether a drift is text, boolean or categorical."""
    if isinstance(drift.dtype, pd.CategoricalDtype) or drift.dtype.kind in "bSUT":
        return True
    kinds = ("string", "bytes", "boolean")
    return drift.dtype.kind == "O" and pd.api.types.infer_dtype(_distinct(drift.values)[1]) in kinds


def are_codes(levels: Collection[str], points: int) -> bool:
    """Say whether text is the digits of classes, each held by a few points, and not measurements."""
    return len(levels) <= min(MOST_LEVELS, points / FEW_POINTS) and all(
        level.isdigit() for level in levels if level
    )


def _distinct(values: Any) -> tuple[NDArray, NDArray]:
    """Return a code for each cell, which is -1 where it is missing, and the value of each code."""
    codes, found = pd.factorize(np.asarray(values).ravel())
    return codes.reshape(np.shape(values)), np.asarray(found, object)


def _name(value: Any) -> str:
    """Return a level as text, so that the class 3 is the same in a table and in a raster of floats."""
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return str(int(float(value)))
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def classes_of(drift: xr.DataArray) -> xr.Variable:
    """Return classes, with NaN in place of the fill value of codes."""
    return unpacked(drift) if isinstance(drift.dtype, np.dtype) else drift.variable


def with_levels(trend: Trend, data: xr.DataArray | xr.Dataset) -> Trend:
    """Return the trend with the levels that the data have of each factor."""
    factors, stated = [], dict(trend.factors)
    for name in trend.drifts:
        if name not in data.coords or not (name in stated or is_factor(data[name].variable)):
            continue
        drift = data[name]
        if drift.chunks is not None and stated.get(name):
            factors.append((name, stated[name]))
            continue
        levels = {_name(value) for value in _distinct(classes_of(drift).values)[1]} - {""}
        numbers = pd.to_numeric(pd.Series(list(levels), dtype=object), errors="coerce").notna()
        text = name not in stated and not isinstance(drift.dtype, pd.CategoricalDtype)
        many = len(levels) > min(HANDFUL, drift.size / 2) and not are_codes(levels, drift.size)
        if text and many and numbers.mean() > 0.5:
            # Measurements held as text, perhaps for the sake of one mistyped cell.
            continue
        if len(levels) > MOST_LEVELS:
            raise InputError(
                f"The factor {name} has {len(levels):,} levels, past the limit of {MOST_LEVELS}. "
                "Merge them into fewer classes."
            )
        if not levels:
            raise InputError(f"The factor {name} is missing at every point. Leave it out of trend=.")
        factors.append((name, tuple(sorted(levels, key=float if numbers.all() else str))))
    return replace(trend, factors=tuple(factors))


def indicators(drift: xr.DataArray, name: str, levels: tuple[str, ...], what: str) -> list[xr.Variable]:
    """Return 1 or 0 for each level. Where the class is missing or is none of them, return NaN."""
    classes, number = classes_of(drift), functools.partial(_numbered, name, levels, what)
    lazy = classes.chunks is not None
    codes = (
        classes.data.map_blocks(number, meta=np.empty((0,) * drift.ndim)) if lazy else number(classes.values)
    )
    return [xr.Variable(drift.dims, 0 * codes + (codes == code)) for code in range(len(levels))]


def _numbered(name: str, levels: tuple[str, ...], what: str, values: NDArray) -> Floats:
    codes, found = _distinct(values)
    names = [_name(value) for value in found]
    if set(levels) <= {"False", "True"}:
        names = [_TRUTH.get(level.lower(), level) for level in names]
    elif set(names) <= {"False", "True"}:
        names = [{_TRUTH.get(own.lower()): own for own in levels}.get(level, level) for level in names]
    if strange := [code for code, level in enumerate(names) if level and level not in levels]:
        shown = listing(repr(names[code]) for code in strange[:HANDFUL]) + ", ..." * (len(strange) > HANDFUL)
        warn(
            f"{np.isin(codes, strange).sum():,} of {codes.size:,} places in {what} have a level of {name} "
            f"that the data lack ({shown}), and get NaN. The data have: {listing(levels)}."
        )
    return np.array([*(levels.index(level) if level in levels else np.nan for level in names), np.nan])[codes]


def count_codes(drift: xr.Variable) -> int:
    """Return how many values a numeric drift takes if they look like the codes of classes, and else 0."""
    if drift.chunks is not None or drift.dtype.kind not in "iuf" or unit_of(drift) != "1":
        return 0
    values = np.ravel(drift.values)
    # A look at the first few spares nearly every measured drift a pass.
    if len(pd.unique(values[:1000])) > HANDFUL + 1:
        return 0
    found = pd.unique(values[np.isfinite(values)])
    few = len(found) <= min(HANDFUL, len(values) / FEW_POINTS)
    return len(found) if few and (found % 1 == 0).all() else 0


def hint_at_factors(trend: Trend, data: xr.DataArray | xr.Dataset) -> None:
    """Warn of class codes that are about to be taken for a slope. With two classes that does no harm."""
    for name in trend.drifts:
        numeric = name in data.coords and name not in dict(trend.factors)
        if numeric and (count := count_codes(data.coords.variables[name])) > 2:
            warn(
                f"The drift {name} takes only {count} whole values, and gets one slope. If they are classes, "
                f'make it a factor: write "factor({name})" in the trend. If it is a quantity, give it units.'
            )
