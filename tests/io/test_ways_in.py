"""Frames, layers, archives and the cells that people write."""

import gzip
import shutil
import sys
import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from spartan import InputError, SpartanWarning, from_frame, read
from spartan.io import formats, read_regions, read_target

NAN = np.nan
X, Y, HEAD = [5.0, 6, 7], [50.0, 52, 51], [1.5, NAN, 3.25]


@pytest.fixture
def table(tmp_path):
    def save(text, name="a.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def wells(crs=28992, **columns):
    return geopandas.GeoDataFrame({"head": HEAD, **columns}, geometry=geopandas.points_from_xy(X, Y), crs=crs)


def epsg(data):
    return pyproj.CRS.from_cf(data["crs"].attrs).to_epsg()


def test_a_frame_keeps_the_types_of_its_columns():
    frame = pd.DataFrame(
        {
            "X": X,
            "Y": Y,
            "head (m)": pd.array(HEAD, "Float64"),
            "zone": pd.Categorical([1, 2, None]),
            "code": ["1", "2", "3"],
            "wet": [True, False, True],
            "seen": pd.to_datetime(["2024-01-01 01:00"] * 3).tz_localize("Europe/Paris"),
        },
        index=pd.Index(["a", "b", "c"], name="well"),
    )
    before = frame.copy()
    data = from_frame(frame, value="head", missing=3.25)
    assert_array_equal(data, [1.5, NAN, NAN])
    assert (
        data.attrs["units"] == "m" and data.wet.dtype == bool and data.seen[0] == np.datetime64("2024-01-01")
    )
    assert [data[name].values.tolist() for name in ("zone", "code", "well")] == [
        ["1", "2", ""],
        ["1", "2", "3"],
        ["a", "b", "c"],
    ]
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(InputError, match="'high' on row 1 of the frame"):
        from_frame(pd.DataFrame({"x": X, "y": Y, "v": [1.234, "high", 2]}))


def test_points_win_over_columns_unless_those_are_named():
    frame = wells(4326, lon=X, lat=Y).to_crs(32632).assign(x=[1.0, 2, 3])
    data = from_frame(frame)
    assert_allclose(data.x, frame.geometry.x)
    assert (data.name, epsg(data), data.x_other[1]) == ("head", 32632, 2)
    named = from_frame(frame, value="head", coords=("lon", "lat"))
    assert_array_equal(named.lon, X)
    assert "crs" not in named.coords
    assert epsg(from_frame(wells(E=X, N=Y), value="head", coords=("E", "N"))) == 28992
    with pytest.raises(InputError, match=r"Polygon on row 0.*centroids"):
        from_frame(frame.set_geometry(frame.buffer(1)))


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.parquet", "a.zip"])
@pytest.mark.parametrize(("crs", "axes"), [(28992, ("x", "y")), (4326, ("lon", "lat"))])
def test_a_layer_of_points_keeps_its_reference_system(tmp_path, name, crs, axes):
    frame = wells(crs, soil=["clay", "sand", "clay"])
    if name == "a.zip":
        (tmp_path / "parts").mkdir()
        frame.to_file(tmp_path / "parts/wells.shp")
        shutil.make_archive(tmp_path / "a", "zip", tmp_path, "parts")
    else:
        (frame.to_parquet if name.endswith("parquet") else frame.to_file)(tmp_path / name)
    data = read(tmp_path / name)
    assert_allclose([data[axes[0]], data[axes[1]], data], [X, Y, HEAD])
    assert epsg(data) == epsg(read_target(tmp_path / name)) == crs
    assert data.soil.values.tolist() == ["clay", "sand", "clay"]


def test_layers_are_chosen_by_their_shapes_or_by_name(tmp_path):
    path, boxes = tmp_path / "a.gpkg", [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]
    geopandas.GeoDataFrame({"code": [7, 9], "NAME": ["west", "east"]}, geometry=boxes, crs=28992).to_file(
        path, layer="basins"
    )
    wells().to_file(path, layer="wells")
    assert_array_equal(read(path), HEAD)
    assert read_regions(path).index.tolist() == ["west", "east"]
    assert read_regions(path, value="code").index.tolist() == [7, 9]
    wells().assign(head=0.0).to_file(path, layer="dry")
    with pytest.raises(InputError, match=r"wells, dry.*sheet="):
        read(path)
    assert_array_equal(read(path, sheet="dry"), 0)
    with pytest.raises(InputError, match=r"Regions are polygons.*Point"):
        read_regions(path, sheet="dry")


def test_regions_may_be_a_grid_of_labels(tmp_path):
    labels = xr.DataArray([[1, 1, NAN], [2, 2, 3]], {"y": [0, 1], "x": [0, 1, 2]}, name="basin")
    labels.to_netcdf(tmp_path / "a.nc", encoding={"basin": {"dtype": "int16", "_FillValue": -1}})
    assert_array_equal(read_regions(tmp_path / "a.nc"), labels)


def test_what_a_layer_lacks_is_named(tmp_path, monkeypatch):
    wells().to_file(tmp_path / "a.shp")
    (tmp_path / "a.dbf").unlink()
    with pytest.raises(InputError, match=r"lacks a\.dbf"):
        read(tmp_path / "a.shp")
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(InputError, match=r"spartan-fields\[geo\]"):
        read(tmp_path / "a.shp")


@pytest.mark.parametrize("suffix", ["csv.gz", "csv.bz2", "csv.xz", "csv.zip", "parquet"])
def test_a_packed_table_reads_like_the_plain_one(tmp_path, suffix):
    frame = pd.DataFrame({"x": X, "y": Y, "head": HEAD})
    frame.to_csv(tmp_path / "a.csv", index=False)
    (frame.to_parquet if suffix == "parquet" else frame.to_csv)(tmp_path / f"a.{suffix}", index=False)
    xr.testing.assert_identical(read(tmp_path / f"a.{suffix}"), read(tmp_path / "a.csv"))


def test_an_archive_may_need_a_choice_and_has_a_limit(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, value in (("README.txt", 0), ("data/may.csv", 1), ("data/june.csv", 2)):
            archive.writestr(name, f"x,y,v\n1,2,{value}\n")
    with pytest.raises(InputError, match=r"2 files.*sheet="):
        read(tmp_path / "a.zip")
    assert read(tmp_path / "a.zip", sheet="data/june.csv").item() == 2
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"x,y,v\n" + b"1,2,3\n" * 1000))
    monkeypatch.setattr(formats, "LARGEST_TABLE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        read(tmp_path / "a.gz")


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        ("33°51'36\"S", "0°07'30\"W"),
        ("S 33° 51.6′", "W 0° 7,5′"),
        ("-33º 51' 36''", "−0°07′30″"),
        ("33 51 36 S", "0 7 30 w"),
        ("-33:51:36", "-0:07:30"),
        ("33d51m36sS", "-0d07m30s"),
        ("33.86S", "0.125° W"),
    ],
)
def test_angles_become_degrees_east_and_north(table, lat, lon):
    data = read(table(f"lat;lon;v\n{lat};{lon};1\n10.5;NA;2\n"))
    assert_allclose([data.lat, data.lon], [[-33.86], [-0.125]])


