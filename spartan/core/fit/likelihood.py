"""The penalised restricted likelihood, with its gradient and information in the search's own terms."""

import math
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from spartan.core.fit.search_space import SearchSpace
from spartan.core.runtime.arrays import Floats
from spartan.core.solve.vecchia import BlockSums, Conditionals

Space = TypeVar("Space", bound=SearchSpace)


@dataclass(frozen=True)
class Evaluation(Generic[Space]):
    """The objective at one vector. The gradient and the information cover the free parameters."""

    family: Space
    theta: Floats
    trial: Any
    variance: float
    value: float
    sums: list[BlockSums]
    gradient: Floats
    information: Floats
    variance_slopes: Floats
    """How the log of the best variance moves with each free parameter."""
    freedom: float


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of one model for one or more samples."""

    samples: list[Conditionals]
    extent: Floats
    """No lag is longer than this, along each axis."""
    threads: int

    def evaluate(self, family: Space, theta: Floats, derive: bool = True) -> Evaluation[Space]:
        """Return the objective, with the trend and, unless it is held, the variance profiled out."""
        vector = theta.tolist()
        trial = family.decode(vector)
        directions, jacobian = family.jacobian(vector, trial) if derive else (None, np.zeros(0))
        table = family.covariance(trial).tabulate(self.extent, True, directions)
        raw = [sample.sums(table, self.threads) for sample in self.samples]
        log_det, squares, freedom, traces, information = self._totals(raw, False)
        variance = trial.variance or max(squares[0], 1e-100) / freedom
        log_prior, pull, precision = family.prior(vector)
        value = (
            log_prior - (log_det[0] + squares[0] / variance + freedom * math.log(2 * math.pi * variance)) / 2
        )
        if not derive:
            none = np.zeros(0)
            return Evaluation(family, theta, trial, variance, value, raw, none, none, none, freedom)
        free = family.free
        shape, slopes = jacobian[:, :-1], jacobian[:, -1]
        gradient = shape @ (-(log_det[1:] + squares[1:] / variance) / 2) + pull[free]
        # The log variance is one more parameter, with these cross terms and this information of its own.
        cross, own = shape @ traces[1:] / 2, traces[0] / 2
        if trial.variance:
            gradient += slopes * (squares[0] / variance - freedom) / 2
        else:
            slopes = -cross / own
        coupling = np.outer(slopes, cross + own * slopes / 2)
        information = shape @ information @ shape.T + coupling + coupling.T + np.diag(precision[free])
        return Evaluation(family, theta, trial, variance, value, raw, gradient, information, slopes, freedom)

    def whole(self, found: Evaluation) -> float:
        """Return the restricted log likelihood of every point, with no penalty; an estimate, if thinned."""
        log_det, squares, freedom, _, _ = self._totals(found.sums, True)
        return (
            -(log_det[0] + squares[0] / found.variance + freedom * math.log(2 * math.pi * found.variance)) / 2
        )

    def _totals(self, raw: list[BlockSums], whole: bool) -> tuple[Floats, Floats, float, Floats, Floats]:
        q = raw[0].derivatives
        log_det, squares, traces = np.zeros((3, 1 + q))
        freedom, information = 0.0, np.zeros((q, q))
        for sample, blocks in zip(self.samples, raw, strict=True):
            sums = sample.total(blocks, whole)
            determinant, residuals = sums.restricted()
            replicates = len(residuals)
            log_det += replicates * determinant
            squares += residuals.sum(axis=0)
            freedom += replicates * (sums.points - sums.terms)
            information += replicates * sums.information
            traces[0] += replicates * sums.points
            traces[1:] += replicates * sums.log_variance[1:]
        return log_det, squares, freedom, traces, information
