"""Facts that hold for any input, on examples that are the same in every run."""

import os
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from hypothesis import HealthCheck, Phase, assume, given, settings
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
FEWEST = 8
seeds = st.integers(0, 2**32)


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@st.composite
def columns(draw, n, bound, spread=False):
    """Smooth, tied, skewed or clustered numbers of any scale and offset, with a few wild ones.

    With `spread` there are no wild ones, and the offset does not round their differences away.
    """
    u = np.random.default_rng(draw(seeds)).permutation((np.arange(n) + 0.5) / n)
    u += np.random.default_rng(draw(seeds)).uniform(-0.5, 0.5, n) / n
    shapes = [u, np.sort(u), np.rint(3 * u), u**20, np.rint(2 * u) + 1e-9 * u]
    shape, scale = (
        draw(st.sampled_from(shapes if spread else [*shapes, 0 * u])),
        draw(powers(-30, 30) | st.just(1.0)),
    )
    offset = draw(st.sampled_from([0, 1, 1e6]))
    if spread:
        return scale * (shape + offset)
    values = scale * shape + offset
    wild = draw(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=2))
    values[: len(wild)] = wild
    return np.clip(values, -bound, bound)


@st.composite
def any_data(draw, sizes=(FEWEST + 3, 40)):
    """Data in more than one place, and by default enough of them for any trend."""
    n, names = draw(st.integers(*sizes)), draw(st.sampled_from(["xy", "x", "xyz", ("lon", "lat")]))
    first, *others = names
    coords = {name: draw(columns(n, 90 if name == "lat" else 1e59)) for name in others}
    coords[first] = draw(columns(n, 1e59, spread=True))
    if first == "lon":
        # Longitudes wrap, and mean nothing at a pole.
        coords = {
            "lon": 300 * (coords["lon"] - coords["lon"].min()) / np.ptp(coords["lon"]),
            "lat": 0.99 * coords["lat"],
        }
    places = np.array(list(coords.values()))
    assume(np.ptp(places, axis=1).max() > 1e-12 * np.abs(places).max())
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


def suited(data, keywords):
    """The data, made positive if the keywords ask for a transform."""
    return np.clip(abs(data), 1e-30, 1e30) if "transform" in keywords else data


@seeded
@given(any_data(), options, st.sampled_from(["auto", 5]))
def test_any_valid_data_give_a_finite_map_with_ordered_errors(data, keywords, neighbours):
    found = spartan.krige(suited(data, keywords), between(data), neighbours=neighbours, **keywords)
    assert all(np.isfinite(found[name]).all() for name in MAPS)
    assert (found.standard_error >= found.field_standard_error).all()
    assert (found.field_standard_error >= 0).all()


@seeded
@given(any_data(), options)
def test_any_valid_data_give_finite_scores_and_draws(data, keywords):
    data = suited(data, keywords)
    fit = spartan.fit(data, **keywords)
    scores = spartan.cross_validate(data, model=fit)
    assert all(0 <= scores[name] < np.inf for name in ("rmse", "mae", "crps", "coverage95"))
    assert np.isfinite(spartan.simulate(fit, between(data), given=data, seed=0)).all()


@seeded
@given(
    any_data(),
    st.sampled_from(["triangular", "gaussian"]),
    st.sampled_from(["neighbours", "delaunay", "median"]),
    st.sampled_from(["asymptotic", "solve"]),
    st.booleans(),
)
def test_any_valid_data_give_finite_constraints_or_a_status(data, kernel, step, bandwidth, decluster):
    if bandwidth == "solve":
        # Only points that fill their region are sure to have a bandwidth that gives their step.
        data = synthetic.scattered(data.size).copy(data=data.values)
    found = spartan.constraints(data, kernel=kernel, step=step, bandwidth=bandwidth, decluster=decluster)
    assert all(0 <= found[name] < np.inf for name in ("S0", "phi1", "step"))
    assert np.isfinite(found.phi2) or found.status != 0


@pytest.mark.parametrize("step", ["lattice", 1.0])
@seeded
@given(columns(30, 1e59))
def test_any_values_on_a_lattice_give_finite_constraints(step, values):
    grid = synthetic.mesh(y=np.arange(5.0), x=np.arange(6.0))
    found = spartan.constraints(grid.copy(data=values.reshape(5, 6)), step=step)
    assert all(0 <= found[name] < np.inf for name in ("S0", "phi1", "step"))


@seeded
@given(any_data((4, FEWEST - 1)))
def test_any_few_data_are_refused_as_too_few(data):
    with pytest.raises(spartan.InputError, match="Too few points"):
        spartan.fit(data)


@seeded
@given(any_data(), st.sampled_from(["log", "box-cox"]))
def test_any_negative_datum_is_refused_under_a_transform(data, transform):
    data[3] = -1
    with pytest.raises(spartan.InputError, match="needs positive values"):
        spartan.fit(data, transform=transform)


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
