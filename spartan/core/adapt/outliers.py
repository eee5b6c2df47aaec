"""Spatial outliers: values whose leave-one-out error no plausible model of the others allows.

An outlier bends every choice that is made with it. So suspects are first set aside, and are then judged by
the other values alone: under a model of those, and the most forgiving warp, scale and tails that they allow.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from spartan.core.adapt import warps
from spartan.core.adapt.latent import to_latent
from spartan.core.adapt.residuals import Residuals
from spartan.core.adapt.scale import Sizes
from spartan.core.adapt.screen import MOST_SORTED, isolated
from spartan.core.adapt.student import log_likelihood
from spartan.core.adapt.thinning import ENOUGH, patches
from spartan.core.constraints.screening import spikes, suspicious
from spartan.core.fit import fitting
from spartan.core.model.warp import Warp
from spartan.core.options import FitOptions
from spartan.core.predict.adaptation import Adaptation, log_density, stretch
from spartan.core.predict.distribution import Distribution
from spartan.core.predict.field import Field
from spartan.core.runtime.arrays import Floats
from spartan.core.space.sample import Sample
from spartan.core.space.trend import Design
from spartan.errors import InputError

# A suspect's error is this many times the upper quartile of the errors' sizes.
SUSPECT = 3.5
# It also lies beyond so many neighbours by this share of its error, which a value beside a cliff does not.
NEAREST, STANDS_OUT = 8, 0.4
# At most this share of the values are suspects, and at most so many.
SUSPECT_SHARE, MOST_SUSPECTS = 0.12, 200
# An error is incredible if one as large would befall a sample with this chance ...
CHANCE = 1e-3
# ... under the likeliest of these weights of the tails, at the scale of so many neighbours' errors ...
TAILS, NEIGHBOURS = (0.3, 0.45, 0.6, 0.75, 0.9), 32
# ... and under every warp that comes within this much log likelihood of the best.
PLAUSIBLE = 2.0
# A value that lies within this normal score once its decimal point is moved needs less to be doubted: only
# the likeliest warp counts, and the tails may be as light as this.
SHIFTS, MENDED, LIGHT_TAILS = np.array([1e-3, 1e-2, 0.1, 10, 100, 1000])[:, None], 2.5, 0.15
# Fewer values than this cannot show what is usual.
FEWEST = 12


def worth_seeking(sample: Sample, field: Field, signs: bool | None, threads: int) -> np.ndarray:
    """Say which replicates may hold an outlier. `signs` is what the fit's innovations say, if it has any."""
    sites, values = sample.sites, sample.values
    if len(sample) < FEWEST:
        return np.zeros(len(values), bool)
    # A model or a warp that was chosen to suit a wild value hides it.
    found = np.array([bool(signs or len(isolated(row))) for row in values])

    def stand_out(members: np.ndarray, own: Floats) -> None:
        """Look with no model. A poor one would suspect every replicate."""
        if not (field.adaptation.period or "time" in sites.columns or sites.dim + sites.spherical > 3):
            residuals = Design(field.trend, sites, field.centre).detrend(sites, own, threads)[1]
            members = members[suspicious(Sample(sites, residuals), threads)]
        found[members] = True

    if signs is None:
        stand_out(np.arange(len(values)), field.transform.forward(values) if field.transform else values)
    if len(sample) <= MOST_SORTED:
        # Among amounts that span a decade, one that is ten times too small shows only in its logarithm.
        least = values.min(axis=1)
        if len(amounts := np.flatnonzero(~found & (least > 0) & (values.max(axis=1) > 10 * least))):
            stand_out(amounts, np.log(values[amounts]))
    return found


def find(sample: Sample, field: Field, threads: int, ready: Residuals | None = None) -> np.ndarray:
    """Return where the outliers are: replicates x points. `ready` may spare some work."""
    found = np.zeros(sample.values.shape, bool)
    if len(sample) < FEWEST or field.model is None:
        return found
    limits = sample.sites.columns.get("censored", np.zeros(len(sample))) > 0
    sample = replace(sample, sites=sample.sites.without("censored"))
    plain = replace(field, latent=None, adaptation=Adaptation(period=field.adaptation.period))
    if ready is None or field.latent or limits.any():
        ready = Residuals(sample, plain, "auto", sample.sites[:0], threads)
    rows, order = ready.rows, ready.predictor.tree.order
    if len(rows) < len(sample):
        rows = np.union1d(rows, order[spikes(ready.predictor.sample.values[:, order])])
    left = ready.left_out(rows, rough=True)
    for member, sizes in enumerate(np.abs(ready.errors(rows, left))):
        values = sample.values[member]
        varied = ~limits & (values != warps.commonest(values))
        if (count := np.count_nonzero(varied[rows])) < FEWEST:
            continue
        least = max(SUSPECT * np.quantile(sizes[varied[rows]], 0.75), 1e-6)
        large = np.flatnonzero((sizes > least) & ~limits[rows])
        large = large[np.argsort(-sizes[large])]
        suspects = _standing_out(ready, member, rows[large], ready.distribution(left), large)
        if not plain.adaptation.period:
            # One wild value can bend the model so far that its own error looks modest.
            apart = np.flatnonzero(varied)[isolated(values[varied])]
            suspects = np.concatenate([apart, suspects, _dwarfed(ready, values, rows[varied[rows]])])
        suspects = suspects[np.sort(np.unique(suspects, return_index=True)[1])]
        suspects = suspects[: min(int(SUSPECT_SHARE * count), MOST_SUSPECTS)]
        if len(suspects):
            others = np.arange(len(sample))
            if len(sample) > 2 * ENOUGH:
                others = np.union1d(
                    patches(ready.predictor), ready.predictor.around(suspects, 2 * NEIGHBOURS)
                )
            one, others = replace(sample, values=values[None]), np.setdiff1d(others, suspects)
            found[member, suspects] = _incredible(one[others], varied[others], one[suspects], plain, threads)
    return found


