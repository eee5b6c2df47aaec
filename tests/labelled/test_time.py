"""Records through time, and a vertical axis on the sphere, against dense kriging with the true covariance."""

import time

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import textbook
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import k1

import spartan
from spartan.labelled.engine import sampling, tiles

DAY = np.timedelta64(1, "D")
START = np.datetime64("2020-01-01", "ns")
PLAIN = {"time": "time", "adapt": False}


def whittle(points, length):
    lags = np.maximum(cdist(points, points) / length, 1e-9)
    return lags * k1(lags)


def record(stations=24, days=30, memory=0.8, lasting=0.0, seed=0):
    """Return complete stations, and the covariance of their values in order."""
    rng, steps = np.random.default_rng(seed), np.arange(days)
    at = rng.uniform(0, 100, (stations, 2))
    covariance = np.kron(memory ** np.abs(steps[:, None] - steps), whittle(at, 25))
    covariance += lasting * np.kron(np.ones((days, days)), np.eye(stations)) + 0.02 * np.eye(len(covariance))
    values = (np.linalg.cholesky(covariance) @ rng.normal(size=len(covariance))).reshape(days, stations)
    coords = {"time": START + steps * DAY, "x": ("station", at[:, 0]), "y": ("station", at[:, 1])}
    return xr.DataArray(values, coords, ("time", "station"), name="t", attrs={"units": "K"}), covariance


