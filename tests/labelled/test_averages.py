"""Means over areas, against the dense conditional distribution on a fine lattice."""

import tracemalloc

import dask
import geopandas
import numpy as np
import pyproj
import pytest
import shapely
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose
from synthetic import GLOBE, PLANE, drawn, scattered

import spartan
from spartan import InputError, SpartanWarning
from spartan._native.clipping import covered
from spartan.core.solve import blocks, patches
from spartan.labelled.inputs.polygons import edges_of

HOLED = shapely.box(0.5, 0.5, 0.9, 0.9) - shapely.box(0.6, 0.6, 0.8, 0.8)
ISLANDS = shapely.box(0.1, 0.1, 0.3, 0.2) | shapely.box(0.7, 0.2, 0.8, 0.3)
TRIANGLE = shapely.Polygon([(0.1, 0.4), (0.1, 0.9), (0.45, 0.4)])
SHAPES = [HOLED, ISLANDS, TRIANGLE]
DATA = drawn(PLANE, scattered(80))


def lattice(west, south, east, north, count, names=("x", "y")):
    middles = (np.arange(count) + 0.5) / count
    axes = {names[1]: south + (north - south) * middles, names[0]: west + (east - west) * middles}
    return synthetic.flattened(synthetic.mesh(**axes))


def inside(shape, count=28):
    """The centres of a shape's parts of a lattice, with their shares of its area as values."""
    nodes, half = lattice(*shape.bounds, count), np.ptp(np.reshape(shape.bounds, (2, 2)), axis=0) / count / 2
    centres = textbook.positions(nodes)
    parts = shapely.intersection(shape, shapely.box(*(centres - half).T, *(centres + half).T))
    parts = parts[shapely.area(parts) > 1e-12]
    x, y = shapely.get_coordinates(shapely.centroid(parts)).T
    return spartan.points(shapely.area(parts) / shape.area, x=x, y=y)


def dense(model, data, nodes, terms=()):
    weights = np.cos(np.radians(nodes.lat.values)) if "lat" in nodes.coords else np.ones(nodes.size)
    weights = nodes.values if nodes.any() else weights / weights.sum()
    mean, covariance = textbook.conditional(model, data, nodes, terms)
    return mean @ weights, np.sqrt(weights @ covariance @ weights)


def assert_agrees(result, expected, rtol=0.03, share=0.15):
    mean, error = np.transpose(expected)
    assert_allclose(result.field_standard_error.values.ravel(), error, rtol=rtol)
    assert_allclose((result.prediction.values.ravel() - mean) / error, 0, atol=share)


def test_patches_have_the_area_and_the_centre_of_shapelys_intersections():
    star = shapely.Point(6.3, 5.2).buffer(5, 3) - shapely.Polygon([(4, 4), (9, 5.5), (5, 7.1)])
    shape = star | shapely.box(14, 0, 17, 2.5)
    centres, sizes = covered(edges_of(shape))
    parts = shapely.intersection(shape, shapely.box(*np.floor(centres), *np.floor(centres) + 1))
    assert_allclose(sizes, shapely.area(parts), atol=1e-10)
    assert_allclose(centres.T, shapely.get_coordinates(shapely.centroid(parts)), atol=1e-7)
    assert_allclose(sizes.sum(), shape.area)


@pytest.mark.parametrize(("n", "trend"), [(80, None), (80, "linear"), (700, "linear")])
def test_polygons_get_dense_block_kriging(n, trend):
    data = drawn(PLANE, scattered(n))
    shapes = SHAPES if n < 100 else [shapely.box(0.2, 0.2, 0.5, 0.6), shapely.box(0.9, 0.9, 1.2, 1.2)]
    expected = [dense(PLANE, data, inside(shape), "xy" if trend else ()) for shape in shapes]
    assert_agrees(spartan.average(data, shapes, model=PLANE, trend=trend), expected, 0.05, 0.3)


