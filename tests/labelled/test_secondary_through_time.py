"""`time=` with `secondary=`: a dense cheap network beside a sparse good one, in every verb."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import spartan

GOOD, DAYS = 12, 24
KEYWORDS = {"time": "time", "adapt": False, "outliers": "keep"}


def rms(errors):
    return float(np.sqrt(np.nanmean(np.square(np.asarray(errors)))))


def network(seed=0, sites=45, days=DAYS):
    """Return weather with a memory, and a pattern that never changes."""
    rng = np.random.default_rng(seed)
    at = rng.random((sites, 2))
    root = np.linalg.cholesky(np.exp(-cdist(at, at) / 0.3))
    coords = {"time": pd.date_range("2021", periods=days), "x": ("site", at[:, 0]), "y": ("site", at[:, 1])}
    weather = lfilter([0.7], [1, -0.7], rng.normal(size=(days, sites)), axis=0) @ root.T
    weather = xr.DataArray(weather, coords, ("time", "site"), name="gauge")
    return weather, weather[0].drop_vars("time").copy(data=root @ rng.normal(size=sites)), rng


@pytest.fixture(scope="module")
def case():
    truth, _, rng = network()
    good = truth[:, :GOOD] + rng.normal(0, 0.1, (DAYS, GOOD))
    cheap = (10 + 2 * truth + rng.normal(0, 0.4, truth.shape)).rename("cheap")
    fit = spartan.fit(good, secondary=cheap, **KEYWORDS)
    return good, truth[:, GOOD:], {"model": fit, "secondary": cheap}


@pytest.mark.parametrize("neighbours", ["auto", "all", 20])
def test_a_cheap_network_lowers_the_error_between_good_stations(case, neighbours):
    good, truth, given = case
    found = spartan.krige(good, truth, neighbours=neighbours, **given)
    assert rms(found.prediction - truth) < 0.6 * rms(
        spartan.krige(good, truth, **KEYWORDS).prediction - truth
    )
    assert 0.85 < float((abs(found.prediction - truth) < 2 * found.standard_error).mean()) < 0.999


def test_a_saved_fit_maps_lazily_as_the_one_call_does(case, tmp_path):
    good, truth, given = case
    spartan.io.write(given["model"], tmp_path / "fit.nc")
    model, cheap = spartan.io.read_fit(tmp_path / "fit.nc"), given["secondary"]
    lazy = spartan.krige(good.chunk(time=5), truth, model=model, secondary=cheap.chunk(time=7)).prediction
    assert lazy.chunks
    assert_allclose(lazy, spartan.krige(good, truth, secondary=cheap, **KEYWORDS).prediction, atol=1e-6)


def test_cross_validation_gives_what_filling_each_hidden_day_gives(case):
    good, _, given = case
    good, given = good[:6], given | {"secondary": given["secondary"][:6], "neighbours": "all"}
    scores = spartan.cross_validate(good, folds="time", **given)
    filled = spartan.fill_gaps(good.where(good.time != good.time[3]), **given)
    assert_allclose(scores.prediction[3], filled.prediction[3], atol=1e-6)


def test_draws_and_means_over_a_region_agree_with_the_map(case):
    good, truth, given = case
    good, given = good[:6], given | {"secondary": given["secondary"][:6]}
    found = spartan.krige(good, truth[:6], **given)
    draws = spartan.simulate(
        given["model"], truth[:6], given=good, secondary=given["secondary"], realisations=96, seed=0
    )
    assert rms((draws.mean("realisation") - found.prediction) / found.field_standard_error) < 0.15
    assert rms(draws.std("realisation") / found.field_standard_error) == pytest.approx(1, abs=0.08)
    axis = (np.arange(20) + 0.5) / 20
    cells = spartan.krige(good, xr.Dataset(coords={"y": axis, "x": axis}), **given).prediction
    means = spartan.average(good, shapely.box(0, 0, 1, 1), **given).prediction
    assert_allclose(means.squeeze(), cells.mean(["x", "y"]), atol=0.03)


def test_a_secondary_at_instants_of_its_own_informs_the_days_between():
    truth, _, _ = network(1, days=2 * DAYS)
    good, cheap, wanted = truth[::2, :GOOD], truth[1::2].rename("cheap"), truth[::2, GOOD:]
    errors = [spartan.krige(good, wanted, secondary=s, **KEYWORDS).prediction - wanted for s in (cheap, None)]
    assert rms(errors[0]) < 0.85 * rms(errors[1])


def test_a_secondary_that_is_constant_in_time_gives_the_climate_of_new_sites():
    weather, pattern, _ = network(2, sites=70, days=10)
    truth = 0.3 * weather + 2 * pattern
    good, wanted = truth[:, :35], truth[:, 35:]
    errors = [
        spartan.krige(good, wanted, secondary=s, **KEYWORDS).prediction - wanted
        for s in (pattern.rename("height"), None)
    ]
    assert rms(errors[0]) < 0.5 * rms(errors[1])


def test_a_secondary_that_shares_the_seasons_still_tells_of_the_weather():
    truth, _, rng = network(3, sites=30, days=42)
    truth = truth + 6 * np.cos(2 * np.pi * np.arange(42) / 7)[:, None]
    cheap = (2 * truth + rng.normal(0, 0.4, truth.shape)).rename("cheap")
    fit = spartan.fit(truth[:, :GOOD], secondary=cheap, **KEYWORDS)
    assert fit.secondary_slope.item() == pytest.approx(2, abs=0.1)
    found = spartan.krige(truth[:, :GOOD], truth[:, GOOD:], model=fit, secondary=cheap)
    assert rms(found.prediction - truth[:, GOOD:]) < 0.3


def test_a_secondary_that_has_lost_its_times_is_refused(case):
    good, truth, given = case
    with pytest.raises(spartan.InputError, match="fitted through time"):
        spartan.krige(good, truth, **given | {"secondary": given["secondary"].isel(time=0, drop=True)})