def with_outages(whole, length=3, seed=0):
    out = np.random.default_rng(seed).random((len(whole) // length, whole.shape[1])) < 0.25
    return whole.where(~np.repeat(out, length, axis=0))


def best(covariance, values, known):
    """Simple kriging of the other values."""
    return covariance[~known][:, known] @ np.linalg.solve(covariance[known][:, known], values[known])


def rmse(a, b):
    return float(np.sqrt(np.mean((np.asarray(a) - np.asarray(b)) ** 2)))


@pytest.fixture(scope="module")
def gappy():
    return with_outages(record(lasting=0.5)[0])


@pytest.fixture(scope="module")
def fit(gappy):
    return spartan.fit(gappy, **PLAIN)


def fitted_covariance(fit, data):
    """The covariance that the manual gives for a fit's variables, between all the cells of planar data."""
    f = {name: variable.item() for name, variable in fit.data_vars.items() if not variable.ndim}
    at = np.tile(np.column_stack([data.x, data.y]), (data.sizes["time"], 1))
    days = np.repeat((data.time - START) / DAY, data.sizes["station"]).values
    lag, same = np.abs(days[:, None] - days), cdist(at, at) == 0

    def layer(prefix, places, *more):
        shape = {name: f[prefix + name] for name in ("eta1", "xi", "anisotropy_ratio", "anisotropy_angle")}
        model = spartan.Model(**shape, kc=np.inf if prefix else f["kc"])
        points = np.column_stack([textbook.isotropic(model, places), *more])
        return f[prefix + "variance"] * model.correlation(cdist(points, points))

    moved = at - days[:, None] * (f["velocity_x"], f["velocity_y"])
    total = layer("", moved, days * f["xi"] / f["change_time"]) * np.exp(-lag / f["decay_time"])
    total += layer("static_", at) + layer("slow_", at) * np.exp(-lag / f["slow_time"])
    return total + same * (
        f["site_variance"] + f["site_noise_variance"] * np.exp(-lag / f["site_noise_time"])
    )


@pytest.fixture(scope="module")
def rich(fit):
    """A fit in which every term counts."""
    terms = {"velocity_x": 4.0, "velocity_y": -2.0, "change_time": 6.0, "eta1": 3.0, "kc": np.inf}
    terms |= {"static_variance": 0.3, "slow_variance": 0.4, "site_variance": 0.2, "site_noise_variance": 0.1}
    edited = fit.assign({name: fit[name].copy(data=value) for name, value in terms.items()})
    return edited.assign(variance=spartan.Model(edited.eta0.item(), 3.0, edited.xi.item()).variance)


def test_filling_is_dense_kriging_with_the_covariance_that_the_fit_states(gappy, rich):
    data = gappy[:12]
    covariance, known = fitted_covariance(rich, data), data.notnull().values.ravel()
    among = covariance[known][:, known] + rich.nugget.item() * np.eye(known.sum())
    system = np.block([[among, np.ones((known.sum(), 1))], [np.ones(known.sum()), 0]])
    sides = np.vstack([covariance[known][:, ~known], np.ones((~known).sum())])
    weights = np.linalg.solve(system, sides)
    found = spartan.fill_gaps(data, model=rich, neighbours="all")
    assert_allclose(
        found.prediction.values.ravel()[~known], data.values.ravel()[known] @ weights[:-1], atol=1e-6
    )
    variance = covariance.diagonal()[~known] - (weights * sides).sum(axis=0)
    assert_allclose(found.field_standard_error.values.ravel()[~known], np.sqrt(variance), atol=1e-6)


def test_draws_have_that_covariance(gappy, rich):
    target = gappy[:4, :6]
    draws = spartan.simulate(rich, target, realisations=4000, seed=1)
    expected = fitted_covariance(rich, target)
    assert draws.dims == ("realisation", "time", "station")
    assert_allclose(np.cov(draws.values.reshape(4000, -1).T), expected, atol=0.08 * expected.max())


def test_conditional_draws_agree_with_the_filled_record(gappy, fit):
    data = gappy[:9]
    draws, filled = (
        spartan.simulate(fit, data, given=data, realisations=400, seed=1),
        spartan.krige(data, data, model=fit),
    )
    assert np.abs((draws.mean("realisation") - filled.prediction) / filled.field_standard_error).max() < 0.25
    assert_allclose(draws.std("realisation"), filled.field_standard_error, rtol=0.2)


def test_outages_are_filled_nearly_as_well_as_by_the_true_model(gappy, fit):
    whole, covariance = record(lasting=0.5)
    known, values = gappy.notnull().values.ravel(), whole.values.ravel()
    found = spartan.fill_gaps(gappy, model=fit)
    misses = (found.prediction - whole).values.ravel()[~known]
    assert rmse(misses, 0) < 1.06 * rmse(best(covariance, values, known), values[~known])
    assert 0.85 < np.std(misses / found.standard_error.values.ravel()[~known]) < 1.15
    assert 2.5 < fit.time_scale < 8 and fit.time_scale.units == "day"


def test_instants_that_share_nothing_are_filled_as_by_the_true_model():
    whole, covariance = record(80, 12, memory=0.0)
    data, values = with_outages(whole, 1), whole.values.ravel()
    known, fit = data.notnull().values.ravel(), spartan.fit(data, time="time")
    found = spartan.fill_gaps(data, model=fit).prediction.values.ravel()[~known]
    assert rmse(found, values[~known]) < 1.02 * rmse(best(covariance, values, known), values[~known])
    assert fit.time_scale < 0.1


def test_forecast_errors_grow_and_a_target_without_times_takes_the_datas(gappy, fit):
    places = gappy.isel(time=0, drop=True)
    ahead = spartan.krige(
        gappy,
        places.expand_dims(time=START + np.array([29.5, 31, 34, 90]) * np.timedelta64(24, "h")),
        model=fit,
    )
    assert (ahead.standard_error.mean("station").diff("time") > 0).all()
    own = spartan.krige(gappy, spartan.grid(gappy, shape=(3, 4)), model=fit)
    assert own.prediction.dims == ("time", "y", "x") and own.time.equals(gappy.time)
    one = spartan.krige(gappy, spartan.grid(gappy, shape=(3, 4)).assign_coords(time=gappy.time[7]), model=fit)
    assert_allclose(one.prediction, own.prediction[7], atol=1e-8)


def test_seasons_are_carried_through_a_year_with_no_data():
    noise, months = (
        record(8, 96, memory=0.3)[0],
        xr.date_range("2000", periods=96, freq="MS", calendar="noleap"),
    )
    swing = (6 + noise.x / 20) * xr.DataArray(np.cos(2 * np.pi * np.arange(96) / 12), dims="time")
    whole = (noise + swing).assign_coords(time=months)
    data = whole.where(whole.time.dt.year != 2004)
    fit = spartan.fit(data, **PLAIN)
    assert_allclose(fit.wave_period[0], 365, rtol=1e-3)
    assert rmse(spartan.fill_gaps(data, model=fit).prediction[48:60], whole[48:60]) < 1.3


def test_tracks_find_the_velocity_of_a_drifting_field():
    rng = np.random.default_rng(0)
    at, days = rng.uniform(0, 100, (700, 2)), rng.uniform(0, 20, 700)
    covariance = whittle(at - days[:, None] * (6, -3), 20) * np.exp(-np.abs(days[:, None] - days) / 8)
    values = np.linalg.cholesky(covariance + 0.01 * np.eye(700)) @ rng.normal(size=700)
    data = spartan.points(values, x=at[:, 0], y=at[:, 1]).assign_coords(time=("point", days))
    fit = spartan.fit(data, **PLAIN)
    assert_allclose([fit.velocity_x, fit.velocity_y], [6, -3], atol=0.7)
    with pytest.raises(spartan.InputError, match="The target has no time"):
        spartan.krige(data, spartan.grid(data, shape=(3, 3)), model=fit)


@pytest.mark.parametrize("timed", [False, True])
def test_depth_on_the_sphere_is_fitted_in_its_own_unit(timed):
    rng = np.random.default_rng(1)
    lon, lat, days = np.repeat(rng.uniform((-5, -4, 0), (5, 4, 30 * timed), (70, 3)), 8, axis=0).T
    depth = rng.uniform(0, 400, 560)
    scaled = np.column_stack([lon * 111 / 300, lat * 111 / 300, depth / 100, days / 20])
    values = np.linalg.cholesky(np.exp(-cdist(scaled, scaled)) + 0.01 * np.eye(560)) @ rng.normal(size=560)
    data = spartan.points(values, lon=lon, lat=lat).assign_coords(
        depth=("point", depth, {"units": "m"}), time=("point", days)
    )
    keywords = {"coords": ("lon", "lat", "depth"), "time": "time" if timed else None, "trend": "linear"}
    fit = spartan.fit(data, **keywords)
    assert 2 < fit.vertical_ratio < 4.5 and fit.vertical_ratio.units == "km m^-1" and "slope_depth" in fit
    deep = data.assign_coords(depth=("point", depth / 1000, {"units": "km"}))
    assert_allclose(spartan.fit(deep, **keywords).vertical_ratio, 1000 * fit.vertical_ratio, rtol=1e-3)
    assert_allclose(*(spartan.cross_validate(each, model=fit).rmse for each in (data, deep)), rtol=1e-6)


def test_a_thin_layer_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    x, y, z = rng.random((3, 300))
    values = np.sin(5 * x) + np.cos(4 * y) * np.sin(6 * z) + rng.normal(0, 0.05, 300)
    assert spartan.cross_validate(spartan.points(values, x=1000 * x, y=1000 * y, z=0.05 * z)).rmse < 0.1


def test_a_section_too_flat_to_fit_is_named():
    x, z = np.random.default_rng(0).random((2, 60))
    with pytest.warns(spartan.SpartanWarning, match="times as long in x"):
        spartan.fit(spartan.points(np.sin(4 * x), x=1e5 * x, y=50 * z).rename(y="z"), outliers="keep")


def test_a_saved_fit_of_an_ensemble_with_a_drift_and_own_errors_gives_the_same_record(gappy, tmp_path):
    height = ("station", np.arange(24.0) % 5.3)
    data = xr.concat([gappy[:15], np.exp(gappy[:15])], "member").assign_coords(
        height=height, sd=("time", np.full(15, 0.05))
    )
    data = data + data.height
    fit = spartan.fit(data, time="time", trend="height", error="sd")
    assert fit.time_scale.dims == ("member",) and abs(fit.slope_height[0] - 1) < 0.3
    fit.to_netcdf(tmp_path / "fit.nc")
    saved = spartan.fill_gaps(data, model=xr.load_dataset(tmp_path / "fit.nc"))
    xr.testing.assert_allclose(saved, spartan.fill_gaps(data.chunk(member=1, time=4), model=fit).compute())
    assert saved.prediction.notnull().all()


def test_folds_by_station_and_by_time_are_harder_than_leaving_one_out(gappy, fit):
    data = gappy[:12].assign_coords(station=np.arange(24))
    one, stations, times = (
        spartan.cross_validate(data, model=fit, folds=f).rmse for f in (None, "station", "time")
    )
    assert one < times < stations


@pytest.mark.filterwarnings("ignore:.*absent from time")
def test_a_missing_time_leaves_its_values_out(gappy, fit):
    times = gappy.time.values.copy()
    times[5] = np.datetime64("NaT")
    found = spartan.fill_gaps(gappy.assign_coords(time=times), model=fit).prediction
    assert_allclose(
        np.delete(found.values, 5, 0), spartan.fill_gaps(gappy.drop_isel(time=5), model=fit).prediction
    )
    assert (found[5].isnull().values == gappy[5].isnull().values).all()


def test_text_dates_are_read_only_if_they_are_clear(gappy, fit):
    def written(form, days):
        return gappy[:days].assign_coords(time=pd.DatetimeIndex(gappy.time[:days]).strftime(form))

    expected = spartan.fill_gaps(gappy[:15], model=fit).prediction
    for form in "%Y-%m-%d", "%d/%m/%Y", "%m.%d.%Y":
        assert_allclose(spartan.fill_gaps(written(form, 15), model=fit).prediction, expected)
    with pytest.raises(spartan.InputError, match="ambiguous"):
        spartan.fill_gaps(written("%d/%m/%Y", 9), model=fit)


def test_what_time_cannot_do_is_refused_by_name(gappy, fit):
    hours = gappy.assign_coords(time=("time", 24.0 * np.arange(30), {"units": "hours since 2020-01-01"}))
    for words, call in {
        "single instant": lambda: spartan.fit(gappy[:1], time="time"),
        "must name a coordinate": lambda: spartan.fit(gappy, time="date"),
        "constraints": lambda: spartan.fit(gappy, time="time", method="constraints"),
        "vertical axis": lambda: spartan.constraints(
            gappy[0].rename(x="lon", y="depth").assign_coords(lat=0.0), coords=("lon", "lat", "depth")
        ),
        "no terms of time": lambda: spartan.fill_gaps(gappy, time="time", model=spartan.Model()),
        "hours since": lambda: spartan.fill_gaps(hours, model=fit),
    }.items():
        with pytest.raises(spartan.InputError, match=words):
            call()


def test_a_long_record_is_lazy_and_the_same_in_any_chunks_and_order(gappy, fit, monkeypatch):
    whole = spartan.fill_gaps(gappy, model=fit)
    target = spartan.grid(gappy, shape=(2, 3)).assign_coords(time=gappy.time[[20, 3, 28]])
    mapped = spartan.krige(gappy, target, model=fit)
    monkeypatch.setattr(tiles, "CELLS", 24 * 8)
    monkeypatch.setattr(tiles, "FEWEST_STEPS", 8)
    monkeypatch.setattr(sampling, "FIT_CELLS", 24 * 12)
    monkeypatch.setattr(sampling, "RUNS", 2)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = spartan.fill_gaps(gappy.chunk(time=7, station=10), **PLAIN)
    assert lazy.prediction.chunksizes["time"] == (8, 8, 8, 6)
    xr.testing.assert_allclose(lazy.compute(), spartan.fill_gaps(gappy, **PLAIN))
    assert spartan.fit(gappy, **PLAIN).n < gappy.count()
    pieces = spartan.fill_gaps(gappy, model=fit)
    assert 0 < rmse(pieces.prediction, whole.prediction) < 0.15 * whole.standard_error.max()
    shuffled = gappy[np.random.default_rng(0).permutation(30)]
    xr.testing.assert_allclose(spartan.fill_gaps(shuffled, model=fit).sortby("time"), pieces)
    assert_allclose(spartan.krige(gappy, target, model=fit).prediction, mapped.prediction, atol=0.5)


@pytest.mark.parametrize("rearranged", [False, True])
def test_no_stretch_is_read_before_its_lazy_model(gappy, fit, monkeypatch, rearranged):
    monkeypatch.setattr(tiles, "CELLS", 24 * 8)
    monkeypatch.setattr(tiles, "FEWEST_STEPS", 8)
    events = []

    def noted(block, event):
        events.append(event)
        return block

    def late(block):
        time.sleep(0.3)
        return noted(block, "model")

    data = gappy.copy(data=gappy.chunk(time=3).data.map_blocks(noted, "read", meta=np.empty((0, 0))))
    data = data[1:].chunk(time=7) if rearranged else data
    model = fit.assign(
        xi=fit.xi.copy(data=dask.array.from_array(fit.xi.values).map_blocks(late, meta=np.empty(())))
    )
    lazy = spartan.fill_gaps(data, model=model)
    assert lazy.prediction.data.name == spartan.fill_gaps(data, model=model).prediction.data.name
    found = lazy.compute(scheduler="threads", num_workers=2)
    assert events[events.index("model") + 1 :] == ["read"] * 10
    xr.testing.assert_allclose(found, spartan.fill_gaps(gappy[int(rearranged) :], model=fit))
