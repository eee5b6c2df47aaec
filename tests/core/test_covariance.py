"""The sum of terms, filled and solved by the kernels, against dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spartan._native import neighbours, systems
from spartan.core.model.covariance import Covariance, Structure
from spartan.core.model.table import Shape
from spartan.core.runtime.arrays import padded
from spartan.core.simulate.structures import draw_structures
from spartan.core.solve.local import weights_of
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree

N = 30
EXPONENTIAL = Shape(3, 2.0)
RICH = Covariance(
    (
        Structure(
            EXPONENTIAL,
            np.array([[2, 0.5, -1], [0, 3, 0.3], [0, 0, 1.5]]),
            np.array([[1, 0.6], [0.6, 2]]),
            0.7,
        ),
        Structure(
            EXPONENTIAL, np.array([[1, 0.2], [0, 0.8]]), np.array([[0.5, -0.2], [-0.2, 0.3]]), 0.1, "a"
        ),
        Structure(None, 1e9 * np.eye(2), np.array([[0.2, 0.1], [0.1, 0.4]]), 2.0),
        Structure(None, np.zeros((0, 0)), np.full((2, 2), 0.3), 1.0),
        Structure(EXPONENTIAL, np.triu(np.full((7, 7), 0.3)), np.eye(2), 0.0, "b", "u", 1.0),
    ),
    axes=3,
    nuggets=(0.05, 0.2),
    own=0.5,
    columns={"a": 2, "u": 5, "b": 6},
)


def direction(kind, structure=0, a=0, b=0):
    return kind, structure, a, b


def pack(directions):
    return np.array([(systems.KINDS[kind], *rest) for kind, *rest in directions], np.int32)


def points():
    """Rows of x, y, time, variable, own noise and the columns, with each site measured three times."""
    rng = np.random.default_rng(0)
    sites = np.repeat(rng.random((2, N // 3)), 3, axis=1)
    return np.vstack([sites, rng.random(N), rng.integers(2, size=N), rng.random((14, N))])


def dense(covariance, rows):
    lags, variable = rows[:3, :, None] - rows[:3, None], rows[3].astype(int)
    total = np.diag(np.take(covariance.nuggets, variable) + covariance.own * rows[4])
    for shape, metric, sills, rate, vectors, places, _ in covariance.structures:
        at = rows[[0, 1, 7, 8, 9, 10, 11]] if places else rows[: len(metric)]
        distance = np.linalg.norm(np.tensordot(metric, at[:, :, None] - at[:, None], 1), axis=0)
        a = {"": np.ones((1, rows.shape[1])), "a": rows[5:7], "b": rows[12:]}[vectors]
        factor = sills[np.ix_(variable, variable)] * np.exp(-rate * np.abs(lags[2])) * (a.T @ a)
        total += factor * (np.exp(-distance) if shape else distance < 1)
    return total


def test_dense_matrix_is_the_sum_of_its_terms():
    assert_allclose(RICH.tabulate(np.ones(3)).among(points()), dense(RICH, points()), atol=1e-9)


def test_variance_differs_from_point_to_point():
    rows = points()
    rows[3] = 0
    assert_allclose(RICH.variance(rows) + RICH.noise(rows), dense(RICH, rows).diagonal())


def test_draws_have_the_covariance_of_every_kind_of_structure():
    generators = [np.random.default_rng(seed) for seed in range(4000)]
    expected = dense(RICH, points()) - np.diag(RICH.noise(points()))
    draws, sizes = draw_structures(RICH, points(), generators, 1), np.sqrt(expected.diagonal())
    assert np.abs((draws.T @ draws / len(draws) - expected) / np.outer(sizes, sizes)).max() < 0.08


def test_batched_weights_solve_the_same_matrix():
    rows, matrix = points(), dense(RICH, points())
    index = np.tile(np.arange(19, dtype=np.int32), (11, 1))
    weights, variance = weights_of(RICH.tabulate(np.ones(3)), rows, rows[:, 19:], index)
    expected = np.linalg.solve(matrix[:19, :19], matrix[:19, 19:])
    assert_allclose(weights, expected.T, atol=1e-8)
    prior = matrix.diagonal()[19:] - RICH.noise(rows)[19:]
    assert_allclose(variance, prior - (expected * matrix[:19, 19:]).sum(axis=0), atol=1e-8)


def changed(along, step):
    kind, t, a, b = along
    term, pair = RICH.structures[t], np.zeros((7, 7))
    pair[a, b] = pair[b, a] = step
    if kind == "form":
        n = len(term.metric)
        form = np.eye(n) + (pair if a == b else pair / 2)[:n, :n]
        term = term._replace(metric=np.linalg.cholesky(form).T @ term.metric)
    term = term._replace(
        sills=term.sills + (kind == "sill") * pair[:2, :2], rate=term.rate + (kind == "rate") * step
    )
    return RICH._replace(
        structures=(*RICH.structures[:t], term, *RICH.structures[t + 1 :]),
        nuggets=tuple(RICH.nuggets + (kind == "nugget") * pair.diagonal()[:2]),
        own=RICH.own + (kind == "own") * step,
    )


def test_with_every_neighbour_the_sums_and_their_slopes_are_those_of_the_exact_likelihood():
    directions = [
        direction("form", 0, 0, 2), direction("form", 0, 2, 2), direction("form", 1, 0, 1),
        direction("rate", 0), direction("rate", 2), direction("sill", 1, 0, 1), direction("sill", 2, 1, 1),
        direction("nugget", 0, 1, 1), direction("own"), direction("form", 4, 1, 6), direction("rate", 1),
    ]  # fmt: skip
    tree = Tree(points()[:3])
    rows, values = tree.sorted(points()), np.random.default_rng(1).normal(size=N)
    sample = Conditionals.choose(Ordering.of(tree), rows, np.column_stack([np.ones(N), values]), 1, N, N, 1)
    (block,), q = sample.blocks, len(directions)
    filler, out = RICH.tabulate(np.ones(3), directions=pack(directions)).filler, np.empty(q * q + 5 * (1 + q))
    at, innovations = block.rows[:, None], np.empty((N, 1))
    systems.vecchia_sums(filler, rows, block.targets, block.nearest, at, sample.columns, 1, out, innovations)

    def exact(covariance):
        matrix = dense(covariance, rows[:, :N])
        return np.array([np.linalg.slogdet(matrix)[1], values @ np.linalg.solve(matrix, values)])

    slopes = [(exact(changed(d, 1e-5)) - exact(changed(d, -1e-5))) / 2e-5 for d in directions]
    found = np.column_stack([out[: 1 + q], out[-1 - q :]])
    assert_allclose(found, [exact(RICH), *slopes], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("axes", [2, 3])
def test_fused_loop_agrees_with_the_general_one(axes):
    rng = np.random.default_rng(axes)
    rows, index = padded(axes, N), np.tile(np.arange(12, dtype=np.int32), (N - 12, 1))
    rows[:, :N] = rng.random((axes, N))
    table = Shape(axes, 5.0, 30.0).table(10.0, 0.1, True, True)
    term = (
        *table,
        np.triu(rng.random((axes, axes)) + 1) * [[1, 1, 0][:axes], [1, 1, 0][:axes], [1] * axes][:axes],
    )
    kinds = [("nugget",), ("form", 0, 0, 1), ("form", 0, axes - 1, axes - 1), ("shape",), ("cutoff",)]
    directions, results = pack([direction(*kind) for kind in kinds]), np.empty((2, 25 + 6 * 5))
    columns = np.column_stack([np.ones(N), rng.normal(size=N)])
    for fuse, sums in zip((True, False), results, strict=True):
        filler = systems.Filler(
            [(*term, np.ones((1, 1)), 0, range(0), range(0))], axes, np.array([0.1]), 0, directions, fuse
        )
        at = np.arange(12, N, dtype=np.int32)[:, None]
        systems.vecchia_sums(
            filler, rows, rows[:, 12:N].copy(), index, at, columns, 1, sums, np.empty((N - 12, 1))
        )
    assert np.abs(results[0]).min() > 0
    assert_allclose(*results, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("axes", [4, 5])
def test_search_measures_along_every_axis(axes):
    rng = np.random.default_rng(axes)
    cloud, queries = rng.random((axes, 500)) * np.arange(1, axes + 1)[:, None], rng.random((axes, 40))
    tree = Tree(cloud)
    distances = np.linalg.norm(cloud[:, None] - queries[:, :, None], axis=0)
    assert (tree.order[tree.nearest(queries, 7)] == np.argsort(distances, axis=1)[:, :7]).all()


def test_kernels_refuse_arrays_that_do_not_fit():
    rows, table, tree = points(), RICH.tabulate(np.ones(3)), Tree(points()[:2])
    index = np.zeros((N, 4), np.int32)
    for bad in (
        lambda: weights_of(table, rows[:4], rows, index),
        lambda: weights_of(table, rows, rows[:, :5], index),
        lambda: weights_of(table, rows, rows, index + N),
        lambda: systems.accumulate(index, np.ones((N, 3)), np.ones((N, 1)), np.ones((N, 1))),
        lambda: neighbours.nearest(tree.nodes, rows[:2], rows[:2], tree.nudge, index, np.zeros(N)),
        lambda: RICH.tabulate(np.ones(3), directions=pack([direction("form", 1, 0, 2)])),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            bad()
