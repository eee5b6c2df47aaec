from numpy.typing import NDArray

PARAMETER_COUNT: int

def cross_correlation(
    octaves: NDArray, cubics: NDArray, points: NDArray, targets: NDArray, out: NDArray
) -> None: ...
def kriging_weights(
    octaves: NDArray,
    cubics: NDArray,
    points: NDArray,
    targets: NDArray,
    index: NDArray,
    nugget: float,
    weights: NDArray,
    variance: NDArray,
    drift: NDArray | None = None,
    target_drift: NDArray | None = None,
    precision: NDArray | None = None,
    local: bool = False,
    novelty: float = 1,
) -> None: ...
def vecchia_sums(
    octaves: NDArray,
    cubics: NDArray,
    points: NDArray,
    targets: NDArray,
    index: NDArray,
    rows: NDArray,
    metric: tuple[float, float, float, float],
    nugget: float,
    columns: NDArray,
    terms: int,
    sums: NDArray,
) -> None: ...
def accumulate(index: NDArray, weights: NDArray, values: NDArray, out: NDArray) -> None: ...
