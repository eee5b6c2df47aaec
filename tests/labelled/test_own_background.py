"""A long record as its own background."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import spartan

DAYS, STATIONS = 80, 40


def record(patterned):
    """Return a record and its gappy copy. If `patterned`, every fourth station swings together."""
    rng = np.random.default_rng(0)
    places = rng.random((STATIONS, 2))
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / 0.4))
    values = 0.5 * lfilter([0.8], [1, -0.6], rng.normal(size=(DAYS, STATIONS)) @ root.T, axis=0)
    values += (
        rng.normal(0, 0.05, values.shape) + patterned * rng.normal(size=(DAYS, 4))[:, np.arange(STATIONS) % 4]
    )
    coords = {"x": ("station", places[:, 0]), "y": ("station", places[:, 1])}
    truth = xr.DataArray(values, {"time": pd.date_range("2020", periods=DAYS), **coords}, ("time", "station"))
    return truth, truth.where(rng.random(truth.shape) > 0.25)


TRUTH, DATA = record(True)


@functools.cache
def fitted():
    return spartan.fit(DATA, time="time")


@functools.cache
def filled():
    return spartan.fill_gaps(DATA, model=fitted())


def rms(values):
    return float(np.sqrt(np.square(values.where(DATA.isnull())).mean()))


def test_the_other_instants_show_which_stations_behave_alike():
    without = spartan.fill_gaps(DATA, model=fitted().assign(record_share=0.0))
    assert fitted().record_share > 0.8
    assert rms(filled().prediction - TRUTH) < 0.4 * rms(without.prediction - TRUTH)
    assert 0.75 < rms((filled().prediction - TRUTH) / filled().standard_error) < 1.25


def test_a_stationary_record_and_a_plain_fit_do_without():
    assert spartan.fit(record(False)[1], time="time").record_share == 0
    assert spartan.fit(DATA[:30], time="time", adapt=False).record_share == 0


def test_a_saved_fit_kriges_the_gaps_in_chunks_as_they_are_filled(tmp_path):
    spartan.io.write(fitted(), tmp_path / "fit.nc")
    fit = spartan.io.read_fit(tmp_path / "fit.nc")
    result = spartan.krige(DATA, TRUTH[:20], model=fit, chunks={"time": 10})
    assert rms(result.prediction - filled().prediction) < 1e-6


def test_a_value_is_not_its_own_member():
    """Cross-validation gives what a gap in the value's place would get."""
    day, station = np.argwhere(DATA.notnull().values)[500]
    wild, gap = DATA.copy(), DATA.copy()
    wild[day, station], gap[day, station] = DATA[day, station] + 1, np.nan
    expected = spartan.fill_gaps(gap, model=fitted()).prediction[day, station]
    found = spartan.cross_validate(wild, model=fitted(), outliers="keep").prediction[day, station]
    assert found == pytest.approx(expected.item(), abs=0.1)


def test_an_empty_instant_and_other_places_are_left_to_the_model_in_time():
    data, without = DATA.where(DATA.time != DATA.time[9]), fitted().assign(record_share=0.0)
    for target in TRUTH[9:10], TRUTH[:3].assign_coords(x=TRUTH.x + 0.01):
        first, second = (spartan.krige(data, target, model=fit) for fit in (fitted(), without))
        xr.testing.assert_allclose(first, second)


def test_draws_follow_the_filled_record():
    draws = spartan.simulate(fitted(), TRUTH[:6], given=DATA, realisations=60, seed=1, noise=True)
    scores = (draws - filled().prediction) / filled().standard_error.where(DATA.isnull())
    assert rms(scores.mean("realisation")) < 0.25
    assert_allclose(rms(scores), 1, atol=0.15)
