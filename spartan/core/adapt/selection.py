"""The choice of a model among candidates, by how each predicts the same held-out values.

The candidates are the plain model and trans-Gaussian ones, each with the secondaries that help it, and each
with or without an error scale and heavy tails. For n values, a candidate's score is

    Σ log p(y) − 5 n log(RMSE × CRPS) − (3 + 0.003 n) × the number of parts that it adds.

The log score alone would give up the mean of the large values for a sharper density of the small ones.
Nor may a candidate have a worse mean than the plain model, beyond chance.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spartan.core.adapt import scale, trans_gaussian, warps
from spartan.core.adapt.holdout import Fold, HeldOut, folds_of
from spartan.core.adapt.imputation import samples_of, settled
from spartan.core.adapt.latent import gaussian_field, has_limits, split, to_latent
from spartan.core.adapt.screen import Signs, screen
from spartan.core.adapt.thinning import some_slices
from spartan.core.fit import secondaries
from spartan.core.fit.across_lines import line_step
from spartan.core.fit.gain import clear_gain
from spartan.core.fit.problem import Fit
from spartan.core.options import FitOptions
from spartan.core.predict.adaptation import Adaptation
from spartan.core.runtime.arrays import Floats
from spartan.core.space.sample import Sample
from spartan.core.status import FINE, Hopeless, Status

# Any weight from 3 to 10 on the errors' size chooses equally well on simulated fields.
ERROR_WEIGHT = 5.0
TAIL_WEIGHTS = (0.0, 0.3, 0.45, 0.6, 0.75)
# The coefficients of the error scale have a normal prior: with this mean, this precision for those that hold
# beside data, and this for how they change in gaps.
PRIOR_MEAN, PRIOR_NEAR = np.array([0, 0, 0.7, 0.7]), np.diag([5.0, 0, 5, 0])
PRIOR_CHANGE = 10.0 * np.array([[0, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, -1], [0, 0, -1, 1]])
# Errors grow in proportion to those of their neighbours at most, whose mean is shrunk by about this much.
HIGHEST_POWER = 1.1


class Judged(NamedTuple):
    """A candidate with its score, and the squared errors of its means."""

    fit: Fit
    score: float
    squares: Floats
    kriged_squares: Floats
    """Those of the Gaussian field's mean, within the bounds."""


def select(plain: Fit, signs: Signs, samples: list[Sample], options: FitOptions, threads: int) -> Fit:
    """Return the best candidate. Where the `signs` show nothing, the plain model stands untried."""
    first, slices = informed(plain, samples, options, threads), some_slices(samples)
    others = trans_gaussian.candidates(plain, signs.warp, samples, options, threads)
    other = next(others, None) if options.warps else None
    # With secondaries, the errors are no longer those that were screened.
    if not (other or signs.scale or first.field is not plain.field):
        return first
    if not (folds := folds_of(slices, plain.field, step := line_step(plain.optimum), threads)):
        return first
    best = base = _judged(first, folds, bool(step), threads)
    while other:
        try:
            trial = _judged(informed(other, samples, options, threads), folds, bool(step), threads)
        except Hopeless:
            break
        # The squared errors may grow by no more than chance: 1 / √n of them.
        if trial.score > best.score and trial.squares.sum() <= base.squares.sum() * (
            1 + max(len(base.squares), 1) ** -0.5
        ):
            best = trial
        # A milder warp is tried unless this one's mean beats plain kriging by a standard error. That for a
        # point mass is mild already, and below a detection limit no mean can be judged.
        gains = base.kriged_squares - trial.squares
        censored = other.field.adaptation.piled or any(map(has_limits, samples))
        settles = censored or gains.sum() > math.sqrt(gains @ gains)
        other = None if best is trial and settles else next(others, None)
    return best.fit


def found_with(found: Fit, adaptation: Adaptation) -> Fit:
    """Return the fit with another adaptation."""
    return replace(found, field=replace(found.field, adaptation=adaptation))


