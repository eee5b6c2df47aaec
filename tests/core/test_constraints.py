"""The sample constraints against sums over every pair."""

import itertools

import numpy as np
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import meaning, one_warning
from scipy.integrate import quad
from scipy.spatial import ConvexHull, Delaunay
from scipy.spatial.distance import cdist, pdist

import spartan
from spartan.core.constraints.smoothing import KERNELS

SHAPES = {
    "triangular": lambda s: np.maximum(1 - s, 0),
    "quadratic": lambda s: np.maximum(1 - s**2, 0),
    "gaussian": lambda s: np.exp(-(s**2)),
    "tricube": lambda s: np.maximum(1 - s**3, 0) ** 3,
}
every_space = pytest.mark.parametrize("space", [1, 2, 3, "sphere"])


def sample(space, n=257):
    if space == "sphere":
        return synthetic.waves(synthetic.stations(n, lon=(150, 210)), length=500, noise=0.5), 2
    return synthetic.waves(synthetic.scattered(n, space), noise=0.5), space


def moment_ratio(kernel, order, dim):
    top = 10 if kernel == "gaussian" else 1
    high, low = (quad(lambda s, j=j: s ** (j - 1) * SHAPES[kernel](s), 0, top)[0] for j in (dim + order, dim))
    return high / low


def averages(data, kernel, bandwidth):
    """The kernel averages of the squared increment, the squared lag and the lag to the fourth."""
    lags = pdist(textbook.positions(data))
    terms = [pdist(data.values[:, None], "sqeuclidean"), lags**2, lags**4]
    return np.average(terms, axis=1, weights=SHAPES[kernel](lags / bandwidth))


def brute_force(data, dim, kernel, step, h1, h2):
    c1, c2, c3 = 2 * dim, 8 * dim**2, 4 * dim * (dim - 1)
    f, s2, s4 = np.transpose([averages(data, kernel, h2 * r) for r in (1, np.sqrt(2), 2)])
    above = (c2 + 8 * c1) * s4[0] + c1 * s4[0] * s2[2] / s2[0] - c1 * s4[2]
    mu2 = above / (c3 * s4[1] - c3 * s4[0] * s2[1] / s2[0]) if c3 else 0
    mu1 = (c3 * mu2 * s2[1] + c1 * s2[2]) / (c2 * s2[0])
    phi1, phi2 = dim * averages(data, kernel, h1)[0], (c2 * mu1 * f[0] - c3 * mu2 * f[1] - c1 * f[2]) / 2
    return {"phi1": phi1, "phi2": phi2, "S1": phi1 / step**2, "S2": phi2 / step**4, "mu1": mu1, "mu2": mu2}


def assert_brute_force(found, data, dim, kernel="triangular"):
    expected = brute_force(data, dim, kernel, *(float(found[name]) for name in ("step", "h1", "h2")))
    actual = {name: float(found[name]) for name in expected}
    assert actual == pytest.approx(expected, rel=1e-5 if kernel == "gaussian" else 1e-8)


