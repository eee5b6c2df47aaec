"""A long table of stations and dates, through the command."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture
def table(folder):
    """record.csv: twelve stations, each with a level of its own, and five empty cells."""
    rng = np.random.default_rng(0)
    (x, y), level = rng.uniform(0, 100, (2, 12)), rng.normal(0, 3, 12)
    day, station = np.divmod(np.arange(240), 12)
    values = level[station] + np.sin(day / 3 + x[station] / 60) + rng.normal(0, 0.05, 240)
    dates = pd.Timestamp("2021-03-01") + pd.to_timedelta(day, "D")
    table = pd.DataFrame({"date": dates, "x": x[station], "y": y[station], "ozone": values})
    table.assign(ozone=table.ozone.mask(table.index % 50 == 30)).to_csv("record.csv", index=False)
    return table


def test_fill_uses_each_stations_own_record(run, table):
    output = run("fill record.csv --time date -o filled.csv --plot filled.png").output
    filled = (
        pd.read_csv("filled.csv", parse_dates=["date"]).round(6).merge(table.round(6), on=["date", "x", "y"])
    )
    assert len(filled) == 240 and np.abs(filled.prediction - filled.ozone).max() < 0.3
    assert "time_scale" in output


def test_map_has_a_layer_for_each_date_or_for_those_asked(run, table):
    run("fit record.csv --time date -o fit.nc")
    run("map record.csv --model fit.nc --shape 4,5 -o map.nc --plot map.png")
    assert xr.load_dataset("map.nc").prediction.shape == (20, 4, 5)
    table.iloc[[3, 100], :3].to_csv("at.csv", index=False)
    run("map record.csv --model fit.nc --at at.csv -o at.nc")
    np.testing.assert_allclose(xr.load_dataset("at.nc").prediction, table.ozone[[3, 100]], atol=0.2)
    run("simulate record.csv --model fit.nc --shape 4,5 -o draws.nc")
    assert "single instant" not in run("validate record.csv --time date --folds date").output
