"""Every slice gets the answer that it would get alone, or a status."""

import numpy as np
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from outcomes import VERBS, assert_same_map, meaning, one_warning
from synthetic import PLANE

import spartan
from spartan.core.neighbours import tracks

every_verb = pytest.mark.parametrize("verb", VERBS.values(), ids=VERBS)


def assert_as_if_alone(found, data, verb, members):
    for member in members:
        xr.testing.assert_allclose(found.isel(member=member), verb(data.isel(member=member)), atol=1e-8)


@every_verb
@pytest.mark.parametrize("own_gaps", [False, True])
def test_each_slice_gets_the_answer_it_would_get_alone(ensemble, verb, own_gaps):
    ensemble[:, :5] = np.nan
    if own_gaps:
        ensemble[1, 20:40] = ensemble[3, 20:40] = ensemble[2, 70:] = np.nan
    assert_as_if_alone(verb(ensemble), ensemble, verb, range(4))


def test_members_at_the_same_sites_are_searched_for_lines_once(monkeypatch):
    where = synthetic.scattered(300, seed=0)
    data = xr.concat([synthetic.drawn(PLANE, where, seed) for seed in range(4)], "member")
    searched, share = [], tracks._lined_share
    monkeypatch.setattr(tracks, "_lined_share", lambda *given: searched.append(given[0]) or share(*given))
    spartan.fit(data, threads=1)
    assert len(set(map(id, searched))) == 1


@every_verb
def test_locations_may_differ_by_member(verb):
    alone = [synthetic.drawn(PLANE, synthetic.scattered(80, seed=seed), seed) for seed in range(3)]
    data = xr.concat(alone, "member", coords="all")
    data[1, :9] = np.nan
    assert_as_if_alone(verb(data.T, dim="point"), data, verb, range(3))


@every_verb
def test_several_ensemble_dimensions_in_any_order_keep_their_labels(ensemble, verb):
    times = np.array(["2001-01-01", "2001-02-01"], "datetime64[ns]")
    labels = {"time": times, "run": ["a", "b"], "season": ("time", ["wet", "dry"]), "level": 500}
    data = xr.DataArray(ensemble.values.reshape(2, 2, -1), labels, ("time", "run", "point"))
    data = data.assign_coords(x=ensemble.x, y=ensemble.y).transpose("run", "point", "time")
    found = verb(data)
    xr.testing.assert_allclose(found.isel(time=1, run=0), verb(data.isel(time=1, run=0)), atol=1e-8)
    assert all(found[name].equals(data[name]) for name in labels)


@every_verb
@pytest.mark.parametrize("lazy", [False, True])
def test_hopeless_slices_get_nan_and_one_warning_while_the_rest_go_on(ensemble, verb, lazy):
    ensemble[0] = ensemble[2, 3:] = np.nan
    with one_warning("no valid values|Too few"):
        found = verb(ensemble.chunk(member=1) if lazy else ensemble).compute()
    assert_as_if_alone(found, ensemble, verb, [1, 3])
    if "status" in found:
        assert meaning(found.status) == ["no_valid_values", "success", "too_few_points", "success"]
    assert (
        found.drop_vars(["n", "status", "outlier"], errors="ignore")
        .isel(member=0)
        .count()
        .to_dataarray()
        .sum()
        == 0
    )


def test_slice_that_has_no_logarithm_or_is_constant_does_not_stop_the_rest(ensemble, square):
    data = np.exp(ensemble)
    data[1, 0], data[2] = 0, 4
    with one_warning("positive"):
        found = spartan.krige(data, square, transform="log")
    assert meaning(found.status) == ["success", "not_positive", "constant_field", "success"]
    assert_allclose(found.prediction[2], 4)


@every_verb
@pytest.mark.parametrize("lazy", [False, True])
def test_ensemble_with_no_members_gives_an_empty_result(ensemble, verb, lazy):
    assert verb(ensemble[:0].chunk() if lazy else ensemble[:0]).compute().sizes["member"] == 0


@every_verb
def test_input_is_never_modified(ensemble, verb):
    ensemble[1, :5] = np.nan
    data = ensemble.assign_attrs(units="K", grid_mapping="crs").assign_coords(crs=0)
    data.x.attrs["bounds"] = "x_bounds"
    before = data.copy()
    found = verb(data)
    for variable in found.variables.values():
        variable.attrs["touched"] = 1
    for variable in found.data_vars.values():
        variable.values[...] = 0
    xr.testing.assert_identical(data, before)


@pytest.mark.parametrize("neighbours", ["all", 12])
def test_members_that_share_a_model_and_locations_equal_the_textbook(ensemble, neighbours):
    target = synthetic.scattered(7)
    found = spartan.krige(ensemble, target, model=PLANE, neighbours=neighbours)
    expected = [
        textbook.krige(PLANE, m, target, (), None if neighbours == "all" else 12)[0] for m in ensemble
    ]
    assert_allclose(found.prediction, expected, atol=1e-6)


