"""A fitted field, and what is predicted of the Gaussian field behind it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from spartan.core.model.spectrum import Spectrum
from spartan.core.predict.adaptation import UNADAPTED, Adaptation
from spartan.core.predict.transforms import Transform
from spartan.core.runtime.arrays import Floats
from spartan.core.secondary.model import Coregionalisation
from spartan.core.space.geometry import Centre, Sites
from spartan.core.space.sources import Joint
from spartan.core.space.trend import Trend


@dataclass(frozen=True)
class Field:
    """All that is known of a field besides its data. With no model, it is its trend exactly."""

    model: Spectrum | None
    trend: Trend = Trend()
    transform: Transform | None = None
    centre: Centre | None = None
    """On the sphere, where the anisotropy and the slopes are set. If None, at the centre of the data."""
    coefficients: tuple[float, ...] = (0.0,)
    """The fitted intercept and slopes. Kriging estimates its own."""
    joint: Joint | Coregionalisation | None = None
    """The further terms, if the model spans time or other variables."""
    adaptation: Adaptation = UNADAPTED
    latent: "Field | None" = None
    """The model of the Gaussian field behind warped or piled values. `model` describes the values."""

    @property
    def nugget(self) -> float:
        """The variance of the noise."""
        if self.model and isinstance(self.joint, Coregionalisation):
            return self.joint.nuggets[0] * self.model.variance
        return self.model.nugget if self.model else 0.0

    def joined(self, joint: Coregionalisation | None) -> "Field":
        """Return this with other further terms in its Gaussian field."""
        return replace(self, latent=self.latent.joined(joint)) if self.latent else replace(self, joint=joint)

    def offset(self, sites: Sites) -> Floats | float:
        """Return the part of the Gaussian field's mean that kriging takes as known."""
        return self.joint.offset(sites) if self.joint else 0.0


class Latent(NamedTuple):
    """The Gaussian field's mean (replicates x targets) and variance, and a measurement's further variance."""

    mean: Floats
    variance: Floats
    noise: float | Floats
