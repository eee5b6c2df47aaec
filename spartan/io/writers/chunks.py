"""Fill a Zarr store with those chunks of lazy arrays that it does not hold yet."""

import uuid
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spartan.errors import InputError

# A file of this name appears beside the store with its first computed chunk.
BEGUN = "begun"


def complete(store: Path, arrays: Mapping[str, Any]) -> None:
    """Compute and write each chunk that is absent, or that a crash left unreadable."""
    import dask.array as da

    tasks, sources = [], []
    for name, array in arrays.items():
        held = _open(store, name)
        if held.shape != array.shape:
            raise InputError(f"{name} has the shape {array.shape}, but {held.shape} in the unfinished store.")
        sources.append(source := da.asarray(array).rechunk(held.chunks))
        tasks += [
            (partial(_put, store, name, block), (source.name, *block))
            for block in np.ndindex(source.numblocks)
            if not ((store / name / held.metadata.encode_chunk_key(block)).is_file() and _reads(held, block))
        ]
    run_tasks(tasks, sources)


def run_tasks(tasks: Sequence[tuple[Any, ...]], sources: Sequence[Any]) -> None:
    """Run dask tasks on the chunks of some arrays, in one graph, so that the work they share is done once."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    if tasks:
        name = f"write-{uuid.uuid4().hex}"
        layer: dict[Any, Any] = {(name, at): (_nothing, task) for at, task in enumerate(tasks)}
        graph = HighLevelGraph.from_collections(name, layer, sources)
        da.Array(graph, name, ((1,) * len(tasks),), meta=np.empty(0, bool)).compute()


def _nothing(result: None) -> np.ndarray:
    return np.zeros(1, bool)


def _open(store: Path, name: str) -> Any:
    import zarr

    if not (store / name).is_dir():
        # A worker would otherwise write to a disk of its own, and leave a hole in the map.
        raise InputError(f"Cannot find {store}. Every worker must see the output at the same path.")
    held: Any = zarr.open_array(store / name, mode="r+")
    # A chunk with no values is written too, or it could not be told from one that is still to do.
    return zarr.Array(zarr.AsyncArray(held.metadata, held.store_path, {"write_empty_chunks": True}))


def _reads(held: Any, block: tuple[int, ...]) -> bool:
    try:
        held.blocks[block]
    except Exception:
        # Each codec has exceptions of its own.
        return False
    return True


def _put(store: Path, name: str, block: tuple[int, ...], values: np.ndarray) -> None:
    _open(store, name).blocks[block] = values
    store.with_name(BEGUN).touch()
