"""What a fit adapts to, and the one distribution that every verb then gives."""

import functools

import numpy as np
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_allclose

import spartan

LEVELS = (np.arange(4000) + 0.5) / 4000
KINDS = {
    "lognormal": lambda z: np.exp(1.2 * z),
    "rain": lambda z: 8 * np.maximum(z - z.median(), 0) ** 1.5,
    "percent": lambda z: (50 + 70 * (z - z.median())).clip(0, 100),
    "uneven": lambda z: (z - z.mean()) * (1 + 4 * (z.x > 0.5)),
}


@functools.cache
def case(kind, n=300):
    """Data, further measurements, and the fit."""
    whole = KINDS[kind](synthetic.waves(synthetic.scattered(n + 1000), seed=3))
    return whole[:n], whole[n:], spartan.fit(whole[:n])


def pinball(result, truth):
    misses = truth - result.quantiles
    return float((misses * (result["quantile"] - (misses < 0))).mean())


def test_gaussian_fields_are_seldom_adapted_and_then_mapped_as_without():
    data = synthetic.drawn(synthetic.PLANE, synthetic.scattered(150), members=25)
    fit, target = spartan.fit(data), synthetic.scattered(10)
    plain = fit.warp_power.isnull() & (fit.scale_neighbours + fit.tail_weight + fit.outlier_count == 0)
    assert plain.mean() > 0.9 and fit.lower_bound.isnull().all()
    one = data[int(plain.argmax("member"))]
    xr.testing.assert_identical(spartan.krige(one, target), spartan.krige(one, target, adapt=False))


@pytest.mark.parametrize("kind", KINDS)
def test_adaptation_scores_better_and_keeps_the_fit_on_the_datas_scale(kind):
    data, held, fit = case(kind)
    plain = spartan.fit(data, adapt=False)
    ours, theirs = (spartan.krige(data, held, model=f, quantiles=LEVELS[50::100]) for f in (fit, plain))
    assert pinball(ours, held) < 0.96 * pinball(theirs, held)
    assert spartan.Model.from_fit(fit) == spartan.Model.from_fit(plain) and fit["mean"] == plain["mean"]
    assert (theirs.error_scale == 1).all() and plain.lower_bound.isnull()


@pytest.mark.parametrize("kind", KINDS)
def test_mean_error_quantiles_exceedance_and_draws_agree(kind):
    data, held, fit = case(kind)
    target, threshold = held[:8], float(data.quantile(0.6))
    result = spartan.krige(data, target, model=fit, quantiles=LEVELS, thresholds=threshold)
    spread = result.standard_error + 0.01 * data.std()
    assert (abs(result.quantiles.mean("quantile") - result.prediction) < 0.02 * spread).all()
    assert (abs(result.quantiles.std("quantile") - result.standard_error) < 0.08 * spread).all()
    assert_allclose((result.quantiles > threshold).mean("quantile"), result.exceedance[0], atol=1 / 4000)
    for noise, error in (True, result.standard_error), (False, result.field_standard_error):
        draws = spartan.simulate(fit, target, given=data, realisations=480, seed=1, noise=noise)
        assert (abs(draws.mean("realisation") - result.prediction) < 0.17 * spread).all()
        squares = (draws - result.prediction) ** 2
        chance = 4 * squares.std("realisation") / np.sqrt(480) + (0.03 * data.std()) ** 2
        assert (abs(squares.mean("realisation") - error**2) < chance).all()


@pytest.mark.parametrize("kind", ["lognormal", "rain", "uneven"])
def test_cross_validation_scores_the_map_made_without_the_fold(kind):
    data, _, fit = case(kind)
    folds = np.where(np.arange(300) < 40, 1.0, np.nan)
    scores = spartan.cross_validate(data.assign_coords(fold=("point", folds)), model=fit, folds="fold")
    result = spartan.krige(data[40:], data[:40], model=fit, quantiles=LEVELS)
    assert_allclose(scores.prediction[:40], result.prediction, rtol=1e-6, atol=1e-9)
    assert_allclose(scores.standard_error[:40], result.standard_error, rtol=1e-6, atol=1e-9)
    assert_allclose(scores.crps, 2 * pinball(result, data[:40]), rtol=0.005)
    assert_allclose(spartan.cross_validate(data, model=fit).coverage95, 0.95, atol=0.04)


@pytest.mark.filterwarnings("ignore:The target lies far")
def test_intervals_hold_in_the_calm_half_and_in_the_rough_one():
    data, held, fit = case("uneven", 700)
    result = spartan.krige(data, held, model=fit)
    inside, rough = abs(result.prediction - held) < 1.96 * result.standard_error, held.x > 0.5
    assert_allclose([inside[rough].mean(), inside[~rough].mean()], 0.95, atol=0.045)
    assert 3 < result.error_scale[rough].median() / result.error_scale[~rough].median() < 7
    assert_allclose(
        spartan.krige(data, spartan.points([0], x=[9], y=[9]), model=fit).error_scale, 1, atol=0.01
    )


@pytest.mark.filterwarnings("ignore:The target lies far")
def test_a_skewed_mean_stays_among_the_data_far_from_them():
    data, _, fit = case("lognormal")
    far = spartan.krige(data, spartan.points([0], x=[30], y=[30]), model=fit, quantiles=1e-4)
    assert data.median() < far.prediction.item() < data.quantile(0.95) and far.quantiles.item() >= 0


