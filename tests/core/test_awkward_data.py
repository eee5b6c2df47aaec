"""Data that crash other kriging tools or give them a wrong map."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import synthetic
import textbook
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import MAPS, assert_same_map, meaning, one_warning, rms
from synthetic import PLANE

import spartan

both_methods = pytest.mark.parametrize("method", ["likelihood", "constraints"])


def with_repeats(data, apart, spread):
    again = data[:10] + spread * np.random.default_rng(0).standard_normal(10)
    return xr.concat([data, again.assign_coords(x=again.x + apart)], "point")


@both_methods
@pytest.mark.parametrize("apart", [0, 1e-12])
def test_repeated_locations_give_a_map_close_to_the_one_without(base, square, method, apart):
    found, plain = (spartan.krige(d, square, method=method) for d in (with_repeats(base, apart, 0.2), base))
    assert rms(found.prediction - plain.prediction) < 0.1


@pytest.mark.parametrize("apart", [0, 1e-12])
def test_repeats_inform_the_nugget(base, apart):
    close, far = (spartan.fit(with_repeats(base, apart, spread)).nugget for spread in (0.03, 1))
    assert far > 5 * close


@pytest.mark.parametrize("neighbours", ["all", 12])
@pytest.mark.parametrize("apart", [0, 1e-12])
def test_conflicting_repeats_with_no_nugget_count_as_their_mean(base, square, apart, neighbours):
    data, keywords = (
        with_repeats(base, apart, 0.2),
        {"model": replace(PLANE, nugget=0), "neighbours": neighbours},
    )
    base[:10] = (data[:10].values + data[200:].values) / 2
    assert_allclose(spartan.krige(data, base[:10], **keywords).prediction, base[:10], atol=1e-4)
    assert (
        rms((spartan.krige(data, square, **keywords) - spartan.krige(base, square, **keywords)).prediction)
        < 0.05
    )


def test_rows_entered_twice_do_not_spoil_the_map():
    everything = synthetic.drawn(replace(PLANE, nugget=0.2), synthetic.scattered(600))
    data, held = everything[:300], everything[300:]
    found = spartan.krige(xr.concat([data, data[:30]], "point"), held)
    assert rms(found.prediction - held) < 1.1 * rms(spartan.krige(data, held).prediction - held)
    assert (abs(found.prediction - held) < 1.96 * found.standard_error).mean() > 0.9


@pytest.mark.parametrize(
    "verb", [spartan.constraints, spartan.fit, spartan.cross_validate, spartan.fill_gaps]
)
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d.assign_coords(x=0 * d.x + 3, y=0 * d.y), "one location"),
        (lambda d: d[:3], "Too few"),
        (lambda d: d[:0], "no valid"),
        (lambda d: d * np.nan, "no valid"),
        (lambda d: d.assign_coords(x=d.x * np.nan), "no valid"),
    ],
)
def test_hopeless_data_are_refused_with_the_cause_and_the_points_needed(base, verb, spoil, cause):
    with pytest.raises(spartan.InputError, match=rf"{cause}.*at least \d+ points"):
        verb(spoil(base))


@both_methods
@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("angle", [0, 0.6, np.pi / 2])
def test_points_on_a_line_are_fitted_along_it(square, method, trend, angle):
    line = synthetic.waves(synthetic.scattered(150, 1), length=0.05)
    data = spartan.points(line.values, x=np.cos(angle) * line.x, y=np.sin(angle) * line.x)
    fit = spartan.fit(data, method=method, trend=trend)
    assert fit.anisotropy_ratio == 1
    assert spartan.cross_validate(data, model=fit).rmse < 0.35
    assert (abs(spartan.krige(data, square, model=fit).prediction) < 6).all()


@both_methods
@pytest.mark.parametrize(
    ("value", "transform"), [(0, None), (1e6 + 0.1, None), (0.3, "log"), (0.3, "box-cox")]
)
def test_constant_field_maps_as_that_constant_with_no_error(base, square, method, value, transform):
    with one_warning("constant"):
        found = spartan.krige(0 * base + value, square, method=method, transform=transform)
    assert meaning(found.status) == "constant_field"
    assert_allclose(found.prediction, value, rtol=1e-14)
    assert (found.standard_error == 0).all()


def test_exact_plane_with_a_linear_trend_is_that_plane(base, square):
    with one_warning("trend"):
        found = spartan.krige(0 * base + 2 * base.x - base.y, square, trend="linear")
    assert_allclose(found.prediction, square + 2 * square.x - square.y, atol=1e-12)


@both_methods
@pytest.mark.parametrize("seed", range(4))
def test_white_noise_maps_near_its_mean_with_a_warning(base, square, method, seed):
    data = base.copy(data=np.random.default_rng(seed).normal(10, 2, base.size))
    with one_warning("no spatial structure"):
        found = spartan.krige(data, square, method=method)
    assert meaning(found.status) == "no_spatial_structure"
    assert rms(found.prediction - data.mean()) < 0.25 * data.std()
    assert_allclose(found.standard_error, float(data.std()), rtol=0.15)


def test_rows_with_a_missing_value_coordinate_or_drift_are_left_out(base, square):
    height, x, rows = np.cos(9 * base.x.values), base.x.values.copy(), np.arange(200)
    x[3], height[4], values = np.nan, np.nan, np.ma.masked_where(rows < 2, np.where(rows == 2, np.nan, base))
    data = spartan.points(values, x=x, y=base.y, height=height)
    assert (spartan.constraints(data).n, spartan.fit(data).n, spartan.fit(data, trend="height").n) == (
        196,
        196,
        195,
    )
    assert_same_map(spartan.krige(data, square), spartan.krige(base[4:], square))


def test_missing_target_coordinate_or_drift_gives_nan_there_alone(base):
    data = base.assign_coords(height=np.cos(9 * base.x))
    target = spartan.points([0] * 4, x=[0.1, np.nan, 0.3, 0.4], y=[0.5] * 4, height=[0, 0, np.nan, 1])
    found = spartan.krige(data, target, model=PLANE, trend="height", quantiles=[0.5])
    assert all(found[name][..., 1:3].isnull().all() for name in (*MAPS, "quantiles"))
    assert_allclose(found.prediction[::3], textbook.krige(PLANE, data, target[::3], ["height"])[0], atol=1e-6)


@pytest.mark.parametrize("neighbours", ["auto", 8])
@pytest.mark.parametrize("chunks", [None, 5])
def test_empty_or_wholly_missing_target_gives_an_empty_or_missing_result(base, square, neighbours, chunks):
    for target in base[:0], square[:0], square.assign_coords(x=square.x * np.nan):
        found = spartan.krige(base, target, model=PLANE, neighbours=neighbours, chunks=chunks).compute()
        assert found.prediction.shape == target.shape
        assert found.prediction.isnull().all()


@pytest.mark.parametrize("drift", [lambda s: 0 * s.x + 7, lambda s: 3 * s.x - s.y + 1])
def test_constant_or_collinear_drift_is_named_and_left_out(base, drift):
    data, target = (s.assign_coords(depth=drift(s)) for s in (base, synthetic.scattered(9)))
    with one_warning("depth"):
        found = spartan.krige(data, target, trend=["linear", "depth"])
    assert meaning(found.status) == "collinear_drift"
    assert_same_map(found, spartan.krige(base, target, trend="linear"), 1e-6)


@pytest.mark.parametrize("neighbours", ["auto", 12])
def test_drift_that_is_constant_within_most_neighbourhoods_still_maps(neighbours):
    sites, target = (s.assign_coords(land=1.0 * (s.x > 0.5)) for s in map(synthetic.scattered, (900, 200)))
    data = synthetic.drawn(PLANE, sites) + 10 * sites.land
    found, best = (
        spartan.krige(data, target, model=PLANE, trend="land", neighbours=k) for k in (neighbours, "all")
    )
    assert rms(found.prediction - best.prediction) < 0.1
    assert_allclose(found.standard_error, best.standard_error, rtol=0.5)


def clustered(n, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.random((2, n))
    points[:, n // 5 :] = np.tile(rng.random((2, 4)), n // 5) + 0.002 * rng.standard_normal((2, 4 * n // 5))
    return spartan.points(np.zeros(n), x=points[0], y=points[1])


def test_tight_clusters_map_nearly_as_well_as_the_true_model():
    everything = synthetic.drawn(PLANE, xr.concat([clustered(1000), synthetic.scattered(400)], "point"))
    data, held = everything[:1000], everything[1000:]
    assert rms(spartan.krige(data, held).prediction - held) < 1.05 * rms(
        textbook.krige(PLANE, data, held)[0] - held
    )


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("layout", [synthetic.scattered, clustered])
def test_memory_is_in_proportion_to_the_data(base, square, layout):
    sites = layout(100_000)
    data = (
        np.sin(20 * sites.x)
        + np.cos(30 * sites.y)
        + sites
        + np.random.default_rng(0).normal(0, 0.3, sites.size)
    )
    spartan.krige(base, square)
    assert peak_bytes(lambda: spartan.constraints(data)) < 100 * data.size
    assert peak_bytes(lambda: spartan.krige(data, square)) < 300 * data.size


def test_memory_is_in_proportion_to_the_target(base):
    target = spartan.grid(base, shape=(600, 600))
    assert peak_bytes(lambda: spartan.krige(base[:40], target, model=PLANE)) < 200 * 600**2
