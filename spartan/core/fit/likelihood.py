"""The penalised restricted likelihood (REML) in Vecchia's approximation, and the way into its search.

    L = log prior − (log|Σ| + log|F' Σ⁻¹ F| + r' Σ⁻¹ r / σ² + (n − p) log 2πσ²) / 2

F holds the p columns of the trend, and r the residuals from it. likelihood.pyx adds this up for any family,
with its gradient and information, and optimiser.pxi climbs it by Fisher scoring.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spartan._native import likelihood as compiled
from spartan.core.fit.family import Family, Trial
from spartan.core.model.table import FINEST_TOLERANCE, FIT_PIECE_BITS, FIT_TOLERANCE, NUGGET_MARGIN
from spartan.core.runtime.arrays import PASS_BLOCK, Floats
from spartan.core.runtime.threads import map_blocks
from spartan.core.solve.vecchia import RIDGE, BlockSums, Conditionals

# The compiled search lets its table err by this share of the nugget, or of the variogram at one step if less.
SLACK = 1e-5
# A rough likelihood has so many neighbours, and its table and its search are this many times looser.
ROUGH_NEIGHBOURS, ROUGH_LOOSENESS = 10, 10.0
MAX_STEPS = 60
# A search that can make no headway still counts as converged if it promises less than this many tolerances,
# and this much for each value. Under a nugget as small as the last figure, what is left is rounding.
STALLED, STALLED_EACH, ROUNDING_NUGGET = 50.0, 1e-4, 1e-9


@dataclass(frozen=True)
class Evaluation:
    """The objective at one vector. The gradient and the information cover the free parameters."""

    family: Family
    theta: Floats
    trial: Trial
    variance: float
    value: float
    sums: list[BlockSums]
    gradient: Floats
    information: Floats
    variance_slopes: Floats
    """How the log of the best variance moves with each free parameter."""
    freedom: float

    @classmethod
    def of(cls, family: Family, objective: compiled.Reml, slot: int) -> "Evaluation":
        """Return one of the points of a compiled likelihood."""
        theta, variance, value, sums, gradient, information, slopes, freedom = objective.point(slot)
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
    metric: Floats
    """The map under which the samples' trees were made."""
    looseness: float = 1.0

    def rough(self, most: float = math.inf) -> "Likelihood":
        """Return a cheaper likelihood with nearly the same top, from about `most` conditionals a sample."""
        counts = [sum(len(block.rows) for block in sample.blocks) for sample in self.samples]
        strides = [max(int(count / most), 1) for count in counts]
        samples = [
            s.reduced(ROUGH_NEIGHBOURS, stride) for s, stride in zip(self.samples, strides, strict=True)
        ]
        return replace(self, samples=samples, looseness=ROUGH_LOOSENESS)

    def with_conditionals(self, counts: list[int]) -> "Likelihood":
        """Return the likelihood of about so many conditionals, whose neighbours are chosen as these were."""
        samples = [
            s.choose(
                s.ordering,
                s.points,
                s.columns,
                s.terms,
                count,
                s.blocks[0].nearest.shape[1],
                self.threads,
                own=s.own,
            )
            for s, count in zip(self.samples, counts, strict=True)
        ]
        return replace(self, samples=samples)

    def _compiled(self, family: Family, theta: Floats, derive: bool, tolerance: float) -> compiled.Reml:
        def describe(vector: list[float]) -> tuple[Any, float, float, Floats]:
            trial, (prior, pull, precision) = family.decode(vector), family.prior(vector)
            table = family.covariance(trial).tabulate(
                self.extent, True, family.directions if derive else None
            )
            guide = [family.jacobian(vector), pull[family.free], precision[family.free]] if derive else []
            return table.filler, trial.variance or 0.0, prior, np.column_stack(guide or [pull[:0]])

        accuracy = FIT_TOLERANCE, FINEST_TOLERANCE, NUGGET_MARGIN, SLACK * self.looseness, FIT_PIECE_BITS
        return compiled.Reml(
            family, theta.tolist(), self.samples, self.extent, derive, tolerance,
            PASS_BLOCK // len(self.samples), RIDGE, accuracy, self._share if self.threads > 1 else None,
            None if type(family) is Family else describe,
        )  # fmt: skip

    def _share(self, work: Callable[[int], None], count: int) -> None:
        map_blocks(lambda block: work(block.start), count, 1, self.threads)

    def evaluate(self, family: Family, theta: Floats, derive: bool = True) -> Evaluation:
        """Return the objective, with the trend and, unless it is held, the variance profiled out."""
        objective = self._compiled(family, theta, derive, 0.0)
        objective.start()
        return Evaluation.of(family, objective, 0)

    def scorer(self, family: Family, theta: Floats) -> Callable[[list[float]], float]:
        """Return the objective's value alone, as a function of vectors like `theta`."""
        return self._compiled(family, theta, False, 0.0).value_at

    def maximise(self, family: Family, theta: Floats, needed: float = -math.inf) -> tuple[Evaluation, bool]:
        """Climb from `theta`, and say whether that converged. Give up once `needed` is out of reach."""
        tolerance = family.tolerance * self.looseness
        objective = self._compiled(family, theta, True, tolerance)
        slot, promise = compiled.maximise(objective, needed, MAX_STEPS)
        found = Evaluation.of(family, objective, slot)
        if not promise:
            return found, True
        rounding = max(family.covariance(found.trial).nuggets) < ROUNDING_NUGGET
        return found, rounding or promise < STALLED * tolerance + STALLED_EACH * found.freedom

    def whole(self, found: Evaluation, variance: float) -> float:
        """Return the restricted log likelihood of every point, with no penalty; an estimate, if thinned."""
        if variance == found.variance and all(b.weight == 1 for each in self.samples for b in each.blocks):
            return found.value - found.family.prior(found.theta.tolist())[0]
        total = 0.0
        for sample, blocks in zip(self.samples, found.sums, strict=True):
            determinant, squares = (sums := sample.total(blocks, True)).restricted()
            constant = (sums.points - sums.terms) * math.log(2 * math.pi * variance)
            total += float((determinant + constant + squares / variance).sum())
        return -total / 2

    def innovations(self, found: Evaluation) -> list[BlockSums]:
        """Return each sample's sums, with the residual of every conditional."""
        if all(sums.innovations.shape[1] > 1 for sums in found.sums):
            return found.sums
        table = found.family.covariance(found.trial).tabulate(self.extent, True)
        return [sample.sums(table, self.threads, residuals=True) for sample in self.samples]
