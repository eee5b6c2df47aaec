"""A reference system belongs to the coordinates, through every verb and a saved fit."""

import sys
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import rasterio
import synthetic
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import assert_same_map, no_computing
from synthetic import GLOBE

import spartan
from spartan.labelled.inputs import crs

MODEL = spartan.Model(eta0=10, xi=3000, nugget=0.01, anisotropy_ratio=3, anisotropy_angle=20)
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
UTM = pyproj.CRS(32633)
HOLDERS = {
    "named": lambda d: d.assign_coords(utm=((), 0, UTM.to_cf())).assign_attrs(grid_mapping="utm"),
    "loose": lambda d: d.assign_coords(spatial_ref=((), 0, {"spatial_ref": UTM.to_wkt("WKT1_GDAL")})),
    "code": lambda d: d.assign_attrs(crs="EPSG:32633"),
    "object": lambda d: d.assign_attrs(crs=rasterio.crs.CRS.from_epsg(32633)),
    "value": lambda d: d.assign_coords(epsg=32633),
    "proj": lambda d: d.assign_attrs(proj4="+proj=utm +zone=33 +datum=WGS84"),
    "parameters": lambda d: d.assign_coords(
        utm=((), 0, {k: v for k, v in UTM.to_cf().items() if k != "crs_wkt"})
    ),
}


def declared(data, system):
    return data.assign_coords(crs=((), 0, pyproj.CRS(system).to_cf()))


def moved(data, system, names=("x", "y"), source=32633):
    """The same places in another system, by pyproj itself."""
    x, y = xr.broadcast(*(data[name] for name in ("x", "y")))
    new = pyproj.Transformer.from_crs(source, system, always_xy=True).transform(x.values, y.values)
    coords = {name: (x.dims, column) for name, column in zip(names, new, strict=True)}
    return xr.DataArray(data.transpose(*x.dims).values, coords, x.dims)


def epsg(result, name="prediction"):
    variable = result[name] if isinstance(result, xr.Dataset) else result
    return pyproj.CRS.from_cf(variable[variable.attrs["grid_mapping"]].attrs).to_epsg()


@pytest.fixture
def survey(base):
    part = base[:60]
    return part.assign_coords(x=690_000 + 20_000 * part.x, y=5_000_000 + 20_000 * part.y).rename("v")


@pytest.mark.parametrize("holder", HOLDERS)
def test_target_in_another_system_is_reprojected_and_keeps_its_own_coordinates(survey, holder):
    target = declared(moved(survey[:9], 32634), 32634)
    found = spartan.krige(HOLDERS[holder](survey), target, model=MODEL)
    assert_same_map(found, spartan.krige(survey, survey[:9], model=MODEL), 1e-6)
    assert_allclose(found.x, target.x)
    assert epsg(found) == 32634
    assert len(crs.systems_in(found)) == 1


@pytest.mark.parametrize("holder", HOLDERS)
def test_system_reaches_every_result_and_passes_through_a_saved_fit(survey, holder, tmp_path):
    data, bare = HOLDERS[holder](survey), survey[:5]
    spartan.fit(data).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert fit.xi.units == "m"
    for found in (
        spartan.krige(data, bare, model=MODEL),
        spartan.krige(survey, spartan.grid(data, shape=3), model=MODEL),
        spartan.krige(survey, bare, model=fit),
        spartan.fill_gaps(data, model=MODEL),
        spartan.cross_validate(survey, model=fit),
        spartan.simulate(fit, bare),
    ):
        assert epsg(found) == 32633


def test_system_of_a_dataset_reaches_its_variables(survey):
    for data in (
        survey.to_dataset().assign_attrs(crs="EPSG:32633"),
        survey.to_dataset().assign(utm=((), 0, UTM.to_cf())),
    ):
        assert epsg(spartan.krige(data, survey[:3], model=MODEL), "v_prediction") == 32633


