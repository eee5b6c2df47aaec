"""The monotone map from values y to a Gaussian field z, for `transform=` and for adaptation.

Both use Box and Cox's curve B(x) = (x^power − 1) / power, which is log x at power 0.

    transform=    z = B(y / width), for any positive y
    adaptation    z = width · B(1 + (y − low) / width) from low to high, and straight beyond

The second suits values that are skewed to the right. With a negative width it starts from `high` instead,
which gives its mirror image.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from spartan.core.runtime.arrays import Floats
from spartan.core.status import Hopeless, Status

# A logarithm is cut off here, so that its exponential and the square of that stay finite.
LARGEST_LOG = 300.0


def require_positive(values: Floats) -> None:
    """Refuse what has no logarithm."""
    if (bad := values <= 0).any():
        raise Hopeless(
            f"The transform needs positive values, but {np.count_nonzero(bad)} are zero or negative "
            f"(the first is {values[bad][0]:g}). Add a constant, mask them, or fit with no transform.",
            Status.NOT_POSITIVE,
        )


@dataclass(frozen=True)
class Warp:
    """With a finite `high` it is adaptation's, whose power is at most 1. The default is the logarithm."""

    power: float = 0.0
    width: float = 1.0
    low: float = 0.0
    high: float = math.inf

    @property
    def shifted(self) -> bool:
        """Whether it is adaptation's."""
        return self.high < math.inf

    @property
    def _origin(self) -> float:
        return self.low if self.width > 0 else self.high

    def _logs(self, values: Floats) -> Floats:
        if self.shifted:
            return np.log1p((np.clip(values, self.low, self.high) - self._origin) / self.width)
        require_positive(values)
        return np.log(values / self.width)

    def log_slopes(self, values: Floats) -> Floats:
        """Return log dz/dy, which makes likelihoods comparable."""
        return (self.power - 1) * self._logs(values) - (0 if self.shifted else math.log(self.width))

    def forward(self, values: Floats) -> Floats:
        """Return the Gaussian field behind the values."""
        logs = self._logs(values)
        curve = np.expm1(self.power * logs) / self.power if self.power else logs
        if not self.shifted:
            return curve
        beyond = values - np.clip(values, self.low, self.high)
        return self.width * curve + beyond * np.exp((self.power - 1) * logs)

    def _unbent(self, curve: Floats) -> Floats:
        """Return the log x at which B is `curve`. Below B's range, x is 0."""
        if self.power:
            with np.errstate(divide="ignore"):
                curve = np.log1p(np.maximum(self.power * curve, -1)) / self.power
        return np.minimum(curve, LARGEST_LOG)

    @functools.cached_property
    def _far_end(self) -> tuple[float, float]:
        """The value of z / width at the far end of the curve, and dy/dz beyond it."""
        end = np.array(self.high if self.width > 0 else self.low)
        return float(self.forward(end)) / self.width, float(np.exp(-self.log_slopes(end)))

    @property
    def bend(self) -> float:
        """The logarithm of the ratio between the slopes at `low` and at `high`, whichever way is positive."""
        return math.log(self._far_end[1])

    def inverse(self, z: Floats) -> Floats:
        """Return values."""
        if not self.shifted:
            return self.width * np.exp(self._unbent(z))
        (last, slope), x = self._far_end, z / self.width
        inside = np.clip(x, 0, last)
        x -= inside
        return self._origin + self.width * (np.expm1(self._unbent(inside)) + np.maximum(x, slope * x))
