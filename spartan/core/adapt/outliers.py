"""Values that their neighbours make incredible."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from spartan.core.adapt import warps
from spartan.core.adapt.latent import gaussian_field
from spartan.core.adapt.residuals import Residuals
from spartan.core.adapt.thinning import few, spikes
from spartan.core.runtime.arrays import Floats

# An error is incredible if one as large would befall a sample with this chance ...
CHANCE = 1e-3
# ... under tails as heavy as the other errors show, as the δ of sinh(δu) within these limits.
TAILS = np.linspace(0.25, 0.9, 14)
# The errors' scale is read at the first of these quantiles, and their tails against the second.
HIGH, MIDDLE = 0.9, 0.5
# So many neighbours give the local scale, and the first few of them the range of plausible values.
NEIGHBOURS, NEAREST = 24, 8
# An outlier lies beyond that range by this share of its error. Its own neighbours, which it misleads, do not;
# nor does a value beside a cliff.
STANDS_OUT = 0.4
# Fewer values than this cannot show what is usual.
FEWEST = 15


def find(residuals: Residuals) -> np.ndarray:
    """Return where the outliers are: replicates x points."""
    found, field, sample = _incredible(residuals), residuals.field, residuals.sample
    if not found.any() or field.latent or field.transform or field.adaptation.period:
        return found
    # The high values of a skewed field are no outliers, whether or not the model allows for its skew.
    for member in np.flatnonzero(found.any(axis=1)):
        one, threads = replace(sample, values=sample.values[[member]]), residuals.predictor.threads
        rest = few([one[np.flatnonzero(~found[member])]], field, threads)[0]
        choices = warps.candidates(rest.values, float(one.values.min()), float(one.values.max()))
        parts = [(rest, Residuals(rest, field, "auto", rest.sites[:0], threads).censored)]
        if warp := warps.by_errors(choices, parts, gaussian_field(field), threads)[0]:
            warped = replace(one, values=warp.forward(one.values))
            warped = replace(warped, values=warped.values * one.values.std() / warped.values.std())
            found[member] &= _incredible(Residuals(warped, field, "auto", one.sites[:0], threads))[0]
    return found


def _incredible(residuals: Residuals) -> np.ndarray:
    residuals = residuals.rough
    found, rows = np.zeros(residuals.sample.values.shape, bool), residuals.rows
    if len(rows) < FEWEST or residuals.field.model is None:
        return found
    sizes = np.abs(residuals.errors(rows))
    middle, high = np.quantile(sizes, [MIDDLE, HIGH], axis=1)
    ratio = _ratio(high / np.maximum(middle, 1e-100), len(residuals.sample))
    # Where most values are alike, the few that differ set the scale.
    high = np.maximum(high, sizes.mean(axis=1))
    if len(rows) < np.count_nonzero(residuals.known):
        order = residuals.predictor.tree.order
        rows = np.union1d(rows, order[spikes(residuals.predictor.sample.values[:, order])])
        rows = rows[residuals.known[rows]]
        sizes = np.abs(residuals.errors(rows))
    members, at = np.nonzero(sizes > (ratio * high + 1e-6)[:, None])
    if not len(at):
        return found
    suspects, each = rows[at], np.arange(len(at))
    around = residuals.predictor.around(suspects, NEIGHBOURS)
    others, places = np.unique(around, return_inverse=True)
    places = members[:, None], places.reshape(around.shape)
    # The outlier spoils its nearest neighbours' errors, so the local scale is read from a middling one.
    local = np.median(np.abs(residuals.errors(others))[places], axis=1) * _score(HIGH) / _score(MIDDLE)
    predicted = residuals.distribution(residuals.left_out(suspects))
    values = residuals.values(suspects)[members, each]
    misses = predicted.difference(values, predicted.mean[members, each])
    gaps = predicted.difference(values[:, None], residuals.values(others)[places][:, :NEAREST])
    # The second smallest gap, so that two outliers side by side do not vouch for each other.
    beyond = np.sort(np.sign(misses)[:, None] * gaps, axis=1)[:, 1]
    sure = (beyond > STANDS_OUT * np.abs(misses)) & (sizes[members, at] > ratio[members] * local)
    found[members[sure], suspects[sure]] = True
    return found


def _score(share: float) -> float:
    """Return the size that this share of standard normal errors stay within."""
    return float(ndtri((1 + share) / 2))


def _ratio(spread: Floats, n: int) -> Floats:
    """Return how many times the HIGH quantile is incredible, given how many times the MIDDLE one that is."""
    high = np.sinh(TAILS * _score(HIGH))
    # A small sample's quantiles are themselves in doubt.
    limits = np.sinh(TAILS * _score(1 - CHANCE / n)) / high * (1 + 1 / math.sqrt(n))
    return np.asarray(np.interp(spread, high / np.sinh(TAILS * _score(MIDDLE)), limits))
