"""Meshes, profiles, groups, GRIB, rasters, and one variable in several files."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spartan
from spartan import InputError, SpartanWarning, read

MODEL = spartan.Model(eta0=1, eta1=2, xi=500)
CUBE = xr.DataArray(
    np.arange(48.0).reshape(4, 3, 4),
    {"time": pd.date_range("2021-01-01", periods=4), "lat": [52.0, 51, 50], "lon": [0.0, 1, 2, 3]},
    name="t",
    attrs={"units": "K"},
)


@pytest.fixture
def files(tmp_path):
    def save(*parts):
        for number, part in enumerate(parts):
            part.to_netcdf(tmp_path / f"part{number}.nc")
        return tmp_path / "part*.nc"

    return save


@pytest.mark.parametrize(
    "parts",
    [
        [CUBE[2:], CUBE[:3]],
        list(CUBE),
        [CUBE[:2], (CUBE[2:] - 273.15).assign_attrs(units="degC")],
        [CUBE[:, :2, :2], CUBE[:, 2:, :2], CUBE[:2, :, 2:], CUBE[2:, :, 2:]],
    ],
    ids=["overlapping", "a day each", "two units", "tiles"],
)
def test_several_files_are_one_variable(files, parts):
    xr.testing.assert_allclose(read(files(*parts)), CUBE)


def test_a_file_that_repeats_some_times_holds_each_once(files):
    xr.testing.assert_equal(read(files(xr.concat([CUBE[:3], CUBE[1:]], "time")), time="time"), CUBE)


def test_files_that_disagree_are_named(files):
    with pytest.warns(SpartanWarning, match="differs there in 12 values"):
        assert_array_equal(read(files(CUBE[:3], CUBE[2:] + 1))[2], CUBE[2] + 1)
    with pytest.raises(InputError, match="cells along lon differ"):
        read(files(CUBE[:2], CUBE[2:].assign_coords(lon=CUBE.lon + 0.5)))
    with pytest.raises(InputError, match="one variable"):
        read(files(CUBE[:2], CUBE[2:].rename("rain")))


def test_files_of_one_station_each_or_of_changing_stations_make_one_record(files):
    record = CUBE[:, 0].swap_dims(lon="site").assign_coords(lat=("site", [50.0, 51, 52, 53]))
    assert_array_equal(read(files(record[:2], record[2:, ::-1]), time="time"), record)
    assert_array_equal(read(files(*record.T), time="time"), record)


def test_members_with_no_label_are_told_apart_by_their_files(files):
    assert read(files(CUBE, CUBE + 1)).sel(file="part1.nc").equals((CUBE + 1).assign_coords(file="part1.nc"))


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_group_is_found_and_has_the_coordinates_of_others(tmp_path, name):
    lon, lat = xr.broadcast(CUBE.lon.rename(lon="c").drop_vars("c"), CUBE.lat.rename(lat="r").drop_vars("r"))
    groups = {
        "navigation": xr.Dataset({"longitude": lon, "latitude": lat}),
        "data/day": xr.Dataset({"sst": lon + lat, "wind": lon}),
        "data/night": xr.Dataset({"sst": lon - lat}),
    }
    tree, path = xr.DataTree.from_dict(groups), tmp_path / name
    tree.to_netcdf(path) if name == "a.nc" else tree.to_zarr(path)
    assert_array_equal(read(path, value="wind").latitude, lat)
    assert_array_equal(read(path, group="night"), lon - lat)
    with pytest.raises(InputError, match=r"several groups.*data/night"):
        read(path, value="sst")
    with pytest.raises(InputError, match="no group 'dawn'"):
        read(path, group="dawn")


def test_the_two_versions_of_era5_are_joined_or_named(files):
    early = CUBE.time < CUBE.time[3]
    both = xr.concat([CUBE.where(early), CUBE.where(~early)], pd.Index([1, 5], name="expver"))
    xr.testing.assert_equal(read(files(both)), CUBE)
    with pytest.warns(SpartanWarning) as caught:
        spartan.fill_gaps(both, model=MODEL)
    assert "expver" in str(caught[0].message)


def test_the_cells_of_mpas_are_in_radians(files):
    lon, lat = np.radians([[10, 100, 200], [-40, 0, 60]])
    places = {"lonCell": ("nCells", lon), "latCell": ("nCells", lat)}
    mesh = xr.Dataset(
        {"t": ("nCells", [1.0, 2, 3]), "lonEdge": ("nEdges", [0.0]), "latEdge": ("nEdges", [0.0])}, places
    )
    target = spartan.points([0], lon=[100], lat=[0])
    for data in read(files(mesh)), mesh.t:
        assert_allclose(spartan.krige(data, target, model=MODEL).prediction, 2)


def test_the_faces_of_a_ugrid_mesh_lie_amid_their_nodes(files):
    topology = {"cf_role": "mesh_topology", "node_coordinates": "e n", "face_node_connectivity": "corners"}
    mesh = xr.Dataset(
        {
            "mesh": ((), 0, topology),
            "e": ("node", [0.0, 3, 3, 0, 6]),
            "n": ("node", [0.0, 0, 3, 3, 0]),
            "corners": (("face", "most"), [[1, 2, 3, 4], [2, 5, 3, -1]], {"start_index": 1}),
            "bed": ("face", [1.0, 2], {"mesh": "mesh", "location": "face"}),
            "level": ("node", np.arange(5.0), {"mesh": "mesh", "location": "node"}),
        }
    )
    bed = read(files(mesh), value="bed")
    assert_allclose([bed.e_face, bed.n_face], [[1.5, 4], [1.5, 1]])
    assert spartan.io.read_with_report(files(mesh), value="level").coords == ("e", "n")


def test_profiles_on_unlike_pressures_are_named_and_may_be_mapped_in_depth(files):
    dims, pressure = ("N_PROF", "N_LEVELS"), np.outer([1, 0.9, 0.6], [10, 500.0])
    places = {"LONGITUDE": ("N_PROF", [179.0, -179, -178]), "LATITUDE": ("N_PROF", [0.0, 1, 2])}
    path = files(xr.Dataset({"TEMP": (dims, 20 - pressure / 50), "PRES": (dims, pressure)} | places))
    data = read(path, value="TEMP")
    with pytest.warns(SpartanWarning, match="PRES differs from place to place.*N_LEVELS"):
        spartan.fill_gaps(data, model=MODEL)
    spartan.fill_gaps(data.assign_coords(PRES=(dims, np.tile([10, 500], (3, 1)))), model=MODEL)
    grid = spartan.grid(data, coords=("LONGITUDE", "LATITUDE", "PRES"), shape=2)
    assert_allclose([grid.PRES, grid.LONGITUDE], [[6, 500], [179, 182]])


def test_an_esri_ascii_grid_keeps_its_digits_and_its_system(tmp_path):
    import pyproj

    (tmp_path / "dem.txt").write_text(
        "NCOLS 2\nNROWS 2\nXLLCENTER 10\nYLLCENTER 20\nCELLSIZE 5\nNODATA_VALUE -9999\n0.1 -9999\n3 4\n"
    )
    (tmp_path / "dem.prj").write_text(pyproj.CRS(28992).to_wkt("WKT1_ESRI"))
    grid = read(tmp_path / "dem.txt")
    assert_array_equal(grid.sel(x=[10, 15], y=[25, 20]), [[0.1, np.nan], [3, 4]])
    assert "Amersfoort" in grid.spatial_ref.crs_wkt


@pytest.mark.parametrize(("name", "driver"), [("a.img", "HFA"), ("a.bil", "EHdr"), ("a.grd", "GS7BG")])
def test_other_rasters_are_read_through_gdal(tmp_path, name, driver):
    import rioxarray  # noqa: F401

    CUBE[0].rename(lon="x", lat="y").astype("float32").rio.to_raster(tmp_path / name, driver=driver)
    assert_array_equal(read(tmp_path / name), CUBE[0])


def test_grib_is_read_by_the_name_of_its_variable_and_leaves_no_index(tmp_path):
    # ecCodes brings libraries of its own, which the other tests are spared.
    script = """if True:
        import pyproj, eccodes, numpy, spartan
        with open("a.grib2", "wb") as file:
            for name, shift in ("2t", 280), ("msl", 1e5):
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
                eccodes.codes_set(message, "shortName", name)
                eccodes.codes_set(message, "bitsPerValue", 16)
                eccodes.codes_set_values(message, shift + numpy.arange(496.0) / 16)
                eccodes.codes_write(message, file)
        data = spartan.read("a.grib2", value="t2m")
        print(data.dims, data.units, float(data[1, 0]))
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "('latitude', 'longitude') K 281.0\n"), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.grib2"]


def test_cells_of_a_classic_file_that_were_never_written_are_missing(tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("x", 3)
        file.createVariable("x", "f8", "x")[:] = [0, 1, 2]
        file.createVariable("v", "i2", "x")[:2] = [2, 4]
        file["v"].scale_factor = 0.5
    assert_array_equal(read(tmp_path / "a.nc"), [1, 2, np.nan])


def test_a_box_round_most_of_the_globe_is_taken_as_drawn():
    import shapely

    data = spartan.points([1, 2, 9], lon=[0, 90, 180], lat=[0, 0, 0])
    with pytest.warns(SpartanWarning, match="320° wide"):
        spartan.average(data, shapely.box(-160, -5, 160, 5), model=spartan.Model(eta0=1, eta1=2, xi=3000))
