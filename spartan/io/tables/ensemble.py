"""Turn a long table, with one row for each location and time or member, into an ensemble."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from spartan.errors import InputError, warn
from spartan.io.names import plain
from spartan.io.request import Request
from spartan.io.steps import MOST_CELLS, Steps, check_cells, warn_of_shared_steps, with_absent_steps
from spartan.io.tables.columns import MEMBER_NAMES, Roles
from spartan.io.tables.records import (
    Clashes,
    Codes,
    Revisions,
    count_groups,
    firsts,
    groups,
    some,
    station_column,
)
from spartan.io.tables.table import count_of
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.inputs.units import calendar_of

# In a survey that took several days, a few sites are visited twice; in a time series, most are.
REVISITED_SHARE = 0.25
# Stations that report less often than this are held more cheaply as points, each with its time.
LEAST_FILLED_SHARE = 0.05


def is_absent(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Return where a column of numbers, times or text has nothing."""
    return np.asarray(pd.isna(values) | (values == "" if values.dtype.kind == "O" else False))


def count_repeats(data: xr.DataArray, coords: Sequence[str]) -> int:
    """Return how many points share the location of an earlier one."""
    return data.sizes["point"] - count_groups([data[name].values for name in coords])


def unstack(data: xr.DataArray, roles: Roles, request: Request, notes: list[str]) -> xr.DataArray:
    """Make a dimension of each label column that was asked for, or that tells repeated locations apart."""
    asked, axis = request.ensemble is not None, None
    revisions = Revisions.of(data, roles.coords, [*filter(None, [roles.time]), *roles.labels])
    if request.step is not None:
        stepped, axis = _on_steps(revisions.data, roles, request.step)
        revisions = replace(revisions, data=stepped)
    labels = list(roles.labels) if asked else _telling_labels(revisions.data, roles, notes)
    places = list(roles.coords)
    if roles.time and roles.time not in (*labels, *places):
        if (labels or not asked) and _shares_times(revisions.data, roles):
            labels.insert(0, roles.time)
        else:
            places.append(roles.time)
            if axis is None and not asked and 2 * count_repeats(data, roles.coords) > data.size:
                notes.append(
                    f"Places recur but seldom share their {roles.time}, so each row is a point with its own "
                    "time. If the stamps lie loosely about even steps, gather them with step=."
                )
    if labels or axis is not None:
        data = revisions.data
        revisions.report(notes)
    if labels:
        unlabelled = np.any([is_absent(data[name].values) for name in labels], axis=0)
        if unlabelled.all():
            raise InputError(f"No row has a value for {listing(labels)}. Name another column with ensemble=.")
        if unlabelled.any():
            notes.append(f"Left out {count_of(int(unlabelled.sum()), 'row')} with no {' or '.join(labels)}.")
            data = data.isel(point=~unlabelled)
    data, places, labels = _one_value_each(data, places, labels, roles, asked, notes)
    if not labels:
        return data
    data = _spread(data, places, labels, roles, notes)
    return (
        with_absent_steps(data, roles.time, axis, notes)
        if axis is not None and roles.time in labels
        else data
    )


def _on_steps(data: xr.DataArray, roles: Roles, step: Any) -> tuple[xr.DataArray, NDArray[Any]]:
    """Move each stamp to its step, where the nearest valid one stays. Also return all the steps."""
    time = data[roles.time].variable
    steps = Steps.of(time.values, step, str(roles.time))
    keys = [*roles.coords, *roles.labels, *filter(None, [station_column(data, roles.coords[:2])])]
    cell, empty = (
        groups([steps.index, *(data[name].values for name in keys if name != roles.time)]),
        pd.isna(data.values),
    )
    stamp = groups([cell, time.values])
    kept = np.isin(stamp, stamp[firsts(cell, np.where(empty, np.inf, steps.distance))])
    warn_of_shared_steps(int((~kept & ~empty).sum()), step)
    data = data.assign_coords({roles.time: ("point", steps.ticks[steps.index], time.attrs)})
    return data.isel(point=kept), steps.ticks


