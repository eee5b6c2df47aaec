"""The penalised restricted likelihood, with its gradient and information in the search's own terms."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from spartan._native import scoring
from spartan.core.fit.family import Family
from spartan.core.fit.search_space import SearchSpace
from spartan.core.model.table import FINEST_TOLERANCE, FIT_PIECE_BITS, FIT_TOLERANCE, NUGGET_MARGIN
from spartan.core.runtime.arrays import PASS_BLOCK, Floats
from spartan.core.runtime.threads import map_blocks
from spartan.core.solve.vecchia import RIDGE, BlockSums, Conditionals

Space = TypeVar("Space", bound=SearchSpace)
Found = TypeVar("Found", bound=SearchSpace, covariant=True)

# The compiled search lets its table err by this share of the nugget, or of the variogram at one step if less.
SLACK = 1e-5
# A rough likelihood has so many neighbours, and its table and its search are this many times looser.
ROUGH_NEIGHBOURS, ROUGH_LOOSENESS = 10, 10.0


@dataclass(frozen=True)
class Evaluation(Generic[Found]):
    """The objective at one vector. The gradient and the information cover the free parameters."""

    family: Found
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

    @classmethod
    def of(cls, family: Any, plain: scoring.Plain, slot: int) -> "Evaluation[Any]":
        """Return one of the points of a compiled likelihood."""
        theta, variance, value, sums, gradient, information, slopes, freedom = plain.point(slot)
        raw = [BlockSums(*each) for each in sums]
        trial = family.decode(theta.tolist())
        return cls(family, theta, trial, variance, value, raw, gradient, information, slopes, freedom)


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of one model for one or more samples."""

    samples: list[Conditionals]
    extent: Floats
    """No lag is longer than this, along each axis."""
    threads: int
    looseness: float = 1.0

    def rough(self, most: float = math.inf) -> "Likelihood":
        """Return a cheaper likelihood with nearly the same top, from about `most` conditionals a sample."""
        counts = [sum(len(block.rows) for block in sample.blocks) for sample in self.samples]
        strides = [max(int(count / most), 1) for count in counts]
        samples = [
            s.reduced(ROUGH_NEIGHBOURS, stride) for s, stride in zip(self.samples, strides, strict=True)
        ]
        return replace(self, samples=samples, looseness=ROUGH_LOOSENESS)

    def compiled(
        self, family: SearchSpace, theta: Floats, derive: bool, tolerance: float = 0.0
    ) -> scoring.Plain | None:
        """Return the likelihood in a form that needs no Python, if the family is the plain one."""
        if type(family) is not Family:
            return None
        accuracy = FIT_TOLERANCE, FINEST_TOLERANCE, NUGGET_MARGIN, SLACK * self.looseness, FIT_PIECE_BITS
        return scoring.Plain(
            family.space, family, theta.tolist(), self.samples, self.extent, derive, tolerance,
            PASS_BLOCK // len(self.samples), RIDGE, accuracy, self._share if self.threads > 1 else None,
        )  # fmt: skip

    def _share(self, work: Callable[[int], None], count: int) -> None:
        map_blocks(lambda block: work(block.start), count, 1, self.threads)

    def evaluate(self, family: Space, theta: Floats, derive: bool = True) -> Evaluation[Space]:
        """Return the objective, with the trend and, unless it is held, the variance profiled out."""
        if plain := self.compiled(family, theta, derive):
            plain.start()
            return Evaluation.of(family, plain, 0)
        return self.general(family, theta, derive)

    def general(self, family: Space, theta: Floats, derive: bool = True) -> Evaluation[Space]:
        """Evaluate any family, from its covariance and its Jacobian."""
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

    def whole(self, found: Evaluation, variance: float) -> float:
        """Return the restricted log likelihood of every point, with no penalty; an estimate, if thinned."""
        if variance == found.variance and all(b.weight == 1 for each in self.samples for b in each.blocks):
            return found.value - found.family.prior(found.theta.tolist())[0]
        log_det, squares, freedom, _, _ = self._totals(found.sums, True)
        return -(log_det[0] + squares[0] / variance + freedom * math.log(2 * math.pi * variance)) / 2

    def innovations(self, found: Evaluation) -> list[BlockSums]:
        """Return each sample's sums, with the residual of every conditional."""
        if all(sums.innovations.shape[1] > 1 for sums in found.sums):
            return found.sums
        table = found.family.covariance(found.trial).tabulate(self.extent, True)
        return [sample.sums(table, self.threads, residuals=True) for sample in self.samples]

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
