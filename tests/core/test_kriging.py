"""Kriging against the textbook system."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from outcomes import assert_same_map, rms
from synthetic import GLOBE, PLANE

import spartan
from spartan import Model

MODELS = {
    "line": Model(eta0=4, eta1=1, xi=0.05, dim=1, nugget=0.01),
    "plane": PLANE,
    "no nugget": replace(PLANE, nugget=0),
    "oscillating": replace(PLANE, eta1=-1.5, xi=0.05),
    "rough": replace(PLANE, eta0=2000, eta1=1e4, xi=0.005),
    "band-limited": replace(PLANE, kc=25),
    "anisotropic": replace(PLANE, anisotropy_ratio=3, anisotropy_angle=125),
    "volume": replace(PLANE, dim=3, eta1=0.5),
    "layered": replace(PLANE, dim=3, anisotropy_ratio=2, anisotropy_angle=30, vertical_ratio=5),
}


def assert_textbook(found, model, expected):
    mean, variance = expected
    assert_allclose(found.prediction, mean, atol=2e-6)
    assert_allclose(found.field_standard_error**2, variance, atol=2e-6)
    assert_allclose(found.standard_error**2, variance + model.nugget, atol=2e-6)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("neighbours", ["all", "auto", 1, 13, 32])
def test_ordinary_kriging_equals_the_textbook_system(name, neighbours):
    model = MODELS[name]
    data, target = synthetic.waves(synthetic.scattered(90, model.dim)) + 5, synthetic.scattered(11, model.dim)
    expected = textbook.krige(
        model, data, target, neighbours=None if isinstance(neighbours, str) else neighbours
    )
    assert_textbook(spartan.krige(data, target, model=model, neighbours=neighbours), model, expected)


@pytest.mark.parametrize("name", ["line", "anisotropic", "layered"])
@pytest.mark.parametrize("neighbours", [None, 20])
@pytest.mark.parametrize("trend", [["linear"], ["height"], ["height", "linear"]])
def test_universal_kriging_equals_the_textbook_system(name, neighbours, trend):
    model = MODELS[name]
    sites, target = (synthetic.scattered(n, model.dim) for n in (90, 11))
    sites, target = (s.assign_coords(height=500 + 100 * synthetic.waves(s, seed=5)) for s in (sites, target))
    data = synthetic.waves(sites) + 3 * sites.x - 0.01 * sites.height
    terms = ["height"] * ("height" in trend) + list("xyz"[: model.dim]) * ("linear" in trend)
    found = spartan.krige(data, target, model=model, trend=trend, neighbours=neighbours or "all")
    assert_textbook(found, model, textbook.krige(model, data, target, terms, neighbours))


@pytest.mark.parametrize("neighbours", [None, 16])
@pytest.mark.parametrize(
    ("lon", "lat"),
    [((-15, 15), (35, 60)), ((165, 195), (-10, 10)), ((0, 360), (75, 90)), ((0, 360), (-90, 90))],
)
def test_kriging_on_the_sphere_equals_the_textbook_system_over_chords(lon, lat, neighbours):
    data, target = synthetic.waves(synthetic.stations(120, lon, lat), 800), synthetic.stations(11, lon, lat)
    found = spartan.krige(data, target, model=GLOBE, neighbours=neighbours or "all")
    assert_textbook(found, GLOBE, textbook.krige(GLOBE, data, target, neighbours=neighbours))


def test_anisotropy_on_a_small_patch_of_the_sphere_is_that_of_the_plane(base):
    model, target = MODELS["anisotropic"], synthetic.scattered(11)
    degree = np.radians(textbook.EARTH_RADIUS)

    def wrapped(flat):
        return spartan.points(
            flat.values, lon=100 + flat.x / degree / np.cos(np.pi / 3), lat=-60 + flat.y / degree
        )

    found = spartan.krige(wrapped(base), wrapped(target), model=model)
    assert_same_map(found, spartan.krige(base, target, model=model), 3e-3)


def test_model_that_is_no_covariance_on_the_sphere_is_refused():
    data = synthetic.waves(synthetic.stations(200, (0, 360), (-90, 90)), 3000)
    with pytest.raises(spartan.InputError, match="positive definite"):
        spartan.krige(data, data, model=Model(eta1=-1.9, xi=2000))


@pytest.mark.parametrize("trend", [None, "linear"])
def test_automatic_neighbourhoods_come_close_to_the_global_solution(trend):
    data, target = synthetic.drawn(PLANE, synthetic.scattered(900)), synthetic.scattered(300)
    found, best = (
        spartan.krige(data, target, model=PLANE, trend=trend, neighbours=k) for k in ("auto", "all")
    )
    assert rms((found.prediction - best.prediction) / best.standard_error) < 0.15
    assert_allclose(found.standard_error, best.standard_error, rtol=0.03)


@pytest.mark.parametrize("neighbours", ["all", 12])
@pytest.mark.parametrize("kc", [np.inf, 30])
def test_without_a_nugget_a_data_location_gets_its_datum(base, neighbours, kc):
    found = spartan.krige(base, base, model=replace(PLANE, nugget=0, kc=kc), neighbours=neighbours)
    assert_allclose(found.prediction, base, atol=1e-7)
    assert ((found.standard_error >= 0) & (found.standard_error < 1e-4)).all()


@pytest.mark.parametrize("neighbours", ["all", 12])
def test_exact_returns_the_datum_where_the_default_smooths(base, neighbours):
    target = xr.concat([base[:5], synthetic.scattered(5)], "point")
    exact, smooth = (
        spartan.krige(base, target, model=PLANE, neighbours=neighbours, exact=e) for e in (True, False)
    )
    assert_array_equal(exact.prediction[:5], base[:5])
    assert (abs(smooth.prediction - target)[:5] > 1e-4).all()
    assert_same_map(exact.isel(point=slice(5, None)), smooth.isel(point=slice(5, None)))


@pytest.mark.parametrize("n", [150, 900])
@pytest.mark.parametrize("trend", [None, "linear"])
def test_far_target_gets_the_trend_and_at_least_the_fields_deviation(n, trend):
    sites, far = synthetic.scattered(n), spartan.points([0, 0], x=[50, -1e4], y=[3, 1e4])
    data, terms = synthetic.drawn(PLANE, sites) + 20 + 9 * sites.x * bool(trend), "xy" if trend else ""
    found, (mean, variance) = (
        spartan.krige(data, far, model=PLANE, trend=trend),
        textbook.krige(PLANE, data, far, terms),
    )
    assert (abs(found.prediction - mean) < 0.3 * np.sqrt(variance)).all()
    assert (found.field_standard_error >= np.sqrt(PLANE.variance)).all()
    assert_allclose(found.field_standard_error, np.sqrt(variance), rtol=0.15)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_given_a_model_even_one_point_can_be_kriged(base, n):
    target = synthetic.scattered(5)
    found = spartan.krige(base[:n], target, model=PLANE, neighbours=32)
    assert_textbook(found, PLANE, textbook.krige(PLANE, base[:n], target))


@pytest.mark.parametrize("neighbours", [0, -3, 2.5, "some", None, True])
def test_impossible_neighbours_are_refused(base, neighbours):
    with pytest.raises(spartan.InputError, match="neighbours"):
        spartan.krige(base, base, model=PLANE, neighbours=neighbours)


def test_all_neighbours_of_a_large_sample_are_refused_at_once():
    with pytest.raises(spartan.InputError, match="auto"):
        spartan.krige(synthetic.scattered(100_000), synthetic.scattered(1), model=PLANE, neighbours="all")


@pytest.mark.parametrize("n", [230, 480])
@pytest.mark.parametrize(
    "model", [{"eta1": 30, "xi": 0.03}, {"xi": 0.1, "nugget": 0.05}, {"xi": 0.1, "kc": 25}]
)
def test_automatic_kriging_from_a_few_hundred_points_is_all_but_exact(n, model):
    model = spartan.Model(**{"nugget": 0.003} | model)
    data, target = synthetic.drawn(model, synthetic.scattered(n)) + 3, synthetic.scattered(150)
    auto, whole = (spartan.krige(data, target, model=model, neighbours=k) for k in ("auto", "all"))
    # The mean squared error of prediction grows by this share.
    assert float((((auto.prediction - whole.prediction) / whole.standard_error) ** 2).mean()) < 0.005
    assert_allclose(auto.standard_error, whole.standard_error, rtol=0.02)
