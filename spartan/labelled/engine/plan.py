"""What a verb asks of `map_slices`, and what its task receives."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Sites

Layer = Callable[[Floats, Sites, str], Sites]
"""Takes one slice of its operand (variables x points), some sites, and whether those are "data", "targets" or
the "nodes" of an area. Returns the sites with further columns, which are NaN at places that are left out."""


@dataclass(frozen=True)
class Operand:
    """Variables that a task reads side by side, such as the coordinates, and the space in which they lie."""

    variables: Sequence[xr.Variable]
    space: str | None = None
    names: tuple[str, ...] = ()
    """What the variables are called, if a task is to find them by name."""
    extent: "Space | None" = None
    """Its space, if that is its alone and so need not be among the plan's."""
    layer: Layer | None = None
    """What reads it at any sites, if it is a field that is known everywhere."""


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
    names: tuple[str, ...] = ()
    layer: Layer | None = None
    latest: dict[Hashable, tuple[int, Any]] = field(default_factory=dict, init=False, compare=False)
    """The row that each reader last asked for, and what it made of it."""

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

    def __post_init__(self) -> None:
        own = {op.space: op.extent for op in self.operands.values() if op.space and op.extent}
        object.__setattr__(self, "spaces", {**self.spaces, **own})
