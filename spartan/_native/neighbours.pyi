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
def merge(found: NDArray, index: NDArray, skip: NDArray | None = None) -> None: ...
