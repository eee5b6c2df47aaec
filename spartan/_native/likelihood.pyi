from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

class Objective: ...

class Family:
    def __init__(self, family: Any, free: list[int], jitter: tuple[float, float]) -> None: ...
    def decode(self, theta: list[float]) -> tuple[Any, ...]: ...
    def estimate_slopes(
        self, theta: list[float], free: list[int], variance: float, variance_slopes: list[float]
    ) -> tuple[list[float], NDArray]: ...
    def prior(self, theta: list[float]) -> tuple[float, NDArray, NDArray]: ...

class Reml(Objective):
    def __init__(
        self,
        family: Any,
        theta: list[float],
        samples: Sequence[Any],
        extent: NDArray,
        derive: bool,
        tolerance: float,
        most_shown: int,
        ridge: float,
        accuracy: tuple[float, float, float, float, int],
        share: Callable[[Callable[[int], None], int], Any] | None,
        describe: Callable[[list[float]], tuple[Any, float, float, NDArray]] | None,
    ) -> None: ...
    def start(self) -> None: ...
    def value_at(self, theta: list[float]) -> float: ...
    def point(
        self, slot: int
    ) -> tuple[
        NDArray, float, float, list[tuple[NDArray, int, NDArray]], NDArray, NDArray, NDArray, float
    ]: ...

def maximise(objective: Objective, needed: float, most_steps: int) -> tuple[int, float]: ...
def spread(information: NDArray, slopes: NDArray, least_pivot: float) -> list[float] | None: ...
def standardised(
    innovations: NDArray, columns: NDArray, rows: NDArray, order: NDArray, trend: NDArray, variance: float
) -> NDArray: ...
def departures(table: NDArray, run: int) -> tuple[float, float, float, float] | None: ...
