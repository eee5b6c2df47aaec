"""Results as other programs read them, and outputs that are never left half written."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_array_equal

from spartan import InputError
from spartan.io import attach_crs, check_output, read, replacing, write
from spartan.io.writers import csv as csv_output

VALUES = np.array([[-1.5, 2.0, np.nan], [4.0, 5.0, 6.25], [7.0, 8.0, 9.0]])
NAMES = ["map.nc", "map.zarr", "map.csv", "map.tif"]


@pytest.fixture
def result():
    variables = {
        "prediction": (("y", "x"), VALUES, {"units": "mm"}),
        "standard_error": (("y", "x"), VALUES**2),
    }
    return xr.Dataset(variables, {"y": [10.0, 20.0, 30.0], "x": [1.0, 2.0, 3.0]})


def stored(path):
    return xr.load_dataset(path, **({"consolidated": False} if path.suffix == ".zarr" else {}))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", NAMES[:2])
def test_stale_encodings_and_odd_attributes_do_not_change_the_numbers(tmp_path, result, name):
    result = result.chunk(y=(1, 2)).assign_coords({"site name/id": ("x", ["a", "é", ""])})
    result.prediction.encoding = {
        "dtype": "int8",
        "scale_factor": 100.0,
        "chunks": (7, 7),
        "grid_mapping": "gone",
    }
    result.attrs = {"exact": True, "trend": None, "fixed": {"eta1": 2}}
    before = result.copy(deep=True)
    write(result, tmp_path / name)
    write(result, tmp_path / name, crs="EPSG:28992")
    back = stored(tmp_path / name)
    assert_array_equal(back.prediction, VALUES)
    assert back.site_name_id.values.tolist() == ["a", "é", ""]
    assert pyproj.CRS.from_cf(back[back.prediction.attrs["grid_mapping"]].attrs).to_epsg() == 28992
    xr.testing.assert_identical(result, before)


@pytest.mark.parametrize("chunks", [None, {"x": 2, "y": 2}])
def test_csv_has_one_row_for_each_cell(tmp_path, result, chunks, monkeypatch):
    monkeypatch.setattr(csv_output, "BLOCK_ROWS", 2)
    write(result.chunk(chunks) if chunks else result, tmp_path / "map.csv")
    table = pd.read_csv(tmp_path / "map.csv").sort_values(["y", "x"])
    assert list(table) == ["y", "x", "prediction", "standard_error"]
    assert_array_equal(table.prediction, VALUES.ravel())


def test_text_in_csv_cannot_become_a_formula(tmp_path):
    coords = {"@site": ("point", ["=1+1", "-2.5", "-a", "b,\rc"])}
    write(xr.DataArray([-1.0, 2, 3, 4], coords, dims="point"), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'@site", "value"], ["'=1+1", "-1.0"], ["-2.5", "2.0"], ["'-a", "3.0"], ["b,\rc", "4.0"]]


def test_a_fit_and_an_empty_result_can_be_written(tmp_path):
    write(xr.Dataset({"xi": 2.0, "n": 5}), tmp_path / "fit.csv")
    assert (tmp_path / "fit.csv").read_text() == "xi,n\n2.0,5\n"
    for name in NAMES[:3]:
        write(xr.Dataset({"prediction": ("point", [])}, {"x": ("point", [])}), tmp_path / name)
    assert (tmp_path / "map.csv").read_text() == "x,prediction\n"


@pytest.mark.parametrize(
    "change", [lambda r: r, lambda r: r.transpose().chunk(y=2), lambda r: r.isel(x=[2, 1, 0], y=[2, 1, 0])]
)
def test_geotiff_is_north_up_with_a_band_for_each_variable(tmp_path, result, change):
    write(change(result), tmp_path / "map.tif", crs=28992)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.descriptions, file.crs.to_epsg()) == (("prediction", "standard_error"), 28992)
        assert tuple(file.bounds) == (0.5, 5, 3.5, 35)
        assert_array_equal(file.read(1), VALUES[::-1])
    assert read(tmp_path / "map.tif", value="prediction").attrs["units"] == "mm"


def test_geotiff_refuses_what_is_not_one_regular_grid(tmp_path, result):
    for bad in (
        result.assign_coords(x=[1, 2, 4]),
        result.expand_dims(member=40_000),
        result.stack(point=["x", "y"]),
    ):
        with pytest.raises(InputError, match=r"GeoTIFF .*\.nc"):
            write(bad, tmp_path / "map.tif")
    assert not contents(tmp_path)


def test_a_reference_system_must_exist_and_suit_the_coordinates(result):
    with pytest.raises(InputError, match="not a known"):
        attach_crs(result, "EPSG:0")
    with pytest.raises(InputError, match="planar"):
        attach_crs(result.rename(x="lon", y="lat"), "EPSG:28992")


@pytest.mark.parametrize("name", NAMES)
def test_a_failed_run_leaves_the_earlier_output_whole(tmp_path, result, name):
    def fail(block):
        raise ZeroDivisionError

    write(result, tmp_path / name)
    before = contents(tmp_path)
    doomed = result.prediction.chunk().data.map_blocks(fail, meta=np.empty((0, 0)))
    with pytest.raises(ZeroDivisionError):
        write(result.assign(prediction=(("y", "x"), doomed)), tmp_path / name)
    assert contents(tmp_path) == before


def test_an_interrupt_between_two_renames_restores_the_store(tmp_path, result, monkeypatch):
    write(result, tmp_path / "map.zarr")
    before, rename = contents(tmp_path), Path.rename

    def interrupted(source, target):
        if source.name == "new.zarr":
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(result + 1, tmp_path / "map.zarr")
    assert contents(tmp_path) == before


def test_a_picture_appears_only_when_complete(tmp_path):
    with replacing(tmp_path / "map.png") as draft:
        draft.write_text("picture")
        assert draft.suffix == ".png"
        assert not (tmp_path / "map.png").exists()
    assert contents(tmp_path) == {tmp_path / "map.png": b"picture"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("map.xyz", "End it in"),
        ("absent/map.nc", "does not exist"),
        ("data.csv", "overwrite the input"),
        ("link.csv", "overwrite the input"),
        ("photos.zarr", "not a Zarr store"),
    ],
)
def test_a_bad_destination_is_refused_before_any_work(tmp_path, name, message):
    (tmp_path / "data.csv").write_text("x,y,v\n")
    (tmp_path / "link.csv").hardlink_to(tmp_path / "data.csv")
    (tmp_path / "photos.zarr").mkdir()
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, inputs=[tmp_path / "data.csv"])
