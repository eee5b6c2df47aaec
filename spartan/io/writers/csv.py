"""Write a result as a long table, a block at a time."""

import math
from collections.abc import Hashable, Iterator
from itertools import accumulate, pairwise, product
from pathlib import Path

import pandas as pd
import xarray as xr

from spartan.io.crs import mapping_names
from spartan.io.tables.cells import NUMBER
from spartan.labelled.inputs.dates import MODEL_CALENDARS

# Rows formatted at a time: about 100 MB of working memory.
BLOCK_ROWS = 500_000

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(result: xr.Dataset, path: Path) -> None:
    """Write one row for each cell: coordinates first, then variables."""
    result = result.drop_vars(mapping_names(result))
    # Cell bounds and the like would repeat every row along a dimension that no variable has.
    if used := {dim for array in result.data_vars.values() for dim in array.dims}:
        result = result.drop_dims([dim for dim in result.dims if dim not in used])
    # The dates alone seldom show a model's calendar.
    firsts = (
        array.values.flat[0] for array in result.coords.values() if array.dtype == object and array.size
    )
    calendars = {getattr(first, "calendar", "") for first in firsts} - {""}
    if len(calendars) == 1 and calendars <= MODEL_CALENDARS and "calendar" not in result.variables:
        result = result.assign_coords(calendar=calendars.pop())
    described = {array.dims[0] for array in result.coords.values() if array.ndim == 1}
    result = result.assign_coords(
        {dim: range(size) for dim, size in result.sizes.items() if dim not in described}
    )
    dims = dict.fromkeys(
        dim for array in sorted(result.variables.values(), key=lambda a: -a.ndim) for dim in array.dims
    )
    names = [*result.coords, *result.data_vars]
    with path.open("w", encoding="utf-8", newline="") as file:
        pd.DataFrame(columns=[_inert(str(name)) for name in names]).to_csv(
            file, index=False, lineterminator="\r\n"
        )
        for block in _blocks(result, list(dims)):
            sizes = {dim: block.sizes[dim] for dim in dims}
            frame = pd.DataFrame({name: _column(block.variables[name], sizes) for name in names})
            # With this line end, a cell that holds either of its characters is quoted.
            frame.to_csv(file, index=False, header=False, lineterminator="\r\n")


def _blocks(result: xr.Dataset, dims: list[Hashable]) -> Iterator[xr.Dataset]:
    """Yield the result in memory, computing each dask chunk once."""
    chunks = result.unify_chunks().chunksizes if math.prod(result.sizes.values()) > BLOCK_ROWS else {}
    spans = [pairwise(accumulate(chunks.get(dim, (result.sizes[dim],)), initial=0)) for dim in dims]
    for corner in product(*spans):
        yield from _halves(
            result.isel({dim: slice(*span) for dim, span in zip(dims, corner, strict=True)}).compute(), dims
        )


def _halves(block: xr.Dataset, dims: list[Hashable]) -> Iterator[xr.Dataset]:
    if math.prod(block.sizes.values()) <= BLOCK_ROWS:
        yield block
        return
    dim = next(dim for dim in dims if block.sizes[dim] > 1)
    middle = block.sizes[dim] // 2
    for half in (slice(middle), slice(middle, None)):
        yield from _halves(block.isel({dim: half}), dims)


def _column(variable: xr.Variable, sizes: dict[Hashable, int]) -> object:
    cells = variable.to_base_variable().set_dims(sizes).values.ravel()
    if cells.dtype.kind not in "OSUT":
        return cells
    texts = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells)
    return [_inert(text) if isinstance(text, str) else text for text in texts]


def _inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if risky and not NUMBER["."].fullmatch(text) else text