def test_longitude_and_latitude_meet_a_projection_either_way(survey):
    degrees = moved(survey, 4326, ("lon", "lat"))
    found = spartan.krige(declared(survey, 32633), degrees, model=MODEL)
    assert_same_map(found, spartan.krige(survey, survey, model=MODEL), 1e-6)
    assert not crs.systems_in(found)
    local = replace(MODEL, xi=3)
    found = spartan.krige(degrees, declared(survey, 32633), model=local)
    assert_same_map(found, spartan.krige(degrees, degrees, model=local), 1e-6)
    assert epsg(found) == 32633


def test_depth_stays_with_a_target_that_is_reprojected_to_the_sphere(survey):
    depth = ("point", np.linspace(0, 2, survey.size))
    data = moved(survey, 4326, ("lon", "lat")).assign_coords(depth=depth)
    keywords = {"model": replace(MODEL, xi=3, dim=3), "coords": ("lon", "lat", "depth")}
    found = spartan.krige(data, declared(survey, 32633).assign_coords(depth=depth), **keywords)
    assert_same_map(found, spartan.krige(data, data, **keywords), 1e-6)


def test_lazy_grid_in_km_of_another_system_stays_a_lazy_grid(survey):
    grid = spartan.grid(moved(survey, 3035), shape=(4, 5))
    grid = xr.DataArray(np.zeros((4, 5)), grid.coords, ("y", "x"))
    km = grid.assign_coords({k: (k, grid[k].values / 1000, {"units": "km"}) for k in "xy"})
    with no_computing():
        found = spartan.krige(declared(survey, 32633), declared(km, 3035), model=MODEL, chunks=3)
    assert found.prediction.dims == ("y", "x")
    expected = spartan.krige(survey, moved(grid, 32633, source=3035).T, model=MODEL)
    assert_same_map(found, expected, 1e-6)


def test_fit_takes_data_and_targets_into_its_own_system(survey):
    fit = spartan.fit(declared(survey, 32633), trend="linear")
    other = declared(moved(survey, 3413), 3413)
    expected = spartan.krige(survey, survey[:9], model=fit)
    found = spartan.krige(other, other[:9].drop_vars("crs"), model=fit)
    assert_same_map(found, expected, 1e-6)
    assert epsg(found) == 3413
    assert_allclose(spartan.simulate(fit, other, seed=1), spartan.simulate(fit, survey, seed=1), atol=1e-5)


def test_place_of_one_raster_is_not_claimed_for_another(survey):
    data = survey.assign_coords(crs=((), 0, UTM.to_cf() | {"GeoTransform": "0 1 0 0 0 -1"}))
    assert "GeoTransform" in spartan.fill_gaps(data, model=MODEL).crs.attrs
    for target in spartan.grid(data, shape=3), survey[:3]:
        assert "GeoTransform" not in spartan.krige(data, target, model=MODEL).crs.attrs


def test_false_origin_is_in_the_unit_of_the_axes(survey):
    km = survey.assign_coords({k: (survey[k] / 1000).assign_attrs(units="km") for k in "xy"})
    data = HOLDERS["parameters"](km.copy())
    data.utm.attrs["false_easting"] = 500
    model, degrees = replace(MODEL, xi=3), moved(survey, 4326, ("lon", "lat"))
    assert_same_map(*(spartan.krige(data, t, model=model) for t in (degrees, km)), 1e-6)
    assert spartan.krige(data, km, model=model).utm.false_easting == pytest.approx(500)
    assert spartan.simulate(spartan.fit(data), km).utm.false_easting == pytest.approx(500)


def test_geographic_system_means_the_sphere_and_plain_targets_share_it():
    data = synthetic.drawn(GLOBE, synthetic.stations(40))
    plain = spartan.points(data.values, x=data.lon.values, y=data.lat.values)
    expected = spartan.krige(data, data, model=GLOBE)
    for target in plain, data, declared(plain, 4326):
        assert_same_map(spartan.krige(declared(plain, 4326), target, model=GLOBE), expected)
    assert_allclose(spartan.fit(declared(plain, 4326)).xi, spartan.fit(data).xi)


def test_planar_fit_keeps_its_meaning_on_axes_that_declare_degrees(base):
    fit = spartan.fit(base)
    assert_same_map(*(spartan.krige(d, d, model=fit) for d in (declared(base, 4326), base)))


