"""Maps of skewed data on their own scale, and quantiles."""

import numpy as np
import pytest
import synthetic
import textbook
from numpy.testing import assert_allclose
from outcomes import MAPS
from scipy import stats
from synthetic import PLANE

import spartan

LEVELS = [0.05, 0.5, 0.95]


def test_quantiles_are_those_of_a_normal_measurement(base):
    target = synthetic.scattered(9)
    mean, variance = textbook.krige(PLANE, base, target)
    found = spartan.krige(base, target, model=PLANE, quantiles=LEVELS)
    expected = stats.norm(mean, np.sqrt(variance + PLANE.nugget)).ppf(np.c_[LEVELS])
    assert_allclose(found.quantiles.sel(quantile=LEVELS), expected, atol=1e-6)


def test_log_transform_gives_the_moments_and_quantiles_of_the_lognormal(base):
    target = synthetic.scattered(9)
    mean, variance = textbook.krige(PLANE, base, target)
    law = stats.lognorm(np.sqrt(variance + PLANE.nugget), scale=np.exp(mean))
    found = spartan.krige(np.exp(base), target, model=PLANE, transform="log", quantiles=LEVELS)
    assert_allclose(found.prediction, law.mean(), rtol=1e-6)
    assert_allclose(found.standard_error, law.std(), rtol=1e-5)
    assert_allclose(found.field_standard_error, law.mean() * np.sqrt(np.expm1(variance)), rtol=1e-5)
    assert_allclose(found.quantiles, law.ppf(np.c_[LEVELS]), rtol=1e-6)


def test_log_fit_is_the_fit_of_the_logarithms_and_carries_its_transform(base, square):
    found, plain = spartan.fit(np.exp(base), transform="log"), spartan.fit(base)
    for name in "eta1", "xi", "nugget", "variance":
        assert_allclose(found[name], plain[name], rtol=1e-5)
    assert_allclose(found.log_likelihood, plain.log_likelihood - base.sum(), atol=1e-3)
    median = spartan.krige(np.exp(base), square, model=found, quantiles=0.5).quantiles[0]
    assert_allclose(np.log(median), spartan.krige(base, square, model=plain).prediction, atol=1e-5)


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_box_cox_finds_the_power_that_makes_the_field_gaussian(power):
    z = synthetic.drawn(PLANE, synthetic.scattered(700)) / 3
    data = 40 * ((1 + power * (z - z.min() - 0.8)) ** (1 / power) if power else np.exp(2 * z))
    assert_allclose(spartan.fit(data, transform="box-cox").box_cox_power, power, atol=0.2)


def test_box_cox_moments_are_integrals_over_the_gaussian_prediction(base):
    data, target = (base + 4) ** 2, synthetic.scattered(9)
    fit = spartan.fit(data, transform="box-cox")
    power, scale, model = float(fit.box_cox_power), float(fit.box_cox_scale), spartan.Model.from_fit(fit)
    mean, variance = textbook.krige(model, data.copy(data=stats.boxcox(data / scale, power)), target)
    z = stats.norm(mean, np.sqrt(variance + model.nugget)).ppf(np.c_[0.5 + np.arange(20_000)] / 20_000)
    values = scale * np.maximum(1 + power * z, 0) ** (1 / power)
    found = spartan.krige(data, target, model=fit, quantiles=LEVELS)
    assert_allclose(found.prediction, values.mean(axis=0), rtol=1e-4)
    assert_allclose(found.standard_error, values.std(axis=0), rtol=1e-3)
    assert_allclose(found.quantiles, np.quantile(values, LEVELS, axis=0), rtol=1e-3)


@pytest.mark.parametrize("method", ["likelihood", "constraints"])
@pytest.mark.parametrize("skew", [lambda z: np.exp(5 * z), lambda z: np.maximum(z, 0) ** 3 + 1e-6])
def test_box_cox_of_very_skewed_data_stays_finite_and_not_negative(base, method, skew):
    wide = synthetic.mesh(y=np.linspace(-1, 2, 9), x=np.linspace(-1, 2, 9))
    found = spartan.krige(skew(base), wide, method=method, transform="box-cox", quantiles=[0.001, 0.999])
    for name in *MAPS, "quantiles":
        assert (np.isfinite(found[name]) & (found[name] >= 0)).all()


@pytest.mark.parametrize("transform", ["log", "box-cox"])
def test_transformed_map_follows_the_unit_of_the_values(base, square, transform):
    small, large = (spartan.krige(unit * np.exp(base), square, transform=transform) for unit in (1, 1e6))
    for name in MAPS:
        assert_allclose(large[name], 1e6 * small[name], rtol=1e-4)


@pytest.mark.parametrize("transform", ["log", "box-cox"])
@pytest.mark.parametrize("bad", [0, -1])
def test_transform_refuses_values_that_are_not_positive(base, transform, bad):
    data = np.exp(base)
    data[7] = bad
    with pytest.raises(spartan.InputError, match="positive"):
        spartan.fit(data, transform=transform)


def test_fit_cannot_be_given_another_transform(base):
    with pytest.raises(spartan.InputError, match="transform"):
        spartan.krige(np.exp(base), base, model=spartan.fit(base), transform="log")


@pytest.mark.parametrize("levels", [[0, 0.5], [5, 95], [], [np.nan], "median"])
def test_impossible_quantiles_are_refused(base, levels):
    with pytest.raises(spartan.InputError, match="quantiles"):
        spartan.krige(base, base, model=PLANE, quantiles=levels)
