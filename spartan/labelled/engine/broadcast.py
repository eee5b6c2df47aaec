"""The one function that maps work on NumPy arrays over ensemble dimensions, at once or as a dask graph."""

import itertools
import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.errors import InputError
from spartan.labelled.engine.limits import default_threads, require_room
from spartan.labelled.engine.plan import Cut, Plan, Task
from spartan.labelled.engine.runner import WHOLE, Runner, taken

# A task holds about this many numbers of input or of one output, unless a single slice is larger.
TASK_NUMBERS = 1 << 22


def map_slices(task: Task, plan: Plan, threads: int | None) -> dict[str, xr.Variable]:
    """Run `task` on every slice. The result is lazy if any operand is."""
    if threads is not None and (
        isinstance(threads, bool) or not isinstance(threads, int | np.integer) or threads < 1
    ):
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}.")
    sizes = {out: plan.sizes(out) for out in set(plan.outputs.values())}
    arrays = [[v.data for v in op.variables] for op in plan.operands.values()]
    lazy = plan.lazy or any(hasattr(array, "dask") for group in arrays for array in group)
    # Dask gives each task a core.
    runner = Runner.of(task, plan, int(threads or (1 if lazy else default_threads())))
    if lazy:
        from spartan.labelled.engine.graph import lazy_results

        results = lazy_results(runner, plan, arrays, TASK_NUMBERS)
    else:
        require_room(plan, math.prod(plan.ensemble.values()), plan.cut.points if plan.cut else {}, False)
        results = _in_turn(runner, plan, plan.cut, arrays) if plan.cut else runner({}, [[a] for a in arrays])
    return {
        name: xr.Variable(tuple(sizes[out]), results[name], fastpath=True)
        for name, out in plan.outputs.items()
    }


def _in_turn(runner: Runner, plan: Plan, cut: Cut, arrays: list[list[Any]]) -> dict[str, NDArray]:
    """Run one tile after another. Of a result for the whole slice, such as its status, keep the greatest."""
    results = {name: np.zeros(tuple(plan.sizes(o).values()), o.dtype) for name, o in plan.outputs.items()}
    edges = [itertools.pairwise(np.cumsum([0, *map(len, chunks)])) for chunks in cut.targets.values()]
    for chunks, ends in zip(itertools.product(*cut.targets.values()), itertools.product(*edges), strict=True):
        box = dict(zip(cut.targets, chunks, strict=True))
        boxes = {**cut.read(box), **({"target": [box]} if box else {})}
        blocks = [
            [
                [taken(array, dims, each) for array, dims in zip(group, op.dims, strict=True)]
                for each in boxes.get(op.space or "", WHOLE)
            ]
            for group, op in zip(arrays, runner.operands.values(), strict=True)
        ]
        found = runner(boxes, blocks)
        if not box:
            return found
        at = {dim: slice(*pair) for dim, pair in zip(box, ends, strict=True)}
        for name, out in plan.outputs.items():
            if "target" in out.spaces:
                results[name][tuple(at.get(dim, slice(None)) for dim in plan.sizes(out))] = found[name]
            else:
                np.maximum(results[name], found[name], out=results[name])
    return results


def in_order(variables: dict[str, xr.Variable], dims: Iterable[Hashable]) -> dict[str, xr.Variable]:
    """Return results with these of their dimensions last, in this order."""
    return {
        name: v.transpose(..., *dims, missing_dims="ignore") if v.ndim > 1 else v
        for name, v in variables.items()
    }
