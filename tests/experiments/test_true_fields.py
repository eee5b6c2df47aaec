"""The experiments' own fields and kriging are right."""

import gstools
import numpy as np
import pytest
from numpy.testing import assert_allclose

from spartan.experiments import truth

MODELS = [
    (truth.spherical, gstools.Spherical(dim=2)),
    (truth.exponential, gstools.Exponential(dim=2)),
    (truth.gaussian, gstools.Gaussian(dim=2, rescale=1)),
]


@pytest.mark.parametrize(("correlation", "theirs"), MODELS)
def test_kriging_agrees_with_gstools(correlation, theirs):
    rng = np.random.default_rng(0)
    places, targets, values = rng.uniform(0, 4, (20, 2)), rng.uniform(0, 4, (5, 2)), rng.normal(7, 1, 20)
    expected = gstools.krige.Ordinary(theirs, places.T, values)(targets.T)[0]
    assert_allclose(values @ truth.kriging_weights(correlation, places, targets), expected)


@pytest.mark.parametrize(("correlation", "theirs"), MODELS)
def test_draws_have_the_covariance_of_their_model(correlation, theirs):
    x, count = np.array([0, 0.2, 0.7, 2]), 40_000
    draws = truth.draw(correlation, np.column_stack([0.6 * x, 0.8 * x]), count, np.random.default_rng(0))
    # A product of two standard normal values has a variance of at most 2.
    assert_allclose(draws.T @ draws / count, theirs.covariance(x[:, None] - x), atol=4 * np.sqrt(2 / count))


@pytest.mark.parametrize(("correlation", "theirs"), MODELS)
def test_lattice_fields_have_the_increments_of_their_model(correlation, theirs):
    side, nodes = 8.0, 64
    # The mean square of filtered white noise is the sum of the squares of the filter's impulse response.
    response = np.fft.irfft2(truth.periodic_filter(correlation, side, nodes))
    right, left, up, down = (np.roll(response, shift, axis) for axis in (0, 1) for shift in (1, -1))
    gradient = np.sum((right - response) ** 2 + (up - response) ** 2)
    curvature = np.sum((right + left + up + down - 4 * response) ** 2)
    assert gradient == pytest.approx(4 * theirs.variogram(side / nodes), rel=1e-3)
    assert_allclose(truth.increments(correlation, np.array(side / nodes)), [gradient, curvature], rtol=1e-3)
