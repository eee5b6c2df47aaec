"""The choice of a model on held-out patches, the means that it gives, and errors that allow for the fit."""

import numpy as np
import pandas as pd
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import rms
from scipy import stats

import spartan
from spartan.core.adapt.holdout import folds_of
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.warp import Warp
from spartan.core.predict.adaptation import Adaptation
from spartan.core.predict.distribution import Distribution
from spartan.core.predict.field import Field
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample

pytestmark = pytest.mark.filterwarnings("ignore:.*The data show no spatial", "ignore:The target lies far")
WHITTLE = spartan.Model(eta0=4 * np.pi, eta1=2, xi=0.2)


def fields(n, members, model=WHITTLE):
    return synthetic.drawn(model, synthetic.scattered(n), members=members)


def with_noise(field, deviation):
    return field + np.random.default_rng(0).normal(0, deviation, field.shape)


def distances_to_kept(at, line_step=0):
    sample = Sample(Sites(at, False, at[:0]), np.random.default_rng(0).normal(size=(1, at.shape[1])))
    found = []
    for fold in folds_of([sample], Field(Spectrum()), line_step, 1):
        assert not np.intersect1d(fold.kept, fold.judged).size
        lags = at[:, fold.judged, None] - at[:, None, fold.kept]
        found.append(np.linalg.norm(lags, axis=0).min(axis=1))
    return np.concatenate(found)


def test_held_out_values_lie_both_beside_data_and_deep_in_gaps():
    found = distances_to_kept(np.mgrid[:70.0, :70.0].reshape(2, -1))
    assert np.mean(found == 1) > 0.2 and np.mean(found > 3) > 0.05


def test_on_a_survey_with_level_errors_they_are_as_far_from_their_own_line_as_from_the_next():
    found = distances_to_kept(np.mgrid[:120.0:10, :200.0].reshape(2, -1), line_step=10)
    assert np.quantile(found, 0.1) >= 9


def test_values_far_beyond_the_data_do_not_drive_a_mean():
    warp = Warp(0.0, 1.0, 0.0, 100.0)
    centres, variances = np.array([[1.0, 4.5, 6.0, 6.0]]), np.array([0.2, 2.0, 2.0, 1e-6])
    free = Distribution(centres, variances, 0.0, Adaptation(warp))
    before, after = (each.moments()[0][0] for each in (free, free.restrained(np.zeros(1), np.full(1, 100.0))))
    assert after[0] == before[0] and (after[1:3] < np.minimum(before[1:3], 125)).all()
    # An extrapolation that the model is sure of stands.
    assert_allclose(after[3], 100 + 101 * (6 - np.log(101)), rtol=0.002)


def test_a_saved_warp_with_a_huge_variance_maps_no_runaway_mean():
    data = np.exp(1.2 * synthetic.waves(synthetic.scattered(150), seed=3))
    fit = spartan.fit(data)
    fit["latent_eta0"] = 30 * fit.latent_eta0
    around = synthetic.mesh(y=np.linspace(-1, 2, 12), x=np.linspace(-1, 2, 12))
    result = spartan.krige(data, around, model=fit, quantiles=(np.arange(2000) + 0.5) / 2000)
    assert result.prediction.max() < data.max() + 0.25 * np.ptp(data.values) < result.quantiles.max()
    assert (abs(result.quantiles.mean("quantile") - result.prediction) < 0.02 * result.standard_error).all()


def test_errors_in_wide_gaps_are_not_scaled_by_those_beside_data():
    grid = synthetic.mesh(y=np.linspace(0, 1, 70), x=np.linspace(0, 1, 70))
    broad, fine = (
        synthetic.on_grid(grid, length=0.08, noise=0),
        np.random.default_rng(0).normal(size=grid.shape),
    )
    # Only the fine detail varies in size, and a wide gap hides the broad field too.
    truth = broad + fine * (0.003 + 0.1 * (grid.x + 0 * grid > 0.5)).transpose("y", "x")
    hidden = (np.sin(9 * np.pi * grid.x / 2) * np.sin(9 * np.pi * grid.y / 2)) > 0.25
    fit = spartan.fit(truth.where(~hidden), outliers="keep")
    result = spartan.fill_gaps(truth.where(~hidden), model=fit)
    scores = ((result.prediction - truth) / result.standard_error).where(hidden & (grid.x < 0.45))
    assert fit.gap_power < fit.scale_power and 0.7 < scores.std() < 1.6


def test_intervals_from_few_values_hold_the_field_and_survive_a_file(tmp_path):
    truth = fields(45, 150)
    data = with_noise(truth[:, :15], 0.25)
    spartan.fit(data, outliers="keep").to_netcdf(tmp_path / "fit.nc")
    ours = spartan.krige(data, truth[0, 15:], model=xr.load_dataset(tmp_path / "fit.nc"))
    known = spartan.krige(data, truth[0, 15:], adapt=False, outliers="keep")
    assert_allclose(ours.prediction, known.prediction)
    wide, narrow = (
        (abs(r.prediction - truth[:, 15:]) < 1.96 * r.field_standard_error) for r in (ours, known)
    )
    assert narrow.mean() < 0.88 < 0.91 < wide.mean() < 0.98


