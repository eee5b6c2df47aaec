"""The verbs as methods, and over the variables of a Dataset."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from outcomes import VERBS, no_computing, one_warning
from synthetic import PLANE

import spartan


@pytest.fixture
def weather(ensemble):
    rain = np.exp(ensemble[0]).drop_vars("member").assign_attrs(units="mm")
    names = ("point", [f"station {i}" for i in range(120)])
    return xr.Dataset({"t": ensemble.assign_attrs(units="K"), "t_rain": rain, "name": names, "version": 3})


@pytest.mark.parametrize("name", ["grid", "constraints", "fit", "krige", "cross_validate", "fill_gaps"])
def test_accessor_methods_are_the_verbs(weather, square, name):
    arguments = [square] * (name == "krige")
    for data in weather.t_rain, weather:
        found = getattr(data.spartan, name)(*arguments, threads=1)
        xr.testing.assert_identical(found, getattr(spartan, name)(data, *arguments))


def test_accessor_draws_from_a_fit_or_given_data(base, square):
    fit = base.spartan.fit()
    assert_array_equal(fit.spartan.simulate(square, seed=1), spartan.simulate(fit, square, seed=1))
    assert_array_equal(
        base.spartan.simulate(square, seed=1), spartan.simulate(fit, square, seed=1, given=base)
    )


def test_accessor_sees_changes_made_in_place(base):
    before = base.spartan.constraints().S0
    base *= 2
    assert pytest.approx(4 * before) == base.spartan.constraints().S0


@pytest.mark.parametrize("name", [name for name in VERBS if name != "simulate"])
def test_dataset_maps_lazily_over_its_numeric_fields(weather, name):
    with no_computing():
        found = VERBS[name](weather.chunk(member=2))
    expected = {
        f"{v}_{key}": result for v in ("t", "t_rain") for key, result in VERBS[name](weather[v]).items()
    }
    xr.testing.assert_identical(found.compute(), xr.Dataset(expected, attrs=found.attrs))


def test_saved_fit_of_a_dataset_serves_the_dataset_and_each_variable(weather, square, tmp_path):
    spartan.fit(weather).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    xr.testing.assert_identical(spartan.krige(weather, square, model=fit), spartan.krige(weather, square))
    rain = weather.t_rain
    xr.testing.assert_identical(spartan.krige(rain, square, model=fit), spartan.krige(rain, square))
    with pytest.raises(spartan.InputError, match=r"snow.*t, t_rain"):
        spartan.krige(weather.rename(t="snow"), square, model=fit)
    with pytest.raises(spartan.InputError, match="t, t_rain"):
        spartan.simulate(fit, square)


def test_table_gives_its_columns_as_coordinates_drifts_and_folds(base):
    data = base.assign_coords(height=np.sin(9 * base.x), fold=("point", np.arange(200) % 3))
    table = data.to_dataframe("v").to_xarray()
    expected = spartan.cross_validate(data, trend="height", folds="fold")
    for keywords in {"trend": "height"}, {"model": spartan.fit(table.drop_vars("fold"), trend="height")}:
        found = spartan.cross_validate(table, folds="fold", **keywords)
        assert set(found) == {f"v_{name}" for name in expected}
        assert found.v_rmse == expected.rmse


def test_fit_tells_a_dataset_its_unusual_coordinates(weather):
    renamed = weather[["t_rain"]].rename(x="a", y="b")
    found = spartan.cross_validate(renamed, model=spartan.fit(renamed, coords=("a", "b")))
    assert found.t_rain_rmse == spartan.cross_validate(weather.t_rain).rmse


def test_dataset_gives_one_warning_in_all(weather):
    with one_warning("constant"):
        spartan.fit(0 * weather[["t", "t_rain"]])


def test_error_in_a_dataset_names_the_variable(weather):
    with pytest.raises(spartan.InputError, match=r"snow.*no valid values"):
        spartan.fit(weather.assign(snow=weather.t_rain * np.nan))
    with pytest.raises(spartan.InputError, match="numeric"):
        spartan.fit(weather[["name"]])
    with pytest.raises(spartan.InputError, match="folds"):
        spartan.cross_validate(weather, model=PLANE, folds=[0, 1])
