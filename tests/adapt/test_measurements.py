"""Angles, outliers and detection limits."""

import numpy as np
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose

import spartan


def turn(first, second):
    return (first - second + 180) % 360 - 180


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


@pytest.fixture
def winds():
    """Directions about north, and further ones."""
    whole = (25 * synthetic.waves(synthetic.scattered(700), length=0.2)) % 360
    return whole[:200], whole[200:]


def test_angles_about_north_map_as_well_as_those_about_south(winds):
    data, held = winds
    result = spartan.krige(data, held, period=360, quantiles=[0.025, 0.975])
    south = spartan.krige((data + 180) % 360, held, adapt=False)
    assert rms(turn(result.prediction, held)) < 1.1 * rms(turn(south.prediction - 180, held))
    assert result.prediction.min() >= 0 and result.quantiles.max() < 360
    inside = (turn(held, result.quantiles[0]) > 0) & (turn(held, result.quantiles[1]) < 0)
    assert_allclose(inside.mean(), 0.95, atol=0.04)


def test_a_cf_direction_is_an_angle_in_every_verb(winds):
    data, held = winds
    data = data.assign_attrs(standard_name="wind_from_direction", units="degree")
    fit = spartan.fit(data)
    assert fit.period == 360 and abs(turn(fit["mean"], 0)) < 40 and fit.n == 200
    assert "period" not in spartan.fit(data, period=None, outliers="keep")
    scores = spartan.cross_validate(data, model=fit)
    assert scores.rmse < 8 and scores.crps < scores.rmse and scores.coverage95 > 0.9
    result = spartan.krige(data, held[:5], model=fit)
    errors = turn(spartan.simulate(fit, held[:5], given=data, realisations=320, seed=1), result.prediction)
    assert_allclose(np.sqrt((errors**2).mean("realisation")), result.field_standard_error, rtol=0.2)
    assert_allclose(spartan.krige(data, data[:9], model=fit, exact=True).prediction, data[:9], atol=1e-9)
    with pytest.raises(spartan.InputError, match="not made with period=None"):
        spartan.krige(data, held, model=fit, period=None)


def test_opposed_directions_leave_the_one_between_unknown():
    data = spartan.points([90.0, 270.0], x=[0, 1])
    model = spartan.Model(dim=1, eta0=4000)
    result = spartan.krige(data, spartan.points([0], x=[0.5]), model=model, period=360)
    assert_allclose(result.standard_error, 360 / np.sqrt(12))


@pytest.mark.parametrize("wrong", [lambda value: 10 * value, lambda value: value / 10, lambda _: -999])
def test_a_slip_is_named_marked_and_dropped(base, square, wrong):
    clean = 15 + base
    clean[5] = np.nan
    data = clean.copy()
    data[137] = wrong(data[137])
    with pytest.warns(spartan.SpartanWarning, match="at row 137"):
        fit = spartan.fit(data, outliers="drop")
    with pytest.warns(spartan.SpartanWarning, match="left out"):
        result = spartan.krige(data, square, model=fit)
    xr.testing.assert_allclose(result, spartan.krige(clean.where(data == clean), square))
    assert (fit.n, fit.outlier_count) == (198, 1)
    with pytest.warns(spartan.SpartanWarning, match="at row 137"):
        assert np.flatnonzero(spartan.cross_validate(data).outlier).tolist() == [137]


@pytest.mark.filterwarnings("error")
def test_kept_outliers_skewed_values_and_cliffs_give_no_warning(base):
    data = base.copy()
    data[137] += 7
    assert np.flatnonzero(spartan.cross_validate(data, outliers="keep").outlier).tolist() == [137]
    for values in np.exp(1.5 * base), base + 30 * (base.x > 0.5), base.clip(0.8) ** 3:
        assert spartan.fit(values).outlier_count == spartan.fit(values, adapt=False).outlier_count == 0


def test_an_outlier_is_found_in_a_large_grid_and_in_one_of_pooled_slices(ensemble):
    grid = synthetic.on_grid(synthetic.mesh(y=np.linspace(0, 1, 150), x=np.linspace(0, 1, 170)))
    grid[41, 77] += 12
    with pytest.warns(spartan.SpartanWarning, match=r"An outlier.* index \(41, 77\)"):
        spartan.fit(grid)
    ensemble[2, 50] += 20
    with pytest.warns(spartan.SpartanWarning, match="An outlier.* row 50"):
        assert spartan.fit(ensemble, pool="member", outliers="drop").n == ensemble.size - 1


