"""From one format, through the command, to another."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from spartan.cli.wording import for_the_command

CORNER = np.array([500_000, 5_000_000])


def surface(x, y):
    return 100 + 20 * np.sin((x - CORNER[0]) / 150) + 20 * np.cos((y - CORNER[1]) / 150)


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Choose one with value=.", "Choose one with --value."),
        ("declare it with missing=-99.9.", "declare it with --missing=-99.9."),
        ('Name them with coords=("x", "y") (the command: --coords X,Y).', "Name them with --coords x,y."),
        (
            'Use transform="log", trend=[...] or anisotropy=None',
            "Use --transform log, --trend or --anisotropy none",
        ),
        ('Hold it with fixed={"eta1": 2}', "Hold it with --fix eta1=2"),
        (
            "'value=3' on line 2 of year=2020/value=1.csv, xi=2",
            "'value=3' on line 2 of year=2020/value=1.csv, xi=2",
        ),
    ],
)
def test_keywords_are_shown_as_options(message, shown):
    assert for_the_command(message) == shown


def test_an_error_names_the_option(run, samples):
    samples.assign(lead=1.0).to_csv("two.csv", index=False)
    assert "Choose one with --value." in run("fit two.csv", code=2).stderr
    assert "'sea' for --folds or --where" in run("fill samples.csv --where sea -o a.nc", code=2).stderr


@pytest.mark.parametrize(
    ("source", "system"), [("a.csv --crs 32633", 32633), ("a.csv --crs 32633", 4326), ("a.geojson", 32632)]
)
def test_a_map_takes_the_grid_and_the_system_of_a_geotiff(run, samples, source, system):
    table = samples.assign(x=samples.x + CORNER[0], y=samples.y + CORNER[1])
    table.to_csv("a.csv", index=False)
    points = geopandas.points_from_xy(table.x, table.y)
    geopandas.GeoDataFrame(table[["zinc"]], geometry=points, crs=32633).to_crs(4326).to_file("a.geojson")
    there = pyproj.Transformer.from_crs(32633, system, always_xy=True)
    (west, north), cell = there.transform(*(CORNER + np.array([200, 400]))), 0.0007 if system == 4326 else 70
    transform = rasterio.Affine(cell, 0, west, 0, -cell, north)
    with rasterio.open("grid.tif", "w", "GTiff", 6, 4, 1, f"EPSG:{system}", transform, "uint8") as file:
        file.write(np.ones((1, 4, 6), "uint8"))
    centres = np.meshgrid(west + cell * np.arange(0.5, 6), north - cell * np.arange(0.5, 4))
    for name, layer in (("map.nc", "netcdf:map.nc:prediction"), ("map.tif", "map.tif")):
        run(f"map {source} --at grid.tif -o {name}")
        with rasterio.open(layer) as file:
            assert file.crs.to_epsg() == system and file.transform.almost_equals(transform, cell / 1000)
            assert_allclose(file.read(1), surface(*there.transform(*centres, direction="INVERSE")), atol=3)


def test_draws_of_an_ensemble_are_bands_and_keep_their_cell_bounds(run, truth):
    data = xr.load_dataset("gappy.nc")
    edges = data.lat.values[:, None] + [0.2, -0.7]
    data.lat.attrs["bounds"] = "edges"
    data.assign(edges=(("lat", "nv"), edges)).to_netcdf("a.nc")
    for name in ("draws.nc", "draws.tif"):
        run(f"simulate a.nc -n 2 --seed 1 -o {name}")
    draws = xr.load_dataset("draws.nc")
    assert_array_equal(draws[draws.lat.attrs["bounds"]], edges)
    with rasterio.open("draws.tif") as file:
        band = next(
            n
            for n, text in enumerate(file.descriptions, 1)
            if {"realisation=1", "member=30"} < set(text.split())
        )
        assert_array_equal(file.read(band), draws.t.sel(realisation=1, member=30))


def test_dim_makes_slices_of_locations_that_move(run, samples):
    moved = {
        "x": (("survey", "site"), [samples.x, samples.x + 1]),
        "y": (("survey", "site"), [samples.y] * 2),
    }
    xr.DataArray([samples.zinc, samples.zinc + 50], moved, ("survey", "site"), name="zinc").to_netcdf("a.nc")
    run("map a.nc --dim site --at samples.csv -o map.nc")
    found = xr.load_dataset("map.nc").prediction.transpose("survey", ...)
    assert_allclose(found, [samples.zinc, samples.zinc + 50], atol=3)


def test_a_long_table_is_filled_and_written_back(run, samples):
    days = [samples.assign(date=f"2024-01-1{day}", zinc=samples.zinc + 10 * day, sd=0.1) for day in (3, 4)]
    whole = pd.concat(days, ignore_index=True)
    whole.assign(zinc=whole.zinc.mask(whole.index == 30)).drop(index=150).to_csv("long.csv", index=False)
    run("fill long.csv --error sd -o filled.csv")
    filled = pd.read_csv("filled.csv")
    assert filled.date.tolist() == whole.date.tolist()
    assert_allclose(filled[["x", "y", "prediction"]], whole[["x", "y", "zinc"]], atol=3)
