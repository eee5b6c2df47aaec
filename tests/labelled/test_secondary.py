"""Co-kriging through the verbs, against dense NumPy and against the fields that were drawn."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import k1

import spartan
from spartan import InputError, SpartanWarning


def waves(rng, at, length):
    """A field of variance 1 with nearly Whittle's covariance."""
    numbers = rng.normal(size=(300, 2)) / np.sqrt(rng.chisquare(2, (300, 1))) / length
    return np.cos(at @ numbers.T + rng.uniform(0, 2 * np.pi, 300)).sum(axis=1) / np.sqrt(150)


def at_points(values, at, name, **attrs):
    return spartan.points(values, x=at[:, 0], y=at[:, 1], name=name).assign_attrs(attrs)


def survey(n=60, targets=120, seed=0):
    """Return costly data, the truth at other sites, and a cheap variable at both."""
    rng = np.random.default_rng(seed)
    at = rng.uniform(0, 100, (n + targets, 2))
    common = waves(rng, at, 8) + 0.4 * rng.normal(size=len(at))
    costly, cheap = (common + 0.25 * waves(rng, at, 15) + 0.1 * rng.normal(size=len(at)) for _ in range(2))
    zinc = at_points(costly, at, "zinc", units="m")
    return zinc[:n], zinc[n:], at_points(40 - 6 * cheap, at, "cheap", units="m")


def rmse(result, truth):
    return float(np.sqrt(((result.prediction - truth.values) ** 2).mean()))


@pytest.fixture(scope="module")
def fitted():
    data, truth, cheap = survey()
    return (
        data,
        truth,
        cheap,
        spartan.fit(data, secondary=cheap, fixed={"eta1": 2}, anisotropy=None, adapt=False),
    )


def dense(fit, data, cheap, target, own=0.0, drift=lambda at: at[:, :0]):
    """Textbook co-kriging, for a fit whose terms all have Whittle's covariance."""
    places = [np.column_stack([each.x, each.y]) for each in (data, cheap, target)]
    at, variable = np.vstack(places), np.repeat([0, 1, 0], [len(each) for each in places])
    lags, n = np.maximum(cdist(at, at), 1e-30), len(data) + len(cheap)
    lengths = float(fit.xi), float(fit.coregional_xi), float(fit.coregional_site_xi)
    terms = zip(fit.coregional_sill.values, lengths, strict=True)
    full = sum(sills[np.ix_(variable, variable)] * lags / xi * k1(lags / xi) for sills, xi in terms)
    full = full + np.diag(fit.coregional_nugget.values[variable])
    units = np.where(variable, fit.secondary_deviation.item(), float(fit.variance) ** 0.5)
    full = full * np.outer(units, units) + np.diag(own * (np.arange(len(at)) < len(data)))
    basis = np.column_stack([1 - variable, variable, drift(at) * (1 - variable[:, None])])
    system = np.block([[full[:n, :n], basis[:n]], [basis[:n].T, np.zeros((basis.shape[1],) * 2)]])
    right = np.vstack([full[:n, n:], basis[n:].T])
    weights = np.linalg.solve(system, right)
    return np.append(data, cheap) @ weights[:n], np.sqrt(full.diagonal()[n:] - (weights * right).sum(axis=0))


@pytest.mark.parametrize("more", [{}, {"error": 0.3}, {"trend": "linear"}])
def test_maps_are_those_of_dense_co_kriging(fitted, more):
    data, truth, cheap, fit = fitted
    fit = fit.assign(coregional_eta1=2.0)
    drift = {"drift": lambda at: at} if "trend" in more else {}
    mean, error = dense(fit, data, cheap, truth, more.get("error", 0) ** 2, **drift)
    result = spartan.krige(data, truth, model=fit, secondary=cheap, **more)
    assert_allclose(result.prediction, mean, atol=1e-6)
    assert_allclose(result.standard_error, error, atol=1e-6)


@pytest.mark.parametrize("neighbours", ["all", 59])
def test_cross_validation_leaves_out_the_datum_alone(fitted, neighbours):
    data, _, cheap, fit = fitted
    fit, cheap = fit.assign(coregional_eta1=2.0), cheap[:59]
    result = spartan.cross_validate(data, model=fit, secondary=cheap, neighbours=neighbours)
    for row in (0, 17, 59):
        mean, error = dense(fit, data.drop_isel(point=row), cheap, data[[row]])
        assert_allclose([result.prediction[row], result.standard_error[row]], [*mean, *error], atol=1e-6)


