"""Draws against the model's covariance and kriging, within sampling error."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import GLOBE, PLANE, mesh

import spartan
from spartan import Model

# One of a test's thousand statistics passes this many standard errors about once in a thousand seeds.
SIGMAS = 5
UNIT = np.linspace(0, 1, 24)
TILTED = replace(PLANE, anisotropy_ratio=3, anisotropy_angle=30)
SMOOTH = replace(PLANE, kc=15, nugget=0)
SOLID = replace(TILTED, dim=3, vertical_ratio=2)
CASES = {
    "series": (Model(eta1=-1.5, xi=0.03, dim=1), mesh(x=np.linspace(0, 1, 500))),
    "grid": (TILTED, mesh(y=UNIT[::-1], x=1.5 * UNIT)),
    "rough grid": (replace(PLANE, eta1=1e3, xi=0.004), mesh(x=UNIT, y=UNIT)),
    "band-limited grid": (SMOOTH, mesh(y=UNIT, x=UNIT)),
    "grid within one range": (replace(PLANE, xi=3), mesh(y=UNIT, x=UNIT)),
    "uneven grid": (PLANE, mesh(y=UNIT**2, x=UNIT)),
    "volume": (SOLID, mesh(z=UNIT[:7], y=UNIT[:8], x=UNIT[:9])),
    "few points": (TILTED, synthetic.scattered(60)),
    "few band-limited points": (SMOOTH, synthetic.scattered(300)),
    "many points": (TILTED, synthetic.scattered(3000)),
    "many band-limited points": (SMOOTH, synthetic.scattered(3000)),
    "many points in a volume": (SOLID, synthetic.scattered(3000, 3)),
    "globe": (replace(GLOBE, xi=2000), mesh(lat=np.linspace(-90, 90, 37), lon=np.linspace(0, 360, 73))),
}


def assert_gaussian(draws, mean, covariance):
    """Compare rows of draws with a mean and a covariance matrix, and their increments with the variogram."""
    count, variance, centred = len(draws), covariance.diagonal(), draws - mean
    assert (abs(centred.mean(axis=0)) < SIGMAS * np.sqrt(variance / count)).all()
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / count)
    assert (abs(centred.T @ centred / count - covariance) < SIGMAS * error).all()
    increments = variance[1:] + variance[:-1] - 2 * covariance.diagonal(1)
    found = np.mean(np.diff(centred) ** 2, axis=0)
    assert_allclose(found, increments, rtol=SIGMAS * np.sqrt(2 / count), atol=1e-7 * variance.max())


def probes(sites):
    """The first and last points, some at random, and the nearest other point to each."""
    points = textbook.positions(sites)
    chosen = [0, len(points) - 1, *np.random.default_rng(0).choice(len(points), 18)]
    return np.ravel([np.argsort(np.linalg.norm(points - points[i], axis=1))[:2] for i in chosen])


@pytest.mark.parametrize("name", CASES)
def test_draws_have_the_models_covariance(name):
    model, target = CASES[name]
    draws, sites = spartan.simulate(model, target, realisations=400, seed=1), synthetic.flattened(target)
    assert draws.dims == ("realisation", *target.dims)
    rows = probes(sites)
    points = textbook.positions(sites[rows])
    assert_gaussian(draws.values.reshape(400, -1)[:, rows], 0, textbook.covariance(model, points, points))


@pytest.mark.parametrize("name", ["grid", "few points", "many points", "volume", "globe"])
@pytest.mark.parametrize("noise", [False, True])
def test_conditional_draws_have_krigings_mean_and_covariance(name, noise):
    model, target = CASES[name]
    model, sites = replace(model, nugget=0.1), synthetic.flattened(target)
    where = (
        synthetic.stations(40, (0, 360), (-90, 90)) if name == "globe" else synthetic.scattered(40, model.dim)
    )
    data, rows = 5 + synthetic.drawn(model, where), np.unique(probes(sites))
    draws = spartan.simulate(model, target, realisations=300, seed=2, given=data, noise=noise)
    mean, covariance = textbook.conditional(model, data, sites[rows])
    assert_gaussian(
        draws.values.reshape(300, -1)[:, rows], mean, covariance + noise * 0.1 * np.eye(len(rows))
    )


def test_conditional_draws_carry_the_uncertainty_of_the_trend(base):
    data, target = base + 8 * base.x, spartan.points([0] * 3, x=[0.5, 2, 6], y=[0.5, 0, -3])
    draws = spartan.simulate(PLANE, target, realisations=600, seed=3, given=data, trend="linear")
    assert_gaussian(draws.values, *textbook.conditional(PLANE, data, target, "xy"))


@pytest.mark.parametrize("transform", ["log", "box-cox"])
@pytest.mark.parametrize("noise", [False, True])
def test_transformed_conditional_draws_have_the_maps_mean_and_error(base, transform, noise):
    data, target = (base + 4) ** 2, synthetic.scattered(8)
    fit = spartan.fit(data, transform=transform)
    draws = spartan.simulate(fit, target, realisations=800, seed=4, given=data, noise=noise)
    expected = spartan.krige(data, target, model=fit)
    error = expected.standard_error if noise else expected.field_standard_error
    assert (abs(draws.mean("realisation") - expected.prediction) < SIGMAS * error / np.sqrt(800)).all()
    assert_allclose(draws.std("realisation"), error, rtol=SIGMAS / np.sqrt(2 * 800))


def test_draws_from_a_fit_have_its_trend(base):
    fit, target = spartan.fit(base + 100 + 30 * base.x, trend="linear"), synthetic.scattered(8)
    model, points = Model.from_fit(fit), textbook.positions(target)
    trend = fit.intercept + fit.slope_x * target.x + fit.slope_y * target.y
    draws = spartan.simulate(fit, target, realisations=600, seed=5)
    assert_gaussian(draws.values, trend.values, textbook.covariance(model, points, points))


@pytest.mark.parametrize("target", [mesh(y=UNIT, x=UNIT), synthetic.scattered(3000)], ids=["grid", "points"])
def test_without_a_nugget_draws_pass_through_the_data(target):
    data = synthetic.waves(synthetic.flattened(target)[::17])
    draws = spartan.simulate(replace(PLANE, nugget=0), target, realisations=2, seed=0, given=data)
    assert_allclose(draws.values.reshape(2, -1)[:, ::17], [data, data], atol=1e-3)


@pytest.mark.parametrize("name", ["grid", "few points", "many points"])
@pytest.mark.parametrize("conditional", [False, True])
def test_a_draw_depends_on_the_seed_and_its_number_alone(base, name, conditional):
    def draws(count, seed=7, **keywords):
        given = base if conditional else None
        return spartan.simulate(
            *CASES[name], realisations=count, seed=seed, given=given, noise=True, **keywords
        )

    many = draws(19)
    assert_array_equal(draws(1), many[:1])
    assert_array_equal(draws(18, chunks=7, threads=2), many[:18])
    assert not np.isin(draws(2, seed=8), many).any()


def test_unseeded_draws_differ_and_record_a_seed_that_repeats_them(square):
    first, second = spartan.simulate(PLANE, square), spartan.simulate(PLANE, square)
    assert not np.isin(first, second).any()
    xr.testing.assert_identical(spartan.simulate(PLANE, square, seed=int(first.attrs["seed"])), first)


def test_repeated_targets_share_a_value_and_missing_ones_get_nan():
    target = spartan.points([0] * 4, x=[0.2, np.nan, 0.2, 0.9], y=[0.5] * 4)
    draw = spartan.simulate(PLANE, target, seed=0).values[0]
    assert_array_equal(np.isnan(draw), [False, True, False, False])
    assert draw[0] == pytest.approx(draw[2], abs=1e-4)
    assert spartan.simulate(PLANE, target[:0], realisations=2).shape == (2, 0)


def test_each_slice_of_an_ensemble_is_drawn_as_if_alone(ensemble, square):
    draws = spartan.simulate(PLANE, square, given=ensemble, realisations=3, seed=0)
    assert draws.dims == ("realisation", "member", "y", "x")
    assert_array_equal(
        draws[:, 2], spartan.simulate(PLANE, square, given=ensemble[2], realisations=3, seed=0)
    )


def test_request_too_large_for_memory_is_refused_and_points_to_chunks():
    target = xr.Dataset(coords={"y": np.arange(1000.0), "x": np.arange(1000.0)})
    with pytest.raises(spartan.InputError, match="chunks="):
        spartan.simulate(PLANE, target, realisations=10**7)
    assert spartan.simulate(PLANE, target, realisations=10**5, chunks=500).shape == (10**5, 1000, 1000)
    with pytest.raises(spartan.InputError, match="chunks="):
        spartan.simulate(PLANE, xr.Dataset(coords={"y": np.arange(1e6), "x": np.arange(1e6)}), chunks=1)


@pytest.mark.parametrize(
    ("name", "value"), [("realisations", 0), ("seed", -1), ("seed", 0.5), ("chunks", 0), ("given", [1])]
)
def test_impossible_request_is_refused_by_name(square, name, value):
    with pytest.raises(spartan.InputError, match=name):
        spartan.simulate(PLANE, square, **{name: value})


@pytest.mark.parametrize("xi", [0.02, 0.25, 3.0])
def test_one_large_draw_is_the_same_on_any_threads_and_among_others(xi):
    model = spartan.Model(xi=xi, nugget=0.001)
    target = synthetic.mesh(y=np.linspace(0, 1, 150), x=np.linspace(0, 1, 140))
    alone = spartan.simulate(model, target, seed=2, noise=True, threads=2)
    among = spartan.simulate(model, target, seed=2, noise=True, threads=1, realisations=2)
    assert np.array_equal(alone[0], among[0])
