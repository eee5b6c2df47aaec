"""`error=`: each value's own standard deviation, in every verb."""

import numpy as np
import pandas as pd
import pytest
import synthetic
import textbook
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose
from outcomes import VERBS, assert_same_map, no_computing
from scipy.spatial.distance import cdist
from synthetic import PLANE

import spartan
from spartan.cli import main

TARGET = synthetic.scattered(7)


def with_errors(data, large=0.4):
    sd = np.where(np.arange(data.sizes["point"]) % 2, 0.05, large)
    noise = sd * np.random.default_rng(1).standard_normal(data.shape)
    return (data + noise).assign_coords(sd=("point", sd))


@pytest.fixture
def data(base):
    return with_errors(base[:100]).rename("zinc")


def dense(data, variances):
    """Ordinary kriging at TARGET, with these variances on the diagonal."""
    at, to = textbook.positions(data), textbook.positions(TARGET)
    system = np.ones((data.size + 1,) * 2)
    system[:-1, :-1] = textbook.measured_covariance(PLANE, data) + np.diag(variances)
    system[-1, -1] = 0
    across = PLANE.eta0 * textbook.closed_covariance(cdist(at, to) / PLANE.xi, 2, 2)
    return np.linalg.solve(system, np.vstack([across, np.ones(len(to))]))[:-1].T @ data.values


@pytest.mark.parametrize("lazy", [False, True])
def test_each_slice_is_kriged_with_its_own_errors(ensemble, lazy):
    sd = ensemble.copy(data=np.random.default_rng(0).uniform(0, 1, ensemble.shape)).T
    with no_computing():
        found = spartan.krige(ensemble, TARGET, model=PLANE, error=sd.chunk(member=3) if lazy else sd)
    expected = [dense(ensemble[k], sd[:, k] ** 2) for k in range(4)]
    assert_allclose(found.prediction, expected, atol=1e-6)


def test_one_number_serves_every_value(data):
    found = spartan.krige(data, TARGET, model=PLANE, error=0.3)
    assert_allclose(found.prediction, dense(data, np.full(data.size, 0.09)), atol=1e-6)


def test_errors_are_converted_to_the_unit_of_the_values(data):
    data, sd = data.assign_attrs(units="m"), (1000 * data.sd).rename("spread").assign_attrs(units="mm")
    found = spartan.krige(data, TARGET, model=PLANE, error=sd)
    assert_allclose(found.prediction, dense(data, data.sd**2), atol=1e-6)
    with pytest.raises(spartan.InputError, match="spread is in kg"):
        spartan.krige(data, TARGET, model=PLANE, error=sd.assign_attrs(units="kg"))


@pytest.mark.parametrize("verb", VERBS.values(), ids=VERBS)
def test_every_verb_heeds_errors_and_leaves_out_a_value_with_none(data, verb):
    data = with_errors(data, 0.2)
    data[5], data["sd"][[5, 9]] = np.nan, np.nan
    found, wild = verb(data, error="sd"), data.copy()
    wild[9] = 1000
    others = {"point": np.arange(data.size) != 9} if "point" in found.dims else {}
    xr.testing.assert_allclose(verb(wild, error="sd").isel(others), found.isel(others))
    assert not found.equals(verb(data, error=0 * data.sd))


def test_constraints_are_those_of_the_field_without_the_errors():
    grid = synthetic.on_grid(synthetic.mesh(y=np.linspace(0, 1, 90), x=np.linspace(0, 1, 90)), noise=0.3)
    noisy = grid + np.random.default_rng(5).normal(0, 0.3, grid.shape)
    for step in "lattice", "neighbours":
        found, clean = spartan.constraints(noisy, error=0.3, step=step), spartan.constraints(grid, step=step)
        for name in "S0", "phi1", "phi2":
            assert_allclose(found[name], clean[name], rtol=0.12)
    with pytest.raises(spartan.InputError, match="stated errors"):
        spartan.constraints(noisy, error=3)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("bad", [-1, np.inf])
def test_impossible_error_is_named_by_its_row(data, bad, lazy):
    data["sd"][73] = bad
    with pytest.raises(spartan.InputError, match=r"error sd is .* at row 73"):
        spartan.fit(data.chunk(point=50) if lazy else data, error="sd").compute()


@pytest.mark.parametrize("wish", ["absent", [1, 2], True, np.nan, -1, xr.DataArray([1.0], dims="other")])
def test_error_of_the_wrong_kind_is_refused(data, wish):
    with pytest.raises(spartan.InputError, match="error"):
        spartan.fit(data, error=wish)


def test_errors_from_other_points_are_refused(data):
    with pytest.raises(spartan.InputError, match="error is at other values of x"):
        spartan.fit(data, error=data.sd[::-1])


@pytest.mark.parametrize("form", ["name", "coordinate", "number"])
def test_saved_fit_uses_its_errors_again(data, tmp_path, form):
    error = {"name": "sd", "coordinate": data.sd, "number": np.float32(0.25)}[form]
    spartan.fit(data, error=error).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert_same_map(spartan.krige(data, TARGET, model=fit), spartan.krige(data, TARGET, error=error))


def test_fit_says_which_errors_it_misses(data):
    with pytest.raises(spartan.InputError, match="error='sd'"):
        spartan.krige(data.drop_vars("sd"), TARGET, model=spartan.fit(data, error="sd"))
    fit = spartan.fit(data, error=data.sd / 2)
    with pytest.raises(spartan.InputError, match="array for error="):
        spartan.krige(data, TARGET, model=fit)
    found = spartan.krige(data, TARGET, model=fit, error=data.sd / 2)
    assert_same_map(found, spartan.krige(data, TARGET, error=data.sd / 2))


def test_transformed_slices_are_kriged_as_if_alone(ensemble):
    data = np.exp(ensemble)
    found = spartan.krige(data, TARGET, model=PLANE, transform="log", error=0.1)
    assert_same_map(
        found.isel(member=2), spartan.krige(data[2], TARGET, model=PLANE, transform="log", error=0.1)
    )


def test_variable_of_a_dataset_may_be_the_error(data):
    found = spartan.krige(data.reset_coords("sd"), TARGET, model=PLANE, error="sd")
    assert_allclose(found.zinc_prediction, dense(data, data.sd**2), atol=1e-6)
    assert "sd_prediction" not in found


def test_command_takes_the_error_from_a_column_and_from_the_saved_fit(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"x": data.x, "y": data.y, "zinc": data, "sd": data.sd}).to_csv("in.csv", index=False)
    expected = spartan.cross_validate(data, error="sd").prediction
    for line in "fit --error sd -o fit.nc", "validate --error sd -o a.nc", "validate --model fit.nc -o b.nc":
        done = CliRunner().invoke(main, [*line.split(), "in.csv"])
        assert done.exit_code == 0, done.output
    for name in "a.nc", "b.nc":
        assert_allclose(xr.load_dataset(name).prediction, expected, atol=1e-5)
