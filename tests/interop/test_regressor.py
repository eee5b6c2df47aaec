"""`SpartanRegressor` behaves as scikit-learn expects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import spartan
from spartan import InputError, SpartanRegressor


def sample(dim, n=120):
    rng = np.random.default_rng(dim)
    places = rng.uniform(0, 4, (n, dim))
    return places, 3 + np.sin(places).sum(axis=1) + rng.normal(0, 0.05, n)


class Narrowed(SpartanRegressor):
    """Keeps the last three columns of a wide table, so that the checks made on such tables run too."""

    def _points(self, locations, values):
        return super()._points(locations[:, -3:], values)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        # The columns that explain the checks' targets may be among those dropped.
        tags.regressor_tags.poor_score = True
        return tags


# The checks fit pure noise, which rightly gives a warning.
@pytest.mark.filterwarnings("ignore::spartan.SpartanWarning")
@parametrize_with_checks([SpartanRegressor(threads=1)])
def test_estimator_passes_the_checks_of_scikit_learn(estimator, check):
    try:
        check(estimator)
    except (InputError, AssertionError) as error:
        if "one to three features" not in f"{error} {error.__cause__}":
            raise
        check(Narrowed(threads=1))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_cross_val_score_is_high_on_a_smooth_field(dim):
    assert cross_val_score(SpartanRegressor(), *sample(dim), cv=3).min() > 0.9


def test_exponential_model_predicts_as_a_gaussian_process_does():
    places, values = sample(3)
    fixed = {"eta0": 8 * np.pi, "eta1": 2, "xi": 2, "kc": np.inf}
    ours = SpartanRegressor(fixed=fixed, nugget=0.1, anisotropy=None).fit(places[:100], values[:100])
    # A vast prior variance for the mean is ordinary kriging.
    kernel = ConstantKernel(1e6) + Matern(2, nu=0.5) + WhiteKernel(0.1)
    theirs = GaussianProcessRegressor(kernel, optimizer=None).fit(places[:100], values[:100])
    assert_allclose(
        ours.predict(places[100:], return_std=True), theirs.predict(places[100:], return_std=True), atol=1e-5
    )


def test_longitude_latitude_trend_and_transform_reach_the_verbs():
    places, values = sample(2)
    regressor = SpartanRegressor(latlon=True, trend="linear", target_transform="log").fit(places, values)
    data = spartan.points(values, lon=places[:, 0], lat=places[:, 1])
    expected = spartan.krige(data, data, trend="linear", transform="log").prediction
    assert_allclose(regressor.predict(places + np.array([360, 0])), expected, rtol=1e-6)


def test_grid_search_takes_a_data_frame():
    places, values = sample(2)
    search = GridSearchCV(SpartanRegressor(), {"nugget": [0.0025, 0.5]}, cv=2, error_score="raise")
    assert search.fit(pd.DataFrame(places, columns=["e", "n"]), values).best_params_ == {"nugget": 0.0025}


def test_changing_the_training_arrays_afterwards_changes_nothing():
    places, values = sample(1)
    regressor = SpartanRegressor().fit(places, values)
    before = regressor.predict([[1.0]])
    places[:], values[:] = 0, 0
    assert_array_equal(regressor.predict([[1.0]]), before)


@pytest.mark.parametrize(
    ("keywords", "dim", "n", "message"),
    [
        ({}, 4, 30, "one to three features"),
        ({}, 2, 5, "minimum of 8"),
        ({"latlon": True}, 3, 30, "longitude and latitude"),
        ({"trend": "elevation"}, 2, 30, "trend must be"),
        ({"neighbours": 0}, 2, 30, "neighbours"),
    ],
)
def test_bad_input_is_refused_by_name(keywords, dim, n, message):
    with pytest.raises(InputError, match=message):
        SpartanRegressor(**keywords).fit(*sample(dim, n))


def test_errors_and_limits_reach_the_fit_and_the_predictions():
    places, values = sample(2)
    sd, below = np.where(np.arange(120) % 2, 0.01, 0.3), values < 2.5
    data = spartan.points(values, x=places[:, 0], y=places[:, 1])
    data = data.assign_coords(sd=(data.dims, sd), below=(data.dims, below))
    regressor = SpartanRegressor().fit(places, values, error=sd, censored=below)
    expected = spartan.krige(data, data, error="sd", censored="below").prediction
    assert_allclose(regressor.predict(places), expected, rtol=1e-9)
    with pytest.raises(InputError, match="error needs one entry for each of the 120"):
        SpartanRegressor().fit(places, values, error=sd[:5])
