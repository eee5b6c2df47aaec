"""Inputs whose places or gaps are easily misread."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spartan
from spartan.cli import main
from spartan.errors import SpartanWarning

pyproj = pytest.importorskip("pyproj")
rasterio = pytest.importorskip("rasterio")
rioxarray = pytest.importorskip("rioxarray")

TURNED = rasterio.Affine(900, 300, 502_000, 300, -900, 5_512_000)
ROWS, COLUMNS = np.indices((6, 7)) + 0.5
EAST, NORTH = 502_000 + 900 * COLUMNS + 300 * ROWS, 5_512_000 + 300 * COLUMNS - 900 * ROWS
TO_DEGREES = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform


def field(x, y):
    return np.sin((x - 5e5) / 4000) + np.cos((y - 55e5) / 3000)


def save_tiff(path, *bands, alpha=False):
    layout = {"width": 7, "height": 6, "count": len(bands), "dtype": "float64"}
    options = {"alpha": "yes"} if alpha else {}
    with rasterio.open(path, "w", "GTiff", crs="EPSG:32632", transform=TURNED, **layout, **options) as file:
        file.write(np.array(bands))


def run(command):
    with pytest.raises(SystemExit) as stop:
        main([*command.split(), "-q"])
    assert not stop.value.code


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 16_000, (2, 80)) + np.array([[499_000], [5_502_000]])
    values = field(x, y) + rng.normal(0, 0.02, 80)
    data = spartan.io.attach_crs(spartan.points(values, x=x, y=y), 32632)
    spartan.io.write(data, "data.nc")
    return data


def test_turned_raster_is_mapped_at_its_cells(data):
    save_tiff("turned.tif", field(EAST, NORTH))
    run("map data.nc --at turned.tif -o map.tif")
    with rasterio.open("map.tif") as file:
        assert file.transform.almost_equals(TURNED, 1e-3)
        np.testing.assert_allclose(file.read(1), field(EAST, NORTH), atol=0.15)
    with rioxarray.open_rasterio("turned.tif") as raster:
        np.testing.assert_allclose(spartan.krige(data, raster).prediction, field(EAST, NORTH), atol=0.15)


def test_rows_and_columns_of_a_curvilinear_target_are_not_places(data):
    lon, lat = TO_DEGREES(EAST, NORTH)
    xr.Dataset(coords={"nav_lon": (("y", "x"), lon), "nav_lat": (("y", "x"), lat)}).to_netcdf("ocean.nc")
    run("map data.nc --at ocean.nc -o map.nc")
    np.testing.assert_allclose(xr.load_dataset("map.nc").prediction, field(EAST, NORTH), atol=0.15)

    fit = spartan.fit(data)
    spartan.io.write(fit, "fit.nc")
    pd.DataFrame({"lon": lon.ravel(), "lat": lat.ravel()}).to_csv("places.csv", index=False)
    places = spartan.points(np.zeros(EAST.size), x=EAST.ravel(), y=NORTH.ravel())
    expected = spartan.simulate(fit, places, seed=1).values.ravel()
    for target in ("ocean.nc", "places.csv"):
        run(f"simulate fit.nc --at {target} --seed 1 -o draws.nc")
        np.testing.assert_allclose(xr.load_dataset("draws.nc")["field"].values.ravel(), expected, atol=1e-4)


def test_alpha_band_is_a_mask(tmp_path):
    save_tiff(tmp_path / "warped.tif", ROWS, 255.0 * (COLUMNS > 2), alpha=True)
    np.testing.assert_array_equal(spartan.read(tmp_path / "warped.tif"), np.where(COLUMNS > 2, ROWS, np.nan))


def test_system_of_a_zarr_store_from_gdal(data):
    lon, lat = np.array([9.05, 9.1]), np.array([49.72, 49.75])
    system = {"_CRS": {"wkt": pyproj.CRS(4326).to_wkt(), "projjson": {}}}
    target = xr.DataArray(np.zeros((2, 2)), {"Y": lat, "X": lon}, attrs=system)
    expected = field(*TO_DEGREES(*np.meshgrid(lon, lat), direction="INVERSE"))
    np.testing.assert_allclose(spartan.krige(data, target).prediction, expected, atol=0.15)


def test_another_system_is_not_attached_in_silence(data):
    with pytest.warns(SpartanWarning, match="EPSG:32632.*EPSG:3035.*does not reproject"):
        spartan.io.write(data, "moved.nc", crs="EPSG:3035")


@pytest.mark.parametrize(("south", "west", "sign"), [("S", "W", ""), ("south", "DD W", ""), ("S", "W", "-")])
def test_hemisphere_in_a_heading(tmp_path, south, west, sign):
    (tmp_path / "a.csv").write_text(f"lat ({south}),lon ({west}),v\n{sign}33.5,{sign}70.1,1\n")
    found = spartan.read(tmp_path / "a.csv")
    assert (found.lat.item(), found.lon.item()) == (-33.5, -70.1)


def test_column_of_hemispheres_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("lat,NS,lon,EW,v\n33.5,S,70.1,E,1\n33.7,S,70.2,E,2\n")
    with pytest.warns(SpartanWarning, match="NS in a.csv seems to give the hemisphere of lat"):
        spartan.read(tmp_path / "a.csv")


def test_secondary_in_another_unit_is_named(data):
    other = spartan.points(2 * data.values, x=data.x.values / 1000, y=data.y.values / 1000).rename("zinc")
    with pytest.warns(SpartanWarning, match="secondary zinc lies far from all the data"):
        spartan.fit(data, secondary=other)


def test_unlocated_row_is_named_when_data_are_reprojected_to_a_fit(data):
    lon, lat = TO_DEGREES(data.x.values, data.y.values)
    lon[5] = lat[5] = 0
    with pytest.warns(SpartanWarning, match="Row 5 .* 0° 0°"):
        spartan.cross_validate(spartan.points(data.values, lon=lon, lat=lat), model=spartan.fit(data))


def test_grid_mapping_left_behind_in_its_dataset_is_named(data):
    axes = {"y": [5_510_000.0, 5_512_000.0], "x": [503_000.0, 505_000.0]}
    target = xr.DataArray(np.zeros((2, 2)), axes, attrs={"grid_mapping": "local_grid"})
    with pytest.warns(SpartanWarning, match="local_grid of the target is named but absent.*EPSG:32632"):
        spartan.krige(data, target)


def test_saved_fit_finds_the_places_of_curvilinear_data(data):
    spartan.io.write(spartan.fit(data), "fit.nc")
    save_tiff("turned.tif", field(EAST, NORTH))
    pd.DataFrame({"x": [505_000], "y": [5_510_500]}).to_csv("well.csv", index=False)
    run("map turned.tif --model fit.nc --at well.csv -o map.csv")
    assert pd.read_csv("map.csv").prediction.item() == pytest.approx(field(505_000, 5_510_500), abs=0.05)


def test_secondary_dataset_keeps_a_system_that_is_a_variable(data):
    lon, lat = TO_DEGREES(data.x.values, data.y.values)
    other = spartan.io.attach_crs(spartan.points(2 * data.values, x=lon, y=lat), 4326).rename("zinc")
    loose = other.drop_attrs(deep=False).to_dataset().reset_coords("crs")
    xr.testing.assert_allclose(spartan.fit(data, secondary=loose), spartan.fit(data, secondary=other))
