from numpy.typing import NDArray

def variance(dim: int, eta1: float, cutoff: float) -> float: ...
def fill_variogram(dim: int, eta1: float, cutoff: float, lags: NDArray, out: NDArray) -> None: ...
def constraints(dim: int, eta1: float, cutoff: float, step: float) -> tuple[float, float, float]: ...
def build_table(
    dim: int,
    eta1: float,
    cutoff: float,
    longest: float,
    tolerance: float,
    slack: float,
    max_piece_bits: int,
    derive: bool,
) -> tuple[NDArray, NDArray]: ...
