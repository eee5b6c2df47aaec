"""First guesses and ensembles, in every verb."""

import functools

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy import ndimage

import spartan
from spartan.cli import main

AXIS = np.arange(24.0)


def smooth(rng, width, *leading):
    noise = rng.normal(size=(*leading, 24, 24))
    field = ndimage.gaussian_filter(noise, width, mode="wrap", axes=(-2, -1))
    return field / field.std()


def ensemble(seed, count):
    """Return fields that share a rough mean and three rough patterns, with smooth weather of their own."""
    rng = np.random.default_rng(seed)
    values = 20 + 3 * smooth(rng, 1) + np.tensordot(rng.normal(size=(count, 3)), smooth(rng, 1, 3), 1)
    values += 0.3 * smooth(rng, 3, count)
    return xr.DataArray(values, {"y": AXIS, "x": AXIS}, ("member", "y", "x"), "t", {"units": "degC"})


def measured(field, count, seed=0):
    rng = np.random.default_rng(seed)
    j, i = np.unravel_index(rng.choice(24 * 24, count, replace=False), (24, 24))
    values = field.values[j, i] + rng.normal(0, 0.05, count)
    return spartan.points(values, x=AXIS[i], y=AXIS[j], name="t").assign_attrs(units="degC")


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


FIELDS = ensemble(0, 34)
MEMBERS, TRUTHS = FIELDS[:30], FIELDS[30:]
GRID, DATA = TRUTHS[0], measured(TRUTHS[0], 40)


@functools.cache
def fitted():
    return spartan.fit(DATA, background=MEMBERS)


def mapped(background=MEMBERS, target=GRID, data=DATA, **keywords):
    return spartan.krige(data, target, model=fitted(), background=background, **keywords)


@pytest.mark.filterwarnings("ignore:The data show no spatial structure")
def test_an_ensemble_beats_its_mean_which_beats_no_background():
    errors, inside = [], []
    for seed, truth in enumerate(TRUTHS):
        options = MEMBERS, MEMBERS.mean("member"), None
        maps = [spartan.krige(measured(truth, 40, seed), truth, background=option) for option in options]
        errors.append([rms(one.prediction - truth) for one in maps])
        inside.append(abs(maps[0].prediction - truth) < 1.96 * maps[0].field_standard_error)
    both, guess, none = np.mean(errors, axis=0)
    assert both < 0.4 * guess and guess < 0.7 * none
    assert 0.88 < np.mean(inside) < 0.99
    assert 0.8 < fitted().background_weight <= 1 and fitted().localisation_length > 0


def test_a_useless_background_is_left_out():
    truth = GRID.copy(data=smooth(np.random.default_rng(1), 3))
    data = measured(truth, 100)
    fit = spartan.fit(data, background=MEMBERS)
    result = spartan.krige(data, truth, model=fit, background=MEMBERS)
    assert fit.background_weight < 0.05 and abs(fit.background_slope) < 0.05
    assert rms(result.prediction - truth) < 1.05 * rms(spartan.krige(data, truth).prediction - truth)


def test_a_first_guess_that_exaggerates_gets_a_smaller_slope():
    fit = spartan.fit(measured(GRID, 150), background=2 * MEMBERS.mean("member"))
    assert fit.background_slope == pytest.approx(0.5, abs=0.08) and fit.background_weight == 0


def test_one_member_is_a_first_guess():
    one, bare = (spartan.krige(DATA, GRID, background=MEMBERS[at]) for at in (slice(1), 0))
    xr.testing.assert_allclose(one, bare)


@pytest.mark.parametrize(
    "change",
    [
        lambda b: (b + 273.15).assign_attrs(units="K"),
        lambda b: b.isel(y=slice(None, None, -1)).transpose("x", "member", "y"),
        lambda b: b.coarsen(member=5).construct(member=("year", "run")),
        lambda b: b.rename(x="i", y="j").assign_coords(
            x=(("j", "i"), np.meshgrid(AXIS, AXIS)[0]), y=(("j", "i"), np.meshgrid(AXIS, AXIS)[1])
        ).drop_vars(["i", "j"]),
        lambda b: b.stack(site=("x", "y")).reset_index("site"),
        lambda b: b.to_dataset().assign(other=0 * b),
        lambda b: b.chunk(member=7, x=9),
    ],
    ids=["kelvin", "turned", "two dimensions", "curvilinear", "points", "Dataset", "dask"],
)  # fmt: skip
def test_the_form_of_a_background_does_not_matter(change):
    assert_allclose(mapped(change(MEMBERS)).prediction, mapped().prediction, atol=1e-6)


