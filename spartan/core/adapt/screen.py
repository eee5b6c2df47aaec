"""A cheap first look at a fit's innovations, which spares Gaussian, stationary data all further work.

Under the model the innovations are independent and standard normal, so each test is a plain normal score.
`src_cython/innovations.pxi` has their formulas.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from spartan._native import likelihood as compiled
from spartan.core.constraints.screening import heights
from spartan.core.fit.problem import Fit
from spartan.core.runtime.arrays import Floats

# A score above this calls for a closer look. One below it can hardly become a clear gain, which is z² / 2.
NOTABLE = 2.6
# The largest innovation of a Gaussian field calls for one with this chance.
CHANCE = 0.01
# Innovations are averaged in runs of this many, in an order that keeps near points together.
RUN = 12
# Where only some points have an innovation, a spike is this many times as high as all but this share.
SPIKE, RARE = 2.5, 1e-3
# Among more values than this, a few wild ones cannot hide by bending the model.
MOST_SORTED = 2000


class Signs(NamedTuple):
    """What may be worth a closer look."""

    warp: bool = True
    scale: bool = True
    outliers: bool = True


def screen(fit: Fit) -> Signs:
    """Return what the innovations leave open. A fit that has none rules nothing out."""
    if fit.optimum is None:
        return Signs()
    likelihood, found = fit.optimum.likelihood, fit.optimum.found
    parts, spiked = [], False
    for sample, sums in zip(likelihood.samples, likelihood.innovations(found), strict=True):
        rows, terms = sample.rows, sample.terms
        order, trend = rows.argsort(), sample.total(sums).trend()
        parts.append(
            compiled.standardised(sums.innovations, sample.columns, rows, order, trend, found.variance)
        )
        if len(rows) < len(sample.columns):
            tall = heights(sample.columns[:, terms:].T, likelihood.threads)
            spiked |= bool(
                tall.max() > SPIKE * np.quantile(tall[:, :: 1 + tall.shape[1] // 20_000], 1 - RARE)
            )
    table = np.hstack([part[: min(map(len, parts))] for part in parts]) if parts[1:] else parts[0]
    if (scores := compiled.departures(table, RUN)) is None:
        return Signs(False, False, False)
    skew, heavy, patchy, largest = scores
    extreme = bool(largest > -ndtri(CHANCE / (2 * table.shape[1])))
    return Signs(not skew <= NOTABLE, max(heavy, patchy) > NOTABLE, spiked or extreme)


def isolated(values: Floats, logarithms: bool = True) -> np.ndarray:
    """Return the few values at either end beyond a gap that is wider than the way on to the median."""
    if not 4 <= len(values) <= MOST_SORTED:
        return np.zeros(0, np.intp)
    ordered, middle = np.sort(values), len(values) // 2
    # Most samples have no gap as wide as the range between the quartiles, and an isolated value needs one.
    quartiles = ordered[middle + (len(values) - middle) // 2] - ordered[middle - (middle + 1) // 2]
    if (ordered[1:] - ordered[:-1]).max() < quartiles:
        return np.zeros(0, np.intp)
    order = np.argsort(values)
    sides = [(side, np.abs(values[side] - values[side[0]])) for side in (order[middle:], order[middle::-1])]
    inner, found = max(away[len(away) // 2] for _, away in sides), [order[:0]]
    for side, away in sides:
        start = 3 * len(side) // 4
        gaps = np.flatnonzero(np.diff(away[start:]) > np.maximum(away[start:-1], 2 * inner))
        found += [side[start + gap + 1 :] for gap in gaps[:1]]
    apart = np.concatenate(found)
    if len(apart) and logarithms and values[order[0]] >= 0:
        # Gaps widen along a skewed tail, but not among its logarithms.
        shift = 0.1 * np.median(values[values > 0]) if values[order[0]] == 0 else 0
        return np.intersect1d(apart, isolated(np.log(values + shift), False))
    return apart
