"""A plan as a dask graph: the choice of chunks, and one task for each."""

import itertools
import math
import operator
import sys
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from spartan.errors import SpartanWarning, gathering, warn
from spartan.labelled.engine.blocks import Block, Entries, Reader, read_again
from spartan.labelled.engine.limits import TRIFLE, require_room, task_bytes, task_memory
from spartan.labelled.engine.plan import Boxes, Output, Plan, Steps
from spartan.labelled.engine.runner import WHOLE, Runner

# Each task sets its data up anew, so it takes at least this many targets.
FEWEST_TARGETS = 1 << 14
# Small slices cost time and not memory, so a task takes about this many at most.
MOST_SLICES = 256
# The data's own chunks are kept up to this many times the size that would have been chosen.
LEEWAY = 4

Chunks = tuple[tuple[int, ...], ...]
Axis = tuple[str, Hashable]
"""A space, and a dimension of it."""


def _split(sizes: Mapping[Hashable, int], wishes: Sequence[Any], numbers: int) -> Chunks:
    shape = tuple(sizes.values())
    if 0 in shape or not shape:
        return tuple((n,) for n in shape)
    return normalize_chunks(tuple(wishes), shape, limit=max(numbers, 1), dtype=np.uint8)


def _largest(chunks: Chunks) -> int:
    return math.prod(map(max, chunks))


