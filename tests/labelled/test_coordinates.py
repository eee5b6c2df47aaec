"""Finding the spatial coordinates of data, and matching those of targets and models to them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import assert_same_map
from synthetic import GLOBE, PLANE

import spartan

TILTED = replace(PLANE, anisotropy_ratio=3, anisotropy_angle=20)
SERIES = spartan.Model(xi=3, dim=1, nugget=0.01)


def relabelled(data, **labels):
    """Give each coordinate a new name, or a new name and attributes."""
    for old, label in labels.items():
        name, attrs = (label, {}) if isinstance(label, str) else label
        data = data.drop_vars(old).assign_coords({name: (data[old].dims, data[old].values, attrs)})
    return data


@pytest.fixture
def europe():
    return synthetic.drawn(GLOBE, synthetic.stations(60))


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("X", "Y"),
        ("Easting", "NORTHING"),
        (("a", {"axis": "X"}), ("b", {"axis": "Y"})),
        (
            ("b", {"standard_name": "projection_x_coordinate"}),
            ("a", {"standard_name": "projection_y_coordinate"}),
        ),
        (("lon", {"units": "km"}), ("lat", {"units": "km"})),
    ],
)
def test_planar_coordinates_are_found_by_attributes_or_names(base, square, x, y):
    found = spartan.krige(relabelled(base, y=y, x=x), square, model=TILTED)
    assert_same_map(found, spartan.krige(base, square, model=TILTED))


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ("Longitude", "LATITUDE"),
        ("nav_lon", "nav_lat"),
        (("x", {"units": "degreeE"}), ("y", {"units": "degrees_N"})),
        (("lat", {"units": "degree_east"}), ("b", {"standard_name": "latitude"})),
    ],
)
def test_longitude_and_latitude_are_found_by_attributes_or_names(europe, lon, lat):
    target = synthetic.stations(5)
    found = spartan.krige(relabelled(europe, lat=lat, lon=lon), target, model=GLOBE)
    assert_allclose(found.prediction, textbook.krige(GLOBE, europe, target)[0], atol=1e-6)


def test_named_coordinates_may_come_in_any_order(base, europe):
    xr.testing.assert_equal(spartan.fit(europe, coords=("lat", "lon")), spartan.fit(europe))
    xr.testing.assert_equal(spartan.fit(base, coords=np.array(["y", "x"])), spartan.fit(base))


def test_fit_remembers_unusual_coordinates_and_refuses_them_swapped(base, square):
    data, target = (s.rename(x="along", y="across") for s in (base, square))
    fit = spartan.fit(data, coords=("along", "across"))
    assert_same_map(spartan.krige(data, target, model=fit), spartan.krige(base, square))
    assert_same_map(*(spartan.fill_gaps(d, model=fit) for d in (data, base)))
    with pytest.raises(spartan.InputError, match=r"along, across.*across, along"):
        spartan.krige(data, target, model=fit, coords=("across", "along"))


def test_dimensions_with_no_labels_can_be_named_as_coordinates():
    grid = synthetic.on_grid(synthetic.mesh(y=np.arange(9), x=np.arange(11)), length=3)
    image = grid.drop_vars(["x", "y"])
    fit = spartan.fit(image, coords=("x", "y"))
    assert_same_map(spartan.krige(image, image, model=fit), spartan.krige(grid, grid))


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda d: d.assign_coords(easting=d.x), {}, "ambiguous.*x, easting"),
        (lambda d: d.assign_coords(lon=d.x, lat=d.y), {}, "ambiguous.*lon, lat, x, y"),
        (lambda d: d.rename(x="a", y="b"), {}, "a, b.*coords="),
        (lambda d: d, {"coords": ("x", "north")}, "north.*x, y"),
        (lambda d: d, {"coords": ("x", "x")}, "different"),
        (lambda d: d, {"dim": "station"}, "station.*point"),
        (lambda d: d.values, {}, "spartan.points"),
        (lambda d: d.to_dataframe("v"), {}, "spartan.points"),
    ],
)
def test_unclear_coordinates_are_refused_with_the_candidates(base, change, keywords, message):
    with pytest.raises(spartan.InputError, match=message):
        spartan.fit(change(base), **keywords)


@pytest.mark.parametrize("order", [("lat", "lon"), ("lon", "lat")])
def test_descending_transposed_and_uneven_grids_keep_their_order(order):
    data = synthetic.on_grid(synthetic.mesh(lat=[60, 55, 53, 47, 40], lon=[-9, -2, 0, 7, 8, 12]), length=500)
    target = synthetic.mesh(lat=[58, 50, 41], lon=[10, -3, 4, 5]).transpose(*order)
    found = spartan.krige(data.transpose(*order), target, model=GLOBE).prediction
    assert found.dims == order
    assert found.coords.equals(target.coords)
    expected = textbook.krige(GLOBE, synthetic.flattened(data), synthetic.flattened(target))[0]
    assert_allclose(found.values.ravel(), expected, atol=1e-6)


@pytest.mark.parametrize("axes", [("j", "i"), ("y", "x")])
def test_curvilinear_grid_serves_as_data_and_as_target(europe, axes):
    lon, lat, values = (v.values.reshape(6, 10) for v in (europe.lon, europe.lat, europe))
    coords = {"lon": (axes, lon), "lat": (axes[::-1], lat.T), axes[0]: np.arange(6), axes[1]: np.arange(10)}
    grid = xr.DataArray(values, coords, axes)
    found = spartan.krige(grid, grid, model=GLOBE).prediction
    assert found.dims == axes
    assert_allclose(found.values.ravel(), textbook.krige(GLOBE, europe, europe)[0], atol=1e-6)


def test_stacked_grid_works_as_points_and_its_results_unstack(square):
    grid = synthetic.on_grid(square)
    stacked = grid.stack(cell=("y", "x"))
    assert_same_map(
        spartan.krige(stacked, stacked, model=PLANE).unstack(), spartan.krige(grid, grid, model=PLANE)
    )
    found = spartan.cross_validate(stacked, model=PLANE).error.unstack()
    assert_allclose(found, spartan.cross_validate(grid, model=PLANE).error)


def test_stacked_ensemble_can_be_selected_and_unstacked(ensemble, square):
    data = xr.concat([ensemble, 2 * ensemble], pd.Index(["a", "b"], name="run"))
    stacked = data.stack(sample=("run", "member"))
    fit = spartan.fit(stacked)
    assert_allclose(fit.xi.unstack(), spartan.fit(data).xi)
    assert spartan.krige(stacked, square, model=fit).sel(run="b").sizes["member"] == 4


def test_target_may_be_one_point_a_transect_or_a_level_of_a_volume():
    model, data = replace(PLANE, dim=3), synthetic.waves(synthetic.scattered(50, 3))
    cube = synthetic.mesh(z=[0.2, 0.5], y=[0.1, 0.4, 0.6], x=[0.3, 0.7])
    whole = spartan.krige(data, cube, model=model)
    for place in {"z": 1}, {"z": 1, "y": 2}, {"z": 0, "y": 1, "x": 1}:
        xr.testing.assert_allclose(spartan.krige(data, cube[place], model=model), whole[place])


def test_level_selected_from_a_volume_is_a_plane(base):
    xr.testing.assert_equal(spartan.fit(base.assign_coords(z=5)).drop_vars("z"), spartan.fit(base))


def test_drift_may_be_a_variable_of_the_target_or_the_target_itself(base, square):
    data, terrain = base.assign_coords(height=np.sin(5 * base.x)), square + np.sin(5 * square.x)
    expected = spartan.krige(data, square.assign_coords(height=terrain), model=PLANE, trend=["height"])
    for target in terrain.to_dataset(name="height"), terrain.rename("height"):
        assert_same_map(spartan.krige(data, target, model=PLANE, trend=["height"]), expected)
    with pytest.raises(spartan.InputError, match=r"height.*the target"):
        spartan.krige(data, square, trend=["height"])


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_time_axis_is_measured_in_days(calendar):
    times = xr.date_range("2001-02-20", periods=80, freq="12h", calendar=calendar)
    days = synthetic.drawn(SERIES, spartan.points(np.zeros(80), x=np.arange(80) / 2))
    series = xr.DataArray(days.values, {"time": times}, "time")
    fit = spartan.fit(series, coords=("time",))
    assert (fit.xi.units, float(fit.xi)) == ("day", pytest.approx(float(spartan.fit(days).xi), rel=1e-5))
    target = spartan.grid(series, coords="time", spacing=0.5)
    assert target.indexes["time"].equals(series.indexes["time"])
    found = spartan.krige(series[::2], target, model=SERIES, coords="time")
    assert_allclose(found.prediction, textbook.krige(SERIES, days[::2], days)[0], atol=1e-6)


def test_dates_and_plain_numbers_or_other_calendars_are_not_mixed():
    series = xr.DataArray(np.arange(9.0), {"time": xr.date_range("2001-01-01", periods=9)}, "time")
    for times in np.arange(9.0), xr.date_range("2001-01-01", periods=9, calendar="noleap"):
        with pytest.raises(spartan.InputError, match="time"):
            spartan.krige(series, series.assign_coords(time=times), model=SERIES, coords="time")


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (synthetic.stations(3), r"lon, lat.*x, y"),
        (synthetic.scattered(3, 1), r"\(x\).*x, y"),
        (synthetic.scattered(3, 3), r"x, y, z.*x, y"),
        (synthetic.scattered(3).rename(x="a", y="b"), r"a, b.*x, y"),
        (np.zeros((3, 2)), "spartan.grid"),
    ],
)
def test_target_with_other_coordinates_is_refused_showing_both_sides(base, target, message):
    with pytest.raises(spartan.InputError, match=message):
        spartan.krige(base, target)


def test_model_of_another_space_is_refused_showing_both_sides(base, europe):
    for data, model, message in [
        (base, replace(PLANE, dim=3), r"dim=3.* 2 .*x, y"),
        (base, spartan.fit(europe), r"sphere.*plane"),
        (base, {"xi": 1}, "spartan.Model"),
    ]:
        with pytest.raises(spartan.InputError, match=message):
            spartan.krige(data, data, model=model)
        with pytest.raises(spartan.InputError, match=f"{message}|target.s coordinates"):
            spartan.simulate(model, data)


def test_keywords_that_would_do_nothing_are_refused(base):
    with pytest.raises(spartan.InputError, match="nugget"):
        spartan.krige(base, base, model=PLANE, nugget=0)
    for model in None, PLANE:
        with pytest.raises(TypeError, match="neighbors"):
            spartan.krige(base, base, model=model, neighbors=5)
