"""`domain=` as a barrier: when a fit takes one, and that every verb then goes round it."""

import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.sparse import csgraph

import spartan
from spartan import InputError

# A wall runs up from the southern shore, and the field turns round its end.
LAKE = shapely.box(0, 0, 1, 1) - shapely.box(0.48, 0, 0.52, 0.75)
HELD = {"barrier_cost": 40}


def winding(x, y):
    return np.arctan2(x - 0.5, y - 0.75) + 0.2 * np.sin(7 * x) * np.cos(6 * y)


def sampled(count, field=winding, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.random((2, count))
    return spartan.points(field(x, y) + rng.normal(0, 0.02, count), x=x, y=y)[shapely.contains_xy(LAKE, x, y)]


DATA = sampled(90)
X, Y = (axis.ravel() for axis in np.meshgrid([0.47, 0.53], np.linspace(0.05, 0.6, 8)))
SHORES = spartan.points(winding(X, Y), x=X, y=Y)


def error(found, truth=SHORES):
    return float(np.sqrt(np.square(found - truth).mean()))


@pytest.fixture(scope="module")
def fit():
    return spartan.fit(DATA, domain=LAKE, adapt=False)


def test_the_shores_of_a_wall_are_mapped_apart(fit):
    assert fit.barrier_cost > 1
    assert error(spartan.krige(DATA, SHORES, model=fit, domain=LAKE).prediction) < 0.2
    assert error(spartan.krige(DATA, SHORES, adapt=False).prediction) > 0.8


def test_a_field_that_ignores_the_wall_gets_no_barrier():
    data = sampled(90, lambda x, y: np.sin(7 * x) * np.cos(6 * y))
    assert spartan.fit(data, domain=LAKE).barrier_cost == 1
    xr.testing.assert_allclose(spartan.krige(data, SHORES, domain=LAKE), spartan.krige(data, SHORES))
    assert spartan.fit(data, domain=LAKE, fixed={"barrier_cost": 7}).barrier_cost == 7


@pytest.mark.parametrize("keywords", [{"fixed": {"barrier_cost": 1}}, {"method": "constraints"}])
def test_a_domain_can_be_a_mask_alone(keywords):
    found = spartan.fit(DATA, domain=LAKE, adapt=False, outliers="keep", **keywords)
    plain = spartan.fit(DATA, adapt=False, outliers="keep", method=keywords.get("method", "likelihood"))
    assert found.barrier_cost == 1
    assert_allclose(found.xi, plain.xi)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"fixed": {"barrier_cost": 0.5}}, "at least 1"),
        ({"fixed": HELD, "domain": None}, "Give domain= too"),
        ({"fixed": HELD | {"eta1": 1}}, "eta1 of at least 2"),
        ({"fixed": HELD | {"kc": 30}}, "no finite kc"),
        ({"fixed": HELD, "method": "constraints"}, 'needs method="likelihood"'),
    ],
)
def test_a_cost_that_cannot_be_held_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        spartan.fit(DATA, **{"domain": LAKE} | keywords)


