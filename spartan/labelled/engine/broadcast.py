"""The one function that maps work on NumPy arrays over ensemble dimensions, at once or as a dask graph."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.core.runtime.arrays import PASS_BLOCK
from spartan.core.runtime.blas import serial_blas
from spartan.core.runtime.threads import available_threads, map_blocks
from spartan.labelled.engine.graph import lazy_results
from spartan.labelled.engine.limits import require_memory
from spartan.labelled.engine.plan import Layer, Output, Part, Plan, Task
from spartan.labelled.inputs.numeric import as_count
from spartan.labelled.results.attributes import name_taken

Dims = tuple[Hashable, ...]
# A task holds about this many numbers of input or of one output, unless a single slice is larger.
TASK_NUMBERS = 1 << 22


def map_slices(task: Task, plan: Plan, threads: int | None) -> dict[str, xr.Variable]:
    """Run `task` on every slice. The result is lazy if any operand is."""
    threads = None if threads is None else as_count(threads, "threads")
    loop = (*plan.ensemble, *plan.pooled)
    arrays = {
        name: [
            _aligned(v, loop + (tuple(plan.spaces[op.space].sizes) if op.space else ())) for v in op.variables
        ]
        for name, op in plan.operands.items()
    }
    flat = [array for group in arrays.values() for array in group]
    lazy = plan.lazy or any(hasattr(array, "dask") for array in flat)
    runner = _Runner(
        task,
        {name: (len(op.variables), op.space, op.names, op.layer) for name, op in plan.operands.items()},
        dict(plan.outputs),
        {name: tuple(space.sizes.values()) for name, space in plan.spaces.items() if space.chunks is None},
        len(plan.ensemble),
        len(loop),
        # Dask gives each task a core.
        threads or (1 if lazy else available_threads()),
    )
    for out in plan.outputs.values():
        dims = [*plan.ensemble, *(dim for space in out.spaces for dim in plan.spaces[space].sizes)]
        if twice := [dim for dim in dims if dims.count(dim) > 1]:
            raise name_taken(twice[0])
    sizes = {
        name: {**plan.ensemble, **{d: n for space in out.spaces for d, n in plan.spaces[space].sizes.items()}}
        for name, out in plan.outputs.items()
    }
    if lazy:
        results = lazy_results(runner, type(task).__name__.strip("_").lower(), plan, arrays, TASK_NUMBERS)
    else:
        require_memory(sum(math.prod(shape.values()) for shape in sizes.values()))
        results = runner(*flat)
    return {name: xr.Variable(tuple(shape), results[name], fastpath=True) for name, shape in sizes.items()}


def in_order(variables: dict[str, xr.Variable], dims: Iterable[Hashable]) -> dict[str, xr.Variable]:
    """Return results with these of their dimensions last, in this order."""
    return {
        name: v.transpose(..., *dims, missing_dims="ignore") if v.ndim > 1 else v
        for name, v in variables.items()
    }


def _aligned(variable: xr.Variable, dims: Dims) -> Any:
    """Return the data with exactly these axes, of length 1 where the variable does not have them."""
    data, own = variable.data, variable.dims
    if own == dims:
        return data
    if (order := tuple(d for d in dims if d in own)) != own:
        data = variable.transpose(*order).data
    return data[(*(slice(None) if d in own else None for d in dims), ...)]


@dataclass(frozen=True)
class _Runner:
    """Turns blocks into parts, runs the task, and gives its results their shape. It holds no data."""

    task: Task
    operands: dict[str, tuple[int, str | None, tuple[str, ...], Layer | None]]
    outputs: dict[str, Output]
    whole_spaces: dict[str, tuple[int, ...]]
    kept: int
    loops: int
    threads: int

    def __call__(self, *blocks: NDArray) -> dict[str, NDArray]:
        loop = _common_shape(np.shape(block)[: self.loops] for block in blocks)
        shapes, parts, remaining = dict(self.whole_spaces), {}, iter(blocks)
        for name, (count, space, names, layer) in self.operands.items():
            group = [np.asarray(next(remaining)) for _ in range(count)]
            shape = _common_shape(block.shape for block in group)
            own = shape[: self.loops]
            inner = shapes.setdefault(space, shape[self.loops :]) if space else ()
            if count == 1:
                table = np.broadcast_to(group[0], own + inner)
            else:
                table = np.empty((*own, count, *inner))
                _stack(group, np.moveaxis(table, self.loops, 0) if own else table, self.threads)
            table = np.ascontiguousarray(table).reshape(math.prod(own), count, math.prod(inner))
            parts[name] = Part(
                table, np.broadcast_to(np.arange(len(table)).reshape(own), loop).ravel(), names, layer
            )
        with serial_blas():
            results = self.task(parts, self.threads)
        return {
            name: np.asarray(results[name], out.dtype).reshape(
                sum((shapes[s] for s in out.spaces), loop[: self.kept])
            )
            for name, out in self.outputs.items()
        }


def _common_shape(shapes: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
    distinct = set(shapes)
    return distinct.pop() if len(distinct) == 1 else np.broadcast_shapes(*distinct)


def _stack(blocks: list[NDArray], out: NDArray, threads: int) -> None:
    """Copy each block to its row of `out`; large ones on a thread each."""

    def copy(row: slice) -> None:
        out[row.start] = blocks[row.start]

    map_blocks(copy, len(blocks), 1, threads if out.size > PASS_BLOCK else 1)