def test_a_background_is_interpolated_linearly():
    between = spartan.points(np.zeros(3), x=[0.5, 7.25, 22.9], y=[3.0, 11.5, 0.1])
    places = {axis: xr.DataArray(np.append(DATA[axis], between[axis]), dims="point") for axis in "xy"}
    listed = MEMBERS.interp(places)
    assert_allclose(mapped(target=between).prediction, mapped(listed, between).prediction, atol=1e-8)


def test_a_lazy_background_is_not_computed():
    def fail(block):
        raise AssertionError("computed")

    lazy = MEMBERS.chunk(member=7)
    lazy = lazy.copy(data=lazy.data.map_blocks(fail, meta=np.empty((0, 0, 0))))
    assert spartan.krige(DATA, GRID, background=lazy).prediction.chunks
    xr.testing.assert_allclose(mapped(chunks=10).compute(), mapped())


def test_a_saved_fit_maps_as_the_one_call_does_in_any_unit(tmp_path):
    spartan.io.write(fitted(), tmp_path / "fit.nc")
    fit, whole = spartan.io.read_fit(tmp_path / "fit.nc"), spartan.krige(DATA, GRID, background=MEMBERS)
    xr.testing.assert_allclose(spartan.krige(DATA, GRID, model=fit, background=MEMBERS), whole, atol=1e-8)
    result = spartan.krige((1.8 * DATA + 32).assign_attrs(units="degF"), GRID, model=fit, background=MEMBERS)
    assert_allclose(result.prediction, 1.8 * whole.prediction + 32, atol=1e-5)
    assert_allclose(result.standard_error, 1.8 * whole.standard_error, atol=1e-5)


def test_each_slice_takes_its_own_part():
    days = pd.Index([3, 5], name="day")
    forecasts = xr.concat([MEMBERS, MEMBERS[::-1] + GRID.x, 2 * MEMBERS], pd.Index([3, 4, 5], name="day"))
    data = xr.concat([DATA, 2 * DATA], days)
    result = spartan.krige(data, GRID, background=forecasts).prediction
    assert_allclose(result[0], mapped().prediction, atol=1e-6)
    assert_allclose(result[1], 2 * result[0], atol=1e-2)


def test_gaps_are_filled_as_they_are_kriged():
    gappy = xr.full_like(GRID, np.nan)
    gappy.loc[{"x": DATA.x, "y": DATA.y}] = DATA.variable
    filled = spartan.fill_gaps(gappy, model=fitted(), background=MEMBERS).prediction
    assert_allclose(filled.where(gappy.isnull()), mapped().prediction.where(gappy.isnull()), atol=1e-6)


def test_cross_validation_is_kriging_without_the_datum():
    fit = spartan.fit(DATA, background=MEMBERS, adapt=False)
    scores = spartan.cross_validate(DATA, model=fit, background=MEMBERS)
    alone = spartan.krige(DATA[1:], DATA[:1], model=fit, background=MEMBERS)
    assert_allclose(scores.prediction[0], alone.prediction, atol=1e-6)
    assert_allclose(scores.standard_error[0], alone.standard_error, rtol=0.05)


def test_an_area_has_the_mean_of_its_points():
    fine = xr.Dataset(coords={"x": np.arange(4.125, 16, 0.25), "y": np.arange(6.125, 15, 0.25)})
    mean = spartan.average(DATA, shapely.box(4, 6, 16, 15), model=fitted(), background=MEMBERS)
    points = mapped(target=fine)
    assert mean.prediction.item() == pytest.approx(points.prediction.mean().item(), abs=0.03)
    assert 0 < mean.field_standard_error < points.field_standard_error.mean()


def test_conditional_draws_have_the_mean_and_the_error_of_kriging():
    fit = spartan.fit(DATA, background=MEMBERS, adapt=False)
    result = spartan.krige(DATA, GRID[::2, ::2], model=fit, background=MEMBERS)
    draws = spartan.simulate(fit, GRID[::2, ::2], given=DATA, background=MEMBERS, realisations=200, seed=1)
    assert rms((draws.mean("realisation") - result.prediction) / result.field_standard_error) < 0.12
    assert rms(draws.std("realisation") / result.field_standard_error - 1) < 0.1


def test_unconditional_draws_vary_as_the_members_do():
    draws = spartan.simulate(fitted(), GRID[::2, ::2], background=MEMBERS, realisations=100, seed=1)
    for summary in xr.DataArray.mean, xr.DataArray.std:
        assert xr.corr(summary(draws, "realisation"), summary(MEMBERS[:, ::2, ::2], "member")) > 0.9


