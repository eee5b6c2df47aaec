"""Several files, a station list, split times and a step, through the command."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

HOURS = pd.date_range("2021-03-01", periods=30, freq="h")


@pytest.fixture
def whole(folder):
    """Two wide tables that overlap and lack one hour, and the list of their stations."""
    rng = np.random.default_rng(0)
    names, (x, y) = [f"S{i}" for i in range(9)], rng.uniform(0, 100, (2, 9))
    pd.DataFrame({"name": names, "x": x, "y": y}).to_csv("list.csv", index=False)
    values = np.sin(np.arange(30)[:, None] / 4 + x / 80) + y / 50 + rng.normal(0, 0.02, (30, 9))
    table = pd.DataFrame(values, columns=names).assign(day=HOURS.date, at=HOURS.time).drop(11)
    table[:20].to_csv("part1.csv", index=False)
    table[15:].to_csv("part2.csv", index=False)
    return values


def test_fill_makes_one_even_record_of_several_files(run, whole):
    run("fill part1.csv part2.csv --stations list.csv --time day,at --step 1h -o filled.nc")
    filled = xr.load_dataset("filled.nc").prediction
    np.testing.assert_array_equal(filled.day, HOURS)
    np.testing.assert_allclose(filled, whole, atol=0.15)


@pytest.mark.parametrize("output", ["part2.csv", "list.csv"])
def test_no_input_is_overwritten(run, whole, output):
    assert "input" in run("fill part*.csv --stations list.csv --time day,at -o", output, code=2).output
