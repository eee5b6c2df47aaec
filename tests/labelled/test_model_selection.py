"""Each rule of the choice among the terms of time, on a record that needs it."""

import numpy as np
import synthetic
import xarray as xr
from outcomes import rms
from scipy.ndimage import gaussian_filter1d

import spartan

PLAIN = {"time": "time", "adapt": False, "outliers": "keep"}


def test_smooth_instants_that_share_nothing_are_mapped_as_well_as_pooled_slices():
    sites = synthetic.scattered(150)
    days = [synthetic.waves(sites, 0.25, 0.01, seed) for seed in range(30)]
    whole = xr.concat(days, xr.DataArray(np.arange(30), dims="time", name="time"))
    data = whole.where(np.random.default_rng(0).random(whole.shape) > 0.2)
    fit = spartan.fit(data, **PLAIN)
    # Such a record has no use for what lasts or moves.
    assert fit.static_variance == fit.site_variance == fit.velocity_x == 0
    pooled = spartan.fill_gaps(data, pool="time", adapt=False, outliers="keep").prediction
    assert rms(spartan.fill_gaps(data, model=fit).prediction - whole) < 1.05 * rms(pooled - whole)


def test_an_instrument_that_smooths_along_its_tracks_sets_no_band_limit():
    rng, count, along = np.random.default_rng(1), 14, np.linspace(0, 1, 90)
    start, end = rng.random((2, 2, count, 1))
    (x, y), times = (
        (start + (end - start) * along).reshape(2, -1),
        np.add.outer(range(count), along / 20).ravel(),
    )
    field = synthetic.waves(spartan.points(0 * x, x=x, y=y, z=times / 40), 0.15, 0.15).values
    smoothed = gaussian_filter1d(field.reshape(count, -1), 3).ravel()
    assert np.isinf(spartan.fit(spartan.points(smoothed, x=x, y=y, time=times), **PLAIN).kc)
