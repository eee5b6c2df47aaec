"""Many readings at each site, in the fit and in kriging, against the textbook system of all the readings."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic
import textbook
from numpy.testing import assert_allclose
from outcomes import assert_same_map, rms
from synthetic import PLANE

import spartan

NOISY = replace(PLANE, nugget=0.2)


def wells(sites, most, seed=0):
    """Each site has up to so many readings, whose `warmth` differs and matters."""
    rng = np.random.default_rng(seed)
    which = np.repeat(np.arange(sites), rng.integers(1, most + 1, sites))
    field = synthetic.drawn(replace(PLANE, nugget=0), synthetic.scattered(sites), seed)[which]
    warmth = rng.normal(size=field.size)
    return (field + 0.5 * warmth + NOISY.nugget**0.5 * rng.normal(size=field.size)).assign_coords(
        warmth=("point", warmth)
    )


def targets():
    return synthetic.scattered(20).assign_coords(warmth=("point", np.linspace(-2, 2, 20)))


@pytest.mark.parametrize("terms", [[], ["warmth"]])
def test_likelihood_of_repeats_is_exact_and_the_fit_is_at_its_top(terms):
    data = wells(25, 40)
    fit = spartan.fit(
        data, trend=terms or None, adapt=False, anisotropy=None, fixed={"eta1": 2, "kc": np.inf}
    )
    model = spartan.Model(**{name: float(fit[name]) for name in ("eta0", "eta1", "xi", "nugget")})
    top = textbook.restricted_likelihood(model, data, terms)
    assert_allclose(fit.log_likelihood, top, atol=1e-3)
    for factor in 0.9, 1.1:
        assert textbook.restricted_likelihood(replace(model, nugget=factor * model.nugget), data, terms) < top


def test_fit_weighs_the_repeats_of_a_site_by_their_stated_errors():
    rng, sites = np.random.default_rng(1), synthetic.scattered(60)
    field = synthetic.drawn(PLANE, sites).assign_coords(sd=("point", np.full(60, 0.01)))
    every = field[np.tile(np.arange(60), 40)]
    sd = np.append(field.sd, rng.uniform(10, 20, 39 * 60))
    every = (every + np.where(sd > 1, sd, 0) * rng.normal(size=sd.size)).assign_coords(sd=("point", sd))
    alone, together = (spartan.krige(data, targets(), error="sd", adapt=False) for data in (field, every))
    assert float(abs((alone.prediction - together.prediction) / alone.standard_error).max()) < 0.5
    assert_allclose(together.standard_error, alone.standard_error, rtol=0.25)


@pytest.mark.parametrize("terms", [[], ["warmth"]])
def test_kriging_of_repeats_equals_the_textbook_system(terms):
    data, target = wells(25, 40), targets()
    found, (mean, variance) = (
        spartan.krige(data, target, model=NOISY, trend=terms or None),
        textbook.krige(NOISY, data, target, terms),
    )
    assert_allclose(found.prediction, mean, atol=1e-6)
    assert_allclose(found.field_standard_error**2, variance, atol=1e-6)


@pytest.mark.parametrize(("sites", "most", "tolerance"), [(25, 40, 1e-6), (400, 6, 0.1)])
def test_a_left_out_reading_is_predicted_from_the_rest_of_its_site(sites, most, tolerance):
    data = wells(sites, most)
    found, whole = (spartan.cross_validate(data, model=NOISY, neighbours=k) for k in ("auto", "all"))
    assert_allclose(found.prediction, whole.prediction, atol=tolerance)
    assert_allclose(found.standard_error, whole.standard_error, atol=tolerance / 5)


def test_slope_that_only_repeats_show_is_found_among_many_sites():
    data = wells(400, 1)[np.repeat(np.arange(400), 2)]
    sides = np.tile([-1.0, 1.0], 400)
    data = (data + 3 * sides).assign_coords(warmth=("point", sides))
    found, whole = (
        spartan.krige(data, targets(), model=NOISY, trend=["warmth"], neighbours=k) for k in ("auto", "all")
    )
    assert float(abs((found.prediction - whole.prediction) / whole.standard_error).max()) < 0.5
    assert_allclose(found.standard_error, whole.standard_error, rtol=0.03)


def test_map_of_repeats_ignores_the_order_of_the_rows():
    data = wells(30, 100)
    shuffled = data[np.random.default_rng(0).permutation(data.size)]
    assert_same_map(*(spartan.krige(each, targets()) for each in (data, shuffled)), 1e-5)


def test_exact_gives_the_mean_of_all_the_readings_at_a_site():
    data = wells(10, 150)
    found = spartan.krige(data, data[[0, -1]], model=NOISY, exact=True)
    assert_allclose(found.prediction, [data[data.x == data.x[row]].mean() for row in (0, -1)])


def test_fit_by_constraints_maps_repeats_nearly_as_well_as_their_means():
    rng, field = np.random.default_rng(0), synthetic.drawn(PLANE, synthetic.scattered(340))
    data, truth = field[np.repeat(np.arange(40), 40)] + rng.normal(0, 0.5, 1600), field[40:]
    means = field[:40].copy(data=data.values.reshape(40, 40).mean(axis=1))
    found, best = (spartan.krige(each, truth, method="constraints").prediction for each in (data, means))
    assert rms(found - truth) < 1.1 * rms(best - truth)
