"""The paper's fit, and the nugget and anisotropy that are added to it."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic
import textbook
from numpy.testing import assert_allclose
from outcomes import rms
from scipy.special import gamma
from synthetic import PLANE

import spartan
from spartan import Model

PAPER = {"method": "constraints", "nugget": 0, "anisotropy": None}


def papers_distance(eta1, xi, kc, dim, sample, beta=1):
    """Φ from quadrature and the sample's constraints."""
    lags = float(sample.step) / xi * np.array([0, 1, np.sqrt(2), 2])
    c = np.array([textbook.integrated_covariance(r, eta1, kc * xi, dim) for r in lags])
    phi1, phi2 = 2 * dim * (c[0] - c[1]), (c[0] - c[1:]) @ [8 * dim**2, -4 * dim * (dim - 1), -2 * dim]
    normalisation = 2**dim * np.pi ** (dim / 2) * gamma(dim / 2) * c[0]
    z = np.array(
        [normalisation, sample.S0 / sample.phi1 * phi1 / c[0], sample.phi1 / sample.phi2 * phi2 / phi1]
    )
    return np.sum((1 - z ** (1 / beta)) ** 2)


@pytest.mark.parametrize(("dim", "beta"), [(1, 3), (2, 1), (2, 3), (3, 1)])
def test_papers_fit_minimises_its_distance_and_keeps_the_samples_variance(dim, beta):
    data = synthetic.waves(synthetic.scattered(200, dim), length=0.05 * dim**1.5, noise=0.2)
    found, sample = spartan.fit(data, beta=beta, **PAPER), spartan.constraints(data)
    best = np.array([found.eta1, found.xi, found.kc])
    assert_allclose(found.distance, papers_distance(*best, dim, sample, beta), atol=1e-7)
    for move in [*np.eye(3) / 50, *-np.eye(3) / 50]:
        assert papers_distance(*best * (1 + move), dim, sample, beta) > found.distance - 1e-6
    assert_allclose([found.variance, found["mean"]], [data.var(), data.mean()])
    assert (found.nugget, found.anisotropy_ratio, found.vertical_ratio, found.status) == (0, 1, 1, 0)


def test_median_correlation_of_the_papers_fit_is_near_an_exponential_truth():
    sites, lags = synthetic.scattered(200), np.linspace(0.02, 0.2, 10)
    points = textbook.positions(sites)
    factor = np.linalg.cholesky(np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 0.1))
    draws = (sites.copy(data=factor @ z) for z in np.random.default_rng(0).standard_normal((15, 200)))
    curves = [Model.from_fit(spartan.fit(draw, **PAPER)).correlation(lags) for draw in draws]
    assert_allclose(np.median(curves, axis=0), np.exp(-lags / 0.1), atol=0.2)


def test_automatic_nugget_has_nearly_the_least_leave_one_out_error():
    data = synthetic.drawn(replace(PLANE, nugget=0.2), synthetic.scattered(200))
    model = Model.from_fit(spartan.fit(data, method="constraints", anisotropy=None))
    scores = [
        spartan.cross_validate(data, model=replace(model, nugget=nugget)).rmse
        for nugget in (model.nugget, *np.geomspace(1e-4, 3, 12))
    ]
    assert scores[0] < 1.02 * min(scores)


@pytest.mark.parametrize(
    "keywords", [{"kernel": "gaussian", "step": "delaunay"}, {"bandwidth": "solve", "decluster": True}]
)
def test_keywords_of_the_constraints_reach_the_fit(base, keywords):
    found, sample = spartan.fit(base, **PAPER, **keywords), spartan.constraints(base, **keywords)
    expected = papers_distance(float(found.eta1), float(found.xi), float(found.kc), 2, sample)
    assert_allclose([found.distance, found.variance], [expected, sample.S0], atol=1e-7)


def test_lattice_fit_uses_the_finite_differences():
    grid = synthetic.on_grid(synthetic.mesh(y=np.arange(20.0), x=np.arange(24.0)), length=3)
    found, sample = spartan.fit(grid, step="lattice", **PAPER), spartan.constraints(grid, step="lattice")
    expected = papers_distance(float(found.eta1), float(found.xi), float(found.kc), 2, sample)
    assert_allclose(found.distance, expected, atol=1e-7)


def test_constraint_fit_maps_nearly_as_well_as_the_true_model():
    everything = synthetic.drawn(PLANE, synthetic.scattered(600))
    data, held = everything[:300], everything[300:]
    best = rms(textbook.krige(PLANE, data, held)[0] - held)
    assert rms(spartan.krige(data, held, method="constraints").prediction - held) < 1.15 * best


@pytest.mark.parametrize(("sites", "readings", "jitter"), [(60, 12, 1e-6), (40, 30, 1e-2)])
def test_readings_that_nearly_repeat_a_site_do_not_set_the_step(sites, readings, jitter):
    rng = np.random.default_rng(0)
    x, y = np.repeat(rng.uniform(0, 10, (2, sites)), readings, axis=1)
    x, y = x + rng.normal(0, jitter, x.size), y + rng.normal(0, jitter, x.size)
    data = spartan.points(np.sin(x / 2) + np.cos(y / 2) + rng.normal(0, 0.2, x.size), x=x, y=y)
    x, y = rng.uniform(1, 9, (2, 100))
    truth = spartan.points(np.sin(x / 2) + np.cos(y / 2), x=x, y=y)
    found = spartan.krige(data, truth, method="constraints", outliers="keep")
    assert rms(found.prediction - truth) < 0.4 * truth.std()


@pytest.mark.parametrize("error", [None, 0.1])
def test_nugget_covers_the_scatter_of_repeats(error):
    rng = np.random.default_rng(0)
    x, y = np.repeat(rng.uniform(0, 10, (2, 25)), 40, axis=1)
    data = spartan.points(np.sin(x / 2) + np.cos(y / 2) + rng.normal(0, 0.2, x.size), x=x, y=y)
    fit = spartan.fit(data, method="constraints", outliers="keep", error=error)
    assert fit.nugget + (error or 0) ** 2 > 0.9 * 0.2**2
