"""Draws from the predictive distribution.

The Gaussian engine draws errors of kriging. Each, over its deviation, is the normal score u of the
distribution at its target, so draws agree with the quantiles and keep their correlation in space.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from spartan.core.adapt.forecast import forecasters
from spartan.core.adapt.latent import gaussian_field, has_limits
from spartan.core.adapt.residuals import Residuals
from spartan.core.predict.adaptation import UNADAPTED
from spartan.core.predict.distribution import Distribution
from spartan.core.predict.field import Field, Latent
from spartan.core.predict.kriging import Predictor
from spartan.core.runtime.arrays import Floats
from spartan.core.simulate import draws as gaussian_draws
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample
from spartan.core.terms.own_background import OwnBackground
from spartan.errors import InputError


def simulate(
    field: Field,
    targets: Sites,
    draws: np.ndarray,
    seed: int,
    given: Sample | None,
    noise: bool,
    threads: int,
) -> tuple[Floats, np.ndarray]:
    """Return a row for each draw number, and where any outliers were found among the given data."""
    field = field.joined(None) if given is None else field
    adaptation, gaussian, none = field.adaptation, gaussian_field(field), np.zeros((1, 0), bool)
    moved = given and (has_limits(given) or any(isinstance(term, OwnBackground) for term in field.terms))
    if not len(targets) or (adaptation == UNADAPTED and not moved):
        return gaussian_draws.simulate(field, targets, draws, seed, given, noise, threads), none
    if given is None:
        if adaptation.period and len(field.coefficients) > 1:
            raise InputError("Angles with a trend can be drawn only given data. Pass given=.")
        # The scale and the tails describe the errors among data, and there are none.
        adaptation = replace(adaptation, tail_weight=0.0)
        out = gaussian_draws.simulate(gaussian, targets, draws, seed, None, noise, threads)
        for row, number in zip(out, draws, strict=True):
            if adaptation.slice_variance:
                row += np.random.default_rng([seed, number]).normal(0, adaptation.slice_variance**0.5)
            around = Distribution(row, np.zeros(1), gaussian.nugget, adaptation, field.transform)
            row[:] = around.draw(np.zeros(1), noise)
        return out, none
    _, forecaster = next(forecasters(given, field, "auto", targets, threads))
    latent, data = forecaster.predictor.latent(targets), forecaster.predictor.sample
    found = forecaster.at(targets, latent)
    if has_limits(given) and len(forecaster.residuals.censored.rows):
        data = forecaster.residuals.censored.sample
        # Given the values behind the limits, a draw is their kriging and an independent error.
        means, exact = _given_limits(forecaster.residuals, targets, draws, seed, threads)
        errors = _errors(gaussian, data, targets, draws, seed, noise, threads)
        inner = forecaster.at(targets, exact)
        for row, mean in zip(errors, means, strict=True):
            around = replace(inner, mean=mean + found.mean - latent.mean)
            row[:] = around.draw(_scores(row, exact, inner, noise), noise)[0]
        return errors, forecaster.outliers
    errors = _errors(gaussian, data, targets, draws, seed, noise, threads)
    for row in errors:
        row[:] = found.draw(_scores(row, latent, found, noise), noise)[0]
    return errors, forecaster.outliers


def _errors(
    gaussian: Field, data: Sample, targets: Sites, draws: np.ndarray, seed: int, noise: bool, threads: int
) -> Floats:
    """Return errors of kriging, which are draws that are given zeros."""
    level = tuple(replace(other, values=0 * other.values + other.values[:, :1]) for other in data.others)
    zeros = replace(data, values=np.zeros((1, len(data))) + gaussian.offset(data.sites), others=level)
    return gaussian_draws.simulate(gaussian, targets, draws, seed, zeros, noise, threads) - gaussian.offset(
        targets
    )


def _scores(errors: Floats, latent: Latent, found: Distribution, noise: bool) -> Floats:
    """Return the errors of a Gaussian field in the units that `found.draw` takes."""
    # At a datum with no noise the error is rounding, and so is its deviation.
    scores = np.clip(errors / np.sqrt(np.maximum(latent.variance + noise * latent.noise, 1e-300)), -8, 8)
    return scores if noise else scores * np.sqrt(found.variance) / np.maximum(found.deviation, 1e-150)


def _given_limits(
    residuals: Residuals, targets: Sites, draws: np.ndarray, seed: int, threads: int
) -> tuple[Floats, Latent]:
    """Draw the values behind the limits, and return the kriging of each draw, with its variance.

    They are drawn together from the normal approximation. Each is then moved to the same rank in its own
    truncated distribution, which keeps their dependence and puts every one beyond its limit.
    """
    censored, predictor = residuals.censored, residuals.predictor
    rows, sample = censored.rows, censored.sample
    sites, left = sample.sites[rows].without("noise"), residuals.left_out(rows)
    field = predictor.latent(sites)
    # A seed of its own makes these independent of the errors that are added to them.
    other_seed = int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])
    errors = _errors(predictor.field, predictor.sample, sites, draws, other_seed, True, threads)
    scores = np.clip(errors / np.sqrt(np.maximum(field.variance + field.noise, 1e-300)), -8, 8)
    mean = np.where(np.isnan(left.mean), censored.values, left.mean)
    deviation = np.sqrt(np.fmax(left.variance + left.noise, 1e-12 * censored.variance))
    beyond = log_ndtr(censored.sides * (mean - censored.limits) / deviation)
    values = np.repeat(sample.values, len(draws), axis=0)
    values[:, rows] = mean - censored.sides * deviation * ndtri_exp(
        beyond + log_ndtr(-censored.sides * scores)
    )
    exact = Predictor(replace(sample, values=values), predictor.field, "auto", targets, threads).latent(
        targets
    )
    return exact.mean, exact._replace(mean=exact.mean[:1])