def test_field_that_varies_between_the_nodes_has_the_error_of_its_integral():
    # Away from the data, the error's variance is that of their mean, and η0 ξ² / area of the field's own.
    model = spartan.Model(eta0=12, eta1=2, xi=0.001)
    data = synthetic.mesh(y=np.linspace(0, 1, 70), x=np.linspace(0, 1, 70))
    result = spartan.average(data, shapely.box(1.1, 0, 1.3, 0.2), model=model)
    assert_allclose(result.field_standard_error**2, model.variance / data.size + 12e-6 / 0.2**2, rtol=0.03)


def test_long_sums_and_tiles_agree_with_one_system_of_all_the_data(monkeypatch):
    data, whole = synthetic.waves(scattered(1500)), shapely.box(0, 0, 1, 1)
    found = spartan.average(data, whole, model=PLANE)
    monkeypatch.setattr(blocks, "MOST_DATA", 0)
    monkeypatch.setattr(patches, "TILE", 1 << 11)
    tiled = spartan.average(data, whole, model=PLANE)
    monkeypatch.undo()
    monkeypatch.setattr(blocks, "MOST_DATA", np.inf)
    exact = spartan.average(data, whole, model=PLANE)
    expected = [(exact.prediction.item(), exact.field_standard_error.item())]
    assert_agrees(found, expected, 0.02)
    assert_agrees(tiled, expected, 0.05, 0.3)


def test_intervals_cover_the_means_of_simulated_fields():
    sites, cells = scattered(600), lattice(0.2, 0.2, 0.6, 0.6, 28)
    both = drawn(PLANE, xr.concat([sites, cells], "point"), members=2000)
    result = spartan.average(both[:, :600], shapely.box(0.2, 0.2, 0.6, 0.6), model=PLANE).squeeze()
    # The truth has the noise of its own points.
    spread = np.sqrt(result.field_standard_error**2 + PLANE.nugget / cells.size)
    assert 0.935 < (abs(result.prediction - both[:, 600:].mean("point")) < 1.96 * spread).mean() < 0.965


def test_under_a_transform_the_mean_is_of_the_values_themselves():
    data, nodes = DATA[:30], inside(TRIANGLE)
    mean, covariance = textbook.conditional(PLANE, data, nodes)
    values = np.exp(mean + (covariance.diagonal() + PLANE.nugget) / 2) * nodes.values
    expected = values.sum(), np.sqrt(values @ np.expm1(covariance) @ values)
    assert_agrees(spartan.average(np.exp(data), TRIANGLE, model=PLANE, transform="log"), [expected], 0.05)


def test_adapted_mean_is_that_of_the_map_and_stays_within_the_bounds():
    rain = np.maximum(synthetic.waves(scattered(300), 0.2), 0) ** 2
    fit = spartan.fit(rain, outliers="keep")
    result = spartan.average(rain, [TRIANGLE, shapely.Point(0.3, 0.3).buffer(1e-6)], model=fit)
    nodes = inside(TRIANGLE, 50)
    mapped = spartan.krige(rain, nodes, model=fit).prediction.values @ nodes.values
    point = spartan.krige(rain, spartan.points([0], x=[0.3], y=[0.3]), model=fit)
    assert fit.lower_bound == 0 and (result.prediction >= 0).all()
    assert abs(result.prediction[0] - mapped) < 0.2 * result.field_standard_error[0]
    assert_agrees(result.isel(region=1), [(point.prediction.item(), point.field_standard_error.item())])


def test_own_errors_count_as_noise():
    quiet = spartan.Model(eta0=12, eta1=2, xi=0.15)
    result = spartan.average(DATA, TRIANGLE, model=quiet, error=PLANE.nugget**0.5)
    assert_agrees(result, [dense(PLANE, DATA, inside(TRIANGLE))])


def test_regions_cross_the_date_line_however_they_are_written():
    data = drawn(GLOBE, synthetic.stations(60, (165, 195), (40, 65)))
    folded = shapely.Polygon([(170, 45), (-170, 45), (-170, 60), (170, 60)])
    halves = shapely.box(170, 45, 180, 60) | shapely.box(-180, 45, -170, 60)
    result = spartan.average(data, [folded, halves, shapely.box(170, 45, 190, 60)], model=GLOBE)
    assert_agrees(result, [dense(GLOBE, data, lattice(170, 45, 190, 60, 36, ("lon", "lat")))] * 3)


