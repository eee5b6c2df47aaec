"""Facts that hold for any input, on examples that are the same in every run."""

import contextlib
import os
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from outcomes import MAPS, assert_same_map

import spartan

pytestmark = pytest.mark.filterwarnings("ignore::spartan.SpartanWarning")
# For a longer search, set SPARTAN_EXAMPLES.
seeded = settings(
    max_examples=int(os.environ.get("SPARTAN_EXAMPLES", 40)),
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
seeds = st.integers(0, 2**32)


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@st.composite
def columns(draw, n, bound):
    """Smooth, tied, skewed or clustered numbers of any scale and offset, with a few wild ones."""
    u = np.random.default_rng(draw(seeds)).random(n)
    shape = draw(st.sampled_from([u, np.sort(u), np.rint(3 * u), u**20, np.rint(2 * u) + 1e-9 * u, 0 * u]))
    values = draw(st.just(1.0) | powers(-30, 30)) * shape + draw(st.sampled_from([0, 1, 1e6]))
    wild = draw(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=2))
    values[: len(wild)] = wild
    return np.clip(values, -bound, bound)


@st.composite
def any_data(draw):
    n, names = (
        draw(st.integers(8, 40) | st.integers(2, 8)),
        draw(st.sampled_from(["xy", "x", "xyz", ("lon", "lat")])),
    )
    coords = {name: draw(columns(n, 90 if name == "lat" else 1e59)) for name in names}
    return spartan.points(draw(columns(n, 1e59)), **coords)


@st.composite
def models(draw, dim):
    xi = draw(powers(-2, 1))
    return spartan.Model(
        eta1=draw(powers(-2, 4)) - 2,
        xi=xi,
        kc=draw(st.just(np.inf) | powers(-0.5, 2)) / xi,
        dim=dim,
        anisotropy_ratio=draw(st.floats(1, 10)) if dim > 1 else 1,
        anisotropy_angle=draw(st.floats(0, 180)),
    )


options = st.fixed_dictionaries(
    {},
    optional={
        "method": st.just("constraints"),
        "nugget": st.just(0),
        "trend": st.just("linear"),
        "transform": st.sampled_from(["log", "box-cox"]),
    },
)


def between(data):
    return data.assign_coords({name: (data[name] + data[name].values[::-1]) / 2 for name in data.coords})


@seeded
@given(any_data(), options, st.sampled_from(["auto", 5]))
def test_any_finite_data_give_a_finite_map_with_ordered_errors_or_an_input_error(data, keywords, neighbours):
    with contextlib.suppress(spartan.InputError):
        found = spartan.krige(data, between(data), neighbours=neighbours, **keywords)
        assert all(np.isfinite(found[name]).all() for name in MAPS)
        assert (found.standard_error >= found.field_standard_error).all()
        assert (found.field_standard_error >= 0).all()


@seeded
@given(any_data(), options)
def test_any_finite_data_give_finite_scores_and_draws_or_an_input_error(data, keywords):
    with contextlib.suppress(spartan.InputError):
        fit = spartan.fit(data, **keywords)
        scores = spartan.cross_validate(data, model=fit)
        assert all(0 <= scores[name] < np.inf for name in ("rmse", "mae", "crps", "coverage95"))
        assert np.isfinite(spartan.simulate(fit, between(data), given=data, seed=0)).all()


@seeded
@given(
    any_data(),
    st.sampled_from(["triangular", "gaussian"]),
    st.sampled_from(["neighbours", "delaunay", "median", "lattice", 1.0]),
    st.sampled_from(["asymptotic", "solve"]),
    st.booleans(),
)
def test_any_finite_data_give_finite_constraints_a_status_or_an_input_error(
    data, kernel, step, bandwidth, decluster
):
    with contextlib.suppress(spartan.InputError):
        found = spartan.constraints(data, kernel=kernel, step=step, bandwidth=bandwidth, decluster=decluster)
        assert all(0 <= found[name] < np.inf for name in ("S0", "phi1", "step"))
        assert np.isfinite(found.phi2) or found.status != 0


@seeded
@given(st.integers(1, 3).flatmap(models), seeds)
def test_any_permissible_model_is_positive_semidefinite(model, seed):
    points = np.random.default_rng(seed).random((20, model.dim))
    matrix = model.correlation(np.linalg.norm(points[:, None] - points, axis=2))
    assert np.linalg.eigvalsh(matrix).min() > -1e-7


@seeded
@given(models(2), seeds, st.floats(0, 360), powers(-6, 6), st.floats(-1e4, 1e4), st.sampled_from(["all", 9]))
def test_kriging_ignores_shifts_rotations_scaling_and_shuffling(
    model, seed, degrees, scale, shift, neighbours
):
    model = replace(model, eta0=1 / model.variance, nugget=0.01)
    data, target = synthetic.waves(synthetic.scattered(30, seed=seed)), synthetic.scattered(5, seed=seed)

    def moved(sites):
        place = scale * (shift + (sites.x + 1j * sites.y) * np.exp(1j * np.radians(degrees)))
        return sites.assign_coords(x=place.real, y=place.imag)

    angle = model.anisotropy_angle + degrees
    other = replace(model, xi=scale * model.xi, kc=model.kc / scale, anisotropy_angle=angle)
    shuffled = data[np.random.default_rng(seed).permutation(30)]
    found = spartan.krige(moved(shuffled), moved(target), model=other, neighbours=neighbours)
    assert_same_map(found, spartan.krige(data, target, model=model, neighbours=neighbours), 1e-5)


@settings(seeded, max_examples=seeded.max_examples // 3)
@given(seeds, st.integers(1, 3), powers(-6, 6), powers(-9, 9), st.floats(-1e3, 1e3))
def test_default_map_ignores_units_origins_and_the_order_of_rows(seed, dim, length, unit, shift):
    data = synthetic.waves(synthetic.scattered(60, dim, seed), length=0.3, seed=seed)
    moved = (unit * (data + shift)).assign_coords(
        {name: length * (data[name] - shift) for name in data.coords}
    )
    found = spartan.krige(moved[np.random.default_rng(seed).permutation(60)], between(moved))
    assert_allclose(found.prediction / unit - shift, spartan.krige(data, between(data)).prediction, atol=1e-4)
