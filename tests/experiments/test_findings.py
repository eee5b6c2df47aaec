"""The experiments find what the paper and its theorems say, on fewer samples than the paper's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from spartan.experiments.convergence import convergence_experiment
from spartan.experiments.covariance import covariance_experiment
from spartan.experiments.moments import kernel_moments
from spartan.experiments.prediction import prediction_experiment

pytestmark = pytest.mark.filterwarnings("ignore::spartan.SpartanWarning")


def run(experiment, samples):
    return experiment(samples, np.random.default_rng(0), lambda *_: None)


def test_table_one_is_as_printed_but_for_two_discrepancies():
    table = kernel_moments()
    printed = table.table1_printed.sel(kernel=["triangular", "quadratic", "gaussian", "tricube"]).copy()
    printed.loc["tricube", "psi2"] *= -1
    computed = table.table1.sel(kernel=["squared triangular", "quadratic", "gaussian", "tricube"])
    assert_allclose(computed, printed, atol=5e-5)


def test_triangular_column_follows_from_quadrature():
    b1, b2, b4 = (6 * quad(lambda s, p=p: s ** (p + 1) * (1 - s), 0, 1)[0] for p in (1, 2, 4))
    expected = [b1 - b2**0.5, b2, b1 / b2**0.5 - 1, b1 - b4**0.25, b4, b1 / b4**0.25 - 1]
    assert_allclose(kernel_moments().table1.sel(kernel="triangular"), expected)


def test_median_fitted_correlation_is_within_a_fifth_of_the_true_one():
    found = run(covariance_experiment, 20)
    r = np.linspace(0, 1.2, 10)
    true = [(1 - 1.5 * r + 0.5 * r**3) * (r < 1), np.exp(-2 * r), np.exp(-(r**2))]
    gaps = np.abs(np.median(found.fitted_correlation, axis=1) - true).max(axis=1)
    assert gaps.max() < 0.2
    assert_allclose(found.median_gap, gaps)


def test_a_nugget_brings_the_errors_near_those_of_the_true_model():
    found = run(prediction_experiment, 10)
    ratio = found.mare_ratio.to_series()
    # The bound for 100 samples, widened for the sampling error of ten.
    assert ratio["default"] < 1.05 + 0.02
    assert ratio["paper with nugget"] < 1.136 < ratio["paper"]
    # The paper prints 0.114 for the true model.
    assert found.mare.sel(predictor="true model").mean() == pytest.approx(0.114, abs=0.02)


class TestTheorems:
    @pytest.fixture(scope="class")
    @staticmethod
    def found():
        return run(convergence_experiment, 20)

    @pytest.mark.parametrize(
        ("case", "limits"), [("smooth", [0, 0]), ("rough", [-0.0871, -0.1867]), ("rough at h B1", [0, 0])]
    )
    def test_bias_tends_to_its_limit(self, found, case, limits):
        largest = found.sel(case=case).isel(n=-1)
        assert_allclose(largest.bias_limit, limits, atol=1e-4)
        # The theorems leave a remainder of the order of the bandwidth over the side, which is 0.015.
        assert (abs(largest.bias - limits) < 0.015 + 3 * largest.bias_standard_error).all()

    def test_variance_falls_with_every_size(self, found):
        assert (found.estimator_variance.diff("n") < 0).all()