def test_regions_cover_a_pole_however_they_are_written():
    data = drawn(GLOBE, synthetic.stations(60, (-180, 180), (-90, -75)))
    rings = [
        shapely.Polygon([(lon, -82) for lon in lons])
        for lons in (np.arange(-175, 180, 10), np.linspace(180, -180, 37))
    ]
    polar = geopandas.GeoSeries(shapely.Point(0, 0).buffer(pyproj.Proj("EPSG:3031")(0, -82)[1], 64), crs=3031)
    nodes = synthetic.flattened(synthetic.mesh(lat=np.arange(-89.8, -82, 0.4), lon=np.arange(0.0, 360, 5)))
    expected = [dense(GLOBE, data, nodes)]
    assert_agrees(
        spartan.average(data, [*rings, shapely.box(-180, -90, 180, -82)], model=GLOBE), expected * 3
    )
    assert_agrees(spartan.average(data, polar, model=GLOBE), expected)


def test_edge_that_could_go_either_way_round_is_named():
    data = drawn(GLOBE, synthetic.stations(30, (-180, 180), (-30, 30)))
    with pytest.warns(SpartanWarning, match="wide .taken as 200° wide., narrow .taken as 160° wide"):
        boxes = {"wide": shapely.box(-100, 0, 100, 9), "narrow": shapely.box(100, 0, -100, 9)}
        spartan.average(data, boxes, model=GLOBE)


def test_regions_are_reprojected_and_keep_their_labels():
    data = DATA.assign_coords(x=5e5 + 1e5 * DATA.x, y=5e6 + 1e5 * DATA.y)
    model = spartan.Model(eta0=12, eta1=2, xi=15_000, nugget=0.02)
    shapes = shapely.transform(shapely.segmentize(SHAPES, 0.02), lambda xy: (5e5, 5e6) + 1e5 * xy)
    regions = geopandas.GeoDataFrame(index=["c", "a", "b"], geometry=shapes, crs=32632).to_crs(4326)
    result = spartan.io.attach_crs(data, "EPSG:32632").spartan.average(regions, model=model)
    assert list(result.region) == ["c", "a", "b"] and set(result.coords) == {"region"}
    assert_agrees(result, [dense(PLANE, DATA, inside(shape)) for shape in SHAPES])
    with pytest.raises(InputError, match="the data state no reference system"):
        spartan.average(data, regions, model=model)


def test_empty_and_invalid_regions_get_nan_and_are_named():
    bow = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    regions = {"bow": bow, "good": HOLED, "void": shapely.Polygon(), "lost": None, "dot": shapely.Point(0, 0)}
    with pytest.warns(SpartanWarning, match=r"bow \(invalid: Self-inter.*void \(empty.*lost.*dot \(a Point"):
        result = spartan.average(DATA, regions, model=PLANE)
    assert result.prediction.notnull().values.tolist() == [False, True, False, False, False]


@pytest.mark.parametrize("cells", [10, 400])
def test_labels_are_the_polygons_of_their_cells(cells):
    middles = (np.arange(cells) + 0.5) / cells
    grid = synthetic.mesh(y=middles[::-1], x=middles)
    x, y = np.meshgrid(grid.x, grid.y)
    labels = np.select([shapely.contains_xy(shape, x, y) for shape in (HOLED, ISLANDS)], [7, 3], np.nan)
    result = spartan.average(DATA, grid.copy(data=labels), model=PLANE)
    assert list(result.region) == [3, 7]
    assert_agrees(result, [dense(PLANE, DATA, inside(shape)) for shape in (ISLANDS, HOLED)])


def test_drifts_come_from_the_grid_of_labels_or_from_a_column():
    def height(at):
        return np.sin(9 * at.x) + at.y**2

    data = DATA + 3 * height(DATA)
    grid = synthetic.mesh(y=np.arange(0.005, 1, 0.01), x=np.arange(0.005, 1, 0.01))
    labels = (grid + 1).where((grid.x < 0.4) & (grid.y < 0.5)).assign_coords(height=height(grid))
    nodes = lattice(0, 0, 0.4, 0.5, 30)
    nodes, known = (at.assign_coords(height=height(at)) for at in (nodes, data))
    expected = [dense(PLANE, known, nodes, ["height"])]
    assert_agrees(spartan.average(data, labels, model=PLANE, trend="height"), expected)
    frame = geopandas.GeoDataFrame(
        {"height": [nodes.height.mean().item()]}, geometry=[shapely.box(0, 0, 0.4, 0.5)]
    )
    assert_agrees(spartan.average(known, frame, model=PLANE, trend="height"), expected)
    with pytest.raises(InputError, match="needs height within the regions"):
        spartan.average(known, frame.geometry, model=PLANE, trend="height")


