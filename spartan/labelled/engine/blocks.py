"""The blocks that tasks read, put together from the chunks of dask arrays."""

import itertools
import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.core import flatten
from dask.graph_manipulation import checkpoint
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from spartan.labelled.engine.plan import Box, Steps
from spartan.labelled.engine.runner import Dims, Indexer, compact, outer, taken

# An array in memory of up to so many numbers travels with each task that reads it.
CARRIED = 1 << 12
# A task takes whole chunks while they hold at most this many times what it reads, or the second figure.
# Otherwise each chunk is cut where it is read, and let go.
EXCESS, SMALL = 2, 1 << 18

ALL = slice(None)


class Piece(NamedTuple):
    """What a block takes from one task's value, or from its entry `name`, and where it puts that."""

    key: Hashable
    take: Indexer
    put: Indexer
    name: str | None = None

    def of(self, value: Any) -> NDArray:
        """Return the piece of the value."""
        array = np.asarray(value if self.name is None else value[self.name])
        return array[outer(self.take, array.shape)]


class Block(NamedTuple):
    """How to put a block together."""

    shape: tuple[int, ...]
    pieces: Sequence[Piece]

    def of(self, values: dict[Hashable, Any]) -> NDArray:
        """Return the block, from the values of the tasks that its pieces name."""
        arrays = [piece.of(values[piece.key]) for piece in self.pieces]
        if len(arrays) == 1:
            return arrays[0]
        block = np.empty(self.shape, arrays[0].dtype)
        for piece, array in zip(self.pieces, arrays, strict=True):
            block[outer(piece.put, self.shape)] = array
        return block


class Entries(NamedTuple):
    """An array whose chunks are the entry `entry` of the dicts that the tasks `name` give."""

    name: str
    entry: str
    chunks: tuple[tuple[int, ...], ...]
    shape: tuple[int, ...]
    loops: int
    """So many leading axes number the tasks. The rest are whole."""
    dask: HighLevelGraph


def _copied(block: Block, *values: Any) -> NDArray:
    return block.of(dict(zip((piece.key for piece in block.pieces), values, strict=True))).copy()


