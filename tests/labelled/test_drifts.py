"""Factors, and drifts that are sampled from a gridded target."""

import dask
import numpy as np
import pandas as pd
import pyproj
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose
from synthetic import PLANE, drawn, scattered

import spartan
from spartan import InputError, SpartanWarning

MEANS, SOILS = np.array([0, 5, -3]), np.array(["clay", "loam", "peat/bog"])
CODES, THERE = np.arange(90) % 3, np.arange(12) % 3
DATA, TARGET = drawn(PLANE, scattered(90)) + MEANS[CODES], scattered(12)


def classed(at, classes):
    return at.assign_coords(soil=("point", classes))


def by_dummies(data=DATA, codes=CODES):
    known, target = (
        at.assign_coords(a=("point", 1.0 * (k == 1)), b=("point", 1.0 * (k == 2)))
        for at, k in ((data, codes), (TARGET, THERE))
    )
    return textbook.krige(PLANE, known, target, "ab")


@pytest.mark.parametrize(
    ("ours", "theirs", "trend"),
    [
        (SOILS[CODES], SOILS[THERE].astype(object), "soil"),
        (pd.Categorical(CODES), 1.0 * THERE, "soil"),
        (CODES.astype(str), THERE, "soil"),
        (CODES, THERE, "factor(soil)"),
    ],
)
def test_factor_is_universal_kriging_with_a_column_for_each_level(ours, theirs, trend):
    result = spartan.krige(classed(DATA, ours), classed(TARGET, theirs), model=PLANE, trend=trend)
    assert_allclose([result.prediction, result.field_standard_error**2], by_dummies(), atol=1e-7)


