"""A written file says what it holds, whose data it rests on, and how it was made."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import spartan
from spartan.cli import main

CREDIT = {"License": "CC BY 4.0", "acknowledgement": "A survey", "institution": "An institute"}


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = xr.Dataset(coords={"time": pd.date_range("2000", periods=1), "lat": range(8), "lon": range(9)})
    noise = np.random.default_rng(0).normal(0, 0.05, (8, 9))
    field = (np.sin(grid.lat / 3) + np.cos(grid.lon / 3) + noise).expand_dims(time=grid.time)
    attrs = CREDIT | {"title": "Buoys", "history": "measured", "comment": "Of the input alone."}
    field.assign_attrs(units="K").to_dataset(name="sst").assign_attrs(attrs).to_netcdf("in.nc")


@pytest.mark.parametrize(
    "line", ["fill in.nc -o out.zarr", "simulate in.nc -o out.nc", "fit in.nc -o out.nc"]
)
def test_the_command_keeps_the_credit_and_adds_a_title_and_its_own_line(source, line):
    assert CliRunner().invoke(main, line.split()).exit_code == 0
    how = {"engine": "zarr", "consolidated": False} if line.endswith("zarr") else {}
    attrs = xr.load_dataset(line.split()[-1], **how).attrs
    assert CREDIT.items() <= attrs.items() and "comment" not in attrs
    assert "sst" in attrs["title"] and attrs["input_title"] == "Buoys"
    assert re.fullmatch(rf"measured\n\d{{4}}-\S+Z: spartan {line} \(spartan \S+\)", attrs["history"])


def test_a_geotiff_keeps_the_credit_in_its_tags(source):
    import rasterio

    spartan.io.write(spartan.fill_gaps(spartan.read("in.nc")), "out.tif")
    with rasterio.open("out.tif") as file:
        assert CREDIT.items() <= file.tags().items()


def test_every_variable_has_a_name_that_cf_knows(source):
    data = spartan.read("in.nc").assign_coords(run=3)
    draws = spartan.simulate(spartan.fit(data), data.isel(time=0, drop=True), realisations=2, seed=0)
    spartan.io.write(draws, "out.nc")
    written = xr.load_dataset("out.nc")
    assert all({"long_name", "standard_name"} & set(v.attrs) for v in written.variables.values())
    assert written.time.attrs["standard_name"] == "time" and written.realisation.attrs["units"] == "1"
