"""CF conventions on the way in and out, and results as files."""

import numpy as np
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import MAPS, VERBS, assert_same_map, one_warning
from synthetic import GLOBE, PLANE

import spartan

PROMISED = {
    "constraints": "S0 S1 S2 phi1 phi2 step h1 h2 mu1 mu2 mean n status",
    "fit": "eta0 eta1 xi kc nugget variance mean anisotropy_ratio anisotropy_angle vertical_ratio distance "
    "log_likelihood n status",
    "krige": " ".join(MAPS),
    "fill_gaps": " ".join(MAPS),
    "cross_validate": "prediction standard_error error rmse mae crps coverage95 mre mare",
    "simulate": "tas",
}
LAMBERT = xr.DataArray(0, attrs={"grid_mapping_name": "lambert_conformal_conic"})


def described(data, units="K"):
    attrs = {"units": units, "long_name": "temperature", "standard_name": "air_temperature", "valid_max": 9}
    return (
        data.rename("tas")
        .assign_attrs(attrs)
        .assign_coords({k: data[k].assign_attrs(units="m") for k in "xy"})
    )


def saved(result, path, store):
    result.to_netcdf(path) if store == "netcdf4" else result.to_zarr(path, consolidated=False)
    return xr.load_dataset(path, engine=store, **({"consolidated": False} if store == "zarr" else {}))


@pytest.mark.parametrize("name", VERBS)
def test_results_have_their_variables_with_attributes_of_their_own(base, name):
    found = VERBS[name](described(base))
    assert set(PROMISED[name].split()) <= set(found.data_vars)
    for variable in found.data_vars.values():
        assert variable.attrs["units"]
        assert variable.attrs["long_name"] != "temperature"
        assert "valid_max" not in variable.attrs
        # Only the values and their errors are still the data's quantity.
        same = variable.name in ("prediction", "standard_error", "field_standard_error") or name == "simulate"
        assert same or "standard_name" not in variable.attrs


def test_units_follow_from_those_of_the_values_and_coordinates(base):
    data = described(base, "mm/day").assign_coords(
        height=np.sin(9 * base.x).assign_attrs(units="ft").variable
    )
    found = {**spartan.constraints(data), **spartan.fit(data, trend="height"), **spartan.cross_validate(data)}
    expected = {
        "mm/day": ["mean", "prediction", "standard_error", "rmse", "crps"],
        "(mm/day)^2": ["S0", "phi2", "eta0", "nugget", "variance", "nugget_standard_error"],
        "(mm/day)^2 m^-2": ["S1"],
        "(mm/day)^2 m^-4": ["S2"],
        "mm/day ft^-1": ["slope_height"],
        "m": ["step", "h1", "xi", "xi_standard_error"],
        "m^-1": ["kc"],
        "degree": ["anisotropy_angle"],
        "1": ["eta1", "mu1", "mare", "coverage95", "n"],
    }
    assert {
        unit: [name for name in names if found[name].units == unit] for unit, names in expected.items()
    } == expected


def test_lengths_on_the_sphere_are_in_km_and_a_log_fit_has_no_unit():
    data = np.exp(synthetic.drawn(GLOBE, synthetic.stations(80))).assign_attrs(units="mm")
    fit = spartan.fit(data, transform="log")
    assert (fit.xi.units, fit.variance.units) == ("km", "1")
    assert spartan.krige(data, data, model=fit).prediction.units == spartan.simulate(fit, data).units == "mm"


@pytest.mark.parametrize("decode", [True, False])
@pytest.mark.parametrize("lazy", [False, True])
def test_packed_and_masked_values_are_unpacked_even_if_the_reader_left_them(
    base, square, tmp_path, decode, lazy
):
    data = (np.round(base, 2) + 280).where(base.x < 0.9).assign_coords(x=np.round(base.x, 4))
    packing = {"dtype": "int16", "_FillValue": -32767}
    encoding = {
        "v": packing | {"scale_factor": 0.01, "add_offset": 280.0},
        "x": packing | {"scale_factor": 1e-4},
    }
    data.rename("v").to_netcdf(tmp_path / "packed.nc", encoding=encoding)
    with xr.open_dataarray(
        tmp_path / "packed.nc", mask_and_scale=decode, chunks={} if lazy else None
    ) as packed:
        found = spartan.krige(packed, square, model=PLANE)
        assert_same_map(
            saved(found, tmp_path / "map.nc", "netcdf4"), spartan.krige(data, square, model=PLANE)
        )
        filled = saved(spartan.fill_gaps(packed, model=PLANE), tmp_path / "filled.nc", "netcdf4")
        assert_allclose(filled.x, data.x)
        assert_allclose(spartan.grid(packed).x, spartan.grid(data).x)


