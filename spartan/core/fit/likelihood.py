"""The penalised restricted likelihood, with its gradient and information in the search's own terms."""

import math
from dataclasses import dataclass

import numpy as np

from spartan.core.fit.family import NOISE, Family, Trial
from spartan.core.model.table import Table
from spartan.core.runtime.arrays import Floats
from spartan.core.solve.vecchia import ORDERS, Conditionals
from spartan.core.space.geometry import Metric

# The step of the forward differences that take the kernels' derivatives to the search's.
STEP = 1e-6


@dataclass(frozen=True)
class Evaluation:
    """The objective at one vector. The gradient and the information cover the free parameters."""

    family: Family
    theta: Floats
    trial: Trial
    variance: float
    value: float
    sums: list[Floats]
    gradient: Floats
    information: Floats
    variance_slopes: Floats
    """How the log of the best variance moves with each free parameter."""
    freedom: float


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of one model for one or more samples."""

    samples: list[Conditionals]
    longest: float
    """No lag is longer than this."""
    threads: int

    def table(self, family: Family, trial: Trial, derive: bool = False) -> Table:
        """Tabulate a trial."""
        longest = self.longest * max(trial.ratio, trial.vertical, 1) / trial.xi
        return Table.build(family.dim, trial.eta1, trial.cutoff, trial.nugget, longest, True, derive)

    def evaluate(self, family: Family, theta: Floats, derive: bool = True) -> Evaluation:
        """Return the objective, with the trend and, unless it is held, the variance profiled out."""
        vector = theta.tolist()
        trial = family.decode(vector)
        metric, table = family.metric(trial), self.table(family, trial, derive)
        raw = [sample.sums(table, metric, self.threads) for sample in self.samples]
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
        jacobian = _jacobian(family, vector, trial, metric, free)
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

    def _totals(self, raw: list[Floats], whole: bool) -> tuple[Floats, Floats, float, Floats, Floats]:
        log_det, squares, traces = np.zeros((3, ORDERS))
        freedom, information = 0.0, np.zeros((ORDERS - 1, ORDERS - 1))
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


def nudged(family: Family, vector: list[float], position: int) -> tuple[list[float], float]:
    """Return the vector after a small step in one parameter, and the step."""
    # A held nugget makes the variance inverse to the noise, so the step must then be small beside the noise.
    relative = position == NOISE and "nugget" in family.fixed
    moved, step = vector.copy(), STEP * (vector[NOISE] if relative else 1)
    moved[position] += step
    return moved, step


def _jacobian(family: Family, vector: list[float], trial: Trial, metric: Metric, free: list[int]) -> Floats:
    """Return, for each free parameter, the derivatives of the kernels' parameters and of the log variance."""
    rows = []
    for position in free:
        moved, step = nudged(family, vector, position)
        new = family.decode(moved)
        other = family.metric(new)
        # The new metric, seen from coordinates in which the old one is the identity.
        xx, yy = other.xx / metric.xx, other.yy / metric.yy
        xy = (other.xy - xx * metric.xy) / metric.yy
        changes = (
            new.nugget - trial.nugget,
            xx * xx - 1,
            xy * xy + yy * yy - 1,
            2 * xx * xy,
            (new.eta1 - trial.eta1) / (trial.eta1 + 2 or 1),
            new.cutoff / trial.cutoff - 1 if trial.cutoff < math.inf else 0,
            (other.zz / metric.zz) ** 2 - 1,
            new.variance / trial.variance - 1 if new.variance and trial.variance else 0,
        )
        rows.append([change / step for change in changes])
    return np.array(rows).reshape(len(free), ORDERS)
