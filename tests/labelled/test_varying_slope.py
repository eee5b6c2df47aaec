"""A drift whose slope varies over the map, against the simulated truth and dense kriging."""

import numpy as np
import pytest
import textbook
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import spartan
from spartan.cli.summaries import fit_lines

KEYWORDS = {"trend": "height", "outliers": "keep"}


def stations(effect, n=700, seed=0):
    """Return data and the truth elsewhere. `effect` takes the heights and a smooth field."""
    rng = np.random.default_rng(seed)
    at, height = rng.random((n, 2)), rng.random(n) ** 2
    lags = cdist(at, at) / 0.15
    field, other = (
        rng.normal(size=(2, n)) @ np.linalg.cholesky((1 + lags) * np.exp(-lags) + 1e-9 * np.eye(n)).T
    )
    values = field - 6 * height + effect(height, other) + rng.normal(0, 0.2, n)
    both = spartan.points(values, x=at[:, 0], y=at[:, 1], height=height)
    return both[:-150], both[-150:]


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


@pytest.mark.parametrize(
    "effect, curved",
    [
        (lambda height, other: 3 * other * height, False),
        (lambda height, other: np.sin(7 * height + other), True),
    ],
)
def test_a_varying_slope_is_found_and_halves_the_error(effect, curved):
    data, truth = stations(effect)
    fit = spartan.fit(data, **KEYWORDS)
    found, stiff = spartan.krige(data, truth, model=fit), spartan.krige(data, truth, adapt=False, **KEYWORDS)
    assert fit.drift_variance > 0 and np.isfinite(fit.drift_length) == curved
    assert "The slope along height varies over the map." in fit_lines(fit)
    assert rms(found.prediction - truth) < 0.6 * rms(stiff.prediction - truth)
    assert 0.88 < float((abs(found.prediction - truth) < 2 * found.standard_error).mean()) < 0.995


def test_one_slope_stays_one_slope():
    fit = spartan.fit(stations(lambda height, other: 0, 400)[0], **KEYWORDS)
    assert fit.drift_variance == 0 and "varies" not in " ".join(fit_lines(fit))


def test_the_map_is_dense_kriging_with_the_covariance_that_the_fit_states():
    data, truth = stations(lambda height, other: 3 * other * height, 330)
    fit = spartan.fit(data, **KEYWORDS)
    fit = fit.drop_vars(
        [name for name in fit if name.startswith(("latent", "warp", "scale", "tail", "piled"))]
    )
    field = spartan.Model.from_fit(fit)
    slope = spartan.Model(
        **{k: fit[f"drift_{k}"].item() for k in ("eta1", "xi", "anisotropy_ratio", "anisotropy_angle")}
    )
    at = np.vstack([np.column_stack([part.x, part.y]) for part in (data, truth)])
    height, n = np.concatenate([data.height, truth.height]), data.size
    z = (height - fit.drift_pivot.item()) / fit.drift_deviation.item()
    lags = [cdist(*[textbook.isotropic(model, at)] * 2) for model in (field, slope)]
    matrix = field.covariance(lags[0]) + fit.drift_variance.item() * slope.correlation(lags[1]) * np.outer(
        z, z
    )
    trend = np.column_stack([np.ones(len(z)), height])
    system = np.block(
        [[matrix[:n, :n] + field.nugget * np.eye(n), trend[:n]], [trend[:n].T, np.zeros((2, 2))]]
    )
    expected = data.values @ np.linalg.solve(system, np.vstack([matrix[:n, n:], trend[n:].T]))[:n]
    assert fit.drift_variance > 0
    assert_allclose(spartan.krige(data, truth, model=fit, neighbours="all").prediction, expected, atol=1e-5)
    # Under another trend, the slope goes with its drift.
    alone = spartan.krige(data, truth, model=fit, trend="linear", neighbours="all").prediction
    assert_allclose(
        alone, spartan.krige(data, truth, model=field, trend="linear", neighbours="all").prediction
    )