def test_a_target_may_hold_nothing_but_angles(table):
    target = read_target(table("name,x,y\nA,4°30'E,52°15'N\nB,4°45'W,52°N\n"))
    assert_allclose([target.x, target.y], [[4.5, -4.75], [52.25, 52]])
    assert target.x.attrs["units"] == "degrees_east"


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("52°75'N", "run to 60"), ("4°10'E", "swapped"), ("-52°10'S", "sign"), ("95°N", "latitude")],
)
def test_an_impossible_angle_is_refused(table, cell, cause):
    with pytest.raises(InputError, match=f"line 3.*{cause}"):
        read(table(f"lat,lon,v\n1°N,1°E,1\n{cell},1°E,2\n"))


def test_merged_cells_hold_for_their_rows_and_percentages_read_as_shown(tmp_path):
    sheet = openpyxl.Workbook().active
    for row in (
        ["Soils"],
        ["site", "x", "y", "clay"],
        [None, None, None, "%"],
        ["A", 0, 0, 0.125],
        [None, 1, 0, 0.3],
    ):
        sheet.append(row)
    for cells in ("A1:D1", "A2:A3", "B2:B3", "C2:C3", "A4:A5"):
        sheet.merge_cells(cells)
    for style, shown in (("0.0%", [12.5, 30]), ('0.000"%"', [0.125, 0.3])):
        sheet["D4"].number_format = sheet["D5"].number_format = style
        sheet.parent.save(tmp_path / "a.xlsx")
        data = read(tmp_path / "a.xlsx")
        assert (data.values.tolist(), data.units, data.site.values.tolist()) == (shown, "%", ["A", "A"])


