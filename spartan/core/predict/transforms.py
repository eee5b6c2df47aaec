"""Box and Cox's power transforms, and the moments and quantiles back on the data's own scale."""

import math
from dataclasses import dataclass

import numpy as np

from spartan.core.runtime.arrays import Floats
from spartan.core.space.sample import Sample
from spartan.core.status import Hopeless, Status

# Powers tried by a fit. Below 0 the back-transformed field would have no mean.
POWERS = np.linspace(0, 2, 9)
# Gauss–Hermite nodes for the moments of a power other than 0.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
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
class Transform:
    """z = ((y / scale)^power − 1) / power, which is log(y / scale) at power 0."""

    power: float = 0.0
    scale: float = 1.0

    def forward(self, values: Floats) -> Floats:
        """Return the Gaussian field behind the values."""
        require_positive(values)
        logs = np.log(values / self.scale)
        return np.expm1(self.power * logs) / self.power if self.power else logs

    def log_slope(self, values: Floats) -> float:
        """Return the sum of log dz/dy, which makes likelihoods of different transforms comparable."""
        return float(
            (self.power - 1) * np.log(values / self.scale).sum() - values.size * math.log(self.scale)
        )

    def inverse(self, z: Floats) -> Floats:
        """Return values. The Gaussian tail beyond the transform's range maps to 0."""
        if not self.power:
            return self.scale * np.exp(np.minimum(z, LARGEST_LOG))
        with np.errstate(divide="ignore"):
            logs = np.log1p(np.maximum(self.power * z, -1)) / self.power
        return self.scale * np.exp(np.minimum(logs, LARGEST_LOG))

    def expected(self, z: Floats, noise: float | Floats) -> Floats:
        """Return the field on the data's scale: the mean of a measurement whose noise has this variance."""
        if not self.power or not np.any(noise):
            return self.inverse(z + noise / 2)
        # The noise is small beside the field, and needs fewer nodes.
        nodes, weights = np.polynomial.hermite_e.hermegauss(8)
        terms = (w * self.inverse(z + x * np.sqrt(noise)) for x, w in zip(nodes, weights, strict=True))
        return sum(terms, np.zeros(np.shape(z))) / weights.sum()

    def moments(self, mean: Floats, variance: Floats, noise: float | Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean, and the variances of a measurement and of the field, on the data's scale."""
        if not self.power:
            centre = self.inverse(mean + (variance + noise) / 2)
            spreads = np.expm1(np.minimum([variance + noise, variance], LARGEST_LOG / 4))
            return centre, centre**2 * spreads[0], centre**2 * spreads[1]
        median, sums = self.inverse(mean), np.zeros((4, *np.broadcast_shapes(mean.shape, variance.shape)))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            measured = self.inverse(mean + node * np.sqrt(variance + noise)) - median
            field = self.expected(mean + node * np.sqrt(variance), noise) - median
            sums += weight * np.array([measured, measured**2, field, field**2])
        total = np.maximum(sums[1] - sums[0] ** 2, 0)
        return np.maximum(median + sums[0], 0), total, np.clip(sums[3] - sums[2] ** 2, 0, total)


def own_noise(sample: Sample, transform: Transform | None) -> Floats | None:
    """Return the variance of each value's own error on the Gaussian scale, or None if it has none."""
    noise = sample.sites.columns.get("noise")
    if noise is None or transform is None:
        return noise
    # The delta method, with the slope that the replicates have on average.
    slopes = (sample.values / transform.scale) ** (transform.power - 1) / transform.scale
    return noise * np.square(slopes).mean(axis=0)


def best_power(profile: Floats) -> float:
    """Return the top of a log likelihood that is known at each of POWERS."""
    middle = int(np.clip(np.argmax(profile), 1, len(POWERS) - 2))
    before, at, after = profile[middle - 1 : middle + 2]
    if not before + after < 2 * at:
        return float(POWERS[np.argmax(profile)])
    shift = (before - after) / (2 * (before - 2 * at + after)) * (POWERS[1] - POWERS[0])
    return float(np.clip(POWERS[middle] + shift, POWERS[0], POWERS[-1]))
