"""The picture of one site's record."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spartan


def result():
    values, errors = [1.0, 2.0, 3.0, 4.0, 5.0], [0, 0, 0.5, 0, 0]
    times = xr.date_range("2000", periods=5, freq="YS", calendar="360_day")
    return xr.Dataset({"prediction": ("time", values), "standard_error": ("time", errors)}, {"time": times})


def test_record_tells_what_was_measured_from_what_was_filled():
    ax = spartan.plot.record(result().isel(time=[4, 0, 2, 1, 3]))
    filled, measured = ax.lines
    assert_allclose(filled.get_xdata(), 2000 + np.arange(5))
    assert_allclose(filled.get_ydata(), [np.nan, 2, 3, 4, np.nan])
    assert_allclose(measured.get_ydata(), [1, 2, np.nan, 4, 5])
    band = ax.collections[0].get_paths()[0].vertices
    assert_allclose(np.ptp(band[band[:, 0] == 2002, 1]), 1.96, atol=1e-3)


def test_record_of_several_sites_is_refused():
    with pytest.raises(spartan.InputError, match="one site"):
        spartan.plot.record(result().expand_dims(station=2))
