"""The model against closed forms and independent quadrature."""

import dataclasses
import pickle

import numpy as np
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose

from spartan import InputError, Model

LAGS = np.array([0, 1e-6, 1e-3, 0.1, 0.7, 1, 2.5, 9, 40])
every_dim = pytest.mark.parametrize("dim", [1, 2, 3])


@every_dim
@pytest.mark.parametrize("eta1", [-1.9999, -1.5, 0, 1.999, 2, 2.001, 7, 1e4])
def test_covariance_without_a_cutoff_equals_the_closed_form(dim, eta1):
    model, expected = Model(eta0=3, eta1=eta1, xi=2, dim=dim), 3 * textbook.closed_covariance(LAGS, eta1, dim)
    assert_allclose(model.covariance(2 * LAGS), expected, rtol=0, atol=1e-9 * expected[0])
    assert model.variance == pytest.approx(expected[0], rel=1e-9)


@every_dim
@pytest.mark.parametrize("offset", [-1e-9, -1e-14, 1e-14, 1e-9])
def test_covariance_is_continuous_through_eta1_two(dim, offset):
    expected = textbook.closed_covariance(LAGS, 2, dim)
    assert_allclose(
        Model(eta1=2 + offset, dim=dim).covariance(LAGS), expected, atol=1e-8 * expected[0], rtol=0
    )


@every_dim
@pytest.mark.parametrize(
    ("eta1", "cutoff"),
    [
        (-1.9999, 3),
        (-1.999, 1),
        (0, 0.01),
        (1.999999, 8),
        (2, 40),
        (1e4, 0.5),
        (1e4, 30),
        (-2, 0.99),
        (-6, 0.41),
    ],
)
def test_band_limited_covariance_equals_adaptive_quadrature(dim, eta1, cutoff):
    expected = np.array([textbook.integrated_covariance(r, eta1, cutoff, dim) for r in LAGS])
    actual = Model(eta1=eta1, xi=5, kc=cutoff / 5, dim=dim).covariance(5 * LAGS)
    assert_allclose(actual, expected, rtol=0, atol=1e-8 * expected[0])


def test_three_dimensional_model_with_eta1_two_is_exponential():
    assert_allclose(Model(eta1=2, dim=3).correlation(LAGS), np.exp(-LAGS), atol=1e-13)


@every_dim
@pytest.mark.parametrize("kc", [5, np.inf])
@pytest.mark.parametrize("eta1", [-1, 2, 50])
def test_covariance_vanishes_at_huge_lags_and_passes_nan_on(dim, kc, eta1):
    model = Model(eta1=eta1, kc=kc, dim=dim)
    assert_allclose(model.correlation([1e9, 1e300, np.inf, np.nan]), [0, 0, 0, np.nan], atol=1e-8)


def test_variogram_has_the_nugget_at_every_lag_but_zero():
    model = Model(eta0=8 * np.pi, dim=3, nugget=0.5)
    assert_allclose(model.variogram([[0, 1e-12], [1, -1]]), [[0, 0.5], [1.5 - np.exp(-1)] * 2], atol=1e-11)
    assert model.covariance(0) == pytest.approx(1)


@every_dim
def test_spectral_density_is_the_papers_and_stops_at_the_cutoff(dim):
    k = np.array([0, 0.3, 2, 4.1])
    expected = 3 * 2**dim / (1 - 1.5 * (2 * k) ** 2 + (2 * k) ** 4) * (k < 4)
    assert_allclose(Model(eta0=3, eta1=-1.5, xi=2, kc=4, dim=dim).spectral_density(k), expected)


@every_dim
@pytest.mark.parametrize("kc", [4, np.inf])
def test_stochastic_constraints_are_the_papers_sums_of_variograms(dim, kc):
    lags = 0.6 * np.array([0, 1, np.sqrt(2), 2])
    if kc < np.inf:
        c = 3 * np.array([textbook.integrated_covariance(r, 0.5, kc, dim) for r in lags])
    else:
        c = 3 * textbook.closed_covariance(lags, 0.5, dim)
    gamma = c[0] - c[1:]
    expected = c[0], 2 * dim * gamma[0], gamma @ [8 * dim**2, -4 * dim * (dim - 1), -2 * dim]
    found = Model(eta0=3, eta1=0.5, kc=kc, dim=dim).constraints(0.6)
    assert_allclose([found.S0, found.phi1, found.phi2], expected, rtol=1e-8)


@every_dim
def test_constraints_at_a_tiny_step_are_the_spectrums_moments(dim):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    k = nodes + 1
    density = weights * k ** (dim - 1) / (1 + k**2 + k**4)
    found, step = Model(eta1=1, kc=2, dim=dim).constraints(1e-5), 1e-5
    assert found.phi1 / found.S0 / step**2 == pytest.approx(density @ k**2 / density.sum(), rel=1e-7)
    assert found.phi2 / found.S0 / step**4 == pytest.approx(density @ k**4 / density.sum(), rel=1e-7)


