"""Filling the gaps of grids."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from outcomes import MAPS, rms
from scipy.interpolate import griddata
from synthetic import PLANE

import spartan


def holed(grid, share=0.3):
    return grid.where(np.random.default_rng(0).random(grid.shape) > share)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_gaps_are_kriged_and_observed_cells_stay_as_they_are(dim):
    axes = {name: np.linspace(1, 0, 7 - i) for i, name in enumerate("xyz"[:dim])}
    model, data = replace(PLANE, dim=dim), holed(synthetic.on_grid(synthetic.mesh(**axes)))
    found, cells = spartan.fill_gaps(data, model=model, quantiles=[0.5]), synthetic.flattened(data)
    gaps, seen = data.isnull().values, data.notnull().values
    mean, variance = textbook.krige(model, cells[seen.ravel()], cells[gaps.ravel()])
    assert found.prediction.dims == data.dims
    assert_allclose(found.prediction.values[gaps], mean, atol=1e-6)
    assert_allclose(found.standard_error.values[gaps] ** 2, variance + model.nugget, atol=1e-6)
    assert_array_equal(found.prediction.values[seen], data.values[seen])
    assert not found.standard_error.values[seen].any()
    assert_allclose(found.quantiles[0], found.prediction)


def test_where_limits_what_is_filled_and_may_vary_along_fewer_or_more_dimensions(square):
    data = holed(synthetic.on_grid(square)).expand_dims(time=[1, 2])
    everywhere = spartan.fill_gaps(data, model=PLANE)
    for sea in data.x > 0.5, (data.x > data.y / data.time).T, data.x > 9:
        found = spartan.fill_gaps(data, model=PLANE, where=sea)
        for name in MAPS:
            assert_allclose(found[name], everywhere[name].where(data.notnull() | sea))


@pytest.mark.parametrize("where", [True, synthetic.mesh(x=[1, 2]) > 0, synthetic.mesh(depth=[1]) > 0])
def test_mask_that_does_not_match_is_refused(square, where):
    with pytest.raises(spartan.InputError, match="where"):
        spartan.fill_gaps(square, model=PLANE, where=where)


def test_observed_cells_of_a_hopeless_slice_are_kept(ensemble):
    ensemble[1, 3:] = np.nan
    with pytest.warns(spartan.SpartanWarning):
        assert_array_equal(spartan.fill_gaps(ensemble).prediction, ensemble)


def test_wide_gap_is_filled_nearly_as_well_as_from_all_the_data():
    grid = synthetic.on_grid(synthetic.mesh(y=np.linspace(0, 1, 40), x=np.linspace(0, 1, 40)), length=0.2)
    gap = np.hypot(grid.y - 0.5, grid.x - 0.5) < 0.25
    found, near, best = (
        spartan.fill_gaps(grid.where(~gap), model=PLANE, neighbours=k) for k in ("auto", 32, "all")
    )
    assert rms(found.prediction - best.prediction) < 0.7 * rms(near.prediction - best.prediction)
    assert_allclose(found.standard_error, best.standard_error, rtol=0.05)


def test_global_grid_is_filled_better_than_by_triangles_even_at_the_seams():
    globe = synthetic.mesh(lat=np.arange(90, -91, -6), lon=np.arange(-180, 180, 6))
    truth = synthetic.on_grid(globe, length=2500, noise=0)
    data = holed(truth)
    error, cells = spartan.fill_gaps(data).prediction - truth, synthetic.flattened(data)
    places, seen = np.column_stack([cells.lon, cells.lat]), cells.notnull().values
    linear = griddata(places[seen], cells.values[seen], places) - truth.values.ravel()
    assert rms(error) < rms(np.nan_to_num(linear))
    assert rms(error[:, [0, -1]]) < 2 * rms(error)
    assert abs(error[[0, -1]]).max() < rms(error)


def test_gaps_of_each_pixels_time_series_can_be_filled(square):
    times = xr.date_range("2020-01-01", periods=30)
    cube = square[:2, :2] + xr.DataArray(np.sin(np.arange(30) / 4), {"time": times}, "time")
    found = spartan.fill_gaps(holed(cube, 0.2), coords="time", pool=["y", "x"])
    assert_allclose(found.prediction[..., 3:-3], cube[..., 3:-3], atol=0.02)


def polar_grid():
    return xr.Dataset(coords={"lat": np.linspace(90, -90, 25), "lon": np.arange(0, 360, 5.0)})


@pytest.mark.filterwarnings("ignore::spartan.SpartanWarning")
def test_wind_at_a_pole_is_filled_along_its_row():
    grid = polar_grid()
    # The zonal wind of a solid rotation about an axis in the equator's plane.
    wind = np.sin(np.radians(grid.lat)) * np.cos(np.radians(grid.lon))
    gappy = holed(wind)
    filled = spartan.fill_gaps(gappy, quantiles=[0.5]).isel(lat=[0, -1])
    assert_allclose(filled.prediction, wind[[0, -1]], atol=0.04)
    assert_allclose(filled.quantiles[0], filled.prediction)
    assert (filled.standard_error.values[gappy[[0, -1]].isnull()] > 0).all()


def test_noisy_scalar_at_a_pole_is_filled_with_one_value():
    grid = polar_grid()
    noise = np.random.default_rng(1).normal(0, 0.05, (25, 72))
    gappy = holed(
        np.sin(np.radians(grid.lat)) + np.cos(np.radians(grid.lat)) * np.sin(np.radians(grid.lon)) + noise
    )
    filled = spartan.fill_gaps(gappy).prediction[0].values[gappy[0].isnull()]
    assert np.ptp(filled) < 1e-9
    assert abs(filled[0] - 1) < 0.05
