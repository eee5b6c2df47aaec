"""A plan as a dask graph: the choice of chunks, and one task for each."""

import math
import operator
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from spartan.labelled.engine.limits import require_memory
from spartan.labelled.engine.plan import Plan

# Each task sets its data up anew, so it takes at least this many targets.
FEWEST_TARGETS = 1 << 14


def _chunks(plan: Plan, task_numbers: int) -> dict[tuple[str, Hashable], tuple[int, ...]]:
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

    def pieces(name: str, numbers: int) -> tuple[tuple[int, ...], ...]:
        sizes, asked = plan.spaces[name].sizes, plan.spaces[name].chunks
        return split(
            sizes, [-1 if asked is None else asked.get(d) or own(d, name) or "auto" for d in sizes], numbers
        )

    whole = [math.prod(space.sizes.values()) for space in plan.spaces.values() if space.chunks is None]
    least = max(math.prod(map(max, pieces(name, FEWEST_TARGETS))) for name in plan.spaces)
    room = task_numbers // max(least * math.prod(plan.pooled.values()), 1)
    loop = split(plan.ensemble, [own(dim) or "auto" for dim in plan.ensemble], room)
    if math.prod(map(max, loop)) > 4 * max(room, 1):
        loop = split(plan.ensemble, ["auto"] * len(loop), room)
    members = max(math.prod(map(max, loop)), 1)
    require_memory(4 * members * max(whole, default=1), lazy=True)
    chunks = {("", dim): sizes for dim, sizes in zip(plan.ensemble, loop, strict=True)}
    chunks |= {("", dim): (size,) for dim, size in plan.pooled.items()}
    for name, space in plan.spaces.items():
        sizes = pieces(name, max(task_numbers // 4 // members, FEWEST_TARGETS))
        chunks |= {(name, dim): each for dim, each in zip(space.sizes, sizes, strict=True)}
    return chunks


def lazy_results(
    runner: Callable[..., Any], label: str, plan: Plan, arrays: dict[str, list[Any]], task_numbers: int
) -> dict[str, Any]:
    """Return a dask array for each output. A task calls `runner` on blocks of about `task_numbers`."""
    import dask.array as da
    from dask.base import tokenize

    chunks = _chunks(plan, task_numbers)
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
            lazy = array.rechunk(wanted) if hasattr(array, "dask") else da.from_array(array, wanted)
            arguments += [lazy, index]
    # Every axis stays in the graph's index, so that no block is ever concatenated or copied.
    every = tuple(range(len(sizes)))
    unused = {i: sum(sizes[i]) for i in every if not any(i in index for index in arguments[1::2])}
    name = f"spartan-{label}-{tokenize(runner, sizes, *arguments)}"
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

    name, getter = f"{key}-{bundles.name}", operator.itemgetter(key)
    layer: dict[Any, Any] = {}
    for block in np.ndindex(*map(len, chunks)):
        place = dict(zip(index, block, strict=True))
        layer[(name, *block)] = (getter, (bundles.name, *(place.get(i, 0) for i in range(bundles.ndim))))
    graph = HighLevelGraph.from_collections(name, layer, [bundles])
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
