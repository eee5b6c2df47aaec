"""Cross-validation against kriging with the points really left out."""

import numpy as np
import pytest
import synthetic
import textbook
from numpy.testing import assert_allclose, assert_array_equal
from outcomes import rms
from scipy import stats
from synthetic import PLANE

import spartan


def without_folds(data, labels, **keywords):
    """The mean and the deviation of each measurement, given the other folds."""
    out = np.empty((2, data.size))
    for label in np.unique(labels):
        out[:, labels == label] = textbook.krige(
            PLANE, data[labels != label], data[labels == label], **keywords
        )
    return out[0], np.sqrt(out[1] + PLANE.nugget)


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("neighbours", [None, 15])
@pytest.mark.parametrize("trend", [None, "linear"])
def test_each_point_is_predicted_without_its_fold(base, labelled, neighbours, trend):
    labels = np.array(["north", "south", "west"] * 17) if labelled else np.arange(51)
    data = base[:51].assign_coords(region=("point", labels))
    found = spartan.cross_validate(
        data, model=PLANE, folds="region" if labelled else None, neighbours=neighbours or "auto", trend=trend
    )
    mean, deviation = without_folds(data, labels, terms="xy" if trend else "", neighbours=neighbours)
    assert_allclose(
        [found.prediction, found.standard_error, found.error], [mean, deviation, mean - data], atol=2e-6
    )


@pytest.mark.parametrize("transform", [None, "log"])
def test_scores_follow_their_definitions(base, transform):
    mean, deviation = without_folds(base[:50], np.arange(50))
    law = stats.lognorm(deviation, scale=np.exp(mean)) if transform else stats.norm(mean, deviation)
    data = np.exp(base[:50]) if transform else base[:50]
    observed, found = data.values, spartan.cross_validate(data, model=PLANE, transform=transform)
    error, line = law.mean() - observed, np.linspace(-6, 60, 33_001)
    expected = {
        "rmse": rms(error),
        "mae": np.mean(abs(error)),
        "mre": np.mean(error / observed),
        "mare": np.mean(abs(error / observed)),
        "coverage95": np.mean((law.ppf(0.025) < observed) & (observed < law.ppf(0.975))),
        "crps": np.trapezoid((law.cdf(line[:, None]) - (line[:, None] > observed)) ** 2, line, axis=0).mean(),
    }
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected, rel=2e-3)


def test_as_many_folds_as_points_is_leave_one_out(base):
    each, single = (spartan.cross_validate(base[:30], model=PLANE, folds=folds) for folds in (30, None))
    assert_allclose(each.prediction, single.prediction, atol=1e-7)


def test_counted_folds_are_equal_in_size_and_ignore_the_order_of_rows(base):
    found = spartan.cross_validate(base, model=PLANE, folds=5).prediction
    assert_allclose(
        spartan.cross_validate(base[::-1], model=PLANE, folds=5).prediction[::-1], found, atol=1e-9
    )
    base[0] += 1e6
    moved = spartan.cross_validate(base, model=PLANE, folds=5, outliers="keep").prediction
    assert (abs(moved - found) < 1e-6).sum() == 40


@pytest.mark.parametrize("trend", [None, "linear"])
def test_leave_one_out_of_a_large_sample_is_close_to_the_global_one(trend):
    data = synthetic.drawn(PLANE, synthetic.scattered(900))
    found, best = (
        spartan.cross_validate(data, model=PLANE, trend=trend, neighbours=k) for k in ("auto", "all")
    )
    assert rms((found.prediction - best.prediction) / best.standard_error) < 0.15
    assert 0.92 < found.coverage95 < 0.98


def test_missing_values_unlabelled_points_and_zeros_stay_out_of_the_scores(base):
    base[:2] = [np.nan, 0]
    data = base.assign_coords(fold=("point", np.where(np.arange(200) < 190, np.arange(200) % 4, np.nan)))
    found = spartan.cross_validate(data, model=PLANE, folds="fold")
    assert_array_equal(np.flatnonzero(found.error.isnull()), [0, *range(190, 200)])
    assert_allclose(
        [found.rmse, found.mare], [rms(found.error[1:190]), abs(found.error / base)[2:190].mean()]
    )


@pytest.mark.parametrize("folds", [1, 2.5, 201, "region", "same"])
def test_impossible_folds_are_refused(base, folds):
    with pytest.raises(spartan.InputError, match="fold"):
        spartan.cross_validate(base.assign_coords(same=base * 0), model=PLANE, folds=folds)


def test_elevation_lowers_the_error_of_colorado_temperatures():
    data = spartan.datasets.colorado_spring().isel(year=90)
    assert spartan.cross_validate(data, trend=["elevation"]).rmse < 0.7 * spartan.cross_validate(data).rmse
