from numpy.typing import NDArray

INSTRUCTION_SET: str

def nearest(
    nodes: NDArray,
    points: NDArray,
    queries: NDArray,
    nudge: NDArray,
    index: NDArray,
    reach: NDArray,
    skip: NDArray | None = None,
    labels: NDArray | None = None,
    least: NDArray | None = None,
    limit: NDArray | None = None,
    presence: NDArray | None = None,
    isolation: NDArray | None = None,
    cell: float = 0,
    filled: NDArray | None = None,
) -> None: ...
def label(
    points: NDArray,
    begin: int,
    end: int,
    centre: NDArray,
    scale: float,
    radial: bool,
    ties: NDArray | None,
    labels: NDArray,
) -> None: ...
def unite(index: NDArray, presence: NDArray) -> int: ...
def parents(
    nodes: NDArray,
    points: NDArray,
    nudge: NDArray,
    labels: NDArray,
    least: NDArray,
    begin: int,
    end: int,
    index: NDArray,
    isolation: NDArray,
) -> None: ...
def absorb(rows: NDArray, parents: NDArray, cost: NDArray, precision: NDArray, roots: NDArray) -> None: ...