@pytest.mark.parametrize(("n", "side"), [(80, 0.3), (80, 0.02), (600, 0.05)])
def test_block_gives_the_mean_over_each_cell(n, side):
    data, middles = drawn(PLANE, scattered(n)), 0.2 + side * np.arange(2)
    result = spartan.krige(data, synthetic.mesh(y=middles, x=middles), model=PLANE, block=True)
    cells = [
        lattice(x - side / 2, y - side / 2, x + side / 2, y + side / 2, 16) for y in middles for x in middles
    ]
    assert_agrees(result, [dense(PLANE, data, cell) for cell in cells], 0.04, 0.25)
    assert_allclose(result.standard_error, result.field_standard_error)


def test_cells_follow_their_bounds_and_a_curvilinear_grid():
    edges = {"x": [[0.1, 0.2], [0.2, 0.6]], "y": [[0.3, 0.5]]}
    axes = {"x": ("x", [0.15, 0.3], {"bounds": "x_b"}), "y": ("y", [0.4], {"bounds": "y_b"})}
    target = xr.Dataset({f"{name}_b": ((name, "side"), pairs) for name, pairs in edges.items()}, axes)
    expected = [dense(PLANE, DATA, lattice(west, 0.3, east, 0.5, 24)) for west, east in edges["x"]]
    assert_agrees(spartan.krige(DATA, target, model=PLANE, block=True), expected)
    i, j = np.indices((2, 2))
    turned = xr.Dataset(
        coords={"x": (("i", "j"), 0.5 + 0.1 * (i - j)), "y": (("i", "j"), 0.4 + 0.1 * (i + j))}
    )
    centres = shapely.points(turned.x.values.ravel(), turned.y.values.ravel())
    expected = [dense(PLANE, DATA, inside(diamond)) for diamond in shapely.buffer(centres, 0.1, quad_segs=1)]
    assert_agrees(spartan.krige(DATA, turned, model=PLANE, block=True), expected, 0.04)


@pytest.mark.parametrize("dim", [1, 3])
def test_cells_are_lengths_and_volumes_too(dim):
    model = spartan.Model(eta0=12, eta1=2, xi=0.15, nugget=0.02, dim=dim)
    data, fine = drawn(model, scattered(40, dim)), 0.2 + 0.3 * (np.arange(11) + 0.5) / 11
    fine = fine if dim == 3 else np.linspace(0.2005, 0.4995, 300)
    result = spartan.krige(
        data, synthetic.mesh(**{a: [0.35, 0.65] for a in "xyz"[:dim]}), model=model, block=True
    )
    nodes = synthetic.flattened(synthetic.mesh(**dict.fromkeys("xyz"[:dim], fine)))
    assert_agrees(result.isel(dict.fromkeys("xyz"[:dim], 0)), [dense(model, data, nodes)], 0.04)


def test_ensembles_are_lazy_and_equal_their_slices():
    data = drawn(PLANE, scattered(60), members=3)
    data[1, :9] = np.nan
    fit, grid = spartan.fit(data), synthetic.mesh(y=[0.2, 0.4, 0.6], x=[0.3, 0.6])
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = spartan.average(data.chunk(member=2), SHAPES, model=fit)
        cells = spartan.krige(data, grid, model=fit, block=True, chunks=2)
    assert lazy.prediction.dims == ("member", "region")
    xr.testing.assert_allclose(
        lazy.isel(member=1), spartan.average(data[1], SHAPES, model=fit.isel(member=1))
    )
    xr.testing.assert_allclose(cells, spartan.krige(data, grid, model=fit, block=True))