class Reader:
    """Collects the tasks that cut and thin chunks, each once however many blocks need it."""

    def __init__(self, token: str) -> None:
        self.token = token
        self.tasks: dict[Any, Any] = {}
        self._blocks: dict[Hashable, Block | NDArray] = {}
        self._keys: dict[Hashable, Hashable] = {}
        self._edges: dict[Hashable, Any] = {}
        self._splits: dict[Hashable, list[tuple[int, Any, Any]]] = {}

    def block(self, array: Any, dims: Dims, box: Box) -> Block | NDArray:
        """Return the part of an array that lies in a box: its values if they are few, or how to get them."""
        steps = tuple(box.get(dim) for dim in dims)
        if (known := (id(array), steps)) not in self._blocks:
            self._blocks[known] = self._block(array, dims, steps)
        return self._blocks[known]

    def _block(self, array: Any, dims: Dims, steps: tuple[Steps | None, ...]) -> Block | NDArray:
        whole = (ALL,) * len(dims)
        shape = tuple(n if at is None else len(at) for at, n in zip(steps, array.shape, strict=True))
        if not hasattr(array, "dask"):
            values = taken(array, dims, {d: at for d, at in zip(dims, steps, strict=True) if at is not None})
            if values.size <= CARRIED:
                return values
            return Block(shape, [Piece(self._add("block", values), whole, whole)])
        if not all(shape):
            return np.empty(shape)
        if any(at and at.blocks for at in steps):
            return Block(shape, self._from_thinned(array, dims, steps))
        if id(array) not in self._edges:
            self._edges[id(array)] = [self._edges_of(chunks) for chunks in array.chunks]
        splits = [self._split(at, edges) for at, edges in zip(steps, self._edges[id(array)], strict=True)]
        touched = math.prod(
            sum(c[i] for i, *_ in split) for split, c in zip(splits, array.chunks, strict=True)
        )
        pieces = []
        for chosen in itertools.product(*splits):
            at, take, put = zip(*chosen, strict=True) if chosen else ((), (), ())
            if isinstance(array, Entries):
                piece = Piece((array.name, *at[: array.loops]), take, put, array.entry)
            else:
                piece = Piece((array.name, *at), take, put)
            if touched > max(EXCESS * math.prod(shape), SMALL) and any(part is not ALL for part in take):
                piece = Piece(self._task("cut", Block((), [piece])), whole, put)
            pieces.append(piece)
        return Block(shape, pieces)

    def _from_thinned(self, array: Any, dims: Dims, steps: tuple[Steps | None, ...]) -> list[Piece]:
        """Return pieces of the shared blocks of a thinned array, so that no task waits on many chunks."""
        splits: list[Any] = []
        for at in steps:
            if at and at.blocks:
                found = self._split(at, self._edges_of(tuple(map(len, at.blocks))))
                splits.append([(at.blocks[i], take, put) for i, take, put in found])
            else:
                splits.append([(at, ALL, ALL)])
        pieces = []
        for chosen in itertools.product(*splits):
            own, take, put = zip(*chosen, strict=True)
            if (known := (id(array), own)) not in self._keys:
                block = self._block(array, dims, own)
                assert isinstance(block, Block)
                self._keys[known] = self._task("thin", block)
            pieces.append(Piece(self._keys[known], take, put))
        return pieces

    def _edges_of(self, chunks: tuple[int, ...]) -> NDArray[np.intp]:
        """Return where chunks start and end, as one object for equal chunks."""
        if chunks not in self._edges:
            self._edges[chunks] = np.cumsum([0, *chunks])
        return self._edges[chunks]

    def _split(self, steps: Steps | None, edges: NDArray[np.intp]) -> list[tuple[int, Any, Any]]:
        """Return each chunk that holds some of the steps, their places in it, and those in the block."""
        if (known := (steps, id(edges))) in self._splits:
            return self._splits[known]
        found: list[tuple[int, Any, Any]] = []
        take: Any
        index = range(edges[-1]) if steps is None else steps.index if steps.among is None else steps.among
        if isinstance(index, range):
            first, last = np.searchsorted(edges, [index[0], index[-1]], "right") - 1
            for i in range(first, last + 1):
                start, stop = max(index.start, edges[i]), min(index.stop, edges[i + 1])
                take = (
                    ALL
                    if stop - start == edges[i + 1] - edges[i]
                    else slice(start - edges[i], stop - edges[i])
                )
                found.append((i, take, slice(start - index.start, stop - index.start)))
        else:
            homes = np.searchsorted(edges, index, "right") - 1
            order = np.argsort(homes, kind="stable")
            for put in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1):
                i = int(homes[put[0]])
                take = compact(index[put] - edges[i])
                whole = isinstance(take, slice) and len(put) == edges[i + 1] - edges[i]
                found.append((i, ALL if whole else take, compact(put)))
        return self._splits.setdefault(known, found)

    def _task(self, kind: str, block: Block) -> Hashable:
        return self._add(kind, (partial(_copied, block), *(piece.key for piece in block.pieces)))

    def _add(self, kind: str, task: Any) -> Hashable:
        self.tasks[key := (f"spartan-{kind}-{self.token}", len(self.tasks))] = task
        return key


def read_again(array: da.Array, after: da.Array | None) -> da.Array:
    """Return a copy of a dask array with tasks of its own, none of which starts before `after` is known.

    Chunks that serve both a sample of the whole and their own tile would otherwise stay in memory from the
    one to the other, and workers that are idle during a fit would read all the data ahead of it.
    """
    try:
        return _cloned(array, after)
    except (ImportError, AttributeError, TypeError):
        # Dask's internals have changed. The results are the same without the copy, in more memory.
        return array


def _cloned(array: da.Array, after: da.Array | None) -> da.Array:
    # Dask's own `bind` loses the dependencies of slices and of changes of chunks.
    from dask._task_spec import Task, TaskRef, convert_legacy_graph
    from dask.base import clone_key

    tasks = convert_legacy_graph(dict(array.dask))
    if not tasks.keys() >= set(flatten(array.__dask_keys__())):
        # The chunks are on a cluster already.
        return array
    gate: Any = None if after is None else checkpoint(after)
    seed = "again" if after is None else after.name
    keys, layer = {key: clone_key(key, seed) for key in tasks}, {}
    for key, task in tasks.items():
        copy = task.substitute(keys, keys[key])
        waits = gate is not None and not task.dependencies
        layer[keys[key]] = Task(keys[key], _passed, copy, TaskRef(gate.key)) if waits else copy
    name = str(clone_key(array.name, seed))
    needed: list[Any] = [array] if gate is None else [array, gate]
    graph = HighLevelGraph.from_collections(name, layer, needed)
    return da.Array(graph, name, array.chunks, meta=array)


def _passed(value: Any, _: None) -> Any:
    return value
