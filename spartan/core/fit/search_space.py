"""What the likelihood and the optimiser ask of a family of models."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from spartan.core.model.covariance import Covariance, Direction, pack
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

    @property
    def tolerance(self) -> float:
        """The search stops when a full step promises less than this in log likelihood."""

    def room(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest step of each free parameter."""

    def decode(self, theta: list[float]) -> Any:
        """Return the trial of a vector."""

    def covariance(self, trial: Any) -> Covariance:
        """Return the covariance of a trial."""

    def nudged(self, theta: list[float], position: int) -> tuple[list[float], float]:
        """Return the vector after a small step in one parameter, and the step."""

    def jacobian(self, theta: list[float], trial: Any) -> tuple[NDArray[np.int32], Floats]:
        """Return directions, and for each free parameter the slopes along them and of the log variance."""

    def prior(self, theta: list[float]) -> tuple[float, Floats, Floats]:
        """Return the log prior, its gradient and the diagonal of its precision."""


def differences(space: SearchSpace, theta: list[float], trial: Any) -> tuple[NDArray[np.int32], Floats]:
    """Return the `jacobian` of any family, from the changes of its covariance."""
    here, rows = space.covariance(trial), []
    inverses = [np.linalg.inv(term.metric) if term.shape else None for term in here.terms]
    for position in space.free:
        moved, step = space.nudged(theta, position)
        new = space.decode(moved)
        growth = new.variance / trial.variance - 1 if trial.variance else 0.0
        rows.append((_changes(here, space.covariance(new), inverses), growth, step))
    directions = list(dict.fromkeys(direction for changes, _, _ in rows for direction in changes))
    slopes = [
        [changes.get(d, 0) / step for d in directions] + [growth / step] for changes, growth, step in rows
    ]
    return pack(directions), np.array(slopes).reshape(len(rows), len(directions) + 1)


def _changes(old: Covariance, new: Covariance, inverses: list[Any]) -> dict[Direction, float]:
    changes = {Direction("own"): new.own - old.own}
    for v, (before, after) in enumerate(zip(old.nuggets, new.nuggets, strict=True)):
        changes[Direction("nugget", 0, v, v)] = after - before
    for t, (was, now, inverse) in enumerate(zip(old.terms, new.terms, inverses, strict=True)):
        if now is was:
            continue
        changes[Direction("rate", t)] = now.rate - was.rate
        matrices = {"sill": now.sills - was.sills}
        if was.shape and now.shape and inverse is not None:
            changes[Direction("shape", t)] = (now.shape.eta1 - was.shape.eta1) / (was.shape.eta1 + 2)
            if was.shape.cutoff < math.inf:
                changes[Direction("cutoff", t)] = now.shape.cutoff / was.shape.cutoff - 1
            if (moved := now.metric - was.metric).any():
                # The new metric is triangular, and is seen from where the old one is the identity.
                matrices["form"] = 2 * moved @ inverse
        for kind, matrix in matrices.items():
            for a, row in enumerate(matrix.tolist()):
                changes |= {Direction(kind, t, a, b): row[b] for b in range(a, len(row)) if row[b]}
    # Less than this is rounding, and not worth a derivative.
    return {key: change for key, change in changes.items() if abs(change) > (key.kind == "form") * STEP**2}