def test_normalisation_at_eta1_two_in_the_plane_is_the_integral():
    assert Model(eta0=7, eta1=2, xi=2, kc=1.5).normalisation == pytest.approx(1 - 1 / (1 + 9))


@pytest.mark.parametrize("eta1", [-2, -2.5, -100])
def test_eta1_below_minus_two_is_permissible_up_to_the_spectrums_pole(eta1):
    bound = np.sqrt((-eta1 - np.sqrt(eta1**2 - 4)) / 2)
    assert Model(eta1=eta1, kc=0.999 * bound).variance > 0
    with pytest.raises(InputError, match="eta1"):
        Model(eta1=eta1, kc=1.001 * bound)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("eta0", value) for value in (0, -1, np.nan, np.inf, "1", None)],
        *[("eta1", -2), ("xi", 0), ("xi", np.inf), ("kc", 0), ("dim", 4), ("dim", 1.5), ("nugget", -1e-9)],
        *[("anisotropy_ratio", 0.5), ("anisotropy_angle", np.inf), ("vertical_ratio", 3)],
    ],
)
def test_impermissible_parameter_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        Model(**{name: value})


def test_model_is_immutable_hashable_and_picklable():
    model = Model(eta1=5, anisotropy_ratio=2, anisotropy_angle=-30)
    assert model.anisotropy_angle == 150
    assert {pickle.loads(pickle.dumps(model))} == {model}
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.xi = 2


def test_repr_rebuilds_the_model():
    model = Model(eta0=3, xi=0.25, anisotropy_ratio=2, anisotropy_angle=30)
    assert eval(repr(model), {"Model": Model, "inf": np.inf}) == model


def test_energy_of_a_wave_is_its_power_over_the_spectrum():
    x, k = np.linspace(0, 40 * np.pi, 20_001), 1.5
    wave, model = synthetic.mesh(x=x) + np.sin(k * x), Model(eta0=3, eta1=-1, xi=0.8, dim=1)
    expected = x[-1] / 2 * (1 - (k * 0.8) ** 2 + (k * 0.8) ** 4) / (2 * 3 * 0.8)
    assert model.energy(wave) == pytest.approx(expected, rel=1e-3)


def test_energy_of_a_plain_array_is_the_sum_of_its_finite_differences():
    v = np.random.default_rng(0).standard_normal((6, 7))
    gradient = np.mean(np.diff(v, axis=0) ** 2) + np.mean(np.diff(v, axis=1) ** 2)
    laplacian = v[2:, 1:-1] + v[:-2, 1:-1] + v[1:-1, 2:] + v[1:-1, :-2] - 4 * v[1:-1, 1:-1]
    expected = v.size * (np.mean(v**2) + 5 * 2**2 * gradient + 2**4 * np.mean(laplacian**2)) / (2 * 3 * 2**2)
    assert Model(eta0=3, eta1=5, xi=2).energy(v) == pytest.approx(expected)


def test_anisotropic_energy_is_the_isotropic_one_of_the_stretched_grid():
    grid = synthetic.on_grid(synthetic.mesh(y=np.arange(8.0), x=np.arange(9.0)), length=3)
    stretched = Model().energy(grid.assign_coords(x=3 * grid.x))
    assert Model(anisotropy_ratio=3, anisotropy_angle=90).energy(grid) == pytest.approx(stretched)


def test_energy_broadcasts_lazily_over_an_ensemble():
    grid = synthetic.on_grid(synthetic.mesh(y=np.arange(8.0), x=np.arange(9.0)), length=3)
    energies = Model().energy((grid * xr.DataArray([1, 2], dims="member")).chunk(x=4))
    assert energies.chunks
    assert_allclose(energies, Model().energy(grid) * np.array([1, 4]))


def test_energy_refuses_scattered_points(base):
    with pytest.raises(InputError, match="regular"):
        Model().energy(base)


def test_range_of_the_exponential_model_is_xi_times_log_twenty():
    assert Model(eta1=2, xi=7, dim=3).range == pytest.approx(7 * np.log(20))


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    "eta1, kc", [(-1.99, np.inf), (-1.5, 2), (-5, 0.1), (2, 0.01), (1e4, np.inf), (1e6, 3)]
)
def test_range_is_where_the_correlation_first_falls_to_a_twentieth(dim, eta1, kc):
    model = Model(eta1=eta1, xi=3, kc=kc, dim=dim)
    correlations = model.correlation(model.range * np.linspace(0, 1, 200))
    assert correlations[-1] == pytest.approx(0.05) and correlations[:-1].min() > 0.05
