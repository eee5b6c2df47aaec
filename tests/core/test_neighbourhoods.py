"""Automatic neighbourhoods against kriging with every point: what they lose, and that maps have no steps."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from synthetic import PLANE

import spartan
from spartan.core.neighbours.thinning import Thinning
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree

CLEAN = replace(PLANE, nugget=0.002)
ALONG = np.linspace(0, 1, 1500)
TRANSECT = spartan.points(ALONG, x=ALONG, y=0.3 + 0.4 * ALONG)


def placed(places):
    return spartan.points(np.zeros(len(places)), x=places[:, 0], y=places[:, 1])


def layout(name):
    rng = np.random.default_rng(0)
    cells = (np.indices((32, 32)).reshape(2, -1).T + 0.5) / 32
    along, across = np.meshgrid(np.linspace(0, 1, 160), np.linspace(0.1, 0.9, 5))
    layouts = {
        "uniform": rng.random((700, 2)),
        "gap": cells[np.hypot(*(cells - 0.5).T) > 0.3],
        "lines": np.column_stack([along.ravel(), across.ravel()]),
        "clusters": np.repeat(rng.random((10, 2)), 80, axis=0) + rng.normal(0, 0.01, (800, 2)),
        "crowds": np.vstack(
            [rng.random((500, 2)), np.repeat(rng.random((8, 2)), 40, axis=0) + rng.normal(0, 0.004, (320, 2))]
        ),
    }
    return placed(layouts[name])


def apart(data, target, **keywords):
    """The automatic map less the dense one, in the latter's standard errors."""
    auto, whole = (spartan.krige(data, target, neighbours=k, **keywords) for k in ("auto", "all"))
    return (auto.prediction - whole.prediction) / whole.field_standard_error


@pytest.mark.parametrize(
    ("name", "model", "most"),
    [
        ("gap", CLEAN, 0.012),
        ("lines", CLEAN, 0.03),
        ("clusters", CLEAN, 0.03),
        ("clusters", replace(PLANE, nugget=1), 0.03),
        ("crowds", replace(PLANE, nugget=0), 0.013),
        ("uniform", replace(PLANE, nugget=9), 0.03),
        ("uniform", replace(PLANE, kc=25, nugget=0.01), 0.55),
    ],
)
def test_little_is_lost_beside_dense_kriging(name, model, most):
    members = synthetic.drawn(model, layout(name), members=8)
    # The mean squared error grows by this share.
    assert float((apart(members, synthetic.scattered(400), model=model) ** 2).mean()) < most


@pytest.mark.parametrize("name", ["uniform", "gap", "lines", "clusters"])
def test_map_has_no_steps(name):
    data = synthetic.drawn(PLANE, layout(name))
    assert float(abs(apart(data, TRANSECT, model=PLANE).diff("point")).max()) < 0.08


def test_map_with_a_secondary_has_no_steps():
    grid = synthetic.on_grid(
        synthetic.mesh(y=np.linspace(0, 1, 30), x=np.linspace(0, 1, 30)), length=0.2
    ).rename("height")
    sites = synthetic.scattered(200)
    data = synthetic.waves(sites, 0.2) + 0.5 * synthetic.waves(sites, 0.3, 0, seed=1)
    fit = spartan.fit(data, secondary=grid, adapt=False)
    assert float(abs(apart(data, TRANSECT, model=fit, secondary=grid).diff("point")).max()) < 0.08


@pytest.fixture(scope="module")
def record():
    """Stations with levels of their own, under weather that lasts. Some are missing for a while."""
    rng, sites = np.random.default_rng(0), synthetic.scattered(60)
    days = synthetic.drawn(replace(PLANE, nugget=0), sites, members=30).rename(member="time")
    days.values = (
        lfilter([0.6], [1, -0.8], days.values, axis=0) + rng.normal(size=60) + rng.normal(0, 0.1, days.shape)
    )
    days = days.where((abs(days.time - 25) > 3) | (days.x > 0.5))
    return days, spartan.fit(days, time="time", adapt=False)


def test_little_is_lost_in_an_outage_of_a_record(record):
    assert lost(*record) < 0.03


def test_map_of_one_day_of_a_record_has_no_steps(record):
    data, fit = record
    found = apart(data, TRANSECT.expand_dims(time=[30]), model=fit, time="time")
    assert float(abs(found.diff("point")).max()) < 0.03


def lost(data, fit=None):
    """The share by which the mean squared error grows in the gaps of a record, beside dense kriging."""
    fit = spartan.fit(data, time="time", adapt=False) if fit is None else fit
    auto, whole = (spartan.fill_gaps(data, model=fit, time="time", neighbours=k) for k in ("auto", "all"))
    return np.mean(
        ((auto.prediction - whole.prediction) / whole.standard_error).values[data.isnull().values] ** 2
    )


def test_little_is_lost_under_a_wide_cloud():
    cells = synthetic.flattened(synthetic.mesh(y=np.linspace(0, 1, 26), x=np.linspace(0, 1, 26)))
    days = synthetic.drawn(replace(CLEAN, xi=0.3), cells, members=4).rename(member="time")
    assert lost(days.where((days.time == 10) | (abs(days.x - 0.5) > 0.25))) < 0.16


def test_little_is_lost_where_each_station_has_its_own_seasons():
    rng, months = np.random.default_rng(0), np.arange("2000-01", "2008-01", dtype="datetime64[M]")
    data = synthetic.drawn(PLANE, synthetic.scattered(16), members=len(months)).rename(member="time")
    seasons = (
        synthetic.drawn(PLANE, data[0].drop_vars("time"), seed=1).values
        * np.cos(np.arange(len(months)) * np.pi / 6)[:, None]
    )
    data = (0.3 * data + 2 * seasons).assign_coords(time=months.astype("datetime64[ns]"))
    assert lost(data.where((abs(np.arange(len(months)) - 50) > 3)[:, None] | (rng.random(16) > 0.5))) < 0.19


def test_model_that_holds_locally_is_not_drawn_to_the_far_data():
    cells = synthetic.flattened(synthetic.mesh(y=np.linspace(0, 1, 100), x=np.linspace(0, 1, 100)))
    data, model = 10 * cells.x + cells, replace(PLANE, xi=0.005, kc=600, neighbours=32)
    found = spartan.krige(data[data.x < 0.9], spartan.points([0.0], x=[1.0], y=[0.5]), model=model)
    assert 9 - float(found.prediction[0]) < 0.7


def test_model_that_holds_locally_gives_a_far_target_a_local_mean():
    model, far = replace(PLANE, kc=60, neighbours=32), spartan.points([0.0], x=[1e4], y=[0.5])
    data = synthetic.waves(layout("uniform"))
    with pytest.warns(spartan.SpartanWarning, match="far from"):
        found = spartan.krige(data, far, model=model)
    assert 1 < float(found.field_standard_error[0]) / model.variance**0.5 < 1.5


@pytest.mark.parametrize("axes", [2, 3, 5])
def test_each_point_finds_the_nearest_one_before_it(axes):
    points = np.random.default_rng(axes).random((axes, 500))
    tree = Tree(np.hstack([points, points[:, :50]]))
    ordering = Ordering.of(tree)
    thinning, labels, at = Thinning(ordering, 1), ordering.labels[: tree.n], tree.points[:, : tree.n].T
    squares = np.where(labels < labels[:, None], cdist(at, at, "sqeuclidean"), np.inf)
    assert_allclose(thinning.isolation, squares.min(axis=1))
    assert_allclose(squares[np.arange(tree.n), thinning.parents], thinning.isolation)
