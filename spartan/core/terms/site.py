"""The site term: what the values of one site share, and no other site's do.

C(0, t) = variance + noise_variance × exp(−|t| / noise_time), and C(h, t) = 0 at any other lag h.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from spartan.core.model.covariance import Covariance, Structure
from spartan.core.model.spectrum import Spectrum
from spartan.core.neighbours.plans import Wanted
from spartan.core.terms.advection import InTime
from spartan.core.terms.term import LENGTH, SHARE, TIME, VARIANCE, Manifold, Prior, Setting, parameter, term

# Points closer than this share of the usual spacing are one site.
SAME_SITE = 1e-6


@term
class Site(InTime):
    """A site's own level and its persistent noise, of which either may be absent."""

    rank, prefix = 12, "site_"

    noise_variance: float = parameter(
        "variance of a site's own persistent noise", VARIANCE, prior=SHARE._replace(memory=True)
    )
    noise_time: float = parameter("time of that noise's decay", TIME, math.inf, prior=Prior(1.5, 1.5))
    variance: float = parameter("variance of what each site alone always has", VARIANCE, prior=SHARE)
    spacing: float = parameter("usual distance between neighbours", LENGTH, math.nan, name="spacing")

    @classmethod
    def candidates(cls, setting: Setting) -> Sequence[Self]:
        assert setting.steps
        return [cls(spacing=setting.steps.spacing)] * setting.steps.repeated

    def extend(self, covariance: Covariance, space: Manifold) -> Covariance:
        metric = np.eye(space.axes) / (SAME_SITE * self.spacing)
        parts = (self.variance, 0.0), (self.noise_variance, 1 / self.noise_time)
        return covariance.plus(*(Structure(None, metric, np.array([[v]]), rate) for v, rate in parts if v))

    def neighbours(self, wanted: Wanted, model: Spectrum) -> Wanted:
        return wanted._replace(memory=True, lasting=wanted.lasting or self.variance > 0)

    @property
    def passing(self) -> tuple[float, float]:
        return self.noise_variance, self.noise_time
