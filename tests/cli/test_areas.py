"""The command's averages, factors and sampled drifts."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose


def mean_over(west, south, east, north):
    """The integral of the surface behind samples.csv."""
    across = (np.cos(west / 150) - np.cos(east / 150)) / (east - west)
    return 100 + 3000 * (across + (np.sin(north / 150) - np.sin(south / 150)) / (north - south))


@pytest.mark.usefixtures("samples")
def test_average_writes_a_row_for_each_region(run, folder):
    boxes = (100, 100, 400, 400), (500, 50, 900, 300)
    frame = geopandas.GeoDataFrame({"name": ["=upper", "lower"]}, geometry=shapely.box(*np.transpose(boxes)))
    frame.set_crs(28992).to_file("basins.gpkg")
    result = run("average samples.csv --regions basins.gpkg -o means.csv --plot means.png")
    table = pd.read_csv("means.csv")
    assert list(table.region) == ["'=upper", "lower"] and "lower" in result.output
    assert_allclose(table.prediction, [mean_over(*box) for box in boxes], atol=0.4)
    assert (folder / "means.png").stat().st_size > 10_000


@pytest.mark.usefixtures("samples")
def test_cells_and_labels_give_the_same_means(run):
    xr.DataArray([[1, 2], [3, 4]], {"y": [150.0, 350], "x": [300.0, 700]}, name="zone").to_netcdf("zones.nc")
    run("map samples.csv --at zones.nc --block -o cells.nc")
    run("average samples.csv --regions zones.nc -o zones-mean.nc --plot zones.png")
    expected = [mean_over(x, y, x + 400, y + 200) for y in (50, 250) for x in (100, 500)]
    for name in "cells.nc", "zones-mean.nc":
        assert_allclose(xr.load_dataset(name).prediction.values.ravel(), expected, atol=0.4)


def test_average_gives_a_series_for_an_ensemble(run, truth):
    geopandas.GeoSeries([shapely.box(2.5, 40 + 25 / 11, 10.5, 40 + 85 / 11)], crs=4326).to_file("box.geojson")
    run("average gappy.nc --regions box.geojson -o series.nc --plot first.png")
    cells = truth[:, 3:9, 3:11]
    expected = cells.weighted(np.cos(np.radians(cells.lat))).mean(["lat", "lon"])
    assert_allclose(xr.load_dataset("series.nc").prediction.squeeze(), expected, atol=0.02)


def test_codes_are_sampled_from_a_raster_and_saved_as_a_factor(run, samples):
    x, y = np.arange(25.0, 1000, 50), np.arange(25.0, 500, 50)
    steps = np.array([0, 300, -200])
    xr.DataArray(np.tile(x // 350, (10, 1)), {"y": y, "x": x}, name="soil").to_netcdf("soil.nc")
    samples["zinc"] += steps[(samples.x // 350).astype(int)]
    samples.to_csv("samples.csv", index=False)
    run("map samples.csv --at soil.nc --trend factor(soil) -o sampled.nc")
    samples.assign(soil=samples.x // 350).to_csv("classed.csv", index=False)
    run("fit classed.csv --trend factor(soil) -o fit.nc")
    run("map samples.csv --at soil.nc --model fit.nc --trend soil -o saved.nc")
    expected = 100 + 20 * np.sin(x / 150) + 20 * np.cos(y[:, None] / 150) + steps[(x // 350).astype(int)]
    for name in "sampled.nc", "saved.nc":
        assert_allclose(xr.load_dataset(name).prediction, expected, atol=4)