def test_censored_kriging_matches_rejection_sampling():
    model, rng = spartan.Model(eta0=12, eta1=2, xi=0.4, nugget=0.05), np.random.default_rng(0)
    sites = synthetic.scattered(9)
    draws = rng.multivariate_normal(np.zeros(9), textbook.measured_covariance(model, sites) + 400, 200_000)
    # The first three are known, the next five are below a limit, and the last is the target.
    known, covariance = np.array([0.3, 0.6, 0.1]), textbook.measured_covariance(model, sites) + 400
    draws += (known - draws[:, :3]) @ np.linalg.solve(covariance[:3, :3], covariance[:3])
    kept = draws[(draws[:, 3:8] < 0.1).all(axis=1), 8]
    data = sites[:8].copy(data=[*known, *[0.1] * 5]).assign_coords(below=("point", np.arange(8) >= 3))
    result = spartan.krige(data, sites[8:], model=model, censored="below")
    assert_allclose(result.prediction, kept.mean(), atol=0.05 * kept.std())
    assert_allclose(result.standard_error, kept.std(), rtol=0.05)


@pytest.mark.parametrize("transform", [None, "log"])
def test_detection_limits_map_clean_ground_better_than_their_stand_ins(transform):
    z = synthetic.waves(synthetic.scattered(700), noise=0.05, seed=1)
    whole = np.exp(1.5 * (z - z[:250].median()))
    below, held = whole[:250] < 1, whole[250:][whole[250:] < 1]
    data = whole[:250].clip(1).assign_coords(censored=below.variable)

    def error(values, **keywords):
        result = spartan.krige(values, held, transform=transform, quantiles=0.5, **keywords)
        assert result.quantiles.min() >= 0
        return rms(np.log((result.quantiles[0] + 0.01) / (held + 0.01)))

    assert error(data) < 0.85 * min(error(data.where(~below, fill), censored=False) for fill in (1, 0.5))
    scores = spartan.cross_validate(data, transform=transform)
    assert np.array_equal(scores.error.isnull(), below)
    with pytest.raises(spartan.InputError, match="Every value is censored"):
        spartan.fit(data[below.values], transform=transform)


@pytest.mark.parametrize("slip", [0.1, 10])
def test_a_slipped_decimal_point_is_found_in_a_small_skewed_sample(slip):
    clean = np.exp(0.5 * synthetic.waves(synthetic.scattered(60), length=0.2))
    row = int(np.argsort(clean.values)[30])
    slipped = clean * np.where(np.arange(60) == row, slip, 1)
    assert not spartan.fit(clean).outlier_count
    with pytest.warns(spartan.SpartanWarning, match=f"row {row} "):
        assert spartan.fit(slipped).outlier_count == 1


@pytest.mark.filterwarnings("ignore::spartan.SpartanWarning")
def test_intervals_allow_for_zeros_that_fall_anywhere():
    whole = 100 + 10 * synthetic.waves(synthetic.scattered(700), length=0.2)
    whole = whole.where(np.random.default_rng(0).random(700) > 0.2, 0)
    low, high = spartan.krige(whole[:200], whole[200:], quantiles=[0.025, 0.975]).quantiles.values
    assert ((low <= whole.values[200:]) & (whole.values[200:] <= high)).mean() > 0.92


@pytest.mark.parametrize("seed", range(3))
def test_rows_that_are_entered_twice_do_not_narrow_the_errors(seed):
    whole = synthetic.waves(synthetic.scattered(300), length=0.2)
    whole = np.exp(whole + np.random.default_rng(seed).normal(0, 0.03, 300))
    data, held = whole[:120], whole[120:]
    twice = spartan.krige(xr.concat([data, data], "point"), held)
    assert (twice.error_scale == 1).all()
    assert not spartan.cross_validate(xr.concat([data, data[:5]], "point")).outlier.any()


def test_percentages_that_crowd_towards_their_ends_stay_within_them():
    shares = 100 / (1 + np.exp(-3 * synthetic.waves(synthetic.scattered(150), length=0.2)))
    result = spartan.krige(shares, spartan.grid(shares, shape=(20, 20)), quantiles=[0.01, 0.99])
    assert 0 <= result.quantiles.min() < result.quantiles.max() <= 100