def test_rotated_pole_is_turned_back_or_refused_by_name(base):
    rotated = base[:40].assign_coords(
        x=(9 * base.x[:40]).assign_attrs(standard_name="grid_longitude"),
        y=(9 * base.y[:40]).assign_attrs(standard_name="grid_latitude"),
    )
    true = moved(rotated, 4326, ("lon", "lat"), pyproj.CRS.from_cf(POLE))
    model = spartan.Model(xi=200, nugget=0.01)
    found = spartan.krige(rotated.assign_coords(pole=((), 0, POLE)), true, model=model)
    assert_same_map(found, spartan.krige(true, true, model=model), 1e-6)
    with pytest.raises(spartan.InputError, match="rotated"):
        spartan.krige(rotated, true, model=model)


def test_without_pyproj_one_system_works_and_two_are_named(survey, monkeypatch):
    data, target = declared(survey, 32633), declared(moved(survey, 32634), 32634)
    monkeypatch.setitem(sys.modules, "pyproj", None)
    for cached in crs._parse, crs.same_system, crs.transformer:
        cached.cache_clear()
    assert spartan.krige(data, data[:3], model=MODEL).prediction.grid_mapping == "crs"
    with pytest.raises(spartan.InputError, match=r"32634.*32633.*\[geo\]"):
        spartan.krige(data, target, model=MODEL)
    crs.same_system.cache_clear()


@pytest.mark.parametrize("decode", [True, "all"])
def test_cell_bounds_of_a_target_reach_the_file(base, square, tmp_path, decode):
    edges = square.x.values[:, None] + [-0.01, 0.02]
    cells = square.to_dataset(name="v").assign(x_bnds=(("x", "nv"), edges))
    cells.assign_coords(x=cells.x.assign_attrs(bounds="x_bnds")).to_netcdf(tmp_path / "in.nc")
    cells = xr.load_dataset(tmp_path / "in.nc", decode_coords=decode)
    for found in spartan.krige(base, cells, model=synthetic.PLANE), spartan.fill_gaps(cells, model=MODEL):
        found.to_netcdf(tmp_path / "out.nc")
        back = xr.load_dataset(tmp_path / "out.nc")
        assert_allclose(back[back.x.attrs["bounds"]], edges)
    other = spartan.krige(cells, square.assign_coords(x=square.x / 2), model=MODEL)
    assert "x_bnds" not in other.variables


@pytest.mark.parametrize("lazy", [False, True])
def test_wrf_coordinates_leave_time_an_ensemble(lazy):
    grid = synthetic.on_grid(synthetic.mesh(lat=np.arange(40.0, 45), lon=np.arange(6.0)), length=300)
    dims, (lon, lat) = ("Time", "south_north", "west_east"), np.meshgrid(grid.lon, grid.lat)
    wrf = xr.Dataset({"T2": (dims, [grid.values, 2 * grid.values])})
    for suffix, last in ("", "west_east"), ("_U", "west_east_stag"):
        wrf.coords[f"XLONG{suffix}"] = (*dims[:2], last), [lon, lon], {"units": "degree_east"}
        wrf.coords[f"XLAT{suffix}"] = (*dims[:2], last), [lat, lat], {"units": "degree_north"}
    wrf = wrf.chunk(Time=1) if lazy else wrf
    target = spartan.points([0, 0], lon=[1.5, 3.2], lat=[41.1, 43.3])
    expected = spartan.krige(grid, target, model=GLOBE).prediction.values
    assert_allclose(spartan.krige(wrf, target, model=GLOBE).T2_prediction, [expected, 2 * expected])
    found = spartan.krige(grid, wrf.T2, model=GLOBE).prediction
    assert found.dims == dims
    assert_allclose(found[1], spartan.krige(grid, grid, model=GLOBE).prediction)


def test_results_that_would_share_a_name_are_refused(base):
    with pytest.raises(spartan.InputError, match="wind_field_standard_error"):
        spartan.krige(xr.Dataset({"wind": base, "wind_field": base}), base[:2], model=synthetic.PLANE)
