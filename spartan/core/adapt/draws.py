"""Draws from the predictive distribution: the Gaussian engine's, with all that adaptation adds."""

from dataclasses import replace

import numpy as np

from spartan.core.adapt.forecast import forecasters
from spartan.core.adapt.latent import gaussian_field, has_limits
from spartan.core.adapt.secondaries import alone
from spartan.core.predict.adaptation import UNADAPTED
from spartan.core.predict.distribution import Distribution
from spartan.core.predict.field import Field
from spartan.core.runtime.arrays import Floats
from spartan.core.simulate import draws as gaussian_draws
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample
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
    field = alone(field) if given is None else field
    adaptation, gaussian, none = field.adaptation, gaussian_field(field), np.zeros((1, 0), bool)
    if not len(targets) or (adaptation == UNADAPTED and not (given and has_limits(given))):
        return gaussian_draws.simulate(field, targets, draws, seed, given, noise, threads), none
    if given is None:
        if adaptation.period and len(field.coefficients) > 1:
            raise InputError("Angles with a trend can be drawn only given data. Pass given=.")
        # The scale and the tails describe the errors among data, and there are none.
        adaptation = replace(adaptation, tail_weight=0.0)
        out = gaussian_draws.simulate(gaussian, targets, draws, seed, None, noise, threads)
        for row in out:
            around = Distribution(row, np.zeros(1), gaussian.nugget, adaptation, field.transform)
            row[:] = around.draw(np.zeros(1), noise)
        return out, none
    _, forecaster = next(forecasters(given, field, "auto", targets, threads))
    latent, data = forecaster.predictor.latent(targets), forecaster.predictor.sample
    found = forecaster.at(targets, latent)
    # Draws that are given zeros are errors of kriging.
    level = tuple(replace(other, values=0 * other.values + other.values[:, :1]) for other in data.others)
    zeros = replace(data, values=np.zeros((1, len(data))) + gaussian.offset(data.sites), others=level)
    out = gaussian_draws.simulate(gaussian, targets, draws, seed, zeros, noise, threads)
    offset, deviation = gaussian.offset(targets), np.sqrt(latent.variance + latent.noise)
    for row in out:
        # At a datum with no noise the error is rounding, and so is its deviation.
        scores = np.clip((row - offset) / np.maximum(deviation, 1e-150), -8, 8)
        row[:] = found.draw(scores, noise)[0]
    return out, forecaster.outliers
