"""--domain FILE[:NAME]."""

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr


@pytest.fixture
def sea(truth):
    """sea.nc and sea.gpkg: all of the grid but its two eastern columns."""
    sea = (truth.isel(member=0, drop=True) * 0 + truth.lon < 13.5).rename("sea")
    xr.Dataset({"t": xr.load_dataset("gappy.nc").t.where(sea), "sea": sea}).to_netcdf("sea.nc")
    geopandas.GeoSeries([shapely.box(-1, 39, 13.5, 51)], crs=4326).to_file("sea.gpkg")
    return sea


@pytest.mark.parametrize("domain", ["sea.nc:sea", "sea.gpkg"])
def test_a_filled_grid_is_missing_outside(run, sea, domain):
    run(f"fill sea.nc --value t --domain {domain} -o filled.nc")
    assert (xr.load_dataset("filled.nc").prediction.notnull() == sea).all()


def test_a_saved_fit_takes_its_domain_again(run, sea):
    run("fit sea.nc --domain sea.nc:sea --pool member -o fit.nc")
    assert "domain" in run("validate sea.nc --value t --model fit.nc", code=2).output
    run("map sea.nc --model fit.nc --domain sea.nc:sea --at sea.nc -o map.nc")
    run("simulate fit.nc --domain sea.gpkg --at sea.nc -o draws.nc")
    for found in xr.load_dataset("map.nc").prediction, xr.load_dataset("draws.nc").t:
        assert (np.isfinite(found) == sea).all()


def test_a_domain_is_never_overwritten(run, sea):
    assert "sea.nc" in run("fill gappy.nc --domain sea.nc:sea -o sea.nc", code=2).output
    assert "sea" in xr.load_dataset("sea.nc")


@pytest.mark.parametrize(("cost", "line"), [(1, "a mask, with no barrier"), (7, "counts 7 times as far")])
def test_the_summary_says_whether_the_domain_is_a_barrier(run, sea, cost, line):
    assert line in run(f"fit sea.nc --domain sea.nc:sea --fix barrier_cost={cost}").output
