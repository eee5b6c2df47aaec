"""The default fit: its likelihood, what it recovers, and what can be held."""

import functools
from dataclasses import replace

import numpy as np
import pytest
import synthetic
import textbook
from numpy.testing import assert_allclose
from outcomes import meaning, one_warning, rms
from synthetic import GLOBE, PLANE

import spartan
from spartan import Model

both_methods = pytest.mark.parametrize("method", ["likelihood", "constraints"])


def turn(first, second):
    """The angle between two axes, in degrees."""
    return abs((float(first) - second + 90) % 180 - 90)


@functools.cache
def elongated(angle):
    return synthetic.drawn(
        replace(PLANE, anisotropy_ratio=3, anisotropy_angle=angle), synthetic.scattered(1500)
    )


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("trend", [None, "linear"])
def test_with_all_neighbours_the_likelihood_is_the_dense_restricted_one(dim, trend):
    data = 7 + 3 * synthetic.waves(synthetic.scattered(70, dim), length=[0.05, 0.2, 0.4][dim - 1])
    found = spartan.fit(data, trend=trend, vecchia_neighbours=69, fixed={"kc": np.inf})
    expected = textbook.restricted_likelihood(Model.from_fit(found), data, "xyz"[:dim] if trend else "")
    assert_allclose(found.log_likelihood, expected, atol=1e-3)


def test_on_the_sphere_too_the_likelihood_is_the_dense_one():
    data = synthetic.drawn(GLOBE, synthetic.stations(70))
    found = spartan.fit(data, anisotropy=None, vecchia_neighbours=69)
    assert_allclose(
        found.log_likelihood, textbook.restricted_likelihood(Model.from_fit(found), data), atol=1e-3
    )


def test_fit_is_at_least_as_likely_as_the_truth_and_its_mean_is_the_generalised_one(base):
    found = spartan.fit(base, anisotropy=None, vecchia_neighbours=100, fixed={"eta1": 2, "kc": np.inf})
    model = Model.from_fit(found)
    assert textbook.restricted_likelihood(model, base) > textbook.restricted_likelihood(PLANE, base) - 0.05
    weights = np.linalg.solve(textbook.measured_covariance(model, base), np.ones(base.size))
    assert_allclose(found["mean"], weights @ base.values / weights.sum(), atol=0.02)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("eta1", [-1, 20])
def test_pooled_replicates_give_back_the_parameters_within_their_standard_errors(dim, eta1):
    truth = Model(eta0=10, eta1=eta1, xi=[0.01, 0.04, 0.1][dim - 1], dim=dim, nugget=0.03)
    data = synthetic.drawn(truth, synthetic.scattered(400, dim), members=30)
    found = spartan.fit(data, pool="member", anisotropy=None)
    for name in "eta0", "eta1", "xi", "nugget", "variance":
        assert abs(found[name] - getattr(truth, name)) < 4 * found[f"{name}_standard_error"], name
    assert found.variance_standard_error < 0.2 * truth.variance


def test_standard_errors_match_the_scatter_of_the_estimates():
    data = synthetic.drawn(replace(PLANE, xi=0.06, nugget=0.1), synthetic.scattered(400), members=40)
    found = spartan.fit(data, anisotropy=None, fixed={"eta1": 2, "kc": np.inf})
    for name in "xi", "nugget", "variance":
        assert 0.6 < found[name].std() / found[f"{name}_standard_error"].median() < 1.5, name


@both_methods
@pytest.mark.parametrize("angle", [30, 178])
def test_anisotropy_is_recovered_from_1500_points(method, angle):
    found = spartan.fit(elongated(angle), method=method)
    assert found.anisotropy_ratio == pytest.approx(3, rel=0.2)
    assert turn(found.anisotropy_angle, angle) < 8
    assert 0 <= found.anisotropy_angle < 180


def test_anisotropy_is_recovered_on_the_sphere_across_the_date_line():
    flat = elongated(30)
    data = spartan.points(flat.values, lon=(flat.x * 4 + 358) % 360 - 180, lat=59 + 2 * flat.y)
    found = spartan.fit(data)
    assert found.anisotropy_ratio == pytest.approx(3, rel=0.2)
    assert turn(found.anisotropy_angle, 30) < 8


def test_isotropic_data_get_a_ratio_near_one():
    assert spartan.fit(synthetic.drawn(PLANE, synthetic.scattered(800))).anisotropy_ratio < 1.25


@both_methods
def test_boreholes_give_back_the_vertical_ratio(method):
    holes = synthetic.scattered(50)[np.repeat(np.arange(50), 20)]
    sites = spartan.points(
        holes.values, x=1000 * holes.x, y=1000 * holes.y, z=np.tile(-1.5 * np.arange(20), 50)
    )
    truth = Model(eta0=25, xi=250, dim=3, nugget=0.01, vertical_ratio=50)
    assert 30 < spartan.fit(synthetic.drawn(truth, sites), method=method).vertical_ratio < 80