def _standing_out(
    residuals: Residuals, member: int, rows: np.ndarray, predicted: Distribution, places: np.ndarray
) -> np.ndarray:
    if not len(rows):
        return rows
    values = residuals.values(rows)[member]
    misses = predicted.difference(values, predicted.mean[member, places])
    around = residuals.predictor.around(rows, NEAREST)
    gaps = predicted.difference(values[:, None], residuals.values(around)[member])
    # The third smallest gap, so that outliers side by side do not vouch for each other.
    return rows[np.sort(np.sign(misses)[:, None] * gaps, axis=1)[:, 2] > STANDS_OUT * np.abs(misses)]


def _dwarfed(residuals: Residuals, values: Floats, rows: np.ndarray) -> np.ndarray:
    """Return the rows of amounts that only their logarithms show to be far below their neighbours."""
    if values.min() <= 0:
        return rows[:0]
    gaps = np.log(np.median(values[residuals.predictor.around(rows, NEAREST)], axis=1) / values[rows])
    order = np.argsort(-gaps)
    return rows[order[gaps[order] > max(SUSPECT * np.quantile(np.abs(gaps), 0.75), 1)]]


def _incredible(rest: Sample, varied: np.ndarray, suspects: Sample, field: Field, threads: int) -> np.ndarray:
    """Judge suspects by the rest, of which only the `varied` show the size of errors."""
    values, doubted = rest.values[0], suspects.values[0]
    choices = [None] if field.transform or field.adaptation.period else warps.candidates(values)
    # Each warp goes on curving as far as the suspects on its long side.
    ends = {"low": min(values.min(), doubted.min()), "high": max(values.max(), doubted.max())}
    choices = [w and replace(w, **{(end := "high" if w.width > 0 else "low"): ends[end]}) for w in choices]
    if len(choices) > 1 and ends["low"] > 0:
        # The plain logarithm, which goes on curving below the rest as well.
        choices.append(Warp(0.0, ends["low"], ends["low"], ends["high"]))
    (warped, slopes), judged = warps.under(choices, values), warps.under(choices, doubted)[0]
    if not field.terms:
        first = warps.by_histogram(values, np.zeros(len(values)), choices)
        field = _refitted(replace(rest, others=(), values=warped[[choices.index(first)]]), field, threads)
    residuals = Residuals(replace(rest, values=warped), field, "auto", suspects.sites, threads)
    if len(rows := residuals.rows[varied[residuals.rows]]) < FEWEST - 2:
        return np.zeros(len(suspects), bool)
    sizes = Sizes(residuals, rows)
    gains = log_likelihood(sizes.errors)[0] + slopes[:, rows].sum(axis=1)
    latent = residuals.predictor.latent(suspects.sites)
    own = 0 if field.transform else suspects.sites.columns.get("noise", 0)
    found = residuals.distribution(latent._replace(noise=latent.noise + own))
    # A suspect in a calm spot is still allowed the errors of the whole map.
    scales = np.maximum(sizes.mean_around(residuals.predictor.isotropic(suspects.sites), NEIGHBOURS), 1)
    errors = np.clip(np.abs(found.score(judged)) / scales, 0, 1e6)
    own_rows = np.arange(sizes.tree.n, dtype=np.int32)
    usual = sizes.errors / sizes.mean_around(sizes.tree.at(own_rows), NEIGHBOURS, own_rows)
    plausible = np.flatnonzero(gains > gains.max() - PLAUSIBLE)
    if not len(plausible):
        return np.zeros(len(suspects), bool)
    out = np.all([_beyond(usual[i], errors[i], TAILS) for i in plausible], axis=0)
    if field.adaptation.period:
        return out
    best = int(gains.argmax())
    moved = np.array([np.abs(found.score(warps.under(choices, v)[0]))[best] for v in SHIFTS * doubted])
    mended = moved.min(axis=0) / scales[best] < MENDED * np.sqrt(np.mean(usual[best] ** 2))
    return out | (mended & _beyond(usual[best], errors[best], (LIGHT_TAILS, *TAILS)))


def _refitted(rest: Sample, field: Field, threads: int) -> Field:
    """Return the field with a plain model of the rest, if they allow one."""
    options = FitOptions(trend=field.trend, fixed={"kc": math.inf})
    try:
        model = fitting.fit([to_latent(rest, field).sample], options, threads).field.model
    except InputError:
        return field
    return replace(field, model=model or field.model)


def _beyond(usual: Floats, errors: Floats, tails: tuple[float, ...]) -> np.ndarray:
    """Say which errors are incredible beside the usual ones, which each credible one joins."""
    out, score = np.ones(len(errors), bool), np.array(-ndtri(CHANCE / (2 * len(usual))))
    while True:
        known = np.concatenate([usual, errors[~out]])
        scale = np.sqrt(np.mean(known**2)) + 1e-100
        weight = max(tails, key=lambda weight: log_density(known / scale, weight).sum())
        # A small sample's scale is itself in doubt, as in Student's t.
        limit = scale * stretch(score, weight) * (1 + score**2 / (4 * len(known)))
        if (errors[out] > limit).all():
            return out
        out &= errors > limit
