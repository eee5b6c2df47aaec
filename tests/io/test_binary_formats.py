"""Workbooks, NetCDF, Zarr and GeoTIFF, as other programs write them."""

import datetime
import json
import sys

import netCDF4
import numpy as np
import openpyxl
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from spartan import InputError, SpartanWarning
from spartan.io import read, read_fit, read_target, read_with_report
from spartan.io.grids import gridded

VALUES = np.array([[1.5, 2.0, np.nan], [4.0, 5.0, 6.5]])


@pytest.fixture
def field():
    return xr.Dataset({"t": (("y", "x"), VALUES, {"units": "K"})}, {"y": [20.0, 10.0], "x": [1.0, 2.0, 3.0]})


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_its_only_table(tmp_path):
    day = datetime.datetime(2024, 2, 1)
    rows = [["Survey"], [], ["date", "X", "Y", "pH"], [day, 1, 2, 7.125], [day, 3, 4, "6,5"], [day, 5, 6]]
    data = read(workbook(tmp_path / "a.xlsx", notes=[["Read me"]], samples=rows))
    assert_array_equal(data, [7.125, 6.5, np.nan])
    assert data.date[0] == np.datetime64("2024-02-01")


def test_two_tables_in_a_workbook_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", May=[["x", "y", "v"], [1, 2, 3]], June=[["x", "y", "v"], [1, 2, 4]])
    with pytest.raises(InputError, match=r"May, June.*sheet="):
        read(path)
    assert read(path, sheet="june").item() == read(path, sheet=3).item() == 4


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", only=[["x", "y", "v"], [1, 2, 3]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"spartan-fields\[excel\]"):
        read(path)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_packed_netcdf_is_unpacked_and_keeps_its_grid_mapping(tmp_path, field, kind):
    field["mapping"] = ((), 0, {"grid_mapping_name": "transverse_mercator"})
    field.t.attrs["grid_mapping"] = "mapping"
    packing = {"t": {"dtype": "int16", "scale_factor": 0.5, "add_offset": 1.0, "_FillValue": -32768}}
    field.to_netcdf(tmp_path / "a.nc", format=kind, encoding=packing)
    data = read(tmp_path / "a.nc", missing=5)
    netCDF4.Dataset(tmp_path / "a.nc", "w").close()
    assert_array_equal(data, np.where(VALUES == 5, np.nan, VALUES))
    assert data[data.attrs["grid_mapping"]].attrs["grid_mapping_name"] == "transverse_mercator"


def test_station_variables_become_coordinates(tmp_path):
    stations = xr.Dataset({name: ("station", [1.0, 2.0]) for name in ("lon", "lat", "height", "rain")})
    stations.to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match=r"height, rain.*value="):
        read(tmp_path / "a.nc")
    reading = read_with_report(tmp_path / "a.nc", value="rain")
    assert reading.coords == ("lon", "lat")
    assert "height" in reading.data.coords


def test_an_undeclared_fill_value_warns(tmp_path, field):
    field.fillna(-99.9).astype("float32").to_netcdf(tmp_path / "a.nc")
    with pytest.warns(SpartanWarning, match="missing=-99.9"):
        read(tmp_path / "a.nc")
    assert_array_equal(read(tmp_path / "a.nc", missing="-99.9"), VALUES)


def test_zarr_and_large_netcdf_stay_lazy(tmp_path, field, monkeypatch):
    monkeypatch.setattr(gridded, "LARGEST_LOAD_BYTES", 10)
    field.to_zarr(tmp_path / "a.zarr", consolidated=False)
    field.to_netcdf(tmp_path / "a.nc")
    for name in ("a.zarr", "a.nc"):
        data = read(tmp_path / name)
        assert data.chunks
        assert_array_equal(data, VALUES)


def test_a_pickled_zarr_array_is_refused(tmp_path, field):
    field.to_zarr(tmp_path / "a.zarr", zarr_format=2, consolidated=False)
    metadata = tmp_path / "a.zarr/x/.zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "pickle"}]}))
    with pytest.raises(InputError, match="stored with pickle"):
        read(tmp_path / "a.zarr")


def raster(path, crs="EPSG:28992"):
    shape = {"width": 3, "height": 2, "count": 1, "dtype": "int16", "nodata": -1}
    with rasterio.open(
        path, "w", crs=crs, transform=rasterio.Affine(10, 0, 100, 0, -10, 50), **shape
    ) as file:
        file.write(np.array([[[3, 4, -1], [8, 10, 13]]], dtype="int16"))
        file.scales = [0.5]
    return path


@pytest.mark.parametrize(("crs", "units"), [("EPSG:28992", "m"), ("EPSG:4326", "degrees_east")])
def test_a_geotiff_has_cell_centres_and_scaled_values(tmp_path, crs, units):
    data = read(raster(tmp_path / "a.tif", crs))
    assert_array_equal(data, VALUES)
    assert_allclose(data.x, [105, 115, 125])
    assert_allclose(data.y, [45, 35])
    assert data.x.attrs["units"] == units
    assert "crs_wkt" in data[data.attrs["grid_mapping"]].attrs


@pytest.mark.parametrize("name", ["classic.nc", "modern.nc", "a.xlsx", "a.tif"])
def test_a_truncated_file_is_refused(tmp_path, field, name):
    field.to_netcdf(tmp_path / "classic.nc", format="NETCDF3_CLASSIC")
    field.to_netcdf(tmp_path / "modern.nc")
    workbook(tmp_path / "a.xlsx", only=[["x", "y", "v"], [1, 2, 3]])
    raster(tmp_path / "a.tif")
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2 if name == "a.tif" else -16])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / name)


def test_a_gridded_target_has_its_drifts_and_no_other_dimensions(tmp_path, field):
    field.assign(series=field.t.expand_dims(time=[1, 2])).to_netcdf(tmp_path / "a.nc")
    target = read_target(tmp_path / "a.nc")
    assert (set(target.coords), set(target.dims), len(target)) == ({"x", "y", "t"}, {"x", "y"}, 0)
    assert_array_equal(read_target(raster(tmp_path / "a.tif"), drifts="band_1").band_1, VALUES)


def test_only_a_saved_fit_is_read_as_one(tmp_path, field):
    xr.Dataset({"xi": 2.0}, attrs={"spartan_format": 1}).to_netcdf(tmp_path / "fit.nc")
    assert read_fit(tmp_path / "fit.nc").xi == 2
    field.to_netcdf(tmp_path / "a.nc")
    (tmp_path / "a.csv").write_text("x,y,v\n1,2,3\n")
    for name in ("a.nc", "a.csv"):
        with pytest.raises(InputError, match="not a saved fit"):
            read_fit(tmp_path / name)
