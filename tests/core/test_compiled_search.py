"""The compiled likelihood against dense NumPy, and the work that slices share."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_allclose

import spartan
from spartan.core.fit.family import BAND, LEVEL, SHEAR, STRETCH, VERTICAL, Family
from spartan.core.fit.likelihood import Likelihood
from spartan.core.fit.sum_family import SumFamily
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree
from spartan.core.terms.advection import Advection
from spartan.core.terms.slow import Slow

CASES = {
    "plane": {},
    "line": {"dim": 1, "fixed": {"anisotropy_ratio": 1.0}},
    "volume": {"dim": 3},
    "sphere with depth": {"dim": 3, "spherical": True},
    "band limit": {"banded": True},
    "own errors": {"own": True},
    "held nugget": {"fixed": {"nugget": 0.05, "anisotropy_angle": 30.0}},
    "held variance": {"fixed": {"eta0": 9.0, "anisotropy_ratio": 2.0}},
}


@dataclass(frozen=True)
class Uncompiled(Family):
    """The same models, which as another class are described by Python."""


def problem(case, sizes=(90, 60), threads=1, neighbours=11):
    """Pooled samples, each with a slope and two replicates."""
    terms = {"dim": 2, "spherical": False, "step": 0.1, "extent": 0.4, "fixed": {}} | CASES[case]
    terms["fixed"] = terms["fixed"] | ({"vertical_ratio": 1.0} if terms["dim"] < 3 else {})
    family, rng, samples = Family(**terms), np.random.default_rng(1), []
    for n in sizes:
        tree = Tree(
            rng.random((family.axes, n)) * (np.arange(family.axes) < family.dim + family.spherical)[:, None]
        )
        x, y = tree.points[:2, :n]
        values = np.array([np.sin(7 * x + 3 * y), np.cos(4 * x - 6 * y)]) + 0.2 * rng.standard_normal((2, n))
        points = np.vstack([tree.points, 0.02 * rng.random((int(family.own), tree.points.shape[1]))])
        columns = np.column_stack([np.ones(n), x - 0.5, *values])
        samples.append(Conditionals.choose(Ordering.of(tree), points, columns, 2, n, neighbours, 1))
    theta = np.array([0.7, 1.6, 0, 0, 0, 0, 0, 0.3])
    theta[[BAND, STRETCH, SHEAR, VERTICAL, LEVEL]] = 0.6, 0.2, -0.1, 0.3, -1.5
    return (
        Likelihood(samples, np.ones(family.axes), threads, np.eye(family.axes)),
        family,
        Uncompiled(**terms),
        theta,
    )


@pytest.mark.parametrize("case", CASES)
def test_one_term_without_python_gives_what_its_description_gives(case):
    likelihood, family, other, theta = problem(case)
    ours, theirs = likelihood.evaluate(family, theta), likelihood.evaluate(other, theta)
    assert ours.freedom == theirs.freedom
    assert_allclose([ours.value, likelihood.evaluate(family, theta, False).value], theirs.value, atol=2e-3)
    for name in "variance", "gradient", "information", "variance_slopes":
        expected = getattr(theirs, name)
        assert_allclose(getattr(ours, name), expected, atol=1e-3 * np.abs(expected).max(), err_msg=name)
    for found, expected in zip(likelihood.innovations(ours), likelihood.innovations(theirs), strict=True):
        assert_allclose(found.innovations, expected.innovations, atol=1e-4)


def with_terms(family, theta):
    """The same field with a slow term, through a time that is its last axis."""
    plane = replace(family, dim=2, fixed={"vertical_ratio": 1.0})
    layer = replace(plane, fixed={"vertical_ratio": 1.0, "nugget": 0.0})
    terms = Advection(spacing=0.1, time_step=1.0, moving_axes=2), Slow()
    whole = SumFamily.around(plane, layer=layer, terms=terms)
    return whole, whole.start(theta) + 0.1 * (np.arange(len(whole.box[0])) >= len(theta))


@pytest.mark.parametrize("case", [*CASES, "terms"])
def test_with_every_neighbour_it_is_the_dense_restricted_likelihood(case):
    likelihood, family, _, theta = problem(case.replace("terms", "volume"), (24, 17), neighbours=30)
    family, theta = with_terms(family, theta) if case == "terms" else (family, theta)

    def dense(vector):
        trial, determinant, squares, freedom = family.decode(vector.tolist()), 0, 0, 0
        for sample in likelihood.samples:
            drift, values = np.hsplit(sample.columns, [2])
            matrix = (
                family.covariance(trial).tabulate(likelihood.extent).among(sample.points[:, : len(drift)])
            )
            inverse = np.linalg.inv(matrix)
            gram = drift.T @ inverse @ drift
            residuals = values - drift @ np.linalg.solve(gram, drift.T @ inverse @ values)
            determinant += 2 * (np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(gram)[1])
            squares, freedom = (
                squares + np.sum(residuals * (inverse @ residuals)),
                freedom + 2 * (len(drift) - 2),
            )
        variance = trial.variance or squares / freedom
        fit = determinant + squares / variance + freedom * np.log(2 * np.pi * variance)
        return family.prior(vector.tolist())[0] - fit / 2

    found, steps = likelihood.evaluate(family, theta), 1e-4 * np.eye(len(theta))[family.free]
    assert found.value == pytest.approx(dense(theta), abs=2e-3)
    slopes = [(dense(theta + step) - dense(theta - step)) / 2e-4 for step in steps]
    assert_allclose(found.gradient, slopes, rtol=3e-3, atol=0.01)


@pytest.mark.parametrize("case", CASES)
def test_gradient_is_the_slope_of_the_value(case):
    likelihood, family, other, theta = problem(case)
    steps = 1e-4 * np.eye(len(theta))[family.free]
    rises = [
        np.diff([likelihood.evaluate(other, theta + s, False).value for s in (-step, step)]) for step in steps
    ]
    assert_allclose(likelihood.evaluate(family, theta).gradient, np.ravel(rises) / 2e-4, rtol=3e-3, atol=0.03)


@pytest.mark.parametrize("case", CASES)
def test_both_searches_reach_one_top(case):
    likelihood, family, other, theta = problem(case)
    (ours, converged), (theirs, _) = likelihood.maximise(family, theta), likelihood.maximise(other, theta)
    assert converged and ours.value > likelihood.evaluate(family, theta).value + 1
    assert ours.value == pytest.approx(theirs.value, abs=0.05)


def test_blocks_shared_among_threads_give_the_same_bits():
    likelihood, family, _, theta = problem("plane", sizes=(1700,))
    one, three = (replace(likelihood, threads=t).maximise(family, theta)[0] for t in (1, 3))
    assert one.value == three.value and np.array_equal(one.theta, three.theta)


@pytest.mark.parametrize("repeats", [0, 15])
def test_member_fits_as_it_would_alone(repeats):
    sites = synthetic.scattered(110)
    sites = sites[np.r_[:110, :repeats]]
    members = [synthetic.waves(sites, 0.25, seed=seed) for seed in range(3)]
    together = spartan.fit(xr.concat(members, "member"))
    for i, member in enumerate(members):
        xr.testing.assert_equal(together.isel(member=i), spartan.fit(member))
