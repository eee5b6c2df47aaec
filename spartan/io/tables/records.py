"""The rows of a record: one position for each station, and one value for each station and time."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from spartan.errors import warn
from spartan.io.names import plain
from spartan.labelled.inputs.coordinates import listing

STATION = re.compile(
    r"(stations?|sta|stn|site|gau?ge|well|borehole|sensor|wmo|wban)(id|name|code|no|nr|num|number)?"
    r"|name|id|code|pointid|stid"
)
# As shares of the spacing of the network: how far a position may be revised, and how far it may wander
# from one report to the next. What moves further is a ship or a float.
REVISION, WANDER = 0.5, 0.01

Codes = NDArray[np.intp]


def groups(columns: Sequence[NDArray[Any]]) -> Codes:
    """Number the distinct rows in order of first appearance."""
    found = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        found = pd.factorize(found * len(distinct) + codes)[0]
    return found


def count_groups(columns: Sequence[NDArray[Any]]) -> int:
    """Return the number of distinct rows."""
    return int(groups(columns).max(initial=-1)) + 1


def station_column(data: xr.DataArray, coords: Sequence[str]) -> str | None:
    """Return the column that names the stations: by its heading, or as text that goes with the place."""
    columns = {str(name): v for name, v in data.coords.variables.items() if v.ndim}
    names = [name for name, v in columns.items() if STATION.fullmatch(plain(name)) or "cf_role" in v.attrs]
    counts = {name: count_groups([columns[name].values]) for name in names}
    # One that numbers the rows names no station.
    if recurring := [name for name in names if 2 * counts[name] <= data.size]:
        return max(recurring, key=lambda name: (name == "station", counts[name]))
    if not (texts := {name: v.values for name, v in columns.items() if v.dtype.kind in "OU"}):
        return None
    place = groups([columns[name].values for name in coords])
    own = (
        name
        for name, text in texts.items()
        if count_groups([place, text]) == place.max() + 1 <= 2 * count_groups([text])
    )
    return next(own, None)


@dataclass(frozen=True)
class Revisions:
    """Rows in which each station has its latest position, unless it moved far."""

    data: xr.DataArray
    merged: Sequence[Any] = ()
    moved: Sequence[Any] = ()

    @classmethod
    def of(cls, data: xr.DataArray, coords: Sequence[str], times: Sequence[str]) -> "Revisions":
        """Compare the positions under each name. `times` are the columns that tell occasions apart."""
        from scipy.spatial import KDTree

        station, axes = station_column(data, coords[:2]) if times else None, list(coords[:2])
        if station is None or any(data[axis].dtype.kind != "f" for axis in axes):
            return cls(data)
        names, place = data[station].values, groups([data[axis].values for axis in axes])
        if count_groups([names, place]) == count_groups([names]):
            return cls(data)
        when = data[times[0]].values
        rows = pd.DataFrame({axis: data[axis].values for axis in axes}).set_axis(range(len(axes)), axis=1)
        rows = rows.assign(
            name=names, place=place, time=groups([data[t].values for t in times]), value=data.values
        )
        order = np.argsort(when, kind="stable") if when.dtype.kind != "O" else np.arange(len(rows))
        rows = rows.iloc[order][(pd.notna(names) & (names != ""))[order]]
        by_name, numbers = rows.groupby("name", sort=False), list(range(len(axes)))
        latest, counts = by_name[numbers].last(), by_name[["place", "time"]].nunique()
        spread = np.linalg.norm(by_name[numbers].max() - by_name[numbers].min(), axis=1)
        spacing = np.median(KDTree(latest).query(latest, 2)[0][:, 1]) if len(latest) > 1 else 0
        # Unlike values from two places at once come from two stations.
        apart = (rows.groupby(["name", "time"])[["place", "value"]].nunique() > 1).all(axis=1)
        single = (counts["place"] > 1) & ~apart.groupby("name").any().reindex(counts.index)
        settled = 2 * counts["place"] <= counts["time"]
        near = (spread <= spacing * np.where(settled, REVISION, WANDER)) | (settled & (len(latest) == 1))
        at = latest.index[single & near].get_indexer(names)
        positions = {
            axis: data[axis].variable.copy(
                data=np.where(at < 0, data[axis], np.append(latest[i][single & near], 0)[at])
            )
            for i, axis in enumerate(axes)
        }
        return cls(
            data.assign_coords(positions),
            list(latest.index[single & near]),
            list(latest.index[single & settled & ~near]),
        )

    def report(self, notes: list[str]) -> None:
        """Name the stations whose position changed."""
        if self.merged:
            notes.append(f"Gave its latest position to each station that had several: {some(self.merged)}.")
        if self.moved:
            warn(
                "These stations move too far for a revised position, so each position is a station of its "
                f"own: {some(self.moved)}. If a position is wrong, correct it, or give the right ones with "
                "stations=."
            )


def some(names: Sequence[Any]) -> str:
    """List the first few names."""
    shown = [f"{name:.15g}" if isinstance(name, float) else name for name in names[:5]]
    return listing(shown) + f" and {len(names) - 5:,} more" * (len(names) > 5)


@dataclass(frozen=True)
class Clashes:
    """Rows with unlike values in one cell, which is a place at a time."""

    count: int
    """The values beyond one in each cell."""
    usual: bool = False
    """Whether most cells have several rows."""
    columns: Sequence[str] = ()
    """Those that tell nearly all such rows apart, the one with the fewest levels first."""
    level: str | None = None
    """The first of those, if it has few levels and a tenth of the cells clash, as with elements or depths."""

    @classmethod
    def of(cls, data: xr.DataArray, cell: Codes, without: Collection[str]) -> "Clashes":
        """Look for clashes, and for a column that explains them."""
        valued = pd.notna(data.values)
        values = data.values[valued]

        def surplus(keys: Codes) -> int:
            return count_groups([keys[valued], values]) - count_groups([keys[valued]])

        if cell.max() + 1 == len(cell) or not (count := surplus(cell)):
            return cls(0)
        others = {str(n): v.values for n, v in data.coords.items() if v.ndim and n not in without}
        columns = [name for name, column in others.items() if 10 * surplus(groups([cell, column])) <= count]
        columns.sort(key=lambda name: (count_groups([others[name]]), others[name].dtype.kind != "O"))
        level = None
        if columns and 10 * count > cell.max():
            levels = groups([others[columns[0]]])
            level = columns[0] if levels.max() < 2 * pd.Series(levels).groupby(cell).nunique().max() else None
        return cls(count, bool((np.bincount(cell) > 1).mean() >= 0.5), columns, level)


def firsts(keys: Codes, rank: NDArray[Any]) -> NDArray[np.bool_]:
    """Return where each key has its row of the lowest rank."""
    order = np.argsort(rank, kind="stable")
    kept = np.zeros(len(keys), bool)
    kept[order[np.unique(keys[order], return_index=True)[1]]] = True
    return kept