def test_a_secondary_at_the_targets_halves_the_error_and_says_so():
    data, truth, cheap = survey(seed=1)
    fit = spartan.fit(data, secondary=cheap)
    result, alone = spartan.krige(data, truth, model=fit, secondary=cheap), spartan.fit(data)
    assert rmse(result, truth) < 0.5 * rmse(spartan.krige(data, truth, model=alone), truth)
    assert 0.75 < float(((result.prediction - truth.values) / result.standard_error).std()) < 1.25
    assert -1 < fit.cross_correlation.sel(secondary="cheap") < -0.85
    assert 0.6 < fit.secondary_contribution.item() < 1
    xr.testing.assert_equal(
        fit[["variance", "xi", "nugget", "mean"]], alone[["variance", "xi", "nugget", "mean"]]
    )


def test_a_dense_grid_does_not_crowd_out_the_data():
    rng = np.random.default_rng(2)
    axis = np.linspace(0, 100, 45)
    nodes, at = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2), rng.uniform(0, 100, (400, 2))
    common = waves(rng, np.vstack([at, nodes]), 4)
    values = at_points(common[:400] + waves(rng, at, 25), at, "rain")
    grid = xr.DataArray(common[400:].reshape(45, 45), {"y": axis, "x": axis}, name="height")
    fit = spartan.fit(values[:150], secondary=grid)
    near, every = (
        spartan.krige(values[:150], values[150:], model=fit, secondary=grid, neighbours=n)
        for n in ("auto", "all")
    )
    assert rmse(near, values[150:]) < 1.03 * rmse(every, values[150:])
    assert rmse(near, values[150:]) < 0.75 * rmse(spartan.krige(values[:150], values[150:]), values[150:])
    assert_allclose((near.standard_error / every.standard_error).mean(), 1, atol=0.04)


def test_useless_constant_empty_and_copied_secondaries_change_nothing():
    data, truth, cheap = survey()
    noise = cheap.copy(data=np.random.default_rng(5).normal(size=len(cheap)))
    idle = xr.Dataset({"noise": noise, "flat": 0 * cheap + 3, "empty": cheap * np.nan})
    xr.testing.assert_equal(spartan.krige(data, truth, secondary=idle), spartan.krige(data, truth))
    many = [idle, cheap, (2 * cheap).rename("copy")]
    fit = spartan.fit(data, secondary=many)
    assert (fit.secondary_contribution > 0).values.tolist() == [False, False, False, True, False]
    assert_allclose(
        spartan.krige(data, truth, model=fit, secondary=many).prediction,
        spartan.krige(data, truth, secondary=cheap).prediction,
        atol=1e-6,
    )


def test_two_secondaries_each_bring_their_own_part():
    rng = np.random.default_rng(3)
    at = rng.uniform(0, 100, (200, 2))
    first, second = waves(rng, at, 5), waves(rng, at, 5)
    values = at_points(first - second + 0.1 * rng.normal(size=200), at, "sum")
    both = [at_points(first, at, None), at_points(second, at, None)]
    one, two = (
        rmse(spartan.krige(values[:80], values[80:], secondary=both[:k]), values[80:]) for k in (1, 2)
    )
    assert two < 0.15 < 0.4 < one


def test_skewed_variables_each_get_a_warp():
    data, truth, cheap = survey(100)
    data, truth, cheap = np.exp(data), np.exp(truth), np.exp((40 - cheap) / 4)
    fit = spartan.fit(data, secondary=cheap)
    assert np.isfinite([fit.warp_power.item(), fit.secondary_warp_power.item()]).all()
    result = spartan.krige(data, truth, model=fit, secondary=cheap)
    assert rmse(result, truth) < 0.65 * rmse(spartan.krige(data, truth), truth)


def test_a_saved_fit_takes_the_secondary_in_other_units(fitted, tmp_path):
    data, truth, cheap, fit = fitted
    fit.to_netcdf(tmp_path / "fit.nc")
    converted = (100 * cheap).assign_attrs(units="cm")
    again = spartan.krige(data, truth, model=xr.load_dataset(tmp_path / "fit.nc"), secondary=converted)
    xr.testing.assert_allclose(again, spartan.krige(data, truth, model=fit, secondary=cheap))


def test_lazy_slices_each_take_their_own_secondary():
    data, truth, cheap = survey()
    days = xr.DataArray([1.0, -2.0], {"day": [1, 2]})
    both, others = data * days, (cheap + (days < 0) * cheap.x).rename("cheap")
    result = spartan.krige(both.chunk(day=1), truth, secondary=others.chunk(point=50))
    assert result.prediction.chunks
    for day in (1, 2):
        one = spartan.krige(both.sel(day=day), truth, secondary=others.sel(day=day))
        assert_allclose(result.prediction.sel(day=day), one.prediction, atol=1e-8)
    pooled = spartan.krige(xr.concat([data, data + 5], "day"), truth, secondary=cheap, pool="day")
    assert_allclose(pooled.prediction[1] - pooled.prediction[0], 5, atol=1e-6)
    assert rmse(pooled.isel(day=0), truth) < 0.4


