"""Values known only to lie beyond a limit, by expectation propagation.

Each enters the Gaussian engine as an imputed value with a noise of its own, which moves the field's mean
and variance there as the limit does.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri

from spartan.core.predict.kriging import Predictor
from spartan.core.runtime.arrays import Floats
from spartan.core.space.sample import Sample

# All imputed values move at once, and neighbours would overshoot together if each went the whole way.
DAMPING = 0.7
# After so many sweeps a map moves by a few hundredths of its error.
SWEEPS = 5
# A sweep predicts from so many neighbours. A whole neighbourhood gains less than 0.1% in a map's RMSE.
NEIGHBOURS = 12
# An imputed value that says nothing has this many times the values' variance as its noise.
LOUDEST = 10.0


def beyond(mean: Floats, variance: Floats, limit: Floats, side: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the variance of a normal variable above (side 1) or below (−1) a limit."""
    deviation = np.sqrt(variance)
    depth = np.maximum(side * (mean - limit) / deviation, -30)
    hazard = np.exp(-(depth**2) / 2 - math.log(2 * math.pi) / 2 - log_ndtr(depth))
    return limit + side * deviation * (depth + hazard), variance * (1 - hazard * (hazard + depth))


def marginal(values: Floats, sides: Floats, otherwise: float = 1.0) -> tuple[float, float]:
    """Return the mean and the deviation of censored values, from the normal scores of the others.

    Values that are all alike get the deviation `otherwise`.
    """
    order = np.lexsort((sides, values))
    known = sides[order] == 0
    scores, sorted_values = ndtri((np.arange(len(values)) + 0.5) / len(values)), values[order]
    # A limit's own score lies at the edge of its point mass.
    known[:-1] |= (sides[order][:-1] < 0) & (sorted_values[1:] > sorted_values[:-1])
    known[1:] |= (sides[order][1:] > 0) & (sorted_values[1:] > sorted_values[:-1])
    if np.count_nonzero(known) < 4 or not sorted_values[known].std() > 0:
        return float(values.mean()), (float(values.std()) or otherwise) if np.ptp(values) else otherwise
    deviation = sorted_values[known].std() / scores[known].std()
    return float(sorted_values[known].mean() - deviation * scores[known].mean()), float(deviation)


@dataclass(frozen=True)
class Censored:
    """A sample on the Gaussian scale, whose `rows` hold limits, and the imputed values for those."""

    sample: Sample
    rows: np.ndarray
    sides: Floats
    values: Floats
    noise: Floats
    variance: float
    """That of all the values, were none censored."""

    @classmethod
    def of(cls, sample: Sample, sides: Floats, mean: float, deviation: float) -> "Censored":
        """Start from a normal distribution of the values. With any limit, there is one replicate."""
        if not len(rows := np.flatnonzero(sides)):
            return cls(sample, rows, np.zeros(0), np.zeros(0), np.zeros(0), 1.0)
        values, noise = beyond(np.array(mean), np.array(deviation**2), sample.values[0, rows], sides[rows])
        return cls(sample, rows, sides[rows], values, noise, deviation**2)

    @property
    def limits(self) -> Floats:
        """The limit of each of the rows."""
        return self.sample.values[0, self.rows]

    @property
    def all_sides(self) -> Floats:
        """The side of every row, which is 0 for a known value."""
        sides = np.zeros(len(self.sample))
        sides[self.rows] = self.sides
        return sides

    @property
    def further_noise(self) -> Floats:
        """What the imputed values add to the noise of every row."""
        noise = np.zeros(len(self.sample))
        noise[self.rows] = self.noise
        return noise

    def gaussian(self, noisy: bool = False) -> Sample:
        """Return the sample with its imputed values. If `noisy`, it has a column of noise even with none."""
        if not (len(self.rows) or noisy):
            return self.sample
        sites, values = self.sample.sites, self.sample.values.copy()
        values[0, self.rows] = self.values
        columns = {**sites.columns, "noise": sites.columns.get("noise", 0) + self.further_noise}
        return replace(self.sample, sites=replace(sites, columns=columns), values=values)

    def on_scale(self, values: Floats, unit: float) -> "Censored":
        """Return the same on another scale, with these values, which is `unit` times as wide."""
        imputed = values[0, self.rows] + unit * (self.values - self.limits)
        return Censored(
            replace(self.sample, values=values), self.rows, self.sides, imputed,
            self.noise * unit**2, self.variance * unit**2,
        )  # fmt: skip

    def settled(self, build: Callable[[Sample], Predictor], sweeps: int = SWEEPS) -> "Censored":
        """Return imputed values that agree with what the other values predict."""
        state = self
        for _ in range(sweeps if len(self.rows) and len(self.sample) > 1 else 0):
            state = state._swept(build(state.gaussian()))
        return state

    def _swept(self, predictor: Predictor) -> "Censored":
        left = predictor.rough(NEIGHBOURS).leave_one_out(self.rows)
        mean, total = left.mean[0], np.maximum(left.variance + left.noise - self.noise, 1e-12 * self.variance)
        centre, variance = beyond(mean, total, self.limits, self.sides)
        precision = np.maximum(1 / variance - 1 / total, 1 / (LOUDEST * self.variance))
        pull = precision * centre + (centre - mean) / total
        # A point that alone sets a term of the trend has no prediction, and stays.
        step = np.where(np.isnan(pull), 0, DAMPING)
        noise = 1 / (step * np.nan_to_num(precision) + (1 - step) / self.noise)
        values = noise * (step * np.nan_to_num(pull) + (1 - step) * self.values / self.noise)
        return replace(self, values=values, noise=noise)
