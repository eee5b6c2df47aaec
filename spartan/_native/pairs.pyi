from numpy.typing import NDArray

def kernel_sums(
    nodes: NDArray,
    points: NDArray,
    values: NDArray,
    ranges: NDArray,
    later_only: bool,
    kernel: int,
    support: float,
    bandwidths: NDArray,
    sums: NDArray,
) -> float: ...
