"""A long record, a stretch of time at a time. The stretches follow from its sizes, never from its chunks."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.labelled.engine.plan import Plan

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
