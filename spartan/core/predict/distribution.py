"""The one predictive distribution, from which every result on the data's own scale comes.

A measurement is y = w⁻¹(m + s σ t(u)), clipped to the bounds, for a standard normal u. Kriging gives m and σ,
w is the warp, s the error scale, and t makes the tails heavier.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from spartan.core.model.warp import Warp
from spartan.core.predict import transforms
from spartan.core.predict.adaptation import UNADAPTED, Adaptation, stretch, unstretch
from spartan.core.runtime.arrays import Floats

# Moments are integrated between the bounds, and over normal scores up to this size ...
REACH = 6.0
# ... by Gauss and Legendre's rule, for so many targets at a time that the work stays in the cache.
_NODES, _WEIGHTS = (array[:, None] for array in np.polynomial.legendre.leggauss(24))
BLOCK = 1024
# The field's variance is summed over so many Hermite orders, and an allowance for the rest.
ORDERS = 4
# The CRPS is integrated over these normal scores.
SCORES = np.linspace(-6, 6, 241)
# Values are far beyond the data at this share of their range, and may add the second share to a mean.
FAR, SLACK = 0.2, 0.04
# A mean moves back by at most so many standard deviations, in so many steps: a sure extrapolation stands.
LONGEST_SHIFT, STEPS = 3.0, 12
_EVEN = np.linspace(-4, 4, 17)[:, None]
_EVEN_WEIGHTS = np.exp(-(_EVEN[:, 0] ** 2) / 2) / np.exp(-(_EVEN**2) / 2).sum()


@dataclass(frozen=True)
class Distribution:
    """A measurement is `value(u)` for a standard normal u, and the field is its mean over the noise alone.

    `mean`, `variance` and `noise` are those of the Gaussian field (replicates x targets, or what broadcasts
    to that). The last two include `scale`, the local factor on the errors.
    """

    mean: Floats
    variance: Floats
    noise: Floats | float
    adaptation: Adaptation = UNADAPTED
    transform: Warp | None = None
    scale: Floats | float = 1.0

    @functools.cached_property
    def deviation(self) -> Floats:
        """That of a measurement of the Gaussian field."""
        return np.sqrt(self.variance + self.noise)

    @property
    def straight(self) -> bool:
        """Whether values are the Gaussian field's own."""
        return not (self.transform or self.adaptation.warp or self.adaptation.bounded)

    def _values(self, z: Floats) -> Floats:
        adaptation = self.adaptation
        if curve := self.transform or adaptation.warp:
            z = curve.inverse(z)
        return np.clip(z, adaptation.lower, adaptation.upper) if adaptation.bounded else z

    def _wrapped(self, values: Floats) -> Floats:
        period, start = self.adaptation.period, self.adaptation.period_start
        # A tiny negative angle leaves a whole period as its first remainder.
        return start + (values - start) % period % period if period else values

    def value(self, scores: Floats) -> Floats:
        """Return the measurement at normal scores. Angles are left within half a turn of their mean."""
        return self._values(self.mean + self.deviation * stretch(scores, self.adaptation.tail_weight))

    def score(self, values: Floats) -> Floats:
        """Return the normal score of values, bounds apart."""
        if self.transform:
            z = np.where(values > 0, self.transform.forward(np.where(values > 0, values, 1.0)), -np.inf)
        else:
            z = self.adaptation.warp.forward(values) if self.adaptation.warp else values
        miss = self.difference(z, self.mean)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            errors = np.where((miss == 0) & (self.deviation == 0), np.inf, miss / self.deviation)
            return unstretch(errors, self.adaptation.tail_weight)

    def difference(self, first: Floats, second: Floats) -> Floats:
        """Return first − second; for angles, the shorter way round."""
        period = self.adaptation.period
        return (first - second + period / 2) % period - period / 2 if period else first - second

    def quantiles(self, levels: Floats) -> Floats:
        """Return replicates x levels x targets."""
        out = np.empty((len(self.mean), len(levels), self.mean.shape[1]))
        for i, score in enumerate(ndtri(levels)):
            out[:, i] = self._wrapped(self.value(score))
        return out

    def exceedance(self, thresholds: Floats) -> Floats:
        """Return the probability of a measurement above each threshold: replicates x thresholds x targets."""
        out = np.empty((len(self.mean), len(thresholds), self.mean.shape[1]))
        for i, threshold in enumerate(thresholds):
            inside = self.adaptation.lower <= threshold < self.adaptation.upper
            out[:, i] = ndtr(-self.score(threshold)) if inside else threshold < self.adaptation.lower
        return out

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """Return the mean, and the variances of a measurement and of the field."""
        if self.straight:
            return self._wrapped(self.mean), self.variance + self.noise, self.variance
        if self.transform and not self.adaptation.bounded:
            return transforms.moments(self.transform, self.mean, self.variance, self.noise)
        parts = [array.ravel() for array in np.broadcast_arrays(self.mean, self.variance, self.noise)]
        out = np.empty((3, self.mean.size))
        for start in range(0, self.mean.size, BLOCK):
            block = slice(start, start + BLOCK)
            mean, variance, noise = (part[block] for part in parts)
            out[:, block] = Distribution(mean, variance, noise, self.adaptation, self.transform)._integrate()
        centre, total, own = out.reshape(3, *self.mean.shape)
        return centre, total, own

    def _integrate(self) -> tuple[Floats, Floats, Floats]:
        lower, upper = self.adaptation.lower, self.adaptation.upper
        first, last = (
            np.clip(self.score(np.array(bound)), -REACH, REACH) if math.isfinite(bound) else np.array([end])
            for bound, end in ((lower, -REACH), (upper, REACH))
        )
        half, median = (last - first) / 2, self.value(np.zeros(1))
        scores = first + half * (1 + _NODES)
        weights, values = _density(scores) * (half * _WEIGHTS), self.value(scores) - median
        terms = weights * values
        # The second moment, and then the values' products with each Hermite polynomial.
        sums = np.array([np.einsum("ij,ij->j", terms, factor) for factor in (values, *_hermite(scores))])
        for bound, edge, side in (lower, first, -1), (upper, last, 1):
            if math.isfinite(bound):
                # What lies beyond a bound is piled on it.
                gap = np.where(side * edge < REACH, bound - median, 0)
                mass, density = ndtr(-side * edge), side * _density(edge)
                sums += gap * np.array([gap * mass, mass, *(density * h for h in _hermite(edge)[:-1])])
        rest = total = np.maximum(sums[0] - sums[1] ** 2, 0)
        # By Mehler's formula the field keeps the share to the power k of the variance of Hermite order k.
        share, own = self.variance / np.maximum(self.deviation**2, 1e-300), 0 * total
        for order in range(1, ORDERS + 1):
            part = sums[1 + order] ** 2 / math.factorial(order)
            own, rest = own + part * share**order, rest - part
        own += rest * share ** (ORDERS + 2)
        return np.clip(median + sums[1], lower, upper), total, np.clip(own, 0, total)

    def restrained(self, low: Floats, high: Floats) -> "Distribution":
        """Move the distribution back where values far beyond the data, from low to high, drive its mean.

        Those values may add SLACK of the data's range to the mean. The shape stays, and so do the tails.
        """
        span = high - low
        low, high, slack = low - FAR * span, high + FAR * span, SLACK * span
        # Without a warp, the tails pull the mean neither way.
        scores, weights = (_EVEN, _EVEN_WEIGHTS) if self.adaptation.warp else (np.zeros((1, 1)), np.ones(1))
        far = (self.value(scores[0]) < low) | (self.value(scores[-1]) > high)
        if not far.any():
            return self
        mean, deviation, low, high, slack = (
            np.broadcast_to(part, far.shape)[far] for part in (self.mean, self.deviation, low, high, slack)
        )
        errors = deviation * stretch(scores, self.adaptation.tail_weight)
        values = self._values(mean + errors)
        excess = weights @ (values - np.clip(values, low, high))
        excess -= np.clip(excess, -slack, slack)
        shift, now, goal = np.zeros(len(mean)), weights @ values, weights @ values - excess
        rows = np.flatnonzero(excess)
        for _ in range(STEPS):
            step = -np.sign(excess[rows]) * deviation[rows] * LONGEST_SHIFT / STEPS
            then = weights @ self._values(mean[rows] + shift[rows] + step + errors[:, rows])
            with np.errstate(divide="ignore", invalid="ignore"):
                share = np.fmin((goal[rows] - now[rows]) / (then - now[rows]), 1)
            shift[rows] += step * np.maximum(share, 0)
            now[rows], rows = then, rows[share == 1]
        moved = self.mean.copy()
        moved[far] += shift
        return replace(self, mean=moved)

    def with_errors(self, own: Floats) -> "Distribution":
        """Add stated errors, whose variances are on the data's scale. Their slope is that at the mean."""
        if not np.any(own):
            return self
        if curve := self.transform or self.adaptation.warp:
            centre = self.moments()[0]
            # A step upwards, since an error that is larger than an amount leaves no room below it.
            own = np.square(curve.forward(centre + np.sqrt(own) + 1e-300) - curve.forward(centre + 1e-300))
        return replace(self, noise=self.noise + own * np.square(self.scale))

    def slope(self) -> Floats:
        """Return how the mean moves with that of the Gaussian field."""
        if self.straight:
            return np.ones(self.mean.shape)
        step = np.maximum(1e-2 * self.deviation, 1e-7 * np.abs(self.mean) + 1e-100)
        above, below = (replace(self, mean=self.mean + move).moments()[0] for move in (step, -step))
        return (above - below) / (2 * step)

    def describe(self, levels: Floats | None = None, thresholds: Floats | None = None) -> dict[str, Floats]:
        """Return the result variables."""
        centre, total, own = self.moments()
        result = {
            "prediction": centre,
            "standard_error": np.sqrt(total),
            "field_standard_error": np.sqrt(own),
        }
        if levels is not None:
            result["quantiles"] = self.quantiles(levels)
        if thresholds is not None:
            result["exceedance"] = self.exceedance(thresholds)
        return result

    def draw(self, scores: Floats, noise: bool) -> Floats:
        """Return draws from errors in units of `deviation`: of the field, or with its `noise`."""
        if noise or not np.any(self.noise):
            return self._wrapped(self.value(scores))
        spread = np.sqrt(self.noise) / np.maximum(self.deviation, 1e-150)
        pairs = zip(transforms.NOISE_NODES, transforms.NOISE_WEIGHTS, strict=True)
        field = sum(weight * self.value(scores + node * spread) for node, weight in pairs)
        return self._wrapped(np.clip(field, self.adaptation.lower, self.adaptation.upper))

    def crps(self, observed: Floats, scores: Floats = SCORES) -> Floats:
        """Return the continuous ranked probability score, if need be integrated over even `scores`."""
        if self.straight and not self.adaptation.tail_weight:
            miss = self.difference(observed, self.mean)
            z = np.clip(miss / np.maximum(self.deviation, 1e-150), -40, 40)
            return miss * (2 * ndtr(z) - 1) + self.deviation * (2 * _density(z) - 1 / math.sqrt(math.pi))
        # The CRPS is twice the quantile loss, averaged over all levels.
        total, weights = np.zeros(observed.shape), _density(scores)
        for score, weight in zip(scores, weights / weights.sum(), strict=True):
            excess = self.difference(self.value(score), observed)
            total += 2 * weight * excess * ((excess > 0) - ndtr(score))
        return total


def _hermite(scores: Floats) -> list[Floats]:
    """Return the probabilists' Hermite polynomials from order 0 to ORDERS."""
    found = [np.ones(scores.shape), scores]
    for order in range(1, ORDERS):
        found.append(scores * found[-1] - order * found[-2])
    return found


def _density(scores: Floats) -> Floats:
    return np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
