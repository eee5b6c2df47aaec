from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

class Objective: ...

class Space:
    def __init__(self, family: Any, free: list[int], jitter: tuple[float, float]) -> None: ...
    def decode(self, theta: list[float]) -> tuple[Any, ...]: ...
    def prior(self, theta: list[float]) -> tuple[float, NDArray, NDArray]: ...

class Likelihood(Objective):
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
    def point(
        self, slot: int
    ) -> tuple[
        NDArray, float, float, list[tuple[NDArray, int, NDArray]], NDArray, NDArray, NDArray, float
    ]: ...

def maximise(objective: Objective, needed: float, most_steps: int) -> tuple[int, float]: ...
