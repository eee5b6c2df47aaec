"""The one function that maps work on NumPy arrays over ensemble dimensions, at once or as a dask graph."""

import math
import operator
import sys
import uuid
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.core.arrays import Floats
from spartan.core.threads import available_threads, serial_blas
from spartan.labelled.limits import require_memory
from spartan.labelled.numeric import as_count

Dims = tuple[Hashable, ...]
# A task holds about this many numbers of input or of one output, unless a single slice is larger.
TASK_NUMBERS = 1 << 22
# Each task sets its data up anew, so it takes at least this many targets.
FEWEST_TARGETS = 1 << 14


@dataclass(frozen=True)
class Operand:
    """Variables that a task reads side by side, such as the coordinates, and the space in which they lie."""

    variables: Sequence[xr.Variable]
    space: str | None = None


@dataclass(frozen=True)
class Space:
    """Dimensions that a task sees flattened into points. With `chunks` they may be split among tasks."""

    sizes: Mapping[Hashable, int]
    chunks: Mapping[Hashable, Any] | None = None


@dataclass(frozen=True)
class Output:
    """A result: a number for each slice, or for each point of these spaces."""

    spaces: tuple[str, ...] = ()
    dtype: Any = np.float64


@dataclass(frozen=True)
class Part:
    """An operand within one task. Slices that share their values share a row of `table`."""

    table: Floats
    """Distinct rows x variables x points."""
    rows: NDArray[np.intp]
    """The row of each slice."""

    def __getitem__(self, member: int) -> Floats:
        return self.table[self.rows[member]]


Task = Callable[[dict[str, Part], int], Mapping[str, NDArray]]
"""Takes the parts and a thread count, and returns arrays whose first axis is the slice."""


@dataclass(frozen=True)
class Plan:
    """What to map over. `pooled` dimensions come last among the slices, and the task reduces them."""

    ensemble: Mapping[Hashable, int]
    spaces: Mapping[str, Space]
    operands: Mapping[str, Operand]
    outputs: Mapping[str, Output]
    pooled: Mapping[Hashable, int] = field(default_factory=dict)
    lazy: bool = False
    """Build a graph even if no operand is backed by dask."""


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
    runner = _Runner(
        task,
        {name: (len(op.variables), op.space) for name, op in plan.operands.items()},
        dict(plan.outputs),
        {name: tuple(space.sizes.values()) for name, space in plan.spaces.items() if space.chunks is None},
        len(plan.ensemble),
        len(loop),
        threads,
    )
    flat = [array for group in arrays.values() for array in group]
    sizes = {
        name: {**plan.ensemble, **{d: n for space in out.spaces for d, n in plan.spaces[space].sizes.items()}}
        for name, out in plan.outputs.items()
    }
    if plan.lazy or any(hasattr(array, "dask") for array in flat):
        results = _graph(runner, plan, arrays)
    else:
        require_memory(sum(math.prod(shape.values()) for shape in sizes.values()))
        results = runner(*flat)
    return {name: xr.Variable(tuple(shape), results[name]) for name, shape in sizes.items()}


def _aligned(variable: xr.Variable, dims: Dims) -> Any:
    """Return the data with exactly these axes, of length 1 where the variable does not have them."""
    data = variable.transpose(*(d for d in dims if d in variable.dims)).data
    return data[(*(slice(None) if d in variable.dims else None for d in dims), ...)] if dims else data


@dataclass(frozen=True)
class _Runner:
    """Turns blocks into parts, runs the task, and gives its results their shape. It holds no data."""

    task: Task
    operands: dict[str, tuple[int, str | None]]
    outputs: dict[str, Output]
    whole_spaces: dict[str, tuple[int, ...]]
    kept: int
    loops: int
    threads: int | None

    def __call__(self, *blocks: NDArray) -> dict[str, NDArray]:
        loop = np.broadcast_shapes(*(np.shape(block)[: self.loops] for block in blocks))
        shapes, parts, remaining = dict(self.whole_spaces), {}, iter(blocks)
        for name, (count, space) in self.operands.items():
            group = [np.asarray(next(remaining)) for _ in range(count)]
            shape = np.broadcast_shapes(*(block.shape for block in group))
            own = shape[: self.loops]
            inner = shapes.setdefault(space, shape[self.loops :]) if space else ()
            if count == 1:
                table = np.broadcast_to(group[0], own + inner)
            else:
                table = np.stack([np.broadcast_to(block, own + inner) for block in group], axis=self.loops)
            table = np.ascontiguousarray(table).reshape(math.prod(own), count, math.prod(inner))
            parts[name] = Part(table, np.broadcast_to(np.arange(len(table)).reshape(own), loop).ravel())
        with serial_blas():
            results = self.task(parts, self.threads or (1 if _inside_dask() else available_threads()))
        return {
            name: np.asarray(results[name], out.dtype).reshape(
                sum((shapes[s] for s in out.spaces), loop[: self.kept])
            )
            for name, out in self.outputs.items()
        }


