"""The keyword `step`: an even axis of time, and the step that each stamp belongs to."""

import datetime
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from spartan.errors import InputError, warn
from spartan.labelled.inputs.numeric import as_float

# 800 MB of values. More comes only from labels that hardly ever share a location, or from a mistyped year.
MOST_CELLS = 100_000_000

_MONTHS = re.compile(r"(\d*) ?(?:(M[SE]?|months?)|Y[SE]?|years?)")
_GAPS: dict[str, Any] = {"O": "", "U": "", "S": b"", "b": False}


@dataclass(frozen=True)
class Steps:
    """An even axis that covers some stamps."""

    ticks: NDArray[Any]
    index: NDArray[np.intp]
    """The step of each stamp."""
    distance: NDArray[np.float64]
    """How far each stamp lies from its step."""

    @classmethod
    def of(cls, stamps: NDArray[Any], step: Any, name: str) -> "Steps":
        """Give each stamp the nearest step from the first midnight, or the month or year that holds it."""
        step = getattr(step, "freqstr", step)
        if pd.isna(stamps).any() or (stamps.dtype.kind not in "iufmM" and not hasattr(stamps[0], "calendar")):
            raise InputError(f"step= needs a date or a number in every cell of {name}.")
        first, numbers = stamps.min(), as_float(stamps, name)
        if stamps.dtype.kind in "MO" and isinstance(step, str) and (months := _MONTHS.fullmatch(step)):
            ticks = _months(stamps, max(int(months[1] or 1), 1) * (1 if months[2] else 12), bool(months[2]))
            index = np.searchsorted(ticks, stamps, side="right") - 1
        else:
            length = _length(step, stamps.dtype.kind, name)
            if stamps.dtype.kind == "O":
                first = first.replace(hour=0, minute=0, second=0, microsecond=0)
            else:
                first = first.astype("datetime64[D]") if stamps.dtype.kind == "M" else first - first % length
            # A tie goes to the earlier step, so that a reading at noon keeps its day.
            index = np.ceil(np.asarray((stamps - first) / length, float) - 0.5).astype(np.intp)
            check_cells({name: int(np.ptp(index)) + 1})
            ticks, index = first + np.arange(index.min(), index.max() + 1) * length, index - index.min()
        ticks = ticks.astype(np.result_type(ticks, stamps))
        return cls(ticks, index, np.abs(numbers - as_float(ticks, name)[index]))


def _months(stamps: NDArray[Any], months: int, monthly: bool) -> NDArray[Any]:
    first, last = (
        end if stamps.dtype == object else pd.Timestamp(end) for end in (stamps.min(), stamps.max())
    )
    first = first.replace(
        month=first.month if monthly else 1, day=1, hour=0, minute=0, second=0, microsecond=0
    )
    calendar = getattr(first, "calendar", "standard")
    return xr.date_range(
        first, last, freq=f"{months}MS", calendar=calendar, use_cftime=stamps.dtype == object
    ).values


def _length(step: Any, kind: str, name: str) -> Any:
    if kind in "iuf":
        if isinstance(step, Real) and 0 < float(step) < np.inf:
            return step
        raise InputError(f"{name} holds plain numbers, so step= must be a positive number, not {step!r}.")
    try:
        if isinstance(step, str) and re.search("[A-Za-z]", step):
            # pandas keeps changing which letter case it takes.
            text = re.sub(r"(?<![a-z])[dw]$", lambda unit: unit[0].upper(), step.strip().lower())
            length = pd.Timedelta(text if text[0].isdigit() else f"1{text}")
        else:
            length = pd.Timedelta(step if isinstance(step, datetime.timedelta | np.timedelta64) else "NaT")
    except ValueError:
        length = pd.NaT
    if not length >= pd.Timedelta(1, "us"):
        raise InputError(
            f'step= must be a length of time, such as "10min", "1h", "1D" or "1MS", not {step!r}.'
        )
    return length.to_pytimedelta() if kind == "O" else np.timedelta64(length.to_pytimedelta())


def only_time(names: list[str]) -> str:
    """Return the one of these columns of dates that `step` applies to."""
    if len(names) != 1:
        raise InputError("step= needs to know which column or coordinate is the time. Name it with time=.")
    return names[0]


def check_cells(sizes: dict[Any, int]) -> str:
    """Refuse an array that is past the limit. Return its shape in words."""
    shape = " × ".join(f"{size:,} {name}" for name, size in sizes.items())
    if np.prod(list(sizes.values()), dtype=float) > MOST_CELLS:
        raise InputError(
            f"As an ensemble the table would be {shape}, beyond the limit of {MOST_CELLS:,} cells. "
            "Split it, or name other columns with ensemble=, or give a longer step=."
        )
    return shape


def warn_of_shared_steps(count: int, step: Any) -> None:
    """Say how many values gave way to one that lay nearer to their step."""
    if count:
        warn(
            f"With step={step!r}, {count:,} values share a step with a nearer one at their place, and were "
            "left out. For means or totals over each step, read the record at its own step and resample it."
        )


def with_absent_steps(data: xr.DataArray, name: str, ticks: NDArray[Any], notes: list[str]) -> xr.DataArray:
    """Return data that lie on some of these steps, with a gap at each of the others."""
    if absent := len(ticks) - data.sizes[name]:
        notes.append(f"Added {absent:,} absent steps of {name} as gaps.")
        if data.chunks is None and len(ticks) > 2 * data.sizes[name]:
            check_cells({**data.sizes, name: len(ticks)})
    gaps = {
        key: _GAPS[v.dtype.kind] for key, v in data.coords.items() if v.dtype.kind in _GAPS and key != name
    }
    return data.reindex({name: ticks}, fill_value=gaps).assign_coords({name: (name, ticks, data[name].attrs)})


def on_steps(data: xr.DataArray, name: str, step: Any, notes: list[str]) -> xr.DataArray:
    """Put an array that has a dimension of time on even steps. Each cell takes the nearest value."""
    data = data if name in data.dims else data.swap_dims({data[name].dims[0]: name})
    steps = Steps.of(data[name].values, step, name)
    rank = pd.Series(steps.distance).groupby(steps.index).rank(method="first").to_numpy()
    data = data.assign_coords({name: (name, steps.ticks[steps.index], data[name].attrs)})
    found = data.isel({name: rank == 1})
    for further in range(2, int(rank.max()) + 1):
        other = data.isel({name: rank == further}).reindex({name: found[name].values})
        found = found.copy(data=found.variable.fillna(other.variable).data)
    if rank.max() > 1:
        warn_of_shared_steps(int(data.count() - found.count()), step)
    return with_absent_steps(found, name, steps.ticks, notes)
