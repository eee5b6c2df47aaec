"""Inside a task: blocks of the operands become parts, and the results get their shape."""

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan.core.runtime.arrays import PASS_BLOCK
from spartan.core.runtime.blas import serial_blas
from spartan.core.runtime.threads import map_blocks
from spartan.labelled.engine.plan import Box, Boxes, Layer, Output, Part, Plan, Task

Dims = tuple[Hashable, ...]
Sizes = Mapping[Hashable, int]
Indexer = tuple[slice | NDArray[np.intp], ...]
WHOLE: Sequence[Box] = ({},)


def compact(index: range | NDArray[np.intp]) -> slice | NDArray[np.intp]:
    """Return a run of positions as a slice, which copies nothing."""
    if len(index) and (isinstance(index, range) or (np.diff(index) == 1).all()):
        return slice(int(index[0]), int(index[-1]) + 1)
    return np.asarray(index, np.intp)


def outer(indexer: Indexer, shape: Sequence[int]) -> Any:
    """Return the NumPy index of every combination of these positions along each axis."""
    if sum(not isinstance(at, slice) for at in indexer) < 2:
        return (*indexer, ...)
    return np.ix_(*(np.arange(n)[at] for at, n in zip(indexer, shape, strict=True)))


def taken(array: Any, dims: Dims, box: Box) -> NDArray:
    """Return the part of an array in memory that lies in a box."""
    indexer = tuple(compact(box[dim].index) if dim in box else slice(None) for dim in dims)
    return np.asarray(array)[outer(indexer, np.shape(array))]


def shape_in(sizes: Sizes, box: Box) -> tuple[int, ...]:
    """Return the shape of a box."""
    return tuple(len(box[dim]) if dim in box else size for dim, size in sizes.items())


class _Layout(NamedTuple):
    """An operand without its values."""

    dims: tuple[Dims, ...]
    space: str | None
    names: tuple[str, ...]
    layer: Layer | None


@dataclass(frozen=True)
class Runner:
    """Runs a task on blocks. It holds no data."""

    task: Task
    operands: dict[str, _Layout]
    outputs: dict[str, Output]
    spaces: dict[str, Sizes]
    """The space "" holds the ensemble dimensions, of which the first `kept` are not pooled."""
    kept: int
    threads: int

    @classmethod
    def of(cls, task: Task, plan: Plan, threads: int) -> "Runner":
        """Return the runner for a plan."""
        operands = {
            name: _Layout(tuple(v.dims for v in op.variables), op.space, op.names, op.layer)
            for name, op in plan.operands.items()
        }
        spaces = {name: space.sizes for name, space in plan.spaces.items()}
        spaces[""] = {**plan.ensemble, **plan.pooled}
        return cls(task, operands, dict(plan.outputs), spaces, len(plan.ensemble), threads)

    def __call__(self, boxes: Boxes, blocks: Sequence[Sequence[Sequence[NDArray]]]) -> dict[str, NDArray]:
        """Take, for each operand and each box of its space, a block of each variable.

        Where the data are cut, the task also gets the parts "positions", which says where each point
        stands in the whole, and "own", which lists the points of its own tile.
        """
        shapes = {name: shape_in(sizes, boxes.get(name, WHOLE)[0]) for name, sizes in self.spaces.items()}
        fresh = {name: [~_inner(self.spaces[name], box) for box in each[1:]] for name, each in boxes.items()}
        loop, parts, rows = shapes[""], {}, {}
        for (name, op), groups in zip(self.operands.items(), blocks, strict=True):
            sizes, own = (self.spaces[op.space], boxes.get(op.space, WHOLE)) if op.space else ({}, WHOLE)
            spanned = {dim for dims in op.dims for dim in dims} if loop else ()
            slices = tuple(n if dim in spanned else 1 for dim, n in zip(self.spaces[""], loop, strict=True))
            tables = [
                self._table(op, group, (*self.spaces[""], *sizes), slices, shape_in(sizes, box))
                for group, box in zip(groups, own, strict=True)
            ]
            if slices not in rows:
                rows[slices] = (
                    np.arange(math.prod(slices)).reshape(slices) + np.zeros(loop, np.intp)
                ).ravel()
            parts[name] = Part(_joined(tables, fresh.get(op.space or "")), rows[slices], op.names, op.layer)
        if sample := boxes.get("sample"):
            sizes, shared = self.spaces["sample"], np.zeros(math.prod(loop), np.intp)
            places = [_positions(sizes, box).reshape(1, 1, -1) for box in sample]
            parts["positions"] = Part(_joined(places, fresh["sample"]), shared)
            parts["own"] = Part(np.flatnonzero(_inner(sizes, sample[0]))[None, None], shared)
        with serial_blas():
            results = self.task(parts, self.threads)
        return {
            name: np.asarray(results[name], out.dtype).reshape(
                sum((shapes[space] for space in out.spaces), loop[: self.kept])
            )
            for name, out in self.outputs.items()
        }

    def _table(
        self,
        op: _Layout,
        group: Sequence[NDArray],
        dims: Dims,
        slices: tuple[int, ...],
        inner: tuple[int, ...],
    ) -> NDArray:
        """Return distinct slices x variables x points."""
        shape = math.prod(slices), len(group), math.prod(inner)
        if not dims:
            return np.array(group, float if len(group) != 1 else None).reshape(shape)
        group = [_aligned(block, own, dims) for block, own in zip(group, op.dims, strict=True)]
        if len(group) == 1:
            whole = (
                group[0] if group[0].shape == slices + inner else np.broadcast_to(group[0], slices + inner)
            )
            return np.ascontiguousarray(whole).reshape(shape)
        table = np.empty((*slices, len(group), *inner))
        before: tuple[Any, ...] = (slice(None),) * len(slices)

        def copy(rows: slice) -> None:
            for row in range(rows.start, rows.stop):
                table[(*before, row)] = group[row]

        map_blocks(copy, len(group), 1 if table.size > PASS_BLOCK else len(group) or 1, self.threads)
        return table.reshape(shape)


def _aligned(block: NDArray, own: Dims, dims: Dims) -> NDArray:
    """Return a block with exactly these axes, of length 1 where it does not have them."""
    block = np.asarray(block)
    if own == dims:
        return block
    block = block.transpose([own.index(dim) for dim in dims if dim in own])
    return block[(*(slice(None) if dim in own else None for dim in dims), ...)]


def _inner(sizes: Sizes, box: Box) -> NDArray[np.bool_]:
    """Return, for each point of a box, whether it is inner along every dimension."""
    inner = np.ones(shape_in(sizes, box), bool)
    for dim, steps in box.items():
        if steps.inner is not None:
            inner &= _aligned(steps.inner, (dim,), tuple(sizes))
    return inner.ravel()


def _positions(sizes: Sizes, box: Box) -> NDArray[np.intp]:
    axes = [np.asarray(box[dim].index) if dim in box else np.arange(n) for dim, n in sizes.items()]
    pairs = zip(axes, sizes.values(), strict=True)
    return functools.reduce(lambda flat, pair: np.add.outer(flat * pair[1], pair[0]), pairs, np.array(0))


def _joined(tables: list[NDArray], fresh: list[NDArray[np.bool_]] | None) -> NDArray:
    """Lay the points of several boxes end to end, leaving out those that an earlier box covers."""
    if not fresh:
        return tables[0]
    rest = (table.compress(new, axis=2) for table, new in zip(tables[1:], fresh, strict=True))
    return np.concatenate([tables[0], *rest], axis=2)
