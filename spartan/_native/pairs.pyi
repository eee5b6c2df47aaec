from numpy.typing import NDArray

TILE: int

def moments(values: NDArray, weights: NDArray | None, mean: NDArray, S0: NDArray) -> None: ...
def interleave(values: NDArray, order: NDArray, begin: int, end: int, X: NDArray) -> None: ...
def kernel_sums(
    nodes: NDArray,
    points: NDArray,
    X: NDArray,
    width: int,
    noise: NDArray | None,
    ranges: NDArray,
    later_only: bool,
    kernel: int,
    support: float,
    h: NDArray,
    sums: NDArray,
    increments: NDArray,
) -> float: ...
def error_sizes(
    X: NDArray,
    sites: int,
    width: int,
    rows: NDArray,
    near: NDArray,
    weights: NDArray,
    sums: NDArray,
    greatest: NDArray,
) -> None: ...
