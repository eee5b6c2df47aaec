"""A fitted field, and what is predicted of the Gaussian field behind it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.warp import Warp
from spartan.core.predict.adaptation import UNADAPTED, Adaptation
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Centre, Sites
from spartan.core.space.sample import Sample
from spartan.core.space.trend import Trend
from spartan.core.terms.coregionalisation import Coregionalisation
from spartan.core.terms.term import Term, covariance_of, offset_of


@dataclass(frozen=True)
class Field:
    """All that is known of a field besides its data. With no model, it is its trend exactly."""

    model: Spectrum | None
    trend: Trend = Trend()
    transform: Warp | None = None
    centre: Centre | None = None
    """On the sphere, where the anisotropy and the slopes are set. If None, at the centre of the data."""
    coefficients: tuple[float, ...] = (0.0,)
    """The fitted intercept and slopes. Kriging estimates its own."""
    terms: tuple[Term, ...] = ()
    """What the model has beside its Spartan field."""
    adaptation: Adaptation = UNADAPTED
    latent: "Field | None" = None
    """The model of the Gaussian field behind warped or piled values. `model` describes the values."""

    def covariance(self, spherical: bool, columns: Mapping[str, Floats]) -> Covariance:
        """Return the whole covariance, in units of the model's variance, for points with these columns."""
        assert self.model
        return covariance_of(self.model, self.terms, spherical, columns)

    @functools.cached_property
    def nugget(self) -> float:
        """The variance of the data's noise."""
        shares = (term.nuggets[0] for term in self.terms if isinstance(term, Coregionalisation))
        return (
            next((share * self.model.variance for share in shares), self.model.nugget) if self.model else 0.0
        )

    def joined(self, term: Coregionalisation | None) -> "Field":
        """Return this with other secondaries, or with none, in its Gaussian field."""
        if self.latent:
            return replace(self, latent=self.latent.joined(term))
        own = [each for each in self.terms if not isinstance(each, Coregionalisation)]
        return replace(self, terms=(*own, term) if term else tuple(own))

    def secondaries(self, sample: Sample) -> list[Sample]:
        """Return the secondaries that the model uses, on its own scale."""
        return [each for term in self.terms for each in term.variables(sample.others, self.terms)]

    def offset(self, sites: Sites) -> Floats | float:
        """Return the part of the Gaussian field's mean that kriging takes as known."""
        return offset_of(self.terms, sites)


class Latent(NamedTuple):
    """The Gaussian field's mean (replicates x targets) and variance, and a measurement's further variance."""

    mean: Floats
    variance: Floats
    noise: float | Floats
