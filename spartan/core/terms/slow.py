"""The slow term: a second field that stays where it is, and forgets its past at a pace of its own.

C(h, t) = variance × Spartan(|M h|) × exp(−|t| / time)
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.neighbours.plans import Wanted
from spartan.core.terms.advection import BRIEF, DECAY, InTime, remembers
from spartan.core.terms.layer import Layer
from spartan.core.terms.term import TIME, Manifold, Scales, parameter, term


@term
class Slow(Layer, InTime):
    """In a record with no memory, it is a second scale of each instant."""

    rank, prefix, longer = 11, "slow_", 1.0

    time: float = parameter("time of the slow term's decay", TIME, math.inf, prior=DECAY)

    def at(self, found: Mapping[str, Any], scales: Scales) -> Self:
        moved = super().at(found, scales)
        return moved if "time" in found else replace(moved, time=BRIEF * scales.time)

    def extend(self, covariance: Covariance, space: Manifold) -> Covariance:
        return covariance.plus(self.structure(space, self.variance, 1 / self.time))

    def neighbours(self, wanted: Wanted, model: Spectrum) -> Wanted:
        return wanted._replace(memory=True, lasting=True) if remembers(self.time, wanted.tick) else wanted

    @property
    def passing(self) -> tuple[float, float]:
        return self.variance, self.time
