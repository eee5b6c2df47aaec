"""`domain=` as a mask: of maps, draws, means and data."""

import pickle

import dask
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import spartan
from spartan import InputError, Model, SpartanWarning

AXIS = np.arange(20) / 20 + 0.025
GRID = xr.DataArray(np.zeros((20, 20)), {"y": AXIS, "x": AXIS}, ("y", "x"))
# An L: the unit square without the corner beyond (0.4, 0.5).
SEA = (GRID + GRID.x < 0.4) | (GRID.y < 0.5)
OUTLINE = shapely.box(0, 0, 1, 1) - shapely.box(0.4, 0.5, 1, 1)
MODEL = Model(eta0=1, eta1=2, xi=0.3, nugget=0.01)
FORMS = pytest.mark.parametrize("domain", [SEA, OUTLINE], ids=["grid", "polygon"])


def stations(x, y):
    return spartan.points(np.sin(4 * x) + 3 * y + 0.1 * np.cos(97 * x * y), x=x, y=y, name="salinity")


X, Y = np.random.default_rng(0).random((2, 90))
X, Y = (axis[shapely.contains_xy(OUTLINE, X, Y)] for axis in (X, Y))
DATA = stations(X, Y)


@pytest.mark.parametrize(
    "domain",
    [
        SEA,
        SEA.T.isel(y=slice(None, None, -1)),
        SEA.where(SEA),
        SEA.astype("u1").expand_dims(band=[1]),
        OUTLINE,
        {"west": shapely.box(0, 0, 0.4, 1), "south": shapely.box(0, 0, 1, 0.5), "none": shapely.Polygon()},
    ],
)
def test_a_map_is_the_same_inside_and_missing_outside(domain):
    expected = spartan.krige(DATA, GRID, model=MODEL, quantiles=0.9).drop_vars("status").where(SEA)
    found = spartan.krige(DATA, GRID, model=MODEL, quantiles=0.9, domain=domain)
    xr.testing.assert_allclose(found.drop_vars("status"), expected)


@FORMS
def test_a_datum_just_outside_moves_in_and_a_far_one_is_left_out(domain):
    data = stations(np.append(X, [0.415, 0.8, 3]), np.append(Y, [0.81, 0.9, 3]))
    moved = data[:-2].assign_coords(x=(data.dims, np.append(X, 0.4)))
    with pytest.warns(SpartanWarning, match=f"2 of the {len(data)} data lie far outside") as caught:
        found = spartan.krige(data, GRID, model=MODEL, domain=domain)
    assert len(caught) == 1
    assert_allclose(
        found.prediction, spartan.krige(moved, GRID, model=MODEL).prediction.where(SEA), atol=1e-3
    )
    with pytest.warns(SpartanWarning, match="far outside"):
        errors = spartan.cross_validate(data, model=MODEL, domain=domain).error
    assert_allclose(errors, [*spartan.cross_validate(moved, model=MODEL).error, np.nan, np.nan], atol=1e-3)


def test_filling_leaves_nothing_outside_even_where_it_was_observed():
    field = (np.sin(4 * GRID.x) + GRID + GRID.y).transpose(*GRID.dims)
    gappy = field.where(np.random.default_rng(1).random(field.shape) < 0.3)
    with pytest.warns(SpartanWarning, match="far outside"):
        found = spartan.fill_gaps(gappy, model=MODEL, domain=SEA)
    for name in ("prediction", "standard_error", "error_scale"):
        assert (found[name].notnull() == SEA).all()
    assert_allclose(found.prediction.where(gappy.notnull()), gappy.where(SEA))


@pytest.mark.parametrize("given", [None, DATA])
def test_draws_are_missing_outside(given):
    draws = spartan.simulate(MODEL, GRID, given=given, domain=SEA, realisations=2, seed=0)
    assert (draws.notnull() == SEA).all()


@FORMS
def test_a_mean_is_that_of_the_part_inside(domain):
    regions = [
        shapely.Point(0.5, 0.6).buffer(0.3),
        shapely.box(-20, -20, 20, 20),
        shapely.box(0, 0, 0.3, 0.3),
    ]
    expected = spartan.average(DATA, [region & OUTLINE for region in regions], model=MODEL)
    found = spartan.average(DATA, [*regions, shapely.box(0.6, 0.6, 1, 1)], model=MODEL, domain=domain)
    assert np.isnan(found.prediction[3])
    errors = expected.field_standard_error
    assert (abs(found.prediction[:3] - expected.prediction) < 0.2 * errors).all()
    assert_allclose(found.field_standard_error[:3], errors, rtol=0.1)