def _inside_dask() -> bool:
    frame: Any = sys._getframe()
    while frame := frame.f_back:
        if frame.f_globals.get("__name__") in ("dask._task_spec", "dask.local", "distributed.worker"):
            return True
    return False


def _chunks(plan: Plan) -> dict[tuple[str, Hashable], tuple[int, ...]]:
    """Choose every dimension's chunks: the operands' own where they may be kept, and small enough to hold."""
    from dask.array.core import normalize_chunks

    def own(dim: Hashable, space: str | None = None) -> Any:
        variables = [v for op in plan.operands.values() if space in (None, op.space) for v in op.variables]
        return next((v.chunksizes[dim] for v in variables if dim in v.chunksizes), None)

    def split(sizes: Mapping[Hashable, int], wishes: list[Any], numbers: int) -> tuple[tuple[int, ...], ...]:
        shape = tuple(sizes.values())
        if 0 in shape or not shape:
            return tuple((n,) for n in shape)
        return normalize_chunks(tuple(wishes), shape, limit=max(numbers, 1), dtype=np.uint8)

    whole = [math.prod(space.sizes.values()) for space in plan.spaces.values() if space.chunks is None]
    room = TASK_NUMBERS // max(max(whole, default=1) * math.prod(plan.pooled.values()), 1)
    loop = split(plan.ensemble, [own(dim) or "auto" for dim in plan.ensemble], room)
    if math.prod(map(max, loop)) > 4 * max(room, 1):
        loop = split(plan.ensemble, ["auto"] * len(loop), room)
    members = max(math.prod(map(max, loop)), 1)
    require_memory(4 * members * max(whole, default=1), lazy=True)
    chunks = {("", dim): sizes for dim, sizes in zip(plan.ensemble, loop, strict=True)}
    chunks |= {("", dim): (size,) for dim, size in plan.pooled.items()}
    for name, space in plan.spaces.items():
        wishes = [
            -1 if space.chunks is None else space.chunks.get(d) or own(d, name) or "auto" for d in space.sizes
        ]
        pieces = split(space.sizes, wishes, max(TASK_NUMBERS // 4 // members, FEWEST_TARGETS))
        chunks |= {(name, dim): sizes for dim, sizes in zip(space.sizes, pieces, strict=True)}
    return chunks


def _graph(runner: _Runner, plan: Plan, arrays: dict[str, list[Any]]) -> dict[str, Any]:
    import dask.array as da

    chunks = _chunks(plan)
    axis = {key: i for i, key in enumerate(chunks)}
    sizes = list(chunks.values())

    def axes(space: str | None) -> tuple[int, ...]:
        return tuple(axis[space, dim] for dim in plan.spaces[space].sizes) if space else ()

    kept, loops = tuple(range(len(plan.ensemble))), tuple(range(len(plan.ensemble) + len(plan.pooled)))
    arguments: list[Any] = []
    for name, group in arrays.items():
        index = loops + axes(plan.operands[name].space)
        for array in group:
            wanted = tuple(
                sizes[i] if n == sum(sizes[i]) else (1,) for i, n in zip(index, array.shape, strict=True)
            )
            lazy = (
                array.rechunk(wanted) if hasattr(array, "dask") else da.from_array(array, wanted, name=False)
            )
            arguments += [lazy, index]
    # Every axis stays in the graph's index, so that no block is ever concatenated or copied.
    every = tuple(range(len(sizes)))
    unused = {i: sum(sizes[i]) for i in every if not any(i in index for index in arguments[1::2])}
    name = f"spartan-{type(runner.task).__name__.strip('_').lower()}-{uuid.uuid4().hex}"
    bundles = da.blockwise(
        runner,
        every,
        *arguments,
        name=name,
        new_axes=unused,
        align_arrays=False,
        meta=np.empty((0,) * len(every), object),
    )
    results = {}
    for key, out in plan.outputs.items():
        index = sum(map(axes, out.spaces), kept)
        results[key] = _pick(bundles, key, index, tuple(sizes[i] for i in index), out.dtype)
    return results


def _pick(
    bundles: Any, key: str, index: tuple[int, ...], chunks: tuple[tuple[int, ...], ...], dtype: Any
) -> Any:
    """Take one result out of the tasks' bundles. Along axes that it lacks, the first task speaks for all."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name, layer, getter = f"{key}-{bundles.name}", {}, operator.itemgetter(key)
    for block in np.ndindex(*map(len, chunks)):
        place = dict(zip(index, block, strict=True))
        layer[(name, *block)] = (getter, (bundles.name, *(place.get(i, 0) for i in range(bundles.ndim))))
    graph = HighLevelGraph.from_collections(name, layer, [bundles])
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