def test_on_the_sphere_longitudes_may_be_counted_either_way():
    def wrapped(array, shift):
        return spartan.points(array.values, lon=(array.x.values / 5 - 10) % shift, lat=array.y.values / 5)

    data, truth, cheap = survey()
    east = wrapped(cheap, 360)
    west = east.assign_coords(lon=(east.lon + 180) % 360 - 180)
    results = [spartan.krige(wrapped(data, 360), wrapped(truth, 360), secondary=s) for s in (east, west)]
    assert_allclose(results[0].prediction, results[1].prediction, atol=1e-3)
    assert rmse(results[1], truth) < 0.4


def test_gaps_are_filled_as_targets_are(fitted):
    data, truth, cheap, fit = fitted
    filled = spartan.fill_gaps(xr.concat([data, truth * np.nan], "point"), model=fit, secondary=cheap)
    assert_allclose(filled.prediction[60:], spartan.krige(data, truth, model=fit, secondary=cheap).prediction)


@pytest.mark.parametrize("adaptation", [{}, {"bounds": (-50, 50)}])
def test_conditional_draws_have_the_mean_and_the_error_of_co_kriging(fitted, adaptation):
    data, truth, cheap, fit = fitted
    fit = spartan.fit(data, secondary=cheap, **adaptation) if adaptation else fit
    result = spartan.krige(data, truth, model=fit, secondary=cheap[:120])
    draws = spartan.simulate(fit, truth, given=data, secondary=cheap[:120], realisations=160, seed=1)
    scores = (draws - result.prediction) / result.field_standard_error
    assert abs(scores.mean("realisation")).max() < 0.35
    assert_allclose([scores[:, :60].std(), scores[:, 60:].std()], 1, atol=0.06)
    free = spartan.simulate(fit, truth, seed=1)
    plain = fit.drop_vars([name for name in fit.variables if name.startswith(("secondary", "co", "cross"))])
    assert_allclose(free, spartan.simulate(plain, truth, seed=1))


def test_a_gross_error_in_a_secondary_stays_off_the_map():
    data, truth, cheap = survey()
    spoilt = cheap.where(cheap.point != 100, -9999)
    result, without = (spartan.krige(data, truth, secondary=s) for s in (spoilt, cheap.drop_isel(point=100)))
    assert_allclose(result.prediction, without.prediction, atol=0.02)


def test_a_secondary_in_another_reference_system_is_reprojected():
    pyproj = pytest.importorskip("pyproj")
    data, truth, cheap = (a.assign_coords(x=5e5 + 1e3 * a.x, y=5e6 + 1e3 * a.y) for a in survey())
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(cheap.x, cheap.y)
    data, moved = spartan.io.attach_crs(data, "EPSG:32632"), spartan.points(cheap.values, lon=lon, lat=lat)
    expected = spartan.krige(data, truth, secondary=cheap).prediction
    assert_allclose(spartan.krige(data, truth, secondary=moved).prediction, expected, atol=1e-3)


def test_the_variogram_is_that_of_the_data_alone(fitted):
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    data, _, _, fit = fitted
    curves = [
        spartan.plot.variogram(data, m).lines[0].get_ydata() for m in (fit, spartan.Model.from_fit(fit))
    ]
    plt.close("all")
    assert_allclose(*curves)


def test_the_data_are_not_their_own_secondary(fitted):
    data = fitted[0]
    with pytest.warns(SpartanWarning, match="the data themselves"):
        result = spartan.cross_validate(data, secondary=data.to_dataset())
    assert_allclose(result.rmse, spartan.cross_validate(data).rmse)


def test_refusals_name_their_cause(fitted):
    data, truth, cheap, fit = fitted
    for wishes, cause in [
        ({"model": fit}, "Pass the same secondary"),
        ({"model": fit, "secondary": cheap.rename("other")}, "other was given"),
        ({"model": fit, "secondary": cheap.assign_attrs(units="K")}, "the same thing"),
        ({"model": fit.isel(secondary=[]), "secondary": cheap}, "lost some"),
        ({"model": spartan.Model(), "secondary": cheap}, "not fitted with secondary"),
        ({"secondary": "cheap"}, "must be a DataArray"),
        ({"secondary": [cheap] * 9}, "limit of 8"),
        ({"secondary": cheap.expand_dims(band=2)}, "varies along band"),
        ({"secondary": cheap.drop_vars("y")}, "The secondary cheap's coordinates"),
        ({"secondary": cheap, "method": "constraints"}, "constraints"),
        ({"secondary": cheap, "period": 360}, "angles"),
    ]:
        with pytest.raises(InputError, match=cause):
            spartan.krige(data, truth, **wishes)
