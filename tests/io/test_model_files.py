"""Ragged station series, WRF's output, and grids that serve as targets."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_array_equal

from spartan import InputError, SpartanWarning
from spartan.io import read, read_target

NAN = np.nan
STATIONS = {
    "lon": ("station", [5.0, 6, 7]),
    "lat": ("station", [50.0, 52, 51]),
    "alt": ("station", [1, 2, 3]),
}
LINKS = {
    "contiguous": ("station", [2, 1, 2], {"sample_dimension": "obs"}),
    "indexed": ("obs", [0, 0, 1, 2, 2, -1], {"instance_dimension": "station"}),
}


def ragged(path, link, calendar="standard"):
    time = "obs", [1, 0, 0, 0, 1, 0], {"units": "days since 2020-01-01", "calendar": calendar}
    xr.Dataset({"link": link, "t": ("obs", [11.0, 12, 13, 14, 15, 99]), "time": time, **STATIONS}).to_netcdf(
        path
    )
    return path


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("time", [None, "time"])
def test_ragged_series_are_arranged_by_time_and_station(tmp_path, link, calendar, time):
    data = read(ragged(tmp_path / "a.nc", LINKS[link], calendar), time=time)
    assert data.dims == ("time", "point")
    assert_array_equal(data, [[12, 13, 14], [11, NAN, 15]])
    assert_array_equal([data.lon, data.alt, [*data.time.dt.day, 0]], [[5, 6, 7], [1, 2, 3], [1, 2, 0]])


def test_a_ragged_file_can_give_its_stations_and_must_add_up(tmp_path):
    assert_array_equal(read(ragged(tmp_path / "a.nc", LINKS["contiguous"]), value="alt"), [1, 2, 3])
    with pytest.raises(InputError, match=r"ragged.*past the end"):
        read(ragged(tmp_path / "b.nc", ("station", [2, 9, 2], {"sample_dimension": "obs"})))


def test_wrf_has_one_pair_of_coordinates_and_dates(tmp_path):
    mass, staggered = ("Time", "south_north", "west_east"), ("Time", "south_north", "west_east_stag")
    _, lat, lon = np.meshgrid([0, 0], [40.0, 41], [5.0, 6, 7, 8], indexing="ij")
    fields = {"XLAT": lat, "XLONG": lon, "HGT": 10 * lon, "T2": lat + 250}
    variables = {name: (mass, values[..., :3]) for name, values in fields.items()}
    variables |= {"XLAT_U": (staggered, lat), "XLONG_U": (staggered, lon - 0.5), "U": (staggered, lon)}
    times = np.array(["2024-01-01_00:00:00", "2024-01-01_06:00:00"], "S")
    xr.Dataset(variables | {"Times": ("Time", times)}).to_netcdf(tmp_path / "wrfout")
    data = read(tmp_path / "wrfout", value="T2")
    assert data.XLAT.dims == mass[1:] and data.Time[1] == np.datetime64("2024-01-01T06")
    assert_array_equal(read(tmp_path / "wrfout", value="U").XLONG_U[0], [4.5, 5.5, 6.5, 7.5])
    target = read_target(tmp_path / "wrfout", drifts="HGT")
    assert tuple(target.dims) == mass[1:]
    assert_array_equal(target.HGT, [[50, 60, 70]] * 2)


def test_a_target_keeps_its_times_only_if_time_is_modelled(tmp_path):
    grid = xr.DataArray(np.zeros((2, 2, 3)), {"time": [1, 2], "y": [0, 1], "x": [0, 1, 2]}, name="v")
    grid.to_netcdf(tmp_path / "a.nc")
    grid[0].drop_vars("time").to_netcdf(tmp_path / "b.nc")
    assert "time" in read_target(tmp_path / "a.nc", time="time").dims
    assert "time" not in {
        *read_target(tmp_path / "a.nc").dims,
        *read_target(tmp_path / "b.nc", time="time").dims,
    }


def test_a_nameless_band_stands_for_the_only_drift(tmp_path):
    shape = {"width": 2, "height": 2, "count": 1, "dtype": "int16", "nodata": -1}
    with rasterio.open(
        tmp_path / "dem.tif", "w", transform=rasterio.Affine(1, 0, 5, 0, -1, 5), **shape
    ) as file:
        file.write(np.int16([[[3, -1], [8, 10]]]))
        file.scales = [0.5]
    assert_array_equal(read_target(tmp_path / "dem.tif", drifts="dem").dem, [[1.5, NAN], [4, 5]])
    with pytest.warns(SpartanWarning, match="taken as elevation"):
        assert "elevation" in read_target(tmp_path / "dem.tif", drifts="elevation").coords
    with pytest.raises(InputError, match="no 'elevation'"):
        read_target(tmp_path / "dem.tif", drifts=["elevation", "slope"])
