"""A record in which some stations are entered twice."""

import numpy as np
import pytest
import xarray as xr
from outcomes import rms

import spartan


@pytest.mark.parametrize("seed", range(3))
def test_copied_stations_leave_the_errors_in_gaps_honest(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 10, (2, 24))
    waves = np.cos(rng.normal(size=(8, 2)) @ [x, y] + rng.uniform(0, 7, (8, 1)))
    values = rng.normal(size=(18, 8)) @ waves + rng.normal(0, 0.1, (18, 24))
    truth = xr.DataArray(values, {"t": range(18), "x": ("point", x), "y": ("point", y)}, ("t", "point"))
    twice = {"point": np.r_[:24, :9]}
    data = truth.where(rng.random(truth.shape) > 0.3)[twice]
    found = spartan.fill_gaps(data, time="t", outliers="keep")
    scores = ((found.prediction - truth[twice]) / found.standard_error).values[data.isnull()]
    assert 0.7 < rms(scores) < 1.4
