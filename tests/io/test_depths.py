"""A depth that is named on reading, beside longitude and latitude."""

import numpy as np
import pandas as pd
import pytest

import spartan


def test_a_depth_that_was_read_as_a_coordinate_is_not_dropped_in_silence(tmp_path):
    table = pd.DataFrame(
        np.random.default_rng(0).uniform(0, 9, (30, 4)), columns=["lon", "lat", "depth", "t"]
    )
    model, coords = spartan.Model(eta0=1, eta1=2, xi=300), ("lon", "lat", "depth")
    data = spartan.from_frame(table, coords=coords)
    with pytest.warns(spartan.SpartanWarning, match="depth was read as a spatial coordinate"):
        spartan.cross_validate(data, model=model, outliers="keep")
    spartan.cross_validate(spartan.from_frame(table, value="t"), model=model, outliers="keep")
    data.to_netcdf(tmp_path / "a.nc")
