"""The monotone map from values to a Gaussian field that adaptation chooses."""

import functools
from dataclasses import dataclass

import numpy as np

from spartan.core.runtime.arrays import Floats


@dataclass(frozen=True)
class Warp:
    """dz/dy = (1 + d / |width|)^(power − 1) from `low` to `high`, and constant beyond.

    With a positive width, d is y − low: a shifted Box–Cox transform, for values skewed to the right. With a
    negative one, d is high − y: its mirror image. The power is at most 1. Being straight beyond the data, the
    inverse cannot run away.
    """

    power: float
    width: float
    low: float
    high: float

    @property
    def _origin(self) -> float:
        return self.low if self.width > 0 else self.high

    def _logs(self, values: Floats) -> Floats:
        return np.log1p((np.clip(values, self.low, self.high) - self._origin) / self.width)

    def log_slopes(self, values: Floats) -> Floats:
        """Return log dz/dy, which makes likelihoods comparable."""
        return (self.power - 1) * self._logs(values)

    def forward(self, values: Floats) -> Floats:
        """Return the Gaussian field behind the values."""
        logs, beyond = self._logs(values), values - np.clip(values, self.low, self.high)
        curve = np.expm1(self.power * logs) / self.power if self.power else logs
        return self.width * curve + beyond * np.exp((self.power - 1) * logs)

    @functools.cached_property
    def _far_end(self) -> tuple[float, float]:
        """The value of z / width at the far end of the curve, and dy/dz beyond it."""
        end = np.array(self.high if self.width > 0 else self.low)
        return float(self.forward(end)) / self.width, float(np.exp(-self.log_slopes(end)))

    def inverse(self, z: Floats) -> Floats:
        """Return values."""
        last, slope = self._far_end
        x = z / self.width
        inside = np.clip(x, 0, last)
        curve = np.expm1(np.log1p(self.power * inside) / self.power if self.power else inside)
        x -= inside
        curve += np.maximum(x, slope * x)
        return self._origin + self.width * curve

    @property
    def bend(self) -> float:
        """The logarithm of the ratio between the slopes at the two ends."""
        return float(np.log(self._far_end[1]))