def test_points_keeps_booleans_and_categories_as_factors():
    data = spartan.points(DATA.values, x=DATA.x, y=DATA.y, wet=CODES == 1, zone=pd.Categorical(CODES // 2))
    fit = spartan.fit(data, trend=["wet", "zone"])
    assert_allclose([fit.slope_wet_False, fit.slope_wet_True, fit.slope_zone_1], [0, 5, -3], atol=0.3)


def test_saved_fit_keeps_its_levels(tmp_path):
    data, target = classed(DATA, SOILS[CODES]), classed(TARGET, SOILS[THERE])
    spartan.io.write(spartan.fit(data, trend="soil"), tmp_path / "fit.nc")
    fit = spartan.io.read_fit(tmp_path / "fit.nc")
    xr.testing.assert_allclose(
        spartan.krige(data, target, model=fit), spartan.krige(data, target, trend="soil")
    )
    draws = spartan.simulate(fit, target, realisations=400, seed=0)
    assert_allclose(draws.mean("realisation") - fit.intercept, MEANS[THERE], atol=0.5)
    # Other data bring their own levels.
    renamed = [classed(at, np.array(["x", "y", "z"])[k]) for at, k in ((DATA, CODES), (TARGET, THERE))]
    assert_allclose(
        spartan.krige(*renamed, model=fit).prediction, spartan.krige(data, target, model=fit).prediction
    )


def test_level_that_only_the_target_has_gets_nan_and_is_counted():
    target = classed(TARGET, np.array(["clay", "sand", ""])[THERE])
    with pytest.warns(SpartanWarning, match=r"4 of 12 places .* \('sand'\)"):
        result = spartan.krige(classed(DATA, SOILS[CODES]), target, model=PLANE, trend="soil")
    assert_allclose(result.prediction, np.where(THERE == 0, by_dummies()[0], np.nan), atol=1e-7)


@pytest.mark.parametrize("n", [90, 600])
def test_level_that_a_slice_lacks_gets_nan_in_that_slice_alone(n):
    codes = np.arange(n) % 3
    data = classed(drawn(PLANE, scattered(n), members=2) + MEANS[codes], SOILS[codes])
    data[1, codes == 0] = np.nan
    with pytest.warns(SpartanWarning, match=r"no valid data \(soil=clay\) gives NaN at 4 of"):
        result = spartan.krige(data, classed(TARGET, SOILS[THERE]), trend="soil")
    assert (result.prediction.isnull().values == [THERE < 0, THERE == 0]).all()
    assert (result.standard_error.isnull() == result.prediction.isnull()).all()
    assert np.nanmax(abs(result.prediction - MEANS[THERE])) < 3


def test_class_codes_get_a_hint_unless_they_have_a_unit():
    with pytest.warns(SpartanWarning, match=r"only 3 whole values.*factor\(soil\)"):
        spartan.fit(classed(FIELD, CODES[:60]), trend="soil")
    spartan.fit(FIELD.assign_coords(soil=("point", CODES[:60], {"units": "m"})), trend="soil")


def test_factor_with_too_many_levels_is_refused():
    with pytest.raises(InputError, match="soil has 200 levels"):
        spartan.fit(classed(scattered(200), [f"s{i}" for i in range(200)]), trend="soil")


def height(at):
    """Bilinear, so that interpolation is exact."""
    return 100 * at.x * at.y + 10 * at.x


GRID = synthetic.mesh(y=np.linspace(1, 0, 11), x=np.linspace(0, 1, 9))
DEM = (GRID + height(GRID)).rename("height")
FIELD = drawn(PLANE, scattered(60))
FIELD = FIELD + 0.1 * height(FIELD)


def turned():
    y, x = xr.broadcast(DEM.y, DEM.x)
    return xr.Dataset(
        {"height": (("i", "j"), DEM.values)}, {"x": (("i", "j"), x.values), "y": (("i", "j"), y.values)}
    )


@pytest.mark.parametrize("target", [DEM, DEM.T, DEM.to_dataset(), GRID.assign_coords(height=DEM), turned()])
def test_drift_is_interpolated_from_the_target(target):
    expected = spartan.krige(FIELD.assign_coords(height=height(FIELD)), target, model=PLANE, trend="height")
    assert_allclose(
        spartan.krige(FIELD, target, model=PLANE, trend="height").prediction, expected.prediction, atol=1e-7
    )


def test_lazy_raster_stays_lazy():
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = spartan.krige(FIELD, DEM.chunk(4), trend="height")
    xr.testing.assert_allclose(lazy, spartan.krige(FIELD, DEM, trend="height"))


@pytest.mark.parametrize("whole", [DEM, turned()])
def test_stations_off_the_raster_or_on_a_missing_cell_are_left_out_and_counted(whole):
    dem = (whole if isinstance(whole, xr.DataArray) else whole.height)[:, :7].where(lambda at: at.y > 0.25)
    kept = (FIELD.x < 0.8125) & (FIELD.y > 0.25)
    with pytest.warns(SpartanWarning, match=f"{int((~kept).sum())} of the data's 60 places"):
        result = spartan.krige(FIELD, dem, model=PLANE, trend="height")
    xr.testing.assert_allclose(result, spartan.krige(FIELD[kept], dem, model=PLANE, trend="height"))
    with pytest.raises(InputError, match="none of the data lie on"):
        spartan.krige(FIELD.assign_coords(x=FIELD.x + 5), dem, trend="height")


def test_drift_is_sampled_in_the_rasters_own_reference_system():
    dem = spartan.io.attach_crs(DEM.assign_coords(x=5e5 + 1e5 * DEM.x, y=5e6 + 1e5 * DEM.y), "EPSG:32632")
    lon, lat = pyproj.Proj("EPSG:32632")(5e5 + 1e5 * FIELD.x.values, 5e6 + 1e5 * FIELD.y.values, inverse=True)
    data, model = spartan.points(FIELD.values, lon=lon, lat=lat), spartan.Model(eta0=12, xi=15, nugget=0.02)
    known = data.assign_coords(height=height(FIELD).variable)
    results = [spartan.krige(each, dem, model=model, trend="height").prediction for each in (data, known)]
    assert_allclose(*results, atol=1e-6)


def test_classes_are_sampled_from_the_cell_that_holds_the_station():
    def zone(at):
        return (at.x > 0.3125) * 1 + (at.x > 0.6875) * 4

    raster, data = (GRID + zone(GRID)).rename("zone"), FIELD + zone(FIELD) ** 2
    known = data.assign_coords(zone=zone(data))
    results = [spartan.krige(each, raster, model=PLANE, trend="factor(zone)") for each in (data, known)]
    xr.testing.assert_allclose(*results)
    with pytest.warns(SpartanWarning, match="only 3 whole values"):
        spartan.krige(data, raster, model=PLANE, trend="zone")


def test_each_slice_takes_its_own_drift():
    data = xr.concat([FIELD, -FIELD], pd.Index([1, 2], name="day"))
    radar = xr.concat([DEM, DEM**2], data.day)
    result = spartan.krige(data, radar, model=PLANE, trend="height")
    xr.testing.assert_allclose(
        result.isel(day=1), spartan.krige(data[1], radar[1], model=PLANE, trend="height")
    )
