"""The predictive distribution, against brute-force sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from spartan.core.adapt.censoring import beyond
from spartan.core.model.warp import Warp
from spartan.core.predict.adaptation import Adaptation, log_density
from spartan.core.predict.distribution import Distribution

RIGHT, LEFT = Warp(0.0, 0.5, 0.0, 20.0), Warp(0.5, -1.0, -6.0, 2.0)
SHAPES = [
    Adaptation(RIGHT),
    Adaptation(LEFT, tail_weight=0.6),
    Adaptation(lower=0.0, upper=1.0),
    Adaptation(RIGHT, lower=0.0, tail_weight=0.45),
]
MEANS = np.array([[-0.6, 0.1, 0.9]])


def even_scores(count):
    return stats.norm.ppf((np.arange(count) + 0.5) / count)


def test_warp_is_a_shifted_box_cox_transform_that_goes_straight_beyond_the_data():
    y = np.linspace(0, 20, 9)
    assert_allclose(RIGHT.forward(y), 0.5 * np.log(1 + y / 0.5))
    assert_allclose(LEFT.forward(2 - y[:4]), -stats.boxcox(1 + y[:4], 0.5))
    assert_allclose(np.diff(RIGHT.inverse(np.array([5.0, 6.0, 7.0]))), 41)
    for warp in RIGHT, LEFT:
        y = np.linspace(-30, 50, 41)
        assert_allclose(warp.inverse(warp.forward(y)), y, atol=1e-12)


@pytest.mark.parametrize("weight", [0.3, 0.75])
def test_tails_are_johnsons_with_a_variance_of_one(weight):
    peer = stats.johnsonsu(0, 1 / weight, scale=1 / stats.johnsonsu(0, 1 / weight).std())
    x = np.linspace(-6, 6, 13)
    assert_allclose(np.exp(log_density(x, weight)) / np.sqrt(2 * np.pi), peer.pdf(x))


@pytest.mark.parametrize("shape", SHAPES)
def test_moments_exceedance_and_crps_are_those_of_the_quantiles(shape):
    found = Distribution(MEANS, np.full(3, 0.2), 0.05, shape)
    values = found.value(even_scores(100_000)[:, None])
    mean, total, _ = found.moments()
    assert_allclose(mean[0], values.mean(axis=0), atol=0.005 * values.std(axis=0).min() + 1e-3)
    assert_allclose(np.sqrt(total[0]), values.std(axis=0), rtol=0.015)
    for threshold in -1.0, 0.0, 0.4, 1.0:
        chance = found.exceedance(np.array([threshold]))[0, 0]
        assert_allclose(chance, (values > threshold).mean(axis=0), atol=1e-4)
    few = values[50::100]
    crps = np.abs(few - 0.3).mean(axis=0) - np.abs(few[:, None] - few).mean(axis=(0, 1)) / 2
    assert_allclose(found.crps(np.full((1, 3), 0.3))[0], crps, rtol=0.005)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_field_is_a_measurements_mean_over_the_noise(shape):
    found = Distribution(MEANS, np.full(3, 0.2), 0.05, shape)
    u = np.linspace(-6, 6, 241)
    weights = stats.norm.pdf(u) / stats.norm.pdf(u).sum()
    field = np.tensordot(
        found.value(np.sqrt(0.8) * u[:, None, None] + np.sqrt(0.2) * u[:, None]), weights, (1, 0)
    )
    assert_allclose(
        np.sqrt(found.moments()[2][0]), np.sqrt(weights @ (field - weights @ field) ** 2), rtol=0.03
    )


def test_slope_of_a_clipped_mean_is_the_chance_of_not_being_clipped():
    found = Distribution(MEANS, np.full(3, 0.2), 0.05, Adaptation(lower=0.0))
    assert_allclose(found.slope(), stats.norm.cdf(MEANS / 0.5), atol=1e-4)


def test_moments_beyond_a_limit_are_those_of_a_truncated_normal():
    limits = np.array([-9.0, 0.0, 1.5, 8.0])
    mean, variance = beyond(np.ones(4), np.full(4, 4.0), limits, -np.ones(4))
    peer = stats.truncnorm(-np.inf, (limits - 1) / 2, loc=1, scale=2)
    assert_allclose([mean, variance], [peer.mean(), peer.var()], rtol=1e-6)
