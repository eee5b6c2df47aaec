from collections.abc import Iterable

from numpy.typing import NDArray

KINDS: dict[str, int]

class Filler:
    def __init__(
        self,
        terms: Iterable[tuple[NDArray | None, NDArray | None, NDArray, NDArray, float, range, range]],
        axes: int,
        nuggets: NDArray,
        own: float,
        directions: NDArray | None = None,
        fuse: bool = True,
    ) -> None: ...
    def capsule(self) -> tuple[object, int]: ...

def cross_covariance(filler: Filler, points: NDArray, targets: NDArray, out: NDArray) -> None: ...
def kriging_weights(
    filler: Filler,
    points: NDArray,
    targets: NDArray,
    index: NDArray,
    weights: NDArray,
    variance: NDArray,
    drift: NDArray | None = None,
    target_drift: NDArray | None = None,
    precision: NDArray | None = None,
    local: bool = False,
    novelty: float = 1,
    presence: NDArray | None = None,
) -> None: ...
def vecchia_sums(
    filler: Filler,
    points: NDArray,
    targets: NDArray,
    index: NDArray,
    rows: NDArray,
    columns: NDArray,
    terms: int,
    sums: NDArray,
    innovations: NDArray,
    shares: NDArray | None = None,
) -> None: ...
def accumulate(index: NDArray, weights: NDArray, values: NDArray, out: NDArray) -> None: ...