def test_draws_and_averages_from_few_values_allow_for_the_fit_too():
    data, target = with_noise(fields(20, 1)[0], 0.3), synthetic.scattered(5)
    fit = spartan.fit(data)
    result = spartan.krige(data, target, model=fit)
    for noise, error in (True, result.standard_error), (False, result.field_standard_error):
        draws = spartan.simulate(fit, target, given=data, realisations=800, seed=1, noise=noise)
        assert_allclose(draws.std("realisation"), error, rtol=0.08)
    cells = synthetic.mesh(y=[0.25, 0.75], x=[0.25, 0.75])
    ours, known = (spartan.krige(data, cells, block=True, adapt=adapt) for adapt in (True, False))
    assert (ours.standard_error > 1.08 * known.standard_error).all()


def test_pooled_slices_keep_their_own_spread():
    whole = with_noise(fields(160, 16), 0.1) * xr.DataArray(np.geomspace(0.3, 3, 16), dims="member")
    result = spartan.krige(whole[:, :60], whole[0, 60:], pool="member", outliers="keep")
    scores = ((result.prediction - whole[:, 60:]) / result.standard_error).values
    assert_allclose([scores[:4].std(), scores[-4:].std()], 1, atol=0.2)


def test_pool_names_lasting_differences_only_if_stations_come_and_go():
    weather = fields(50, 13)
    opened = np.arange(50) < 20 + 3 * np.arange(12)[:, None]
    record = 3 * weather[12].values + weather[:12]
    with pytest.warns(spartan.SpartanWarning, match="Lasting differences between stations"):
        spartan.fit(record.where(opened), pool="member")
    for quiet in record, weather[:12].where(opened):
        assert spartan.fit(quiet, pool="member").status == 0


def test_free_draws_of_pooled_mostly_dry_days_rain_like_the_data():
    days = fields(40, 50)
    rain = 5 * (days - np.quantile(days, 0.85)).clip(0) ** 1.5
    fit = spartan.fit(rain, pool="member", outliers="keep")
    draws = spartan.simulate(fit, rain[0], realisations=800, seed=1, noise=True)
    assert_allclose([(draws > 0).mean(), draws.std()], [0.15, rain.std()], rtol=0.25)


def test_a_dry_slice_maps_alike_in_any_unit():
    days = fields(40, 6)
    rain = (days - days.median()).clip(0) ** 1.5 * xr.DataArray([0, 1, 1, 1, 1, 1], dims="member")
    first, second = (
        unit * spartan.krige(rain / unit, synthetic.scattered(5), pool="member", outliers="keep")
        for unit in (1, 25.4)
    )
    assert_allclose(first.standard_error, second.standard_error, rtol=1e-3, atol=1e-9)


def test_errors_stated_as_a_share_of_the_reading_leave_the_mean_unbiased():
    truth = np.exp(0.7 * fields(600, 1)[0])
    readings = truth[:400] * np.random.default_rng(0).lognormal(-0.08, 0.4, 400)
    data = readings.assign_coords(sd=0.416 * readings.variable)
    ours, plain = (spartan.krige(data, truth[400:], error="sd", adapt=a).prediction for a in (True, False))
    assert_allclose(ours.mean(), truth[400:].mean(), rtol=0.05)
    assert plain.mean() < 0.85 * truth[400:].mean()


@pytest.mark.parametrize("folds", [None, 100])
def test_a_left_out_reading_does_not_enter_its_own_prediction(folds):
    data = np.exp(fields(100, 1)[0])
    small = data.where(np.arange(100) != 7, 0.01)
    keywords = {"model": WHITTLE, "transform": "log", "error": 0.2, "outliers": "keep"}
    scores = spartan.cross_validate(small, **keywords, **({"folds": folds} if folds else {}))
    without = spartan.krige(data.drop_isel(point=7), data[[7]], **keywords)
    assert_allclose(scores.prediction[7], without.prediction[0], rtol=1e-6)
    assert_allclose(scores.standard_error[7] ** 2, without.standard_error[0] ** 2 + 0.2**2, rtol=1e-6)


def test_draws_behind_a_detection_limit_follow_the_truncated_distribution():
    data = spartan.points([0.5, -0.3, 0.9, 0.0], x=[0, 0.3, 0.1, 0.15], y=[0, 0, 0.3, 0.1])
    free = spartan.krige(data[:3], data[3:], model=WHITTLE)
    mean, deviation = free.prediction.item(), free.standard_error.item()
    limited = data.assign_coords(censored=("point", np.arange(4) == 3))
    draws = spartan.simulate(WHITTLE, data[3:], given=limited, realisations=2000, seed=1).values.ravel()
    assert draws.max() < 1e-3
    assert stats.kstest(draws, stats.truncnorm(-np.inf, -mean / deviation, mean, deviation).cdf).pvalue > 0.01


def test_a_record_of_rain_gets_the_same_map_in_inches():
    days = fields(60, 9).rolling(member=2).mean()[1:].rename(member="time")
    rain = 5 * (days - days.median()).clip(0).assign_coords(time=pd.date_range("2001", periods=8)) ** 1.5
    target = xr.Dataset(coords={"time": rain.time[[4]], "y": [0.2, 0.7], "x": [0.3, 0.8]})
    first, second = (unit * spartan.krige(rain / unit, target, time="time") for unit in (1, 25.4))
    assert rms((first.prediction - second.prediction) / first.standard_error) < 0.005