@FORMS
def test_a_block_is_its_part_inside(domain):
    blocks = xr.Dataset(coords={"y": [1 / 6, 1 / 2, 5 / 6], "x": [1 / 6, 1 / 2, 5 / 6]})
    boxes = [
        shapely.box(i / 3, j / 3, (i + 1) / 3, (j + 1) / 3) & OUTLINE for j in range(3) for i in range(3)
    ]
    expected = spartan.average(DATA, boxes[:8], model=MODEL)
    found = spartan.krige(DATA, blocks, model=MODEL, block=True, domain=domain).prediction.values.ravel()
    assert np.isnan(found[8])
    assert (abs(found[:8] - expected.prediction) < 0.3 * expected.field_standard_error).all()
    own = spartan.krige(DATA, GRID, model=MODEL, block=True, domain=domain).prediction
    assert_allclose(own, spartan.krige(DATA, GRID, model=MODEL, block=True).prediction.where(SEA), atol=0.01)


def test_each_slice_may_have_a_domain_of_its_own_and_all_stays_lazy():
    seas = xr.concat([SEA, SEA | (GRID.x > 0.8)], "level")
    data = xr.concat([DATA, 2 * DATA], "level")

    def forbidden(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=forbidden):
        lazy = spartan.krige(data, GRID, model=MODEL, domain=seas.chunk(level=1, x=7), chunks={"y": 10})
    expected = spartan.krige(data, GRID, model=MODEL).prediction.where(seas)
    xr.testing.assert_allclose(pickle.loads(pickle.dumps(lazy)).prediction.compute(), expected)


def test_a_domain_is_placed_by_its_reference_system_and_across_the_date_line():
    geopandas = pytest.importorskip("geopandas")
    data = spartan.points(DATA.values, lon=175 + 10 * X, lat=10 * Y)
    grid = xr.Dataset(coords={"lat": 10 * AXIS, "lon": (355 + 10 * AXIS) % 360 - 180})
    outline = shapely.transform(OUTLINE.segmentize(0.02), lambda xy: 10 * xy + (175, 0))
    projected = geopandas.GeoSeries([outline], crs=4326).to_crs(3832)
    cells = xr.DataArray(SEA.values, {"lat": 10 * AXIS, "lon": 175 + 10 * AXIS}, ("lat", "lon"))
    lat, lon = xr.broadcast(cells.lat, cells.lon)
    mesh = xr.DataArray(
        SEA.values, {"lat": (("j", "i"), lat.values), "lon": (("j", "i"), lon.values)}, ("j", "i")
    )
    for domain in outline, projected, cells, mesh:
        found = spartan.krige(data, grid, model=Model(xi=300, nugget=0.01), domain=domain)
        assert (found.prediction.notnull().values == SEA.values).all()


def test_a_level_domain_holds_at_every_depth_and_a_solid_one_at_its_own():
    data = DATA.assign_coords(z=(DATA.dims, np.random.default_rng(2).random(len(DATA)) / 2))
    solid = SEA & (xr.DataArray([0.1, 0.4, 0.7], {"z": [0.1, 0.4, 0.7]}) < 0.5)
    for domain, expected in (SEA, SEA), (OUTLINE, SEA), (solid, solid):
        found = spartan.krige(data, solid, model=Model(dim=3, nugget=0.01), domain=domain)
        assert (found.prediction.notnull() == expected).all()


def test_a_fit_asks_for_its_domain_again():
    fit = spartan.fit(DATA, domain=OUTLINE)
    for call in (lambda: spartan.krige(DATA, GRID, model=fit), lambda: spartan.simulate(fit, GRID)):
        with pytest.raises(InputError, match="Pass the same domain= again"):
            call()


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        (SEA & False, "domain is empty"),
        ((SEA & False).chunk(), "domain is empty"),
        (shapely.Polygon(), "domain is empty"),
        (SEA.assign_coords(x=AXIS + 5), "domain misses the data"),
        (shapely.box(5, 5, 6, 6), "domain misses the data"),
        (~SEA, "None of the .* data lie in the domain"),
        (SEA * 0.5, "holds 0.5"),
        (SEA.values, "domain must be a gridded DataArray"),
        (SEA.expand_dims(month=2), "domain varies along month"),
        (DATA > 0, "domain= needs a grid"),
        (shapely.LineString([(0, 0), (1, 1)]), "not a polygon"),
    ],
)
def test_a_bad_domain_is_refused_by_name(domain, message):
    with pytest.raises(InputError, match=message):
        spartan.krige(DATA, GRID, model=MODEL, domain=domain).compute()
