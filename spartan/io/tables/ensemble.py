"""Turn a long table, with one row for each location and time or member, into an ensemble."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from spartan.errors import InputError
from spartan.io.names import plain
from spartan.io.tables.columns import MEMBER_NAMES, Roles
from spartan.io.tables.table import count_of
from spartan.labelled.inputs.coordinates import listing

# In a survey that took several days, a few sites are visited twice; in a time series, most are.
REVISITED_SHARE = 0.25
# Stations that report less often than this are held more cheaply as points, each with its time.
LEAST_FILLED_SHARE = 0.05
# 800 MB of values. More comes only from labels that hardly ever share a location.
MOST_ENSEMBLE_CELLS = 100_000_000

Codes = NDArray[np.intp]


def is_absent(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Return where a column of numbers, times or text has nothing."""
    return np.asarray(values == "" if values.dtype.kind == "O" else pd.isna(values))


def count_repeats(data: xr.DataArray, coords: Sequence[str]) -> int:
    """Return how many points share the location of an earlier one."""
    return data.sizes["point"] - int(_groups([data[name].values for name in coords]).max()) - 1


def unstack(data: xr.DataArray, roles: Roles, asked: bool, notes: list[str]) -> xr.DataArray:
    """Make a dimension of each label column that was `asked` for, or that tells repeated locations apart."""
    labels = list(roles.labels) if asked else _telling_labels(data, roles, notes)
    places = list(roles.coords)
    if roles.time and roles.time not in (*labels, *places):
        if (labels or not asked) and _shares_times(data, roles):
            labels.insert(0, roles.time)
        else:
            places.append(roles.time)
    if not labels:
        return data
    unlabelled = np.any([is_absent(data[name].values) for name in labels], axis=0)
    if unlabelled.all():
        raise InputError(f"No row has a value for {listing(labels)}. Name another column with ensemble=.")
    if unlabelled.any():
        notes.append(f"Left out {count_of(int(unlabelled.sum()), 'row')} with no {' or '.join(labels)}.")
        data = data.isel(point=~unlabelled)
    codes, ticks = {}, {}
    for name in labels:
        codes[name], ticks[name] = _ticks(data[name].values)
    site = _groups([data[name].values for name in places])
    # A second measurement at one place and time becomes a second point there.
    cell = _groups([site, *codes.values()])
    codes["point"] = _groups([site, pd.Series(cell).groupby(cell).cumcount().to_numpy()])
    sizes = {name: int(code.max()) + 1 for name, code in codes.items()}
    shape = " × ".join(f"{size:,} {name}" for name, size in sizes.items())
    if math.prod(sizes.values()) > MOST_ENSEMBLE_CELLS:
        raise InputError(
            f"As an ensemble the table would be {shape}, beyond the limit of {MOST_ENSEMBLE_CELLS:,} cells. "
            "Split it, or name other columns with ensemble=."
        )
    notes.append(f"Made {'a series' if roles.time in labels else 'an ensemble'} of {shape}.")
    coords = {name: xr.Variable(name, ticks[name], data[name].attrs) for name in labels}
    for name in [str(name) for name in data.coords if name not in labels]:
        column = coords[name] = data[name].variable
        if not column.ndim:
            continue
        along = next((dim for dim in reversed(codes) if _depends_only_on(column.values, codes[dim])), None)
        coords[name] = _scatter(column, {along: codes[along]} if along else codes, sizes)
    return xr.DataArray(_scatter(data.variable, codes, sizes), coords=coords, name=data.name)


def _shares_times(data: xr.DataArray, roles: Roles) -> bool:
    """Tell stations, which fill a table of times and places, from tracks and from irregular visits."""
    site, time = _groups([data[name].values for name in roles.coords]), _groups([data[roles.time].values])
    sites, times, visits = (int(codes.max()) + 1 for codes in (site, time, _groups([site, time])))
    recur = min(sites, times) == 1 or max(sites, times) <= (1 - REVISITED_SHARE) * visits
    return recur and sites * times <= min(visits / LEAST_FILLED_SHARE, MOST_ENSEMBLE_CELLS)


def _telling_labels(data: xr.DataArray, roles: Roles, notes: list[str]) -> list[str]:
    if not roles.labels:
        return []
    cell = _groups([data[name].values for name in roles.coords])
    kinds = {name: len(pd.unique(data[name].values)) for name in roles.labels}
    chosen = []
    # The finest label goes first, so that a year adds nothing to a date.
    for name in sorted(kinds, key=lambda name: -kinds[name]):
        finer = _groups([cell, data[name].values])
        if kinds[name] == 1:
            continue
        if plain(name) in MEMBER_NAMES or finer.max() - cell.max() >= REVISITED_SHARE * (finer.max() + 1):
            chosen.append(name)
            cell = finer
        elif not chosen:
            notes.append(
                f"Few locations recur with another {name}, so all rows form one field; "
                f"ensemble={name!r} would separate them."
            )
    return [name for name in roles.labels if name in chosen]


def _groups(columns: Sequence[NDArray[Any]]) -> Codes:
    """Number the distinct rows in order of first appearance."""
    groups = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        groups = pd.factorize(groups * len(distinct) + codes)[0]
    return groups


def _ticks(labels: NDArray[Any]) -> tuple[Codes, NDArray[Any]]:
    """Numbers and times are sorted; text keeps the order of the file."""
    codes, ticks = pd.factorize(labels, sort=labels.dtype.kind != "O" or not isinstance(labels[0], str))
    if ticks.dtype.kind == "f" and (np.abs(ticks) < 2.0**53).all() and (ticks == np.round(ticks)).all():
        ticks = ticks.astype(np.int64)
    return codes, ticks


def _depends_only_on(values: NDArray[Any], codes: Codes) -> bool:
    return bool(_groups([codes, values]).max() == codes.max())


def _scatter(column: xr.Variable, codes: dict[str, Codes], sizes: dict[str, int]) -> xr.Variable:
    gaps: dict[str, Any] = {"O": "", "U": "", "S": b"", "b": False, "M": "NaT", "m": "NaT"}
    shape, kind = [sizes[dim] for dim in codes], column.dtype.kind
    if len(codes) == 1:
        array = np.empty(shape, column.dtype)
    else:
        array = np.full(shape, gaps.get(kind, np.nan), dtype=float if kind in "iu" else column.dtype)
    array[tuple(codes.values())] = column.values
    return xr.Variable(tuple(codes), array, column.attrs)
