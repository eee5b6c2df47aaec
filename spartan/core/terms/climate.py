"""The static term: a climate that stays, and the way in which its first cycle differs from place to place.

C(h, t) = Spartan(|M h|) × (variance + cycle_variance × cos(2π t / period))

The cosine is the product of the vectors (cos 2π t / period, sin 2π t / period) of the two points.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.neighbours.plans import Wanted
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Centre, Sites
from spartan.core.space.trend import Trend
from spartan.core.terms.advection import InTime
from spartan.core.terms.layer import Layer
from spartan.core.terms.term import VARIANCE, Manifold, Prior, Setting, ShapePrior, parameter, term


@term
class Climate(Layer, InTime):
    """The two parts share one correlation, and either may be absent."""

    rank, prefix = 10, "static_"

    cycle_variance: float = parameter(
        "variance of the first cycle from place to place",
        VARIANCE,
        prior=Prior(-2.0, 3.0, size=True),
        name="cycle_variance",
    )
    period: float = math.nan

    @classmethod
    def candidates(cls, setting: Setting) -> Sequence[Self]:
        assert setting.steps
        return [cls(period=next((cycle.period for cycle in setting.steps.cycles), math.nan))]

    def priors(self) -> dict[str, Prior | ShapePrior]:
        return {
            name: p for name, p in super().priors().items() if name != "cycle_variance" or self.period > 0
        }

    def extend(self, covariance: Covariance, space: Manifold) -> Covariance:
        parts = (self.variance, ""), (self.cycle_variance, "phase")
        return covariance.plus(*(self.structure(space, share, 0.0, name) for share, name in parts if share))

    def columns(self, sites: Sites, centre: Centre | None) -> dict[str, Floats]:
        if not (self.period > 0 and "time" in sites.columns):
            return {}
        phases = 2 * math.pi * (sites.columns["time"] / self.period % 1)
        return {"phase": np.array([np.cos(phases), np.sin(phases)])}

    def neighbours(self, wanted: Wanted, model: Spectrum) -> Wanted:
        lasting = wanted.lasting or self.variance > 0
        return wanted._replace(memory=True, lasting=lasting, period=self.period if self.cycle_variance else 0)

    @classmethod
    def of(cls, named: Mapping[str, Any], model: Spectrum, trend: Trend) -> Self | None:
        found = super().of(named, model, trend)
        return found and replace(found, period=named["wave_period"][0] if found.cycle_variance else math.nan)
