"""A drift whose slope varies over the map, as a lapse rate does: a spatially varying coefficient.

With z = (drift − pivot) / deviation, the departure from the trend's one slope has either of two forms:

    straight:  C(i, j) = variance × Spartan(|M h|) × z_i × z_j
    curved:    C(i, j) = variance × Spartan(|(M h, (z_i − z_j) / length)|)

In the second the slope changes along the drift too, as it does across an inversion, and the variance does not
grow beyond the data.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.options import FitOptions
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Centre, Sites
from spartan.core.space.trend import CONSTANT, Trend
from spartan.core.terms.layer import Layer
from spartan.core.terms.term import Manifold, Prior, Setting, ShapePrior, parameter, term

# A drift counts as no further from its pivot than this many deviations.
FURTHEST = 30.0


@term
class VaryingSlope(Layer):
    """Each form of each drift that is a number is a candidate, and at most one joins the model."""

    group, prefix = "varying slope", "drift_"

    position: float = parameter("position in the trend of the drift whose slope varies", None, math.nan)
    pivot: float = parameter("value of that drift at which its slope does not matter", None, math.nan)
    deviation: float = parameter("standard deviation of that drift", None, math.nan)
    length: float = parameter(
        "deviations of that drift that count as drift_xi; infinite for a straight slope",
        None,
        math.inf,
        prior=Prior(1.5, 2.0),
    )
    row: int = 0
    """Its row among the drifts of sites, where each level of a factor has one."""

    @classmethod
    def wanted_by(cls, options: FitOptions) -> bool:
        return options.adapts and len(options.trend.drifts) > len(options.trend.factors)

    @classmethod
    def candidates(cls, setting: Setting) -> Sequence[Self]:
        """The pivot is where a parabola says that the trend leaves the least variance."""
        trend, drifts = setting.options.trend, np.hstack([sample.sites.drifts for sample in setting.samples])
        squares, found = np.concatenate([np.square(s.values).mean(axis=0) for s in setting.samples]), []
        for row, ((name, level), values) in enumerate(zip(trend.terms, drifts, strict=True)):
            if level is None and (deviation := values.std()) > CONSTANT * abs(values.mean()):
                powers = np.vander((values - values.mean()) / deviation, 3)
                pivot = values[np.argmin(powers @ np.linalg.lstsq(powers, squares)[0])]
                straight = cls(position=trend.drifts.index(name), pivot=pivot, deviation=deviation, row=row)
                found += [straight, replace(straight, length=1.0)]
        return found

    @property
    def assumed(self) -> bool:
        return False

    def priors(self) -> dict[str, Prior | ShapePrior]:
        return {name: p for name, p in super().priors().items() if name != "length" or self.length < math.inf}

    def extend(self, covariance: Covariance, space: Manifold) -> Covariance:
        structure, column = self.structure(space, self.variance), f"drift {self.row}"
        if self.length == math.inf:
            return covariance.plus(structure._replace(vectors=column))
        metric = np.diag([*structure.metric.diagonal(), 1 / self.length])
        metric[:-1, :-1] = structure.metric
        return covariance.plus(structure._replace(metric=metric, places=column, span=2 * FURTHEST))

    def columns(self, sites: Sites, centre: Centre | None) -> dict[str, Floats]:
        # A secondary has no drifts.
        z = (sites.drifts[self.row : self.row + 1] - self.pivot) / self.deviation
        return {f"drift {self.row}": z.clip(-FURTHEST, FURTHEST)} if len(z) else {}

    @classmethod
    def of(cls, named: Mapping[str, Any], model: Spectrum, trend: Trend) -> Self | None:
        found = super().of(named, model, trend)
        return found and replace(found, row=trend.terms.index((trend.drifts[int(found.position)], None)))
