"""Variograms, cross-validation diagnostics and ensembles of parameters."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

import spartan
from spartan import plot


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_dots_are_the_textbook_estimate_and_the_line_is_the_model(rng):
    places, values = rng.uniform(0, 10, (150, 3)), rng.normal(size=150)
    data = spartan.points(values, x=places[:, 0], y=places[:, 1], z=places[:, 2])
    model = spartan.Model(eta0=8 * np.pi, eta1=2, xi=2, dim=3, nugget=0.5)
    ax = plot.variogram(data, model, bins=4, max_lag=8)
    lags, halves = pdist(places), pdist(values[:, None], "sqeuclidean") / 2
    classes = [lags // 2 == k for k in range(4)]
    assert_allclose(ax.collections[0].get_offsets(), [[lags[c].mean(), halves[c].mean()] for c in classes])
    r, curve = ax.lines[0].get_data()
    assert_allclose(curve, 1.5 - np.exp(-r / 2))


@pytest.mark.parametrize("spherical", [False, True])
def test_each_axis_of_an_anisotropic_field_follows_its_own_curve(rng, spherical):
    x, y = rng.uniform(-100, 100, (2, 300))
    cos, sin = np.cos(np.radians(30)), np.sin(np.radians(30))
    isotropic = np.column_stack([cos * x + sin * y, 3 * (cos * y - sin * x)])
    model = spartan.Model(eta1=10, xi=100, anisotropy_ratio=3, anisotropy_angle=30)
    draws = np.linalg.cholesky(model.covariance(cdist(isotropic, isotropic))) @ rng.normal(size=(300, 50))
    places = {"lon": (x / 111.195 + 360) % 360 - 180, "lat": y / 111.195} if spherical else {"x": x, "y": y}
    data = xr.DataArray(draws, {name: ("point", v) for name, v in places.items()}, ("point", "member"))
    ax = plot.variogram(data, model, bins=5, max_lag=40)
    assert [line.get_label() for line in ax.lines] == ["major axis, 30°", "minor axis, 120°"]
    for dots, line in zip(ax.collections, ax.lines, strict=True):
        lags, halves = dots.get_offsets().T
        assert_allclose(halves, np.interp(lags, *line.get_data()), rtol=0.25)


def test_the_transform_and_the_trend_are_taken_off_first(rng):
    x, y, height = rng.uniform(0, 1, (3, 400))
    data = spartan.points(np.exp(9 * height + rng.normal(0, 0.1, 400)), x=x, y=y, name="zinc")
    data = data.assign_coords(height=("point", height))
    ax = plot.variogram(data, spartan.Model(), trend=["height"], transform="log", bins=3)
    assert_allclose(ax.collections[0].get_offsets()[:, 1], 0.01, rtol=0.2)
    assert ax.get_title("left") == "Variogram of log(zinc), less its trend"


def test_a_fit_takes_off_its_own_slope(rng):
    x, y = rng.uniform(0, 1, (2, 100))
    data = spartan.points(5 * x + np.sin(9 * y) + rng.normal(0, 0.1, 100), x=x, y=y)
    fit = spartan.fit(data, trend="linear", anisotropy=None)
    residuals = data.values - float(fit.slope_x) * x - float(fit.slope_y) * y
    dots = plot.variogram(data, fit, bins=1, max_lag=2).collections[0].get_offsets()
    assert_allclose(dots[0, 1], residuals.var(ddof=1))


def test_a_variogram_of_many_points_uses_a_bounded_number_of_pairs(rng):
    # All 4.5e10 pairs would not fit in memory.
    x, y, values = rng.normal(size=(3, 300_000))
    ax = plot.variogram(spartan.points(values, x=x, y=y), spartan.Model())
    assert_allclose(ax.collections[0].get_offsets()[:, 1], 1, rtol=0.2)


def test_validation_shows_observations_and_standardised_errors():
    result = xr.Dataset(
        {
            "prediction": ("point", [1.0, 2, 3, np.nan], {"units": "mm"}),
            "error": ("point", [3.0, -4, 0, np.nan]),
            "standard_error": ("point", [1.0, 4, 2, np.nan]),
        }
    )
    agreement, errors, quantiles = plot.validation(result)
    assert agreement.collections[0].get_offsets().tolist() == [[1, -2], [2, 6], [3, 3]]
    assert agreement.get_title("left") == "RMSE 2.887 mm at 3 points"
    assert errors.get_title("left").startswith("66.7%")
    assert_allclose(quantiles.collections[0].get_offsets(), [[-0.9674, -1], [0, 0], [0.9674, 3]], atol=1e-4)
    own = pyplot.subplots()[1]
    assert plot.validation(result, ax=own) == [own]


def test_parameters_mark_doubtful_slices_and_skip_empty_ones():
    fit = xr.Dataset(
        {"xi": ("year", [1.0, np.nan, 100, 3], {"units": "km"}), "status": ("year", [0, 1, 6, 0])},
        {"year": [2000, 2001, 2002, 2003]},
    )
    (ax,) = plot.parameters(fit, ax=pyplot.subplots()[1])
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[2000, 1], [2003, 3]], [[2002, 100]]]
    assert (ax.get_ylabel(), ax.get_yscale()) == ("xi (km)", "log")
    plot.parameters(fit.assign_coords(year=["$^$", "b", "c", "d"]), "xi")[0].figure.canvas.draw()
    with pytest.raises(spartan.InputError, match="ensemble dimension"):
        plot.parameters(fit.isel(year=0))


def test_the_wrong_result_is_refused_by_naming_the_right_verb():
    with pytest.raises(spartan.InputError, match="cross_validate"):
        plot.validation(xr.Dataset({"xi": 1.0}))


def test_a_variogram_is_refused_with_a_background_which_its_curve_would_leave_out(base):
    with pytest.raises(spartan.InputError, match="no one variogram"):
        spartan.plot.variogram(base, background=base)