def test_piles_are_bounds_and_have_their_share_of_the_probability():
    data, held, fit = case("percent")
    assert (fit.lower_bound, fit.upper_bound, fit.piled) == (0, 100, 1)
    result = spartan.krige(data, held, model=fit, thresholds=[0, 100])
    assert_allclose(result.exceedance.mean("point"), [(held > 0).mean(), 0], atol=0.03)
    free = spartan.simulate(fit, held[:50], realisations=20, seed=1, noise=True)
    assert (free.min(), free.max()) == (0, 100)
    assert spartan.fit(data, bounds=None).upper_bound.isnull()


def test_rounded_values_that_happen_to_end_at_zero_have_no_bound(base):
    rounded = np.round(3 * base)
    rounded = (rounded - np.sort(rounded)[2]).clip(0)
    assert (rounded == 0).sum() >= 3 and spartan.fit(rounded).lower_bound.isnull()


def test_stated_bounds_hold_unless_the_data_break_them(base):
    fit = spartan.fit(base.assign_attrs(valid_max=50))
    assert fit.lower_bound.isnull() and fit.upper_bound == 50
    data, held, fit = case("rain")
    assert spartan.krige(data - 5, held, model=fit).prediction.min() < -4


@pytest.mark.parametrize("lazy", [False, True])
def test_a_value_outside_the_given_bounds_is_named(base, square, lazy):
    data = base.clip(-1, 1)
    result = spartan.krige(data, square, model=synthetic.PLANE, bounds=(-1, 1), quantiles=[0.001, 0.999])
    assert (result.quantiles.min(), result.quantiles.max()) == (-1, 1)
    data[137] = 4
    with pytest.raises(spartan.InputError, match="4 at row 137"):
        spartan.fit(data.chunk(50) if lazy else data, bounds=(None, 1)).compute()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"bounds": (1, 0)}, "low below high"),
        ({"bounds": 0}, "bounds must be"),
        ({"adapt": "no"}, "adapt must be"),
        ({"outliers": "mask"}, "outliers must be"),
        ({"thresholds": [np.nan]}, "thresholds must be"),
        ({"period": -1}, "period must be"),
        ({"period": 360, "thresholds": 10}, "thresholds cannot apply"),
        ({"censored": "x"}, "must be boolean"),
    ],
)
def test_bad_keywords_are_refused_by_name(base, square, keywords, words):
    with pytest.raises(spartan.InputError, match=words):
        spartan.krige(base, square, **keywords)


def test_an_adapted_ensemble_on_the_sphere_survives_dask_and_a_file(tmp_path):
    z = synthetic.waves(synthetic.stations(150), length=500)
    data = xr.concat([np.exp(1.2 * z), KINDS["rain"](z), z], "member")
    target, wishes = synthetic.stations(12), {"thresholds": [1, 2], "quantiles": 0.9}
    fit = spartan.fit(data.chunk(member=1), trend="linear").compute()
    assert fit.latent_eta0.notnull().values.tolist() == [True, True, False]
    fit.to_netcdf(tmp_path / "fit.nc")
    saved = xr.load_dataset(tmp_path / "fit.nc")
    result = spartan.krige(data, target, model=saved, chunks=5, **wishes).compute()
    for member in range(3):
        alone = spartan.krige(data[member], target, trend="linear", **wishes)
        xr.testing.assert_allclose(result.isel(member=member), alone, atol=1e-7)
    assert np.isfinite(spartan.simulate(saved, target, seed=1)).all()


def test_pooled_slices_share_a_warp_but_not_their_dry_places(ensemble, square):
    rain = ensemble.clip(0) ** 2
    rain[3, 3:] = np.nan
    fit = spartan.fit(rain, pool="member")
    result = spartan.krige(rain, square, model=fit)
    assert fit.piled == 1 and fit.warp_power.notnull()
    xr.testing.assert_allclose(result.isel(member=2), spartan.krige(rain[2], square, model=fit))


def test_filled_cells_have_probabilities_and_observed_ones_are_certain():
    data, _, fit = case("rain")
    result = spartan.fill_gaps(data.where(np.arange(300) >= 30), model=fit, thresholds=1)
    assert np.array_equal(result.exceedance[0, 30:], data[30:] > 1)
    assert_allclose(
        result.exceedance[:, :30], spartan.krige(data[30:], data[:30], model=fit, thresholds=1).exceedance
    )


def test_the_estimator_gives_the_same_distribution():
    pytest.importorskip("sklearn")
    data, held, fit = case("lognormal")
    places, targets = (np.column_stack([part.x, part.y]) for part in (data, held[:5]))
    estimator = spartan.SpartanRegressor().fit(places, data.values)
    result = spartan.krige(data, held[:5], model=fit, quantiles=[0.1], thresholds=[2])
    assert_allclose(estimator.predict(targets, return_std=True), [result.prediction, result.standard_error])
    assert_allclose(estimator.predict_quantiles(targets, [0.1]), result.quantiles.T)
    assert_allclose(estimator.predict_exceedance(targets, [2]), result.exceedance.T)


def test_summary_and_pictures_show_what_was_adapted():
    import matplotlib.pyplot as plt

    from spartan.cli.summaries import fit_lines

    plt.switch_backend("agg")
    data, held, fit = case("lognormal")
    assert "skewed to the high side" in "\n".join(fit_lines(fit))
    x, z = spartan.plot.adaptation(fit, data)[0].lines[0].get_data()
    assert (x[0], x[-1]) == (data.min(), data.max()) and (np.diff(z, 2) < 0).all()
    result = spartan.krige(data, held[:20], model=fit, thresholds=[1, 3])
    drawn = spartan.plot.exceedance(result, threshold=3).collections[0].get_array()
    assert_allclose(drawn, result.exceedance[1])
    assert_allclose(spartan.plot.error_scale(result).collections[0].get_array(), result.error_scale)
    plt.close("all")