@every_space
@pytest.mark.parametrize("kernel", SHAPES)
@pytest.mark.parametrize("bandwidth", ["asymptotic", "solve"])
def test_constraints_equal_the_sum_over_all_pairs(space, kernel, bandwidth):
    data, dim = sample(space)
    found = spartan.constraints(data, kernel=kernel, bandwidth=bandwidth)
    assert_brute_force(found, data, dim, kernel)
    assert_allclose([found.S0, found["mean"], found.n, found.status], [data.var(), data.mean(), data.size, 0])
    for order, h in (2, float(found.h1)), (4, float(found.h2)):
        solved = bandwidth == "solve"
        lag = averages(data, kernel, h)[order // 2] if solved else h**order * moment_ratio(kernel, order, dim)
        assert lag ** (1 / order) == pytest.approx(float(found.step), rel=1e-6)


@every_space
@pytest.mark.parametrize("rule", ["neighbours", "median", "rms"])
def test_step_is_an_average_of_the_distances_to_near_neighbours(space, rule):
    data, dim = sample(space)
    points = textbook.positions(data)
    near = np.sort(cdist(points, points))[:, 1 : 1 + {1: 3, 2: 9, 3: 22}[dim]]
    power = 2 if rule == "rms" else dim
    found = spartan.constraints(data, step=rule)
    assert_allclose(found.step, np.median(near) if rule == "median" else np.mean(near**power) ** (1 / power))
    assert_brute_force(found, data, dim)


@every_space
def test_delaunay_step_is_the_power_mean_of_the_edges(space):
    data, dim = sample(space)
    points = textbook.positions(data)
    if dim == 1:
        lengths = np.diff(np.sort(points[:, 0]))
    else:
        cells = Delaunay(points).simplices if space != "sphere" else ConvexHull(points).simplices
        if space == "sphere":
            cells = cells[ConvexHull(points).equations[:, 3] < 0]
        edges = np.array(list({pair for cell in cells for pair in itertools.combinations(sorted(cell), 2)}))
        lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    found = spartan.constraints(data, step="delaunay")
    # On the sphere, which long edges close the hull is a matter of convention.
    assert_allclose(found.step, np.mean(lengths**dim) ** (1 / dim), rtol=0.1 if space == "sphere" else 1e-9)
    assert_brute_force(found, data, dim)


@pytest.mark.parametrize("n", [17, 64, 2049])
def test_given_step_sums_every_pair_of_clustered_and_repeated_points(n):
    sites = synthetic.scattered(n)
    sites = sites.assign_coords(x=sites.x**4, y=sites.y**2)[[*range(n), 0, 1, 2]]
    data = synthetic.waves(sites, noise=2)
    found = spartan.constraints(data, step=0.15)
    assert found.step == 0.15
    assert_brute_force(found, data, 2)


def test_one_remote_station_leaves_the_step_alone(base):
    remote = xr.concat([base, spartan.points([0], x=[1e4], y=[0])], "point")
    assert_allclose(spartan.constraints(remote).step, spartan.constraints(base).step, rtol=1e-12)


@pytest.mark.parametrize("kernel", SHAPES)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_moment_ratios_equal_quadrature(kernel, dim):
    for order in 1, 2, 4:
        assert KERNELS[kernel].moment_ratio(order, dim) == pytest.approx(moment_ratio(kernel, order, dim))


def test_asymptotic_biases_are_those_of_the_corrected_table():
    found = KERNELS["triangular"].bias(2, 2), KERNELS["triangular"].bias(4, 2), KERNELS["tricube"].bias(4, 2)
    assert_allclose(found, [-0.0871, -0.1867, -0.1748], atol=5e-5)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_lattice_estimators_are_the_finite_differences_that_avoid_gaps(dim):
    axes = {name: 0.5 * np.arange(7 + i) for i, name in enumerate("xyz"[:dim])}
    grid = synthetic.on_grid(synthetic.mesh(**axes), length=2)
    grid[(2,) * dim] = np.nan
    gradient = sum(((grid.shift({d: -1}) - grid) ** 2).mean() for d in axes) / 0.5**2
    curvature = (sum(grid.shift({d: 1}) + grid.shift({d: -1}) - 2 * grid for d in axes) ** 2).mean() / 0.5**4
    found = spartan.constraints(grid.isel(x=slice(None, None, -1)), step="lattice")
    assert_allclose([found.S0, found.S1, found.S2, found.step], [grid.var(), gradient, curvature, 0.5])


def test_lattice_step_refuses_scattered_points_and_oblong_cells(base, square):
    with pytest.raises(spartan.InputError, match="regular"):
        spartan.constraints(base, step="lattice")
    with pytest.raises(spartan.InputError, match="same spacing"):
        spartan.constraints(synthetic.on_grid(square), step="lattice")


def test_declustering_undoes_preferential_sampling():
    even, crowd = synthetic.scattered(1000), synthetic.scattered(1000, seed=1)
    sites = xr.concat([even, crowd.assign_coords(x=0.95 + crowd.x / 50, y=0.5 + crowd.y / 50)], "point")
    data = sites + sites.x + 0.05 * np.random.default_rng(0).standard_normal(2000)
    plain, found = spartan.constraints(data), spartan.constraints(data, decluster=True)
    assert plain["mean"] > 0.7
    assert_allclose([found["mean"], found.S0], [1 / 2, 1 / 12 + 0.05**2], rtol=0.08)
    assert found.phi1 == plain.phi1


def test_gradient_constraint_is_nearly_unbiased_for_a_smooth_field():
    model = spartan.Model(eta1=1, xi=0.3, kc=8)
    data = synthetic.drawn(model, synthetic.scattered(250), members=400)
    with pytest.warns(spartan.SpartanWarning, match="curvature"):
        found = spartan.constraints(data, step=0.06, bandwidth="solve")
    pair = textbook.covariance(model, np.zeros((1, 2)), np.array([[0, 0], [0.06, 0]]))[0]
    assert abs(found.phi1.mean() - 4 * (pair[0] - pair[1])) < 4 * found.phi1.std() / 20


def test_negative_curvature_is_reported_as_it_is_with_a_status():
    sites = synthetic.scattered(100)
    planes = xr.concat([sites + np.cos(a) * sites.x + np.sin(a) * sites.y for a in np.arange(6) / 2], "tilt")
    with one_warning("negative"):
        found = spartan.constraints(planes)
    assert meaning(found.status) == ["negative_curvature" if v < 0 else "success" for v in found.phi2]
    assert_brute_force(found.isel(tilt=found.phi2.argmin(...)["tilt"]), planes[found.phi2.argmin(...)], 2)


@pytest.mark.parametrize(
    ("name", "value"), [("kernel", "boxcar"), ("step", "mean"), ("step", 0), ("step", None), ("bandwidth", 2)]
)
def test_unknown_option_is_refused_by_name(base, name, value):
    with pytest.raises(spartan.InputError, match=name):
        spartan.constraints(base, **{name: value})


def test_step_below_every_distance_is_refused(base):
    with pytest.raises(spartan.InputError, match="longer step"):
        spartan.constraints(base, step=1e-7)