def _one_value_each(
    data: xr.DataArray, places: list[str], labels: list[str], roles: Roles, asked: bool, notes: list[str]
) -> tuple[xr.DataArray, list[str], list[str]]:
    """Count repeated rows once. Where rows clash, use the column that tells them apart, or name it."""

    def clashes_by(keys: list[str]) -> tuple[Codes, Clashes]:
        cell = groups([data[name].values for name in keys])
        return cell, Clashes.of(data, cell, keys)

    cell, clashes = clashes_by(places + labels)
    if cell.max() + 1 == len(cell):
        return data, places, labels
    # Two names at one position are two stations.
    station = station_column(data, roles.coords[:2]) if clashes.count else None
    if station and (named := clashes_by([*places, station, *labels]))[1].count < clashes.count:
        places, (cell, clashes) = [*places, station], named
    if clashes.level and labels and not asked and clashes.level not in roles.companions:
        notes.append(f"{clashes.level} tells apart the rows at each place and {listing(labels)}.")
        labels = [*labels, clashes.level]
        cell, clashes = clashes_by(places + labels)
    # What the caller named, such as a depth in the trend, makes rows differ as they should.
    meant = any(name in roles.companions for name in clashes.columns)
    dated = [name for name in labels if name == roles.time or calendar_of(data[name])]
    revised = bool(clashes.count and dated and not clashes.usual and not meant)
    if clashes.count and not meant and (dated or (clashes.level and data[clashes.level].dtype.kind in "OM")):
        _warn_of_clashes(data, cell, clashes, [*filter(None, [station]), *places, *labels], revised)
    if not labels and not roles.time:
        return data, places, labels
    if clashes.count and not revised:
        # A row's number and its file are no part of what was measured.
        columns = [v.values for n, v in data.coords.items() if v.ndim and n not in ("file", "column1")]
        cell = groups([cell, data.values, *columns])
    elif not revised:
        cell = groups([cell, *(data[name].values for name in roles.companions)])
    kept = firsts(cell, np.where(pd.isna(data.values), 1, -np.arange(data.size) * revised))
    if not kept.all():
        notes.append(f"Left out {count_of(int((~kept).sum()), 'row')} that another repeats or replaces.")
    return data.isel(point=kept), places, labels


def _warn_of_clashes(
    data: xr.DataArray, cell: Codes, clashes: Clashes, keys: list[str], revised: bool
) -> None:
    row = int((pd.Series(data.values).groupby(cell).transform("nunique") > 1).argmax())
    shown = dict.fromkeys(keys)
    place = listing(f"{name} {pd.Series(data[name].values[row : row + 1]).astype(str)[0]}" for name in shown)
    outcome = (
        "The last of each was kept; ensemble=() keeps all"
        if revised
        else "All were kept, as repeats of one field"
    )
    advice = ""
    if clashes.columns:
        advice = (
            f" They differ in {some(clashes.columns)}: to map them apart, name that column with ensemble=."
        )
    warn(
        f"{count_of(clashes.count, 'row')} repeat the place and time of another with a different value of "
        f"{data.name}, first at {place}. {outcome}.{advice}"
    )


def _spread(
    data: xr.DataArray, places: list[str], labels: list[str], roles: Roles, notes: list[str]
) -> xr.DataArray:
    """Give each row its cell in an array of labels and points."""
    codes, ticks = {}, {}
    for name in labels:
        codes[name], ticks[name] = _ticks(data[name].values)
    site = groups([data[name].values for name in places])
    # A second measurement at one place and time becomes a second point there.
    cell = groups([site, *codes.values()])
    codes["point"] = groups([site, pd.Series(cell).groupby(cell).cumcount().to_numpy()])
    sizes = {name: int(code.max()) + 1 for name, code in codes.items()}
    shape = check_cells(sizes)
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
    site, time = groups([data[name].values for name in roles.coords]), groups([data[roles.time].values])
    sites, times, visits = (int(codes.max()) + 1 for codes in (site, time, groups([site, time])))
    recur = min(sites, times) == 1 or max(sites, times) <= (1 - REVISITED_SHARE) * visits
    return recur and sites * times <= min(visits / LEAST_FILLED_SHARE, MOST_CELLS)


def _telling_labels(data: xr.DataArray, roles: Roles, notes: list[str]) -> list[str]:
    if not roles.labels:
        return []
    cell = groups([data[name].values for name in roles.coords])
    kinds = {name: len(pd.unique(data[name].values)) for name in roles.labels}
    chosen = []
    # The finest label goes first, so that a year adds nothing to a date.
    for name in sorted(kinds, key=lambda name: -kinds[name]):
        finer = groups([cell, data[name].values])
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


def _ticks(labels: NDArray[Any]) -> tuple[Codes, NDArray[Any]]:
    """Numbers and times are sorted; text keeps the order of the file."""
    codes, ticks = pd.factorize(labels, sort=labels.dtype.kind != "O" or not isinstance(labels[0], str))
    if ticks.dtype.kind == "f" and (np.abs(ticks) < 2.0**53).all() and (ticks == np.round(ticks)).all():
        ticks = ticks.astype(np.int64)
    return codes, ticks


def _depends_only_on(values: NDArray[Any], codes: Codes) -> bool:
    return bool(groups([codes, values]).max() == codes.max())


def _scatter(column: xr.Variable, codes: dict[str, Codes], sizes: dict[str, int]) -> xr.Variable:
    gaps: dict[str, Any] = {"O": "", "U": "", "S": b"", "b": False, "M": "NaT", "m": "NaT"}
    shape, kind = [sizes[dim] for dim in codes], column.dtype.kind
    if len(codes) == 1:
        array = np.empty(shape, column.dtype)
    else:
        array = np.full(shape, gaps.get(kind, np.nan), dtype=float if kind in "iu" else column.dtype)
    array[tuple(codes.values())] = column.values
    return xr.Variable(tuple(codes), array, column.attrs)
