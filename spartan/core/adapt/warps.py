"""The warps that are worth a fit.

Under a warp w, the likelihood of the values is that of z = w(y) times the Jacobian Π w′(y). A ladder of
shapes is compared by it, on the histogram or on the leave-one-out errors.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, stdtr

from spartan.core.adapt.censoring import Censored, marginal
from spartan.core.adapt.student import FREEDOM, log_likelihood
from spartan.core.fit.gain import clear_gain
from spartan.core.model.warp import Warp
from spartan.core.predict.field import Field
from spartan.core.predict.kriging import Predictor
from spartan.core.runtime.arrays import Floats
from spartan.core.space.sample import Sample

# The powers tried, with widths as shares of the median distance of the values from the warp's origin.
# They run from a slight bend to the logarithm of values that span several decades, and its mirror image.
SHAPES = (
    *((0.75, 0.03), (0.5, 1.0), (0.5, 0.1)),
    *((0.0, 3.0), (0.0, 1.0), (0.0, 0.3), (0.0, 0.1), (0.0, 0.03), (0.0, 0.005)),
    *((0.5, -1.0), (0.0, -1.0), (0.0, -0.2)),
)
# Beside a point mass, the errors of imputed values flatter a strong bend by up to so many clear gains.
MILD_PRICES = 2
# Values that are near each other are alike, so a histogram is worth only so many independent ones.
HISTOGRAM_WORTH = 60
# So many values are enough for a histogram.
HISTOGRAM_VALUES = 4000
# With fewer distinct values than this, they are classes, and a warp would only pull one class together.
FEWEST_DISTINCT = 5
# A value that is this share of all, like no rain or the level of a lake, says nothing of the errors' shape.
COMMON = 0.2


def commonest(values: Floats) -> float:
    """Return a value that is COMMON, or NaN."""
    distinct, counts = np.unique(values[:: 1 + len(values) // HISTOGRAM_VALUES], return_counts=True)
    common = counts.max(initial=0) > max(COMMON * counts.sum(), 2)
    return float(distinct[counts.argmax()]) if common else np.nan


def candidates(values: Floats, ends: tuple[float, float] | None = None) -> list[Warp | None]:
    """Return no warp, and then those worth trying on these values, or on such values between two `ends`."""
    distinct = np.unique(values)
    low, high = ends or (float(distinct[0]), float(distinct[-1]))
    if len(distinct) < FEWEST_DISTINCT:
        return [None]
    above, below = (
        float(np.median(values[values > low])) - low,
        high - float(np.median(values[values < high])),
    )
    # A warp that bent within one step of rounded values would gain from their ties alone.
    step = float(np.diff(distinct).min())
    widths = ((power, share * (above if share > 0 else below)) for power, share in SHAPES)
    return [None, *(Warp(power, width, low, high) for power, width in widths if abs(width) >= step / 2)]


def unshifted(warps: list[Warp | None]) -> list[Warp | None]:
    """Keep the least shifted warp of each power and side. Values above a limit cannot tell a shift."""
    ordered = sorted(filter(None, warps), key=lambda warp: -abs(warp.width))
    return [None, *{(warp.power, warp.width > 0): warp for warp in ordered}.values()]


def stabilising(values: Floats, noise: Floats, warps: list[Warp | None]) -> Warp | None:
    """Return the warp that evens out stated errors, if their variances mostly follow the values.

    On any other scale, a reading that came out low would be given more weight for it.
    """
    low, high, stated = float(values.min()), float(values.max()), noise > 0
    if len(warps) == 1 or np.count_nonzero(stated) < FEWEST_DISTINCT:
        return None
    warps = [*warps, *(Warp(power, low, low, high) for power in (0.0, 0.5) if low > 0)]
    spreads = (np.log(noise[stated]) + 2 * under(warps, values[stated])[1]).var(axis=1)
    return warps[int(spreads.argmin())] if spreads.min() < spreads[0] / 2 - 1e-9 else None


def under(warps: list[Warp | None], values: Floats) -> tuple[Floats, Floats]:
    """Return the values under each warp, and the logs of its slopes."""
    return (
        np.array([warp.forward(values) if warp else values for warp in warps]),
        np.array([warp.log_slopes(values) if warp else 0 * values for warp in warps]),
    )


def warp_for(values: Floats) -> Warp | None:
    """Return the warp that makes values clearly more normal, wherever they lie, or None."""
    some = np.sort(values)[:: 1 + len(values) // HISTOGRAM_VALUES]
    return by_histogram(
        some, np.zeros(len(some)), candidates(some, (float(values.min()), float(values.max())))
    )


def by_histogram(values: Floats, sides: Floats, warps: list[Warp | None]) -> Warp | None:
    """Return the best of `candidates`. `sides` is −1 where a value is an upper limit, 1 at a lower one."""
    gains = []
    if len(warps) == 1 or sides.all():
        return None
    for z, slopes in zip(*under(warps, values), strict=True):
        mean, deviation = marginal(z, sides)
        scores = (z - mean) / deviation
        densities = slopes - scores**2 / 2 - math.log(deviation)
        gains.append(np.where(sides == 0, densities, log_ndtr(-sides * scores)).mean())
    gains[0] += clear_gain(0) / min(len(values), HISTOGRAM_WORTH)
    return warps[int(np.argmax(gains))]


def by_errors(
    warps: list[Warp | None],
    parts: list[tuple[Sample, Censored]],
    gaussian: Field,
    mild: bool,
    threads: int,
) -> tuple[Warp | None, list[Censored]]:
    """Return the warp with the likeliest leave-one-out errors, and the imputed values moved to suit it.

    If `mild`, it is the mildest that no other clearly beats. Each part is a sample as measured, and as
    `gaussian` models it. Every warp is tried as one more replicate, so all share that model's weights.
    """
    if len(warps) == 1 or all(len(censored.rows) == len(sample) for sample, censored in parts):
        return None, [censored for _, censored in parts]
    errors, slopes, sides, trials = [], [], [], []
    measured = np.concatenate([sample.values.ravel() for sample, _ in parts])
    modelled = np.concatenate([censored.sample.values.ravel() for _, censored in parts])
    units = under(warps, measured)[0].std(axis=1) / modelled.std()
    for sample, censored in parts:
        z, logs = under(warps, sample.values)
        trials.append(z)
        z = z / units[:, None, None]
        filled, side = z.copy(), np.zeros(sample.values.shape)
        filled[:, 0, censored.rows] += censored.values - censored.limits
        side[0, censored.rows] = censored.sides
        together = replace(censored.gaussian(), values=filled.reshape(-1, len(sample)))
        left = Predictor(together, gaussian, "auto", sample.sites[:0], threads).rough().leave_one_out()
        deviation = np.sqrt(np.maximum(left.variance + left.noise - censored.further_noise, 1e-200))
        errors.append(np.nan_to_num((z - left.mean.reshape(z.shape)) / deviation).reshape(len(warps), -1))
        slopes.append(logs.reshape(len(warps), -1) - np.log(units)[:, None])
        sides.append(side.ravel())
    error, side = np.clip(np.hstack(errors), -1e50, 1e50), np.concatenate(sides)
    known = (side == 0) & ((measured != commonest(measured)) | side.any())
    gains, scales = log_likelihood(error[:, known])
    gains += np.hstack(slopes)[:, known].sum(axis=1)
    gains += np.log(stdtr(FREEDOM, -(side * error)[:, side != 0] / scales[:, None]) + 1e-300).sum(axis=1)
    gains[0] += (price := clear_gain(len(side)))
    near = np.flatnonzero(~(gains < np.nanmax(gains) - mild * MILD_PRICES * price))
    best = int(min(near, key=lambda i: warp.bend if (warp := warps[i]) else 0))
    moved = [
        censored.on_scale(z[best], float(units[best])) for z, (_, censored) in zip(trials, parts, strict=True)
    ]
    return warps[best], moved