@pytest.mark.parametrize("place", ["attrs", "encoding"])
@pytest.mark.parametrize("name", ["krige", "fill_gaps", "cross_validate", "simulate"])
def test_grid_mapping_is_carried_to_maps_and_their_files(base, tmp_path, place, name):
    data = described(base).assign_coords(crs=LAMBERT)
    getattr(data, place)["grid_mapping"] = "crs"
    found = saved(VERBS[name](data), tmp_path / "map.nc", "netcdf4")
    assert found["tas" if name == "simulate" else "prediction"].attrs["grid_mapping"] == "crs"
    assert found.crs.attrs == spartan.grid(data).crs.attrs == LAMBERT.attrs


def test_projection_of_the_data_is_not_claimed_for_a_map_in_longitude_and_latitude():
    grid = synthetic.on_grid(synthetic.mesh(y=np.arange(6.0), x=np.arange(7.0)), length=2)
    data = grid.assign_coords(lon=grid.x + grid.y / 9, lat=40 + grid.y - grid.x / 9, crs=LAMBERT)
    data.attrs["grid_mapping"] = "crs"
    found = spartan.krige(data, spartan.grid(data, shape=5), model=GLOBE)
    assert "grid_mapping" not in found.prediction.attrs
    assert "crs" not in found.coords
    assert spartan.krige(data, data, model=GLOBE).prediction.grid_mapping == "crs"
    assert spartan.fill_gaps(data, model=GLOBE).prediction.grid_mapping == "crs"


@pytest.mark.parametrize("store", ["netcdf4", "zarr"])
@pytest.mark.parametrize("name", VERBS)
def test_results_survive_a_round_trip(ensemble, tmp_path, name, store):
    times = xr.date_range("2000-01-01", periods=4, freq="YS", calendar="noleap")
    data = described(ensemble).assign_coords(member=times)
    data[0] = np.nan
    with one_warning():
        found = VERBS[name](data)
    back = saved(found, tmp_path / "result", store)
    xr.testing.assert_identical(back, found)
    assert back.dtypes == found.dtypes


def test_results_stream_from_zarr_to_zarr_whatever_the_stored_chunks(ensemble, tmp_path):
    data = ensemble.assign_coords(height=np.sin(9 * ensemble.x)).rename("v")
    data.chunk(member=3, point=50).to_zarr(tmp_path / "in", consolidated=False)
    lazy = xr.open_zarr(tmp_path / "in", consolidated=False).v
    for name, verb in {"map": lambda d: spartan.krige(d, d, chunks=70), "filled": spartan.fill_gaps}.items():
        found = verb(lazy)
        assert found.chunks
        xr.testing.assert_allclose(saved(found, tmp_path / name, "zarr"), verb(data))


@pytest.mark.parametrize("store", ["netcdf4", "zarr"])
def test_saved_fit_maps_as_the_fit_in_memory_does(tmp_path, store):
    sites, target = (
        s.assign_coords(height=np.cos(s.lat).drop_attrs()) for s in map(synthetic.stations, (100, 9))
    )
    data = np.exp(synthetic.drawn(GLOBE, sites, members=2) + sites.height)
    keywords = {"trend": ["linear", "height"], "transform": "box-cox"}
    back = saved(spartan.fit(data, **keywords), tmp_path / "fit", store)
    assert back.attrs["spartan_format"] == 3
    xr.testing.assert_identical(
        spartan.krige(data, target, model=back), spartan.krige(data, target, **keywords)
    )
