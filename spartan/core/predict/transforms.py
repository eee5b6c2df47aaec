"""What `transform=` needs beside its warp: the choice of a power, and moments on the data's own scale.

Under the logarithm, a normal field of mean m and variance v has the mean exp(m + v / 2). Other powers are
integrated by Gauss and Hermite's rule.
"""

import numpy as np

from spartan.core.model.warp import LARGEST_LOG, Warp
from spartan.core.runtime.arrays import Floats
from spartan.core.space.sample import Sample

# Powers tried by a fit. Below 0 the back-transformed field would have no mean.
POWERS = np.linspace(0, 2, 9)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
# Noise is small beside the field, and needs fewer nodes.
NOISE_NODES, NOISE_WEIGHTS = np.polynomial.hermite_e.hermegauss(8)
_WEIGHTS, NOISE_WEIGHTS = _WEIGHTS / _WEIGHTS.sum(), NOISE_WEIGHTS / NOISE_WEIGHTS.sum()


def expected(transform: Warp, z: Floats, noise: float | Floats) -> Floats:
    """Return the field on the data's scale: the mean of a measurement whose noise has this variance."""
    if not transform.power or not np.any(noise):
        return transform.inverse(z + noise / 2)
    pairs = zip(NOISE_NODES, NOISE_WEIGHTS, strict=True)
    return sum((w * transform.inverse(z + x * np.sqrt(noise)) for x, w in pairs), np.zeros(np.shape(z)))


def moments(
    transform: Warp, mean: Floats, variance: Floats, noise: float | Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the mean, and the variances of a measurement and of the field, on the data's scale."""
    if not transform.power:
        centre = transform.inverse(mean + (variance + noise) / 2)
        spreads = np.expm1(np.minimum([variance + noise, variance], LARGEST_LOG / 4))
        return centre, centre**2 * spreads[0], centre**2 * spreads[1]
    median, sums = transform.inverse(mean), np.zeros((4, *np.broadcast_shapes(mean.shape, variance.shape)))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        measured = transform.inverse(mean + node * np.sqrt(variance + noise)) - median
        field = expected(transform, mean + node * np.sqrt(variance), noise) - median
        sums += weight * np.array([measured, measured**2, field, field**2])
    total = np.maximum(sums[1] - sums[0] ** 2, 0)
    return np.maximum(median + sums[0], 0), total, np.clip(sums[3] - sums[2] ** 2, 0, total)


def own_noise(sample: Sample, warp: Warp | None) -> Floats | None:
    """Return the variance of each value's own error on the Gaussian scale, or None if it has none."""
    noise = sample.sites.columns.get("noise")
    if noise is None or warp is None:
        return noise
    # The delta method, with the slope that the replicates have on average.
    return noise * np.exp(2 * warp.log_slopes(sample.values)).mean(axis=0)


def best_power(profile: Floats) -> float:
    """Return the top of a log likelihood that is known at each of POWERS."""
    middle = int(np.clip(np.argmax(profile), 1, len(POWERS) - 2))
    before, at, after = profile[middle - 1 : middle + 2]
    if not before + after < 2 * at:
        return float(POWERS[np.argmax(profile)])
    shift = (before - after) / (2 * (before - 2 * at + after)) * (POWERS[1] - POWERS[0])
    return float(np.clip(POWERS[middle] + shift, POWERS[0], POWERS[-1]))
