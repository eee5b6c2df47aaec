"""The constraints and the paper's fit of an ensemble, against each member alone and against SciPy."""

import tracemalloc

import numpy as np
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import meaning, one_warning
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import gamma, j0
from synthetic import GLOBE, PLANE

import spartan
from spartan.core.adapt import fitting
from spartan.core.constraints import estimators
from spartan.core.constraints.screening import suspicious
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample
from spartan.labelled.verbs import fit as fit_verb

PAPER = {"method": "constraints", "nugget": 0, "anisotropy": None}
quiet = pytest.mark.filterwarnings("ignore::spartan.SpartanWarning")


def papers_fit(data, **keywords):
    return spartan.fit(data, **PAPER | keywords)


def awkward(members, sites=None, model=PLANE):
    """An ensemble with shared gaps, gaps of one member, and members that are constant, empty or huge."""
    data = synthetic.drawn(model, synthetic.scattered(150) if sites is None else sites, members=members)
    data[1:4, :20], data[4, ::3], data[5], data[6] = np.nan, np.nan, 7.0, np.nan
    data[7] = 1e30 * (data[7] + 100)
    return data


@quiet
@pytest.mark.parametrize("verb", [spartan.constraints, papers_fit])
def test_every_bit_of_a_member_is_the_same_in_any_company_chunks_and_threads(verb):
    data = awkward(147)
    whole = verb(data, threads=1)
    xr.testing.assert_equal(verb(data, threads=2), whole)
    xr.testing.assert_equal(verb(data.chunk(member=(3, 10, 1, 5, 128))).compute(), whole)
    for member in 0, 2, 4, 5, 7, 146:
        xr.testing.assert_equal(verb(data[member]), whole.isel(member=member))
    assert meaning(whole.status[4:8]) == ["success", "constant_field", "no_valid_values", "success"]


@quiet
@pytest.mark.parametrize(
    "keywords",
    [
        {"nugget": 0.01, "bounds": (-9, None), "beta": 2},
        {"trend": "linear", "decluster": True, "error": 0.05},
        {"fixed": {"eta0": 3, "eta1": -2.5}},
        {"fixed": {"eta1": 2, "xi": 0.1, "kc": np.inf}},
        {"sphere": True, "trend": "linear"},
    ],
    ids=str,
)
def test_batch_gives_every_variable_that_the_general_fit_gives(keywords, monkeypatch):
    keywords = {**keywords, "outliers": "keep"}
    data = awkward(10, synthetic.stations(150), GLOBE) if keywords.pop("sphere", False) else awkward(10)
    found = papers_fit(data, **keywords)
    monkeypatch.setattr(fit_verb, "is_exact", lambda options: False)
    xr.testing.assert_allclose(found, papers_fit(data, **keywords), rtol=1e-7, atol=1e-11)


def test_only_members_that_may_hold_an_outlier_leave_the_batch(monkeypatch):
    data = synthetic.drawn(PLANE, synthetic.scattered(200), members=60)
    data[17, 33] += 4
    general, fitted = fitting.fit, []
    monkeypatch.setattr(fitting, "fit", lambda *arguments: fitted.append(1) or general(*arguments))
    with one_warning("row 33"):
        found = papers_fit(data, outliers="drop")
    assert len(fitted) <= 3
    assert np.flatnonzero(found.outlier_count).tolist() == [17]
    assert_allclose(found.xi[17], papers_fit(data[17].drop_isel(point=33)).xi)


@pytest.mark.parametrize(
    ("model", "size"),
    [(spartan.Model(eta0=12, xi=0.05, nugget=0.3), 9), (PLANE, 3), (spartan.Model(xi=0.2, kc=12), 0.01)],
    ids=["noisy", "rough", "smooth"],
)
def test_screen_passes_gaussian_members_and_stops_those_with_outliers(model, size):
    data = synthetic.drawn(model, synthetic.scattered(300), members=200)
    data[:10, 5] += size
    data[10:20, :30] -= 10 * size
    coords = textbook.positions(data).T
    found = suspicious(Sample(Sites(coords, False, coords[:0]), data.values), 1)
    assert found[:20].all()
    assert found[20:].mean() < (0.03 if model.nugget else 0.5)


def test_amount_ten_times_too_small_is_still_found():
    data = np.exp(0.6 * synthetic.drawn(PLANE, synthetic.scattered(200)))
    row = int(abs(data - data.quantile(0.2)).argmin("point"))
    data[row] /= 10
    with one_warning(f"row {row}"):
        assert papers_fit(data).outlier_count == 1


