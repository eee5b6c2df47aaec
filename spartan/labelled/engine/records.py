"""A long record, a stretch of time at a time. The stretches follow from its sizes, never from its chunks."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.labelled.engine.broadcast import map_slices
from spartan.labelled.engine.plan import Operand, Plan, Task
from spartan.labelled.engine.waiting import after_model

Steps = NDArray[np.intp]

# A stretch holds about this many cells, and at least this many steps. It reads this share more on each side.
CELLS, FEWEST_STEPS, OVERLAP = 1 << 20, 8, 0.25
# A fit reads about this many cells, in at most this many windows of at least this many steps.
FIT_CELLS, WINDOWS, WINDOW_STEPS = 1 << 19, 32, 12
# Windows at multiples of this share of the record fall on every phase of every cycle.
GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Record:
    """The dimension of time, the time at each step of it, and the cells in a step."""

    dim: Hashable
    times: NDArray[np.float64]
    cells: int

    @classmethod
    def of(
        cls, times: xr.Variable, places: list[xr.Variable], sizes: Mapping[Hashable, int]
    ) -> "Record | None":
        """Return the record, if time is a dimension of its own and too long to take at once."""
        if times.ndim != 1 or times.chunks or any(times.dims[0] in place.dims for place in places):
            return None
        cells = math.prod(sizes.values()) // max(times.size, 1)
        long = times.size > 2 * max(CELLS // max(cells, 1), FEWEST_STEPS)
        return cls(times.dims[0], times.values, cells) if long else None

    @property
    def order(self) -> Steps:
        """The steps from the first time to the last, and then those that have none."""
        return np.argsort(self.times, kind="stable")

    def fair_part(self) -> Steps:
        """Return the steps that a fit reads: windows that are spread over the record."""
        steps = FIT_CELLS // self.cells
        length = max(steps // WINDOWS, WINDOW_STEPS if steps >= WINDOW_STEPS else WINDOW_STEPS // 2)
        shares = (0.5 + GOLDEN * np.arange(max(steps // length, 2))) % 1
        starts = (shares * (len(self.times) - length)).astype(int)
        return np.unique(self.order[np.add.outer(starts, np.arange(length))])

    def stretches(self) -> list[tuple[Steps, Steps]]:
        """Return the steps of each stretch, and those that it reads."""
        order, length = self.order, max(CELLS // self.cells, FEWEST_STEPS)
        more = math.ceil(OVERLAP * max(length, 2 * FEWEST_STEPS))
        return [
            (
                np.sort(order[start : start + length]),
                np.sort(order[max(start - more, 0) : start + length + more]),
            )
            for start in range(0, len(order), length)
        ]


def _compact(steps: Steps) -> Steps | slice:
    """Return a run of steps as a slice, which copies nothing."""
    run = len(steps) and (np.diff(steps) == 1).all()
    return slice(int(steps[0]), int(steps[-1]) + 1) if run else steps


def restricted(plan: Plan, space: str, dim: Hashable, steps: Steps) -> Plan:
    """Return a plan with only these steps of one of its spaces."""
    at = {dim: _compact(steps)}
    operands = {
        name: replace(op, variables=[v.isel(at, missing_dims="ignore") for v in op.variables])
        for name, op in plan.operands.items()
        if op.space == space
    }
    own = plan.spaces[space]
    chunks = own.chunks and {name: -1 if name == dim else wish for name, wish in own.chunks.items()}
    cut = replace(own, sizes={**own.sizes, dim: len(steps)}, chunks=chunks)
    return replace(plan, operands={**plan.operands, **operands}, spaces={**plan.spaces, space: cut})


def map_record(
    task: Callable[[Steps | None], Task],
    plan: Plan,
    threads: int | None,
    record: Record | None,
    target_times: xr.Variable | None = None,
) -> dict[str, xr.Variable]:
    """Map a task over each stretch: at the targets' times or, with none, at the cells of the operand "where".

    `task` makes the task that reads these steps of the record, or all of it.
    """
    if record is None or (target_times is not None and (target_times.ndim > 1 or target_times.chunks)):
        return map_slices(task(None), plan, threads)
    plan, stretches, parts, places = after_model(plan, "sample"), record.stretches(), [], []
    dim = record.dim if target_times is None else next(iter(target_times.dims), None)
    if target_times is not None:
        ends = [np.fmax.reduce(record.times[own]) for own, _ in stretches]
        last = np.count_nonzero(~np.isnan(ends)) - 1
        homes = np.minimum(np.searchsorted(ends, target_times.values.ravel()), last)
    for i, (own, read) in enumerate(stretches):
        if target_times is not None and not len(own := np.flatnonzero(homes == i)):
            continue
        part = restricted(plan, "sample", record.dim, read)
        if target_times is None:
            inside = np.isin(read, own)
            where = Operand([part.operands["where"].variables[0] & xr.Variable(record.dim, inside)], "sample")
            found = map_slices(task(read), replace(part, operands={**part.operands, "where": where}), threads)
            kept = {dim: _compact(np.flatnonzero(inside))}
            found = {name: v.isel(kept, missing_dims="ignore").copy() for name, v in found.items()}
        else:
            found = map_slices(task(read), restricted(part, "target", dim, own) if dim else part, threads)
        parts.append(found)
        places.append(own)
    if not parts:
        return map_slices(
            task(stretches[0][1]), restricted(plan, "sample", record.dim, stretches[0][1]), threads
        )
    back = {dim: _compact(np.argsort(np.concatenate(places)))}
    return {
        name: xr.Variable.concat([part.pop(name) for part in parts], dim).isel(back)
        if dim in parts[0][name].dims
        else xr.Variable.concat([part.pop(name) for part in parts], "stretch").max("stretch")
        for name in list(parts[0])
    }