def test_a_percent_sign_in_every_cell_is_the_unit(table):
    data = read(table("x;y;clay\n0;0;12,5 %\n1;0;NA\n2;0;30%\n"))
    assert_array_equal(data, [12.5, NAN, 30])
    assert data.units == "%"
    with pytest.raises(InputError, match=r"'12\.5%' on line 2"):
        read(table("x,y,clay\n0,0,12.5%\n1,0,0.3\n"))


def test_geoeas_labels_may_have_units_and_keep_their_spelling(table):
    path = table(
        "Soil\n4\nXlocation  ft\nYlocation  ft\nElevation m\nLead      total in ppm\n1 2 3 4\n5 6 7 8\n"
    )
    data = read(path, value="lead")
    assert (data.x.units, data.Elevation.units, data.values.tolist()) == ("ft", "m", [4, 8])
    assert_array_equal(read(path, value="lead", coords=("Xlocation", "Ylocation")).Ylocation, [2, 6])


def test_values_below_a_limit_are_flagged(table):
    data = read(table("x;y;As\n0;0;<0,5\n1;0;1,25\n2;0;≤ 2\n3;0;<LOD\n"), missing="<LOD")
    assert_array_equal(data, [0.5, 1.25, 2, NAN])
    assert data.censored.values.tolist() == [True, False, True, False]
    series = read(table("year,x,y,v\n1,0,0,<1\n2,0,0,3\n1,1,0,4\n2,1,0,4\n2,2,0,5\n"))
    assert series.censored.values.tolist() == [[True, False, False], [False, False, False]]


def test_named_columns_become_coordinates(table):
    path = table("x,y,v,SD,Below,soil\n0,0,1,0.1,yes,none\n1,0,2,0.2,,NA\n2,0,<3,0.3,no,2b\n")
    data = read(path, error="sd", censored="below", drifts=["soil", "elevation"])
    assert data.name == "v" and data.sd[1] == 0.2 and data.below.values.tolist() == [True, False, True]
    assert data.soil.values.tolist() == ["none", "", "2b"]
    with pytest.raises(InputError, match="no 'sigma' for error="):
        read(path, error="sigma")
    with pytest.raises(InputError, match="only true and false"):
        read(path, value="v", censored="soil")


@pytest.mark.parametrize(
    "days", [("2024-01-31", "2024-02-01"), ("31/01/2024", "01/02/2024"), (20240131, 20240201)]
)
def test_stations_share_a_time_axis_and_tracks_do_not(table, days):
    first, second = days
    dates = np.array(["2024-01-31", "2024-02-01"], "M8[us]")
    data = read(
        table(f"when,x,y,v\n{second},0,0,3\n{first},0,0,1\n{first},1,0,2\n{second},1,0,4\n,1,0,9\n"),
        time="when",
    )
    assert data.dims == ("when", "point") and data.values.tolist() == [[1, 2], [3, 4]]
    assert_array_equal(data.when, dates)
    track = table(f"when,x,y,v\n{first},0,0,1\n{first},1,0,2\n{second},2,0,3\n")
    for points in (read(track, time="when"), read_target(track, time="when")):
        assert points.when.dims == ("point",)
        assert_array_equal(points.when, dates[[0, 0, 1]])


def test_a_class_that_is_spelled_in_two_ways_is_named(table):
    path = table("x,y,v,soil\n0,0,1,l\u00f6ss\n1,0,2,lo\u0308ss\n2,0,3,Clay\n3,0,3,clay\n")
    with pytest.warns(SpartanWarning, match="'Clay' and 'clay'"):
        assert len(set(read(path, drifts="soil").soil.values)) == 3


def test_a_depth_may_join_longitude_and_latitude(table, tmp_path):
    data = read(
        table("Depth (m),Latitude,Longitude,t\n10,50,5,12\n20,50,5,11\n"), coords=("lon", "lat", "depth")
    )
    assert data.depth.attrs == {"units": "m", "axis": "Z"} and data.values.tolist() == [12, 11]
    data.reset_coords().to_netcdf(tmp_path / "a.nc")
    assert_array_equal(read(tmp_path / "a.nc", coords=("lon", "lat", "depth")).depth, [10, 20])


def test_an_ambiguous_date_cannot_be_the_time(table):
    with pytest.raises(InputError, match=r"'01/02/2024'.*ambiguous.*year first"):
        read(table("date,x,y,v\n01/02/2024,0,0,1\n01/03/2024,0,0,2\n"), time="date")
