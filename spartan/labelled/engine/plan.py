"""What a verb asks of `map_slices`, and what its task receives."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Sites
from spartan.errors import InputError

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

    table: NDArray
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


@dataclass(frozen=True, eq=False)
class Steps:
    """Some of the positions along a dimension."""

    index: range | NDArray[np.intp]
    inner: NDArray[np.bool_] | None = None
    """In a task's first box, which of them are its own. In a later box, which lie within an earlier one."""
    blocks: tuple["Steps", ...] = ()
    """If they are part of a thinned axis that tasks share, the blocks of it that hold them ..."""
    among: NDArray[np.intp] | None = None
    """... and their places in those blocks, laid end to end."""

    def __len__(self) -> int:
        return len(self.index)


Box = Mapping[Hashable, Steps]
"""Every combination of these steps. A dimension that it does not name is whole."""

Boxes = Mapping[str, Sequence[Box]]
"""What one task takes of each space. The ensemble is the space ""; one that is not named is whole."""


@dataclass(frozen=True)
class Cut:
    """How tasks share data that are too large for one."""

    targets: Mapping[Hashable, Sequence[Steps]]
    """The chunks of the dimensions of the space "target" that follow the data."""
    read: Callable[[Box], Boxes]
    """Takes one of those chunks for each dimension, and gives the data that its task reads."""
    points: Mapping[str, int]
    """About how many points a task reads in each space that is cut."""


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
    chunks: Mapping[Hashable, Any] = field(default_factory=dict)
    """The chunks that the user asked for along ensemble dimensions."""
    work: int = 130
    """The bytes that the task takes for each point of the data. A fit and a map were measured at 133."""
    cut: Cut | None = None

    def points(self, space: str) -> int:
        """Return the number of points in a space."""
        return math.prod(self.spaces[space].sizes.values())

    def sizes(self, output: Output) -> dict[Hashable, int]:
        """Return the dimensions of a result."""
        sizes = dict(self.ensemble)
        for space in output.spaces:
            for dim, size in self.spaces[space].sizes.items():
                if dim in sizes:
                    raise name_taken(dim)
                sizes[dim] = size
        return sizes

    def __post_init__(self) -> None:
        own = {op.space: op.extent for op in self.operands.values() if op.space and op.extent}
        object.__setattr__(self, "spaces", {**self.spaces, **own})


def name_taken(dim: Hashable) -> InputError:
    """Return the error for a dimension of the input whose name the result needs."""
    return InputError(
        f"The result needs the name {dim}, which is a dimension of the input. "
        f'Rename it, as with .rename({dim}="{dim}_"), or select one slice of it.'
    )