def _judged(found: Fit, folds: list[Fold], far_only: bool, threads: int) -> Judged:
    """Give a candidate the error scale and the tails that suit it, and score it."""
    adaptation, sample = found.field.adaptation, folds[0].sample
    # The innovations show all the errors, unless values were imputed or secondaries were added afterwards.
    uneven = (
        adaptation.piled or adaptation.period or has_limits(sample) or sample.others or screen(found).scale
    )
    held = HeldOut(folds, found.field, bool(uneven), threads)
    pooled = sample is not folds[-1].sample or len(sample.values) > 1
    # Errors that are all far from the data cannot show how the scale changes with the gap.
    prior = PRIOR_NEAR + PRIOR_CHANGE * (1e6 if far_only else 1)
    start = scale.with_coefficients(replace(adaptation, tail_weight=TAIL_WEIGHTS[2]), np.zeros(4))
    powers, weights = ((0.0, 1.0)[: 1 + pooled], TAIL_WEIGHTS) if uneven else ((), (0.0,))
    scaled = [_with_scale(held, replace(start, slice_power=power), prior, 8) for power in powers]
    trials = [replace(adaptation, tail_weight=weight) for weight in weights]
    trials += [_with_scale(held, replace(s, tail_weight=w), prior, 1) for s in scaled for w in TAIL_WEIGHTS]
    scores = [held.log_scores(held.scale(trial), trial.tail_weight) for trial in trials]
    parts = [bool(found.field.latent) + bool(t.scale_neighbours) + bool(t.tail_weight) for t in trials]
    prices = clear_gain(len(held)) * np.array(parts)
    best = int(np.argmax(np.sum(scores, axis=1) - prices))
    squares, crps = held.losses(trials[best])
    size = math.log(squares.sum() + 1e-300) / 2 + math.log(crps.sum() + 1e-300)
    score = scores[best] @ held.has_density - ERROR_WEIGHT * len(held) * size - prices[best]
    return Judged(
        found_with(found, trials[best]),
        score,
        squares,
        held.squares(held.mean.clip(adaptation.lower, adaptation.upper)),
    )


def _with_scale(held: HeldOut, adaptation: Adaptation, prior: Floats, steps: int) -> Adaptation:
    """Improve the coefficients of the error scale by Fisher scoring."""
    slopes, found = held.around.columns(adaptation) * held.around.weight, scale.coefficients(adaptation)
    tails = adaptation.tail_weight
    # A normal error has an information of 2 on the logarithm of its scale. Others have less.
    information = (slopes * np.where(held.sides == 0, 2 / (1 + tails), 0.5)) @ slopes.T + prior
    for _ in range(steps):
        factors = held.scale(adaptation)
        pulls = (held.log_scores(factors * 1.001, tails) - held.log_scores(factors, tails)) / 0.001
        step = np.linalg.solve(information, slopes @ pulls - prior @ (found - PRIOR_MEAN))
        moved = found + step / max(np.abs(step).max(), 1)
        found = np.append(moved[:2], moved[2:].clip(0, HIGHEST_POWER))
        # Where a power stops at its limit, the factors make up for it.
        found[:2] += np.linalg.solve(information[:2, :2], information[:2, 2:] @ (moved - found)[2:])
        adaptation = scale.with_coefficients(adaptation, found)
    return adaptation


def informed(found: Fit, samples: list[Sample], options: FitOptions, threads: int) -> Fit:
    """Add the secondaries that help. They join the latent field, each with a warp of its own."""
    if not (options.secondary and samples):
        return found
    gaussian = gaussian_field(found.field)
    own = [to_latent(sample, found.field) for sample in split(some_slices(samples), found.field)]
    chooser = warps.warp_for if options.adapts or options.transform else None
    joint, correlations, contributions = secondaries.fit(
        samples_of(settled(own, gaussian, threads)), gaussian, options, chooser, threads
    )
    found = replace(found, cross_correlation=correlations, secondary_contribution=contributions)
    if joint is None:
        return found
    # Data that look like noise alone are no longer mapped by their mean.
    verdict = FINE if found.verdict.status == Status.NO_SPATIAL_STRUCTURE else found.verdict
    return replace(found, field=found.field.joined(joint), verdict=verdict)
