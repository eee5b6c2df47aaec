"""The cycles that all places share, as a known part of the mean.

m(t) = Σ cosine_k cos(2π t / period_k) + sine_k sin(2π t / period_k), over three harmonics of two cycles.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from spartan.core.model.parameters import Parameter
from spartan.core.model.spectrum import Spectrum
from spartan.core.options import FitOptions
from spartan.core.runtime.arrays import Floats
from spartan.core.space.cycles import CYCLES, HARMONICS, Cycle
from spartan.core.space.geometry import Sites
from spartan.core.space.trend import Trend
from spartan.core.terms.advection import InTime
from spartan.core.terms.term import TIME, Setting, Term, term


@term
class Seasons(InTime):
    """Their amplitudes come from least squares, before the search."""

    rank = 13
    reports = (
        Parameter("wave_period", "period of a harmonic of a cycle; NaN for none", TIME, None, dims=("wave",)),
        Parameter("wave_cosine", "amplitude of its cosine, from time 0", {"value": 1}, None, dims=("wave",)),
        Parameter("wave_sine", "amplitude of its sine, from time 0", {"value": 1}, None, dims=("wave",)),
    )

    cycles: tuple[Cycle, ...] = ()

    @classmethod
    def candidates(cls, setting: Setting) -> Sequence[Self]:
        assert setting.steps
        return [cls(setting.steps.cycles)]

    def offset(self, sites: Sites) -> Floats | float:
        return sum(cycle.at(sites.columns["time"]) for cycle in self.cycles if "time" in sites.columns)

    @classmethod
    def axes(cls, options: FitOptions) -> dict[str, Sequence[Any]]:
        return {"wave": list(range(1, CYCLES * HARMONICS + 1))}

    def values(self, model: Spectrum, terms: Sequence[Term]) -> dict[str, Any]:
        periods, amplitudes = np.full((CYCLES, HARMONICS), math.nan), np.zeros((CYCLES, 2 * HARMONICS))
        for i, cycle in enumerate(self.cycles):
            periods[i], amplitudes[i] = cycle.period / np.arange(1, HARMONICS + 1), cycle.amplitudes
        cosines, sines = amplitudes.reshape(-1, 2).T
        return {"wave_period": periods.ravel(), "wave_cosine": cosines, "wave_sine": sines}

    @classmethod
    def of(cls, named: Mapping[str, Any], model: Spectrum, trend: Trend) -> Self:
        amplitudes = np.column_stack([named["wave_cosine"], named["wave_sine"]]).reshape(CYCLES, -1).tolist()
        pairs = zip(named["wave_period"][::HARMONICS].tolist(), amplitudes, strict=True)
        return cls(tuple(Cycle(period, tuple(own)) for period, own in pairs if period > 0))