def test_memory_does_not_go_as_the_square_of_a_regions_cells():
    labels = synthetic.mesh(y=np.linspace(0, 1, 700), x=np.linspace(0, 1, 700))
    tracemalloc.start()
    spartan.average(DATA, labels, model=PLANE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * labels.size


GRID = synthetic.mesh(y=[0.2, 0.4], x=[0.3, 0.6])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: spartan.average(DATA, "basins.gpkg"), "read_regions"),
        (lambda: spartan.average(DATA, [HOLED, 3]), "region 1 is int"),
        (lambda: spartan.average(DATA, []), "no polygons"),
        (lambda: spartan.average(DATA, GRID + 0.5), "whole numbers or text"),
        (lambda: spartan.average(DATA, GRID * np.nan), "no labels"),
        (lambda: spartan.average(DATA % 360, HOLED, period=360), "no mean over an area"),
        (lambda: spartan.average(scattered(20, 3), HOLED), "two coordinates"),
        (lambda: spartan.average(synthetic.stations(20), shapely.box(0, 0, 5e5, 5e6)), "latitude of 90"),
        (lambda: spartan.krige(DATA, DATA, block=True), "needs a grid"),
        (lambda: spartan.krige(DATA, GRID[:1], block=True), "y of the target has one value"),
        (lambda: spartan.krige(DATA, GRID, block=True, quantiles=[0.5], exact=True), "quantiles, exact"),
    ],
)
def test_what_cannot_be_averaged_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()


def assert_is_mean_of_draws(result, draws):
    means = draws.mean(["x", "y"]).transpose("realisation", ...).values.reshape(len(draws), -1)
    assert_agrees(result, np.transpose([means.mean(axis=0), means.std(axis=0)]), 0.12, 0.25)


BOX = shapely.box(0.2, 0.3, 0.6, 0.7)
CELLS = synthetic.mesh(y=np.linspace(0.31, 0.69, 20), x=np.linspace(0.21, 0.59, 20))


def test_series_through_time_has_the_spread_of_conditional_draws():
    steps = drawn(PLANE, scattered(30), members=20).rename(member="time")
    data = steps.copy(data=np.tril(0.7 ** np.subtract.outer(np.arange(20), np.arange(20))) @ steps.values)
    data[7] = np.nan
    fit, times = spartan.fit(data, time="time", adapt=False), data.time[6:8]
    result = spartan.average(data, BOX, model=fit)
    assert result.prediction.dims == ("time", "region") and result.prediction.notnull().all()
    draws = spartan.simulate(fit, CELLS.expand_dims(time=times), given=data, realisations=400, seed=0)
    assert_is_mean_of_draws(result.sel(time=times), draws)
    frame = geopandas.GeoDataFrame({"time": times}, geometry=[BOX, BOX])
    for regions in frame, CELLS.expand_dims(time=times):
        assert_is_mean_of_draws(spartan.average(data, regions, model=fit), draws)
    with pytest.raises(InputError, match="Give the regions a column time"):
        spartan.average(data.stack(row=["time", "point"]).reset_index("row"), BOX, model=fit)


@pytest.mark.parametrize("n", [200, 1000])
def test_secondary_variable_narrows_the_error_as_it_does_that_of_draws(n):
    both = synthetic.waves(scattered(n + 40))
    data, proxy = both[:40], (3 * both[40:] + synthetic.waves(both[40:], seed=1)).rename("proxy")
    fit = spartan.fit(data, secondary=proxy, adapt=False)
    draws = spartan.simulate(fit, CELLS, given=data, secondary=proxy, realisations=400, seed=0)
    # Draws are centred on the map from near neighbours, which loses a little of a wide mean.
    whole = spartan.krige(data, CELLS, model=fit, secondary=proxy, neighbours="all").prediction
    centred = draws - draws.mean() + whole.mean()
    assert_is_mean_of_draws(spartan.average(data, BOX, model=fit, secondary=proxy), centred)


@pytest.mark.parametrize(
    "edges", [np.zeros((3, 2)), np.zeros((4, 0)), np.full((4, 1), np.nan), -np.ones((4, 1))]
)
def test_clipping_refuses_edges_that_are_not_on_its_lattice(edges):
    with pytest.raises(ValueError, match="edges"):
        covered(edges)