def _chunks(plan: Plan, arrays: list[list[Any]], task_numbers: int) -> dict[Axis, Sequence[Steps]]:
    """Choose the chunks of what may be split: the operands' own where they are small enough to hold."""
    own: dict[tuple[str | None, Hashable], tuple[int, ...]] = {}
    for op, group in zip(plan.operands.values(), arrays, strict=True):
        for variable, array in zip(op.variables, group, strict=True):
            for dim, sizes in zip(variable.dims, getattr(array, "chunks", ()), strict=False):
                own.setdefault(("" if dim in plan.ensemble else op.space, dim), sizes)
    tiled, read = (plan.cut.targets, plan.cut.points) if plan.cut else ({}, {})

    def pieces(name: str, numbers: int) -> Chunks:
        sizes, asked = plan.spaces[name].sizes, plan.spaces[name].chunks
        wishes = {d: -1 if asked is None else asked.get(d) or own.get((name, d), "auto") for d in sizes}
        wishes |= {d: tuple(map(len, each)) for d, each in tiled.items() if name == "target"}
        return _split(sizes, list(wishes.values()), numbers)

    def points(numbers: int) -> dict[str, int]:
        return {name: read.get(name) or _largest(pieces(name, numbers)) for name in plan.spaces}

    def targets(slices: int) -> int:
        return max(task_numbers // 4 // max(slices, 1), FEWEST_TARGETS)

    room = max(
        task_numbers // max(max(points(FEWEST_TARGETS).values()) * math.prod(plan.pooled.values()), 1), 1
    )
    most = min(room, MOST_SLICES) if "values" in plan.operands else room
    asked = [plan.chunks.get(dim) or own.get(("", dim), "auto") for dim in plan.ensemble]
    loop = _split(plan.ensemble, asked, most)
    if _largest(loop) > LEEWAY * (room if set(plan.chunks.values()) - {"auto"} else most):
        loop = _split(plan.ensemble, ["auto"] * len(loop), most)
    while (slices := _largest(loop)) > 1:
        needed = task_bytes(plan, slices, points(targets(slices)), True)
        if needed <= TRIFLE or needed <= task_memory(True):
            break
        loop = _split(plan.ensemble, ["auto"] * len(loop), slices // 2)
    require_room(plan, slices, points(targets(slices)), True)
    chosen: dict[Axis, tuple[int, ...]] = {("", d): c for d, c in zip(plan.ensemble, loop, strict=True)}
    for name, space in plan.spaces.items():
        if space.chunks is not None:
            chosen |= {(name, d): c for d, c in zip(space.sizes, pieces(name, targets(slices)), strict=True)}
    return {axis: _ranges(sizes) for axis, sizes in chosen.items()} | {
        ("target", dim): each for dim, each in tiled.items()
    }


def _ranges(sizes: Sequence[int]) -> list[Steps]:
    return [Steps(range(*ends)) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


def lazy_results(runner: Runner, plan: Plan, arrays: list[list[Any]], task_numbers: int) -> dict[str, Any]:
    """Return a dask array for each output. A task calls `runner` on blocks of about `task_numbers`."""
    far = [[a.results.entries(a.entry) if _is_merged(a) else a for a in group] for group in arrays]
    near = _read_apart(plan, arrays, far) if plan.cut and plan.cut.targets else far
    chunks = _chunks(plan, far, task_numbers)
    sizes = {axis: tuple(map(len, each)) for axis, each in chunks.items()}
    token = tokenize(runner, list(sizes.items()), plan.cut and plan.cut.points, arrays)
    name, reader = f"spartan-{type(runner.task).__name__.strip('_').lower()}-{token}", Reader(token)
    reader.tasks[runner_key := f"spartan-runner-{token}"] = (partial(_same, runner),)
    known: dict[Hashable, tuple[list[Any], list[Hashable]]] = {}

    def operand(number: int, op: Any, box: Mapping[Hashable, Steps], first: bool) -> Any:
        """Return an operand's blocks in a box, and the keys that they read."""
        if (label := (number, *(box.get(dim) for dim in spanned[number]))) not in known:
            group = (near if first else far)[number]
            blocks = [reader.block(array, dims, box) for array, dims in zip(group, op.dims, strict=True)]
            known[label] = blocks, [p.key for b in blocks if isinstance(b, Block) for p in b.pieces]
        return known[label]

    spanned = [list({dim for dims in op.dims for dim in dims}) for op in runner.operands.values()]
    for at in np.ndindex(*map(len, chunks.values())):
        split: dict[str, dict[Hashable, Steps]] = {"": {}}
        for ((space, dim), each), i in zip(chunks.items(), at, strict=True):
            split.setdefault(space, {})[dim] = each[i]
        boxes: Boxes = {space: [box] for space, box in split.items()}
        boxes = {**boxes, **plan.cut.read(split.get("target", {}))} if plan.cut else boxes
        found = [
            [
                operand(number, op, {**split[""], **box}, not k)
                for k, box in enumerate(boxes.get(op.space, WHOLE) if op.space else WHOLE)
            ]
            for number, op in enumerate(runner.operands.values())
        ]
        keys = list(dict.fromkeys(key for each in found for _, own in each for key in own))
        blocks = [[own for own, _ in each] for each in found]
        reader.tasks[(name, *at)] = (_Call(boxes, blocks, keys), runner_key, *keys)
    used = {a.name: a.dask for group in (*near, *far) for a in group if hasattr(a, "dask")}
    earlier = HighLevelGraph.merge(*used.values())
    graph = HighLevelGraph({**earlier.layers, name: reader.tasks}, {**earlier.dependencies, name: set(used)})
    results = _Results(graph, name, sizes, runner)
    if any(space for space, _ in chunks) or any(
        {"sample", "target"} & {*o.spaces} for o in plan.outputs.values()
    ):
        return {key: results.array(key) for key in plan.outputs}
    return results.merged()


def _read_apart(plan: Plan, arrays: list[list[Any]], sources: list[list[Any]]) -> list[list[Any]]:
    """Return the sources with a second reading of what is cut, which waits for a lazy model."""
    assert plan.cut
    spaces = [op.space for op in plan.operands.values()]
    numbers = (a for space, group in zip(spaces, arrays, strict=True) if not space for a in group)
    model = next((a for a in numbers if hasattr(a, "dask")), None)
    return [
        [
            read_again(a, model) if space in (*plan.cut.points, "target") and hasattr(a, "dask") else a
            for a in group
        ]
        for space, group in zip(spaces, sources, strict=True)
    ]


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True, eq=False)
class _Call:
    """One task of the graph: its boxes, and how to put its blocks together from the values of `keys`."""

    boxes: Boxes
    blocks: list[list[list[Any]]]
    keys: list[Hashable]

    def __call__(self, runner: Runner, *values: Any) -> dict[str, Any]:
        found = dict(zip(self.keys, values, strict=True))
        blocks = [
            [[block.of(found) if isinstance(block, Block) else block for block in group] for group in each]
            for each in self.blocks
        ]
        with gathering() as messages:
            results = runner(self.boxes, blocks)
        for message in messages:
            _pass_on(message)
        return results


def _pass_on(message: str) -> None:
    """Give a warning. That of a worker in another process goes to its clients too."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            if not distributed.get_worker().address.startswith("inproc"):
                distributed.warn(message, SpartanWarning)
                return
    warn(message)


@dataclass(frozen=True, eq=False)
class _Results:
    """The tasks of a plan, each of which gives a dict of all its results."""

    graph: HighLevelGraph
    name: str
    sizes: dict[Axis, tuple[int, ...]]
    runner: Runner

    def _axes(self, out: Output) -> list[tuple[Axis, tuple[int, ...]]]:
        spaces = self.runner.spaces
        axes = [("", dim) for dim in list(spaces[""])[: self.runner.kept]]
        axes += [(space, dim) for space in out.spaces for dim in spaces[space]]
        return [(axis, self.sizes.get(axis, (spaces[axis[0]][axis[1]],))) for axis in axes]

    def array(self, key: str, kind: type = da.Array) -> Any:
        """Take one result out of the tasks. Along axes that it lacks, the first task speaks for all."""
        out, name, getter = self.runner.outputs[key], f"{key}-{self.name}", operator.itemgetter(key)
        axes, layer = dict(self._axes(out)), {}
        for block in np.ndindex(*map(len, axes.values())):
            at = dict(zip(axes, block, strict=True))
            layer[(name, *block)] = (getter, (self.name, *(at.get(axis, 0) for axis in self.sizes)))
        meta = np.empty((0,) * len(axes), out.dtype)
        return kind(self._with(name, layer), name, tuple(axes.values()), meta=meta)

    def _with(self, name: str, layer: dict[Any, Any]) -> HighLevelGraph:
        return HighLevelGraph(
            {**self.graph.layers, name: layer}, {**self.graph.dependencies, name: {self.name}}
        )

    def entries(self, key: str) -> Entries:
        """Return a result for each slice as a later plan reads it, with no tasks of its own."""
        chunks = tuple(sizes for _, sizes in self._axes(self.runner.outputs[key]))
        return Entries(self.name, key, chunks, tuple(map(sum, chunks)), len(self.sizes), self.graph)

    def merged(self) -> dict[str, Any]:
        """Return results of a few numbers for each slice, in chunks so large that there are few tasks."""
        wanted, groups = len(self.runner.outputs), {}
        for axis, own in reversed(self.sizes.items()):
            groups[axis] = [range(i, min(i + wanted, len(own))) for i in range(0, len(own), wanted)]
            wanted = -(-wanted // len(own))
        name, layer = f"merged-{self.name}", {}
        runs = [groups[axis] for axis in self.sizes]
        for at in np.ndindex(*map(len, runs)):
            chosen = [each[i] for each, i in zip(runs, at, strict=True)]
            keys = [(self.name, *block) for block in itertools.product(*chosen)]
            layer[(name, *at)] = (partial(_concatenated, tuple(map(len, chosen))), *keys)
        sizes = {
            axis: tuple(sum(own[i] for i in run) for run in groups[axis]) for axis, own in self.sizes.items()
        }
        merged = _Results(self._with(name, layer), name, sizes, self.runner)
        arrays = {key: merged.array(key, _Merged) for key in self.runner.outputs}
        for key, array in arrays.items():
            array.results, array.entry, array.made_as = self, key, array.name
        return arrays


def _concatenated(grid: tuple[int, ...], *results: dict[str, Any]) -> dict[str, Any]:
    for axis, n in reversed(list(enumerate(grid))):
        runs = [results[i : i + n] for i in range(0, len(results), n)]
        results = tuple(
            {key: np.concatenate([one[key] for one in run], axis) for key in run[0]} for run in runs
        )
    return results[0]


class _Merged(da.Array):
    """A result in merged chunks. A selection from it, or a map made with it, runs only the tasks it needs."""

    results: _Results
    entry: str
    made_as: str

    def __getitem__(self, index: Any) -> Any:
        return self.results.array(self.entry)[index] if _is_merged(self) else super().__getitem__(index)


def _is_merged(array: Any) -> bool:
    # Assigning to a dask array gives it a new name.
    return isinstance(array, _Merged) and array.name == getattr(array, "made_as", None)