@quiet
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("fixed", [{}, {"eta1": 0.5}, {"eta1": 2, "kc": np.inf}], ids=str)
def test_search_ends_where_scipys_nelder_mead_does(dim, fixed):
    data = synthetic.waves(synthetic.scattered(200, dim), length=0.05 * dim**1.5, noise=0.2)
    sample = {name: float(value) for name, value in spartan.constraints(data).items()}
    a, free = sample["step"], [i for i, name in enumerate(("eta1", "xi", "kc")) if name not in fixed]
    start = np.array([1, np.log(np.sqrt(sample["S1"] / sample["S2"]) / a), np.log(2 * np.pi)])

    def parameters(x):
        whole = start.copy()
        whole[free] = x
        xi, kc = np.exp(np.clip(whole[1:], -12, 12))
        return {"eta1": whole[0], "xi": xi * a, "kc": kc / a} | fixed

    def distance(x):
        try:
            model = spartan.Model(dim=dim, **parameters(x))
        except spartan.InputError:
            return 1e300
        s0, phi1, phi2 = model.constraints(a)
        z1, z2 = sample["S0"] / sample["phi1"] * phi1 / s0, sample["phi1"] / sample["phi2"] * phi2 / phi1
        return (1 - model.normalisation) ** 2 + (1 - z1) ** 2 + (1 - z2) ** 2

    simplex = start[free] + np.vstack([np.zeros(len(free)), np.eye(len(free)) / 4])
    options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-12, "maxfev": 3000}
    expected = minimize(distance, start[free], method="Nelder-Mead", options=options)
    found = papers_fit(data, fixed=fixed)
    assert {name: float(found[name]) for name in ("eta1", "xi", "kc")} == pytest.approx(
        parameters(expected.x)
    )
    assert float(found.distance) == pytest.approx(expected.fun, abs=1e-13)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    ("eta1", "cutoff", "step"),
    [(1, 6, 1), (-1.99, 3, 0.4), (-3, 0.6, 5), (1e4, 2, 19), (2, 39.9, 1), (2, 40.1, 1), (50, 3, 30)],
)
def test_model_constraints_equal_the_bessel_integrals(dim, eta1, cutoff, step):
    wave = {1: np.cos, 2: j0, 3: lambda t: np.sinc(t / np.pi)}[dim]

    def integral(weight):
        def term(u):
            return u ** (dim - 1) / (1 + eta1 * u**2 + u**4) * weight(u * step)

        total = quad(term, 0, cutoff, points=[0.01, min(1, cutoff / 2)], limit=500, epsabs=0, epsrel=1e-12)[0]
        return 2 * total / (2**dim * np.pi ** (dim / 2) * gamma(dim / 2))

    one, diagonal, two = (integral(lambda t, r=r: 1 - wave(r * t)) for r in (1, np.sqrt(2), 2))
    phi2 = 8 * dim**2 * one - 4 * dim * (dim - 1) * diagonal - 2 * dim * two
    found = spartan.Model(eta1=eta1, kc=cutoff, dim=dim).constraints(step)
    assert_allclose(found, [integral(lambda t: 1), 2 * dim * one, phi2], rtol=1e-9)


def errors_by_brute_force(sites, errors, **keywords):
    """φ1 and φ2 are quadratic forms, so independent errors add those of each error alone."""
    alone = xr.DataArray(np.diag(errors), sites.coords, ("member", "point"))
    return spartan.constraints(alone, **keywords)[["phi1", "phi2"]].sum("member")


@quiet
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("thinned", [False, True])
def test_own_errors_leave_the_constraints_by_their_expected_share(dim, thinned, monkeypatch):
    sites = synthetic.scattered(400, dim)
    sites = sites.assign_coords(x=sites.x**3)
    # The precise values crowd together, so the mean error is not that of a pair.
    errors = 0.01 + 0.1 * sites.x.values
    data = synthetic.waves(sites, noise=0.3).assign_coords(sd=("point", errors))
    if thinned:
        monkeypatch.setattr(
            estimators, "Budget", lambda *_: estimators.ROUGH_BUDGET._replace(exact=0, thinned=0)
        )
    plain, found = spartan.constraints(data), spartan.constraints(data, error="sd")
    expected = errors_by_brute_force(sites, errors)
    assert_allclose([plain.phi1 - found.phi1, plain.phi2 - found.phi2], [expected.phi1, expected.phi2])
    assert_allclose(plain.S0 - found.S0, np.mean(errors**2))


def test_papers_fit_matches_the_constraints_that_own_errors_leave():
    data = synthetic.waves(synthetic.scattered(100), length=0.2, noise=0.3)
    sample, fit = spartan.constraints(data, error=0.25), papers_fit(data, error=0.25)
    model = spartan.Model.from_fit(fit)
    s0, phi1, phi2 = model.constraints(float(sample.step))
    z = [model.normalisation, sample.S0 / sample.phi1 * phi1 / s0, sample.phi1 / sample.phi2 * phi2 / phi1]
    assert abs(sample.mu1 - 1) > 0.01
    assert_allclose([fit.distance, s0], [np.sum((1 - np.array(z)) ** 2), sample.S0], atol=1e-9)


def test_member_whose_errors_leave_no_field_is_refused_alone():
    data = synthetic.drawn(PLANE, synthetic.scattered(150), members=3)
    data[1] /= 100
    with one_warning("stated errors"):
        found = spartan.constraints(data, error=0.05)
    assert meaning(found.status) == ["success", "undefined_constraints", "success"]
    assert found.phi1.isnull().values.tolist() == [False, True, False]


@quiet
def test_constraints_need_less_memory_than_their_members():
    sites = synthetic.scattered(1000)
    data = xr.DataArray(np.random.default_rng(0).random((4000, 1000)), sites.coords, ("member", "point"))
    spartan.constraints(data[:2])
    tracemalloc.start()
    try:
        spartan.constraints(data, threads=1)
        assert tracemalloc.get_traced_memory()[1] < data.nbytes / 2
    finally:
        tracemalloc.stop()


def test_screen_of_a_large_sample_finds_an_outlier_at_any_site():
    one = synthetic.waves(synthetic.scattered(20_000), noise=0.2)
    values, coords = np.tile(one.values, (12, 1)), textbook.positions(one).T
    values[np.arange(10), np.arange(10)] += 2.5
    found = suspicious(Sample(Sites(coords, False, coords[:0]), values), 2)
    assert found.tolist() == [True] * 10 + [False] * 2
