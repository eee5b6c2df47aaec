"""Units belong to the numbers: of axes, targets, drifts, values and fits."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pint
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import assert_same_map, one_warning
from synthetic import GLOBE, PLANE

import spartan
from spartan.labelled.inputs.units import conversion

pytestmark = pytest.mark.filterwarnings("error::pint.UnitStrippedWarning")
Quantity = pint.get_application_registry().Quantity


def stated(data, **axes):
    """Give each coordinate a unit, and multiply it by a factor."""
    return data.assign_coords(
        {k: (data[k].dims, data[k].values * factor, {"units": unit}) for k, (unit, factor) in axes.items()}
    )


@pytest.fixture
def volume():
    data = synthetic.waves(synthetic.scattered(150, 3))
    data = data.assign_coords(height=data.x**2)
    return stated(data, **dict.fromkeys(["x", "y", "z", "height"], ("metres", 1)))


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("mm/day", "m s-1", (1e-3 / 86400, 0)),
        ("kg m-2 s-1", "kg/m2/day", (86400, 0)),
        ("degrees_Celsius", "K", (1, 273.15)),
        ("deg F", "°C", (5 / 9, -160 / 9)),
        ("hPa", "mb", (1, 0)),
        ("m a.s.l.", "ft", (1 / 0.3048, 0)),
        ("ug m-3", "mg/m^3", (1e-3, 0)),
    ],
)
def test_spellings_of_common_files_are_understood(source, target, expected):
    assert conversion(source, target) == pytest.approx(expected)


def test_masses_of_different_substances_are_not_converted():
    assert conversion("g C m-2", "kg C m-2") == pytest.approx((1e-3, 0))
    assert conversion("g C m-2", "g CO2 m-2") is None


@pytest.mark.parametrize("name", ["x", "y", "z", "height"])
def test_any_axis_or_drift_may_be_in_another_unit(volume, name):
    keywords = {"model": replace(PLANE, dim=3), "trend": "height"}
    other, expected = stated(volume, **{name: ("ft", 1 / 0.3048)}), spartan.krige(volume, volume, **keywords)
    found = spartan.krige(volume, other, **keywords)
    assert_same_map(found, expected)
    assert found[name].units == "ft"
    if name in ("y", "height"):
        assert_same_map(spartan.krige(other, volume, **keywords), expected)
    with pytest.raises(spartan.InputError, match="kg and in metres"):
        spartan.krige(volume, stated(volume, **{name: ("kg", 1)}), **keywords)


def test_height_in_another_unit_than_x_is_named_and_not_converted(volume):
    model, mixed = replace(PLANE, dim=3), stated(volume, z=("km", 1))
    with one_warning("x is in metres but z is in km"):
        found = spartan.krige(mixed, mixed, model=model)
    assert_same_map(found, spartan.krige(volume, volume, model=model))
    with one_warning("z is in km"):
        spartan.simulate(model, mixed)


def test_depth_of_a_target_meets_the_height_of_the_data(volume):
    data, target = (
        volume.assign_coords(z=("point", sign * volume.z.values, {"positive": way}))
        for sign, way in [(1, "up"), (-1, "down")]
    )
    assert_same_map(*(spartan.krige(data, t, model=replace(PLANE, dim=3)) for t in (target, data)))


@pytest.mark.parametrize(
    "axes",
    [
        {"lon": ("radians", np.pi / 180), "lat": ("rad", np.pi / 180)},
        {"lon": ("degrees", 1), "lat": ("degrees", 1)},
        {"lon": ("degrees_west", -1)},
    ],
)
def test_angles_become_degrees_east(axes):
    data = synthetic.drawn(GLOBE, synthetic.stations(40))
    other, expected = stated(data, **axes), spartan.krige(data, data, model=GLOBE)
    built = spartan.points(other.values, lon=other.lon, lat=other.lat)
    for pair in (other, data), (data, other), (built, data):
        assert_same_map(spartan.krige(*pair, model=GLOBE), expected)
    xr.testing.assert_allclose(spartan.grid(other, spacing=5), spartan.grid(data, spacing=5))


def test_degrees_that_claim_to_be_radians_are_refused():
    with pytest.raises(spartan.InputError, match="radians"):
        spartan.fit(stated(synthetic.stations(20), lat=("radians", 1)))


def test_fit_serves_coordinates_and_drifts_in_other_units(volume):
    fit = spartan.fit(volume, trend=["linear", "height"])
    other = stated(volume, x=("km", 1e-3), y=("km", 1e-3), z=("cm", 100), height=("mm", 1000))
    assert_same_map(*(spartan.krige(d, d, model=fit) for d in (other, volume)), 1e-7)
    assert_allclose(*(spartan.simulate(fit, d, seed=0) for d in (other, volume)), atol=1e-6)


@pytest.mark.parametrize(
    ("units", "factor", "offset", "transform"),
    [
        (("degC", "degF"), 1.8, 32, None),
        *((("mm/day", "cm d-1"), 0.1, 0, t) for t in (None, "log", "box-cox")),
    ],
)
def test_fit_serves_values_in_another_unit(base, square, units, factor, offset, transform):
    data = np.exp(base[:80]).assign_attrs(units=units[0]).rename("v")
    other = (factor * data + offset).assign_attrs(units=units[1])
    fit = spartan.fit(data.to_dataset(), transform=transform)
    found, expected = (spartan.krige(d, square, model=fit) for d in (other, data))
    assert found.prediction.units == units[1]
    assert_allclose(found.prediction, factor * expected.prediction + offset, rtol=1e-6)
    assert_allclose(found.standard_error, factor * expected.standard_error, rtol=1e-6)


@pytest.mark.parametrize(
    ("shape", "keywords"),
    [(lambda v: np.exp(2 * v), {}), (lambda v: v.clip(0), {"bounds": (0, 9), "error": 0.1})],
)
def test_adapted_fit_serves_values_in_another_unit(base, square, shape, keywords):
    data = shape(base).assign_attrs(units="degC")
    fit = spartan.fit(data, outliers="keep", **keywords)
    assert np.isfinite(fit.warp_power) or fit.piled
    found, expected = (
        spartan.krige(d, square, model=fit) for d in ((1.8 * data + 32).assign_attrs(units="degF"), data)
    )
    assert_allclose(found.prediction, 1.8 * expected.prediction + 32, rtol=1e-6)
    assert_allclose(found.standard_error, 1.8 * expected.standard_error, rtol=1e-5)


def test_fit_refuses_another_quantity_and_warns_of_units_that_it_cannot_compare(base):
    fit = spartan.fit(base.assign_attrs(units="mm/day"))
    with pytest.raises(spartan.InputError, match="mm/day and in kg m-2 s-1"):
        spartan.cross_validate(base.assign_attrs(units="kg m-2 s-1"), model=fit)
    with one_warning("mm/day and in buckets full"):
        spartan.cross_validate(base.assign_attrs(units="buckets full"), model=fit)


def test_fit_of_format_1_takes_a_depth_in_the_unit_that_it_came_in(base):
    plain = base.rename(y="depth")
    fit = spartan.fit(stated(plain, x=("km", 1)), coords=("x", "depth")).assign_attrs(spartan_format=1)
    del fit.attrs["coordinate_units"]
    section = stated(plain, x=("km", 1), depth=("m", 1))
    with one_warning("depth is in m"):
        assert_same_map(*(spartan.krige(d, d, model=fit) for d in (section, plain)))


def test_quantities_keep_their_units(base):
    plain = stated(base[:50], x=("km", 1), y=("km", 1)).assign_attrs(units="m/s")
    columns = {"x": Quantity(plain.x.values, "km"), "y": Quantity(1000 * plain.y.values, "m")}
    values = Quantity(plain.values, "m/s")
    wrapped = xr.DataArray(values, {k: ("point", v) for k, v in columns.items()}, "point")
    expected = spartan.krige(plain, plain, model=PLANE)
    for data in wrapped, wrapped.chunk(), spartan.points(values, **columns):
        found = spartan.krige(data, data, model=PLANE)
        assert_same_map(found, expected)
        assert found.prediction.units == spartan.cross_validate(data, model=PLANE).rmse.units == "m/s"
    assert spartan.fit(wrapped.to_dataset(name="v")).v_xi.units == "km"
    grid = spartan.grid(wrapped, spacing=Quantity(250, "m"))
    assert_allclose([grid.x.diff("x")[0], grid.y.diff("y")[0]], [0.25, 250])


def test_everyday_units_load_no_library():
    program = """
import sys, spartan, xarray
sys.modules["pint"] = sys.modules["pyproj"] = None
column = lambda values, unit: xarray.DataArray(values, attrs={"units": unit})
data = spartan.points(column([1, 2, 4], "K"), x=column([0, 1, 2], "km"))
target = spartan.points([0], x=column([2000], "m"))
print(spartan.krige(data, target, model=spartan.Model(dim=1)).prediction.item())
"""
    assert float(subprocess.check_output([sys.executable, "-c", program])) == pytest.approx(4)