def test_targets_and_drifts_may_differ_by_member(ensemble):
    data = ensemble.assign_coords(cover=np.sin(ensemble.member * ensemble.x))
    target = xr.Dataset(
        coords={"x": data.x[:5] / data.member * 10, "y": data.y[:5], "cover": data.cover[:, :5]}
    )
    found = spartan.krige(data, target, model=PLANE, trend="cover")
    for i in range(4):
        expected = textbook.krige(PLANE, data[i], target.isel(member=i), ["cover"])[0]
        assert_allclose(found.prediction[i], expected, atol=1e-6)


def test_track_through_the_ensemble_gets_one_prediction_a_slice(ensemble):
    track = xr.Dataset(coords={"x": ("member", [0.1, 0.3, 0.5, 0.7]), "y": ("member", [0.5] * 4)})
    found = spartan.krige(ensemble, track, model=PLANE).prediction
    assert found.dims == ("member",)
    assert_allclose(
        found[2], textbook.krige(PLANE, ensemble[2], spartan.points([0], x=[0.5], y=[0.5]))[0], atol=1e-6
    )


@pytest.mark.parametrize("method", ["likelihood", "constraints"])
def test_pool_fits_one_model_whatever_each_replicates_mean_and_gaps(method):
    data = synthetic.drawn(PLANE, synthetic.scattered(200), members=24)
    data[0], data[1, 100:], data[2, ::3] = np.nan, np.nan, np.nan
    found, shifted = (spartan.fit(d, pool="member", method=method) for d in (data, data + 100 * data.member))
    assert not found.dims
    assert found.n == data.count()
    assert_allclose(shifted.variance, found.variance, rtol=1e-4)
    lags = [0.05, 0.1, 0.2]
    assert_allclose(spartan.Model.from_fit(found).correlation(lags), PLANE.correlation(lags), atol=0.15)


def test_pooled_likelihood_is_the_sum_over_replicates(ensemble):
    data = ensemble[:, :50]
    found = spartan.fit(data, pool="member", vecchia_neighbours=49)
    expected = sum(textbook.restricted_likelihood(spartan.Model.from_fit(found), member) for member in data)
    assert_allclose(found.log_likelihood, expected, atol=1e-3)


def test_pool_keeps_the_other_dimensions_and_its_fit_serves_every_member(ensemble, square):
    data = xr.concat([ensemble, 3 * ensemble[::-1].drop_vars("member")], "level").assign_coords(level=[1, 2])
    fit = spartan.fit(data.transpose("member", "point", "level"), pool="member")
    assert_allclose(
        fit.variance, float(spartan.fit(ensemble, pool="member").variance) * np.array([1, 9]), rtol=0.02
    )
    found = spartan.krige(data, square, model=fit).isel(level=1, member=2)
    assert_same_map(found, spartan.krige(data[1, 2], square, model=spartan.Model.from_fit(fit.sel(level=2))))


def test_pool_refuses_what_is_not_an_ensemble_dimension(ensemble):
    with pytest.raises(spartan.InputError, match=r"point.*member"):
        spartan.fit(ensemble, pool="point")


def test_ensemble_fit_draws_with_each_members_model(ensemble, square):
    fit = spartan.fit(ensemble)
    draws = spartan.simulate(fit, square, seed=0)
    assert_array_equal(draws.sel(member=12), spartan.simulate(fit.sel(member=12), square, seed=0))


@pytest.mark.parametrize(
    "verb", [spartan.krige, lambda data, _, model: spartan.cross_validate(data, model=model)]
)
def test_model_with_other_members_is_refused_showing_both_sides(ensemble, square, verb):
    fit = spartan.fit(ensemble)
    with pytest.raises(spartan.InputError, match=r"\[10 11 12 13\].*\[13 12 11 10\]"):
        verb(ensemble[::-1], square, model=fit)
    with pytest.raises(spartan.InputError, match=r"member.*year"):
        verb(ensemble.rename(member="year"), square, model=fit)
    with pytest.raises(spartan.InputError, match="member"):
        spartan.Model.from_fit(fit)


def test_dimension_with_the_name_of_a_result_is_refused_with_the_way_out(ensemble, square):
    with pytest.raises(spartan.InputError, match=r"step.*[Rr]ename"):
        spartan.constraints(ensemble.rename(member="step"))
    with pytest.raises(spartan.InputError, match=r"quantile.*[Rr]ename"):
        spartan.krige(ensemble.rename(member="quantile"), square, model=PLANE, quantiles=[0.1])
    with pytest.raises(spartan.InputError, match=r"realisation.*[Rr]ename"):
        spartan.simulate(PLANE, square, given=ensemble.rename(member="realisation"))


def test_label_left_on_a_target_by_a_selection_yields_to_the_ensemble(ensemble):
    found = spartan.krige(ensemble.drop_vars("member"), ensemble[0], model=PLANE)
    assert found.prediction.shape == ensemble.shape
    assert "member" not in found.coords


def test_map_is_labelled_with_the_datas_time_and_never_the_targets(base, square):
    target = square.assign_coords(time=1990)
    assert spartan.krige(base.assign_coords(time=2020), target, model=PLANE).time == 2020
