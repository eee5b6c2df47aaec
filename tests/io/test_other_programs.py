"""Results as CDO and GDAL themselves read them."""

import json
import shutil
import subprocess

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from spartan.io import read, read_bounds, with_bounds, write

needs_cdo = pytest.mark.skipif(not shutil.which("cdo"), reason="CDO is not installed (Debian: cdo)")
needs_gdal = pytest.mark.skipif(
    not shutil.which("gdalinfo"), reason="GDAL is not installed (Debian: gdal-bin)"
)

VALUES = np.arange(24.0).reshape(2, 2, 2, 3)
DAYS = pd.date_range("2020-01-01", periods=2)
PLANE = xr.DataArray(
    VALUES[0, 0], {"y": [5_000_050.0, 5_000_150], "x": [500_050.0, 500_150, 500_250]}, name="v"
)
DRAWS = xr.DataArray(
    VALUES, {"member": ["dry", "wét"], "time": DAYS, "lat": [0.0, 60], "lon": [5.0, 6, 7]}, name="v"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def output(line):
    return subprocess.run(line.split(), capture_output=True, text=True, check=True).stdout


@needs_gdal
@pytest.mark.parametrize("name", ["a.nc", "a.tif"])
@pytest.mark.parametrize("unit", ["m", "km"])
def test_gdal_finds_a_value_at_its_place_on_earth(name, unit):
    size = {"m": 1, "km": 1000}[unit]
    plane = PLANE.assign_coords({axis: (axis, PLANE[axis].values / size, {"units": unit}) for axis in "xy"})
    write(plane.transpose("x", "y"), name, crs=32633)
    lon, lat = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform(500_250, 5_000_050)
    assert float(output(f"gdallocationinfo -valonly -wgs84 {name} {lon} {lat}")) == 2
    back = read(name)
    assert_allclose(back.x * {"m": 1, "km": 1000}[back.x.units], PLANE.x)


@needs_gdal
def test_gdal_lists_a_described_band_for_each_slice():
    write(DRAWS, "a.tif")
    info = json.loads(output("gdalinfo -json -mm a.tif"))
    assert info["geoTransform"] == [4.5, 1, 0, 90, 0, -60] and "WGS 84" in info["coordinateSystem"]["wkt"]
    assert [(band["description"], band["computedMin"]) for band in info["bands"][1:3]] == [
        ("v member=dry time=2020-01-02", 6),
        ("v member=wét time=2020-01-01", 12),
    ]


@needs_cdo
def test_cdo_selects_by_date_and_place():
    write(DRAWS.transpose("member", "lon", "time", "lat"), "a.nc", crs=4326)
    assert output("cdo -s outputf,%g -seldate,2020-01-02 -sellonlatbox,5.5,6.5,50,70 a.nc").split() == [
        "10",
        "22",
    ]
    back = xr.load_dataset("a.nc")
    assert "crs" in back.v.coords and back.attrs["Conventions"].startswith("CF-")
    assert_array_equal(back.v.sel(member="wét"), VALUES[1])


@needs_cdo
def test_cdo_reads_further_dimensions_that_are_not_time():
    grids = DRAWS.rename(time="draw", member="wet year").assign_coords(draw=[0, 1])
    for result in (grids, grids[:, 0].stack(point=["lat", "lon"])):
        write(result, "a.nc")
        assert_array_equal(np.array(output("cdo -s outputf,%g a.nc").split(), float), result.values.ravel())


@needs_cdo
def test_cdo_weights_cells_by_their_bounds():
    source = DRAWS[0].drop_vars("member").to_dataset()
    edges = {"lat": [[-10.0, 10], [10, 90]], "lon": source.lon.values[:, None] + [-0.5, 0.5]}
    edges |= {"time": DAYS.values[:, None] + np.array([0, 12], "m8[h]")}
    bounded = source.assign({f"{name}_bnds": ((name, "nv"), pairs) for name, pairs in edges.items()}).copy()
    for name in edges:
        bounded[name].attrs["bounds"] = f"{name}_bnds"
    write(bounded, "source.nc")
    write(with_bounds(source, read_bounds("source.nc")), "a.nc")
    areas = np.diff(np.sin(np.radians(edges["lat"])))[:, 0]
    assert_allclose(
        float(output("cdo -s outputf,%g -fldmean -seltimestep,1 a.nc")),
        areas @ [1, 4] / areas.sum(),
        rtol=1e-3,
    )
    assert_array_equal(xr.load_dataset("a.nc").time_bnds, edges["time"])
    with netCDF4.Dataset("a.nc") as file:
        assert not [name for name in ("lat", "lat_bnds", "time") if "_FillValue" in file[name].ncattrs()]
    assert "lat_bnds" not in with_bounds(source.assign_coords(lat=[1, 2]), read_bounds("source.nc"))


@pytest.mark.parametrize("chunks", [None, {"member": 1, "lat": 1, "lon": 2, "quantile": 1}])
def test_variables_of_different_shapes_share_a_geotiff(chunks):
    quantiles = DRAWS.rename(time="quantile").assign_coords(quantile=[0.05, 0.95])
    result = xr.Dataset({"prediction": -quantiles[:, 0].drop_vars("quantile"), "quantiles": quantiles})
    write(result.chunk(chunks) if chunks else result, "a.tif")
    with rasterio.open("a.tif") as file:
        assert file.descriptions[1:3] == ("prediction member=wét", "quantiles member=dry quantile=0.05")
        assert_array_equal(file.read()[:, ::-1], [*-VALUES[:, 0], *VALUES.reshape(4, 2, 3)])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        (None, None),
        (rasterio.Affine(8, 6, 100, 6, -8, 50), "EPSG:28992"),
        (
            rasterio.Affine(1, 0, 0, 0, -1, 5),
            "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +R=6371229",
        ),
    ],
    ids=["no reference", "turned", "rotated pole"],
)
def test_a_raster_is_written_back_as_it_lay(transform, crs):
    with rasterio.open("in.tif", "w", "GTiff", 3, 2, 1, crs, transform, "float64") as file:
        file.write(VALUES[0, :1])
    for data in [read("in.tif"), *([] if transform else [rioxarray.open_rasterio("in.tif")])]:
        write(data, "out.tif")
        with rasterio.open("in.tif") as before, rasterio.open("out.tif") as after:
            assert_array_equal(after.read(), before.read())
            assert after.transform.almost_equals(before.transform)
            assert not crs or after.crs.to_dict() == before.crs.to_dict()


def test_what_described_the_earlier_file_goes_with_it(tmp_path):
    write(PLANE, "a.tif")
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open("a.tif", "r+") as file:
        file.build_overviews([2])
    assert (tmp_path / "a.tif.ovr").exists()
    write(PLANE + 100, "a.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_averages_over_regions_are_a_table(tmp_path):
    means = xr.Dataset(
        {"prediction": (("time", "region"), [[1.0, 2], [3, 4]])}, {"time": DAYS, "region": ["a", "b"]}
    )
    write(means, "a.csv", crs=28992)
    assert (tmp_path / "a.csv").read_text().split()[:3] == [
        "time,region,prediction",
        "2020-01-01,a,1.0",
        "2020-01-01,b,2.0",
    ]
    write(means.isel(time=0, drop=True).drop_vars("region"), "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["region,prediction", "0,1.0", "1,2.0"]