def test_a_saved_fit_gives_the_same_map_lazily(fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    lazy = spartan.krige(DATA, SHORES, model=xr.load_dataset(tmp_path / "fit.nc"), domain=LAKE, chunks=5)
    xr.testing.assert_allclose(lazy.compute(), spartan.krige(DATA, SHORES, domain=LAKE, adapt=False))


@pytest.mark.parametrize("neighbours", ["auto", 12])
def test_neighbours_come_from_the_near_side(fit, neighbours):
    data = sampled(700)
    local, whole = (
        spartan.krige(data, SHORES, model=fit, domain=LAKE, neighbours=n) for n in (neighbours, "all")
    )
    assert error(local.prediction, whole.prediction) < 0.03
    assert_allclose(local.standard_error, whole.standard_error, rtol=0.1)


def test_cross_validation_leaves_out_a_point_and_keeps_the_barrier(fit):
    at = int(np.hypot(DATA.x - 0.5, DATA.y - 0.2).argmin("point"))
    alone = spartan.krige(DATA.drop_isel(point=at), DATA[[at]], model=fit, domain=LAKE)
    assert_allclose(
        spartan.cross_validate(DATA, model=fit, domain=LAKE).prediction[at], alone.prediction, 1e-6
    )


def test_draws_and_means_agree_with_kriging(fit):
    axis = (np.arange(8) + 0.5) / 8
    nodes = xr.Dataset(coords={"y": 0.1 + 0.2 * axis, "x": 0.4 + 0.08 * axis})
    draws = spartan.simulate(fit, nodes, given=DATA, domain=LAKE, realisations=400, seed=0)
    kriged = spartan.krige(DATA, nodes, model=fit, domain=LAKE)
    assert (abs(draws.mean("realisation") - kriged.prediction) < 0.25 * kriged.field_standard_error).all()
    assert_allclose(draws.std("realisation"), kriged.field_standard_error, rtol=0.15)
    mean = spartan.average(DATA, shapely.box(0.4, 0.1, 0.51, 0.3), model=fit, domain=LAKE)
    assert mean.prediction.item() == pytest.approx(kriged.prediction.mean().item(), abs=0.01)
    assert mean.field_standard_error.item() == pytest.approx(draws.mean(["x", "y"]).std().item(), rel=0.15)


def test_free_draws_part_at_the_wall(fit):
    pairs = spartan.points(np.zeros(3), x=[0.41, 0.47, 0.53], y=[0.2] * 3)
    along, across = (
        spartan.simulate(fit, pairs, domain=LAKE, realisations=50, seed=0).diff("point").std("realisation")
    )
    assert across > 5 * along


def test_a_record_through_time_has_a_barrier():
    rng = np.random.default_rng(1)
    strength = xr.DataArray(1 + 0.5 * np.sin(np.arange(8) / 2), {"day": np.arange(8)})
    record = strength * DATA + rng.normal(0, 0.02, (8, len(DATA)))
    found = spartan.krige(record, SHORES, time="day", domain=LAKE, adapt=False)
    assert error(found.prediction, strength * SHORES) < 0.25


def test_a_secondary_goes_round_the_wall_too():
    found = spartan.krige(DATA[:25], SHORES, secondary=3 * sampled(200, seed=1), domain=LAKE, fixed=HELD)
    alone = spartan.krige(DATA[:25], SHORES, domain=LAKE, fixed=HELD)
    assert error(found.prediction) < 0.7 * error(alone.prediction)


def test_a_barrier_stands_on_the_date_line():
    def placed(points):
        return spartan.points(
            points.values, lon=(350 + 20 * points.x.values) % 360 - 180, lat=20 * points.y.values
        )

    lon, lat = np.arange(-179.8, 180, 0.4), np.arange(-29.8, 50, 0.4)
    sea = xr.DataArray((abs(lon) < 179.7) | (lat[:, None] > 15), {"lat": lat, "lon": lon}, ("lat", "lon"))
    found = spartan.krige(placed(DATA), placed(SHORES), domain=sea, adapt=False)
    assert error(found.prediction, SHORES.values) < 0.25


def test_slices_share_their_paths(monkeypatch):
    searches, search = [], csgraph.dijkstra
    monkeypatch.setattr(csgraph, "dijkstra", lambda *a, **k: searches.append(1) or search(*a, **k))
    slices = xr.concat([DATA.where(np.arange(len(DATA)) % 4 != k) for k in range(4)], "member")
    spartan.krige(slices.chunk(member=1), SHORES, domain=LAKE.buffer(1e-3), fixed=HELD).compute()
    # One search is at the cost, and one with none.
    assert len(searches) == 2


def test_a_variogram_takes_its_lags_round_the_barrier(fit):
    """Pairs across the wall differ by up to 2π, and would swamp the shortest class."""
    dots = spartan.plot.variogram(DATA, fit, domain=LAKE, max_lag=0.2, bins=1, ax=Figure().gca()).collections
    assert max(each.get_offsets()[:, 1].max() for each in dots) < 0.2


@pytest.mark.parametrize("fixed", [{"eta1": 1}, {"kc": 30}])
def test_held_parameters_that_allow_no_barrier_are_named(fixed):
    keywords = {"domain": LAKE, "adapt": False, "outliers": "keep"}
    with pytest.warns(spartan.SpartanWarning, match="allow no barrier"):
        found = spartan.fit(DATA, fixed=fixed, **keywords)
    assert found.xi == spartan.fit(DATA, fixed=fixed | {"barrier_cost": 1}, **keywords).xi


def test_a_model_says_that_it_leaves_out_a_barrier_or_a_background(fit):
    with pytest.warns(spartan.SpartanWarning, match="leaves out the fit's domain"):
        spartan.Model.from_fit(fit)
    guessed = spartan.fit(DATA, background=DATA + np.sin(5 * DATA.y), adapt=False, outliers="keep")
    with pytest.warns(spartan.SpartanWarning, match="leaves out the fit's background"):
        spartan.Model.from_fit(guessed)