def test_a_global_background_has_no_seam():
    lon, lat = np.arange(0.0, 360, 15), np.arange(-86.25, 90, 7.5)
    members = MEMBERS.rename(x="lon", y="lat").assign_coords(lon=lon, lat=lat)
    data = spartan.points(DATA.values, lon=lon[DATA.x.astype(int)], lat=lat[DATA.y.astype(int)])
    target = spartan.points(np.zeros(3), lon=[-7.5, 350, 1], lat=[0, 40, -30])
    turned = members.assign_coords(lon=(lon + 180) % 360 - 180).sortby("lon")
    first, second = (spartan.krige(data, target, background=one).prediction for one in (members, turned))
    assert_allclose(first, second, atol=1e-6)


def test_a_background_follows_the_time_of_a_record():
    rng, days = np.random.default_rng(2), pd.date_range("2020-01-01", periods=8)
    guess = xr.DataArray(3 * smooth(rng, 1, 8), {"time": days, "y": AXIS, "x": AXIS}, ("time", "y", "x"))
    truth = guess + smooth(rng, 4) + 0.2 * smooth(rng, 3, 8)
    data = truth.where(rng.random(truth.shape) < 0.08)
    result = spartan.fill_gaps(data, time="time", background=guess[::-1])
    assert rms(result.prediction - truth) < 0.2
    with pytest.warns(spartan.SpartanWarning, match="outside the background"):
        late = spartan.fill_gaps(data, time="time", background=guess[:-1]).prediction
    assert late[:-1].notnull().all() and late[-1].equals(data[-1])


def test_a_background_is_transformed_with_the_data():
    data, members = (np.exp(one / 4).assign_attrs(units="mm") for one in (DATA, MEMBERS))
    result = spartan.krige(data, GRID, background=members, transform="log", quantiles=0.5)
    plain = spartan.krige(DATA, GRID, background=MEMBERS, adapt=False)
    assert_allclose(4 * np.log(result["quantiles"][0]), plain.prediction, atol=0.02)


def test_uncovered_places_are_counted():
    outside = int((DATA.x > 17).sum())
    with pytest.warns(spartan.SpartanWarning) as caught:
        result = mapped(MEMBERS.where(MEMBERS.x <= 17))
    messages = " ".join(str(one.message) for one in caught)
    assert f"{outside} of 40 data" in messages and "144 of 576 targets" in messages
    assert (result.prediction.notnull() == (GRID.x <= 17)).all()


def test_members_with_nan_are_named():
    with pytest.warns(spartan.SpartanWarning, match="1 of the background's 30 members"):
        result = mapped(MEMBERS.where(MEMBERS.member != 4))
    xr.testing.assert_allclose(result, mapped(MEMBERS.drop_isel(member=4)))
    with pytest.warns(spartan.SpartanWarning, match="NaN where others are not"):
        result = mapped(MEMBERS.where((MEMBERS.member != 4) | (MEMBERS.x > 5)))
    assert rms(result.prediction - GRID) < 1.2 * rms(mapped().prediction - GRID)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"background": MEMBERS.assign_attrs(units="mm")}, "background and the data are in mm and in degC"),
        ({"background": MEMBERS.assign_coords(x=AXIS + 99)}, "None of the data lie where the background"),
        ({"background": MEMBERS.values}, "must be a DataArray"),
        ({"background": MEMBERS[:0]}, "is empty"),
        ({"background": MEMBERS.rename("other").to_dataset()}, "no variable t"),
        ({"background": MEMBERS.isel(x=0, drop=True)}, "background's coordinates"),
        ({"background": MEMBERS, "period": 360}, "angles"),
        ({"background": MEMBERS, "method": "constraints"}, "background= cannot apply"),
        ({"background": MEMBERS, "model": spartan.Model()}, "not fitted with background="),
    ],
)
def test_a_background_that_cannot_be_used_is_refused(keywords, message):
    with pytest.raises(spartan.InputError, match=message):
        spartan.krige(DATA, GRID, **keywords)


def test_a_fit_needs_its_background_again():
    with pytest.raises(spartan.InputError, match="Pass it again"):
        mapped(None)
    with pytest.raises(spartan.InputError, match="Pass it again"):
        spartan.simulate(fitted(), GRID)


def test_the_command_takes_a_background(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.to_netcdf("data.nc")
    MEMBERS.to_dataset().assign(other=0 * MEMBERS).to_netcdf("members.nc")
    GRID.to_netcdf("grid.nc")
    with pytest.raises(SystemExit, match="0"):
        main(["map", "data.nc", "--background", "members.nc:t", "--at", "grid.nc", "-o", "map.nc"])
    assert "Background" in capsys.readouterr().out
    assert_allclose(xr.load_dataset("map.nc").prediction, mapped().prediction, atol=1e-4)
