"""What the likelihood and the optimiser ask of a family of models."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from spartan.core.model.covariance import Covariance
from spartan.core.runtime.arrays import Floats

# The step of the forward differences that take the kernels' derivatives to the search's.
STEP = 1e-6


class SearchSpace(Protocol):
    """A vector of parameters, and the model that it stands for: a trial.

    A trial has a `variance`, the unit of its covariance. If that is None, the likelihood profiles it out.
    """

    @property
    def free(self) -> list[int]:
        """The positions in the vector that the search may move."""

    @property
    def linear(self) -> int:
        """How many of the last free parameters are not logs, so that only `room` limits their steps."""

    def room(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest step of each free parameter."""

    def decode(self, theta: list[float]) -> Any:
        """Return the trial of a vector."""

    def covariance(self, trial: Any) -> Covariance:
        """Return the covariance of a trial."""

    def jacobian(self, theta: list[float], trial: Any) -> tuple[NDArray[np.int32], Floats]:
        """Return directions, and for each free parameter the slopes along them and of the log variance."""

    def prior(self, theta: list[float]) -> tuple[float, Floats, Floats]:
        """Return the log prior, its gradient and the diagonal of its precision."""
