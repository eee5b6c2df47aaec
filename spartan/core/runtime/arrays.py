"""Array types, and passes over long arrays that stay in cache and use every thread."""

import numpy as np
from numpy.typing import NDArray

from spartan.core.runtime.threads import map_blocks

Floats = NDArray[np.float64]
Index = NDArray[np.int32]

# The kernels read whole vectors, so their arrays end in this many spare elements.
PADDING = 8
# Elements in a block of a simple pass: a few such blocks fit in the second-level cache.
PASS_BLOCK = 1 << 16


def padded(rows: int, n: int) -> Floats:
    """Return an array of `rows` x (n + PADDING) whose spare end is zero."""
    array = np.empty((rows, n + PADDING))
    array[:, n:] = 0
    return array


def gather(source: Floats, index: NDArray, threads: int, out: Floats | None = None) -> Floats:
    """Return source[:, index], or write it to the start of `out`."""
    result = np.empty((len(source), len(index))) if out is None else out

    def take(block: slice) -> None:
        rows = index[block].astype(np.intp, copy=False)
        for given, taken in zip(source, result, strict=True):
            given.take(rows, out=taken[block], mode="clip")

    map_blocks(take, len(index), PASS_BLOCK, threads)
    return result


def bounds(rows: Floats, threads: int = 1) -> Floats:
    """Return the least and the greatest value of each row, as two rows."""
    parts = np.array(
        map_blocks(
            lambda b: (rows[:, b].min(axis=1), rows[:, b].max(axis=1)), rows.shape[1], PASS_BLOCK, threads
        )
    )
    return parts[0] if len(parts) == 1 else np.array([parts[:, 0].min(axis=0), parts[:, 1].max(axis=0)])


def moments(rows: Floats, threads: int = 1) -> tuple[Floats, Floats]:
    """Return the mean and the variance of each row. A constant row has exactly its value and zero."""
    n = rows.shape[1]

    def part(block: slice) -> tuple[Floats, Floats]:
        shifted = rows[:, block] - rows[:, :1]
        mean = shifted.sum(axis=1) / shifted.shape[1]
        shifted -= mean[:, None]
        return mean, np.einsum("ij,ij->i", shifted, shifted) / n

    parts = map_blocks(part, n, PASS_BLOCK, threads)
    if len(parts) == 1:
        return rows[:, 0] + parts[0][0], parts[0][1]
    means, squares = np.array(parts).transpose(1, 0, 2)
    shares = np.minimum(n - np.arange(0, n, PASS_BLOCK), PASS_BLOCK)[:, None] / n
    mean = (shares * means).sum(axis=0)
    return rows[:, 0] + mean, (squares + shares * (means - mean) ** 2).sum(axis=0)