def test_smooth_field_keeps_a_finite_cutoff_and_a_rough_one_does_not(base):
    smooth = synthetic.drawn(replace(PLANE, kc=20, nugget=1e-4), synthetic.scattered(300))
    assert spartan.fit(smooth).kc == pytest.approx(20, rel=0.25)
    assert spartan.fit(base).kc == np.inf


@pytest.mark.parametrize("seed", [4, 5])
def test_cutoff_is_found_beyond_dips_in_the_likelihood(seed):
    truth = Model(eta0=1, eta1=0, xi=0.1, kc=60, nugget=0.002)
    data = synthetic.drawn(truth, synthetic.scattered(2000), seed)
    assert spartan.fit(data).kc == pytest.approx(truth.kc, rel=0.25)


@pytest.mark.parametrize("truth", [PLANE, replace(PLANE, eta1=300, xi=0.01, eta0=300), replace(PLANE, kc=20)])
def test_default_map_is_nearly_the_true_models_with_honest_errors(truth):
    everything = synthetic.drawn(truth, synthetic.scattered(900))
    data, held = everything[:400], everything[400:]
    found = spartan.krige(data, held)
    assert rms(found.prediction - held) < 1.04 * rms(textbook.krige(truth, data, held)[0] - held)
    assert 0.91 < (abs(found.prediction - held) < 1.96 * found.standard_error).mean() < 0.985


@both_methods
@pytest.mark.parametrize(
    "fixed",
    [
        *[{"eta0": 9.0}, {"eta1": -1.0}, {"xi": 0.2}, {"kc": 60.0}, {"nugget": 0.1}, {"nugget": 0.0}],
        *[{"anisotropy_ratio": 1.5}, {"anisotropy_angle": 40.0}, {"eta1": 2.0, "kc": np.inf}],
        {"eta0": 9.0, "nugget": 0.05},
        {"eta1": -3.0, "xi": 0.03, "kc": 19.0},
        {"eta0": 9.0, "eta1": 3.0, "xi": 0.2, "kc": np.inf, "nugget": 0.1, "anisotropy_ratio": 1.0},
    ],
    ids="+".join,
)
def test_fixed_parameters_are_held_exactly(base, method, fixed):
    found = spartan.fit(base, method=method, fixed=fixed)
    assert {name: float(found[name]) for name in fixed} == fixed
    assert found.status == 0


@pytest.mark.parametrize("name", ["eta0", "eta1", "xi", "nugget", "anisotropy_ratio", "anisotropy_angle"])
def test_holding_a_parameter_at_its_estimate_leaves_the_likelihood_where_it_was(name):
    data = 50 * elongated(30)[:300]
    free = spartan.fit(data)
    assert_allclose(spartan.fit(data, fixed={name: free[name]}).log_likelihood, free.log_likelihood, atol=1)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"fixed": {"range": 1}}, "range"),
        ({"fixed": {"xi": -1}}, "xi"),
        ({"fixed": {"eta1": -3}}, "eta1"),
        ({"fixed": ["xi"]}, "mapping"),
        ({"fixed": {"nugget": 1}, "nugget": 2}, "twice"),
        ({"nugget": -1}, "nugget"),
        ({"nugget": None}, "nugget"),
        ({"method": "variogram"}, "likelihood"),
        ({"anisotropy": True}, "anisotropy"),
        ({"transform": "sqrt"}, "box-cox"),
        ({"trend": "quadratic"}, "quadratic"),
        ({"trend": 1}, "linear"),
        ({"beta": 0}, "beta"),
        ({"threads": 0}, "threads"),
    ],
)
def test_impossible_option_is_refused_by_name(base, keywords, cause):
    with pytest.raises(spartan.InputError, match=cause):
        spartan.fit(base, **keywords)


def test_slopes_of_the_trend_are_recovered_in_their_own_units(base):
    height = 100 * np.random.default_rng(1).random(base.size)
    data = (base + 5 + 40 * base.x - 0.2 * height).assign_coords(height=("point", height))
    found = spartan.fit(data, trend=["linear", "height"])
    assert_allclose([found.intercept, found.slope_x, found.slope_y], [5, 40, 0], atol=2.5)
    assert_allclose(found.slope_height, -0.2, atol=0.005)


@pytest.mark.parametrize(
    ("method", "limit"),
    [("likelihood", "fit.likelihood.MAX_STEPS"), ("constraints", "constraints.matching.MAX_EVALUATIONS")],
)
def test_fit_that_runs_out_of_steps_says_so_and_still_maps(base, square, monkeypatch, method, limit):
    monkeypatch.setattr(f"spartan.core.{limit}", 1 if method == "likelihood" else 6)
    with one_warning("converge"):
        found = spartan.krige(base, square, method=method)
    assert meaning(found.status) == "not_converged"
    assert np.isfinite(found.prediction + found.standard_error).all()
