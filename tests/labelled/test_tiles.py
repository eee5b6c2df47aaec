"""Data too large for one task are cut into tiles and stretches, which give the map of the whole."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.core import flatten
from numpy.testing import assert_allclose, assert_array_equal
from outcomes import no_computing
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import spartan
from spartan.core.space.cycles import find_periods
from spartan.labelled.engine import sampling, tiles

MODEL = spartan.Model(eta0=12, eta1=2, xi=12, nugget=0.01)


@pytest.fixture
def small_tiles(monkeypatch):
    """Tiles of 32 x 32 cells, whose lattices keep the proportions of the true ones."""
    monkeypatch.setattr(tiles, "CELLS", 32 * 32)
    monkeypatch.setattr(tiles, "SPACE_MARGIN", 6)
    monkeypatch.setattr(tiles, "STRIDES", (2, 8))


def image(rows=64, columns=160):
    noise = np.random.default_rng(0).normal(size=(2, rows, columns))
    field = gaussian_filter(noise[0], 8, mode="wrap")
    axes = {"y": np.arange(float(rows)), "x": np.arange(float(columns))}
    return xr.DataArray(field / field.std() + 0.1 * noise[1], axes)


def unread(**sizes):
    chunks = (1, -1, -1) if len(sizes) == 3 else 4000
    values = da.zeros(tuple(sizes.values()), chunks=chunks, name=f"source-{tuple(sizes.values())}")
    return xr.DataArray(values, {dim: np.arange(float(size)) for dim, size in sizes.items()})


def chunks_read(result):
    graph = result.__dask_graph__().cull(set(flatten(result.__dask_keys__())))
    return sum(isinstance(key, tuple) and key[0].startswith("source-") for key in graph)


def moved(found, whole):
    """The change in a map, in standard errors."""
    return abs(found.prediction - whole.prediction) / whole.standard_error.where(whole.standard_error > 0)


def test_tiles_reach_across_a_gap_wider_than_themselves(small_tiles):
    data = image()
    data[:, 52:108] = np.nan
    whole = spartan.fill_gaps(data, model=MODEL, quantiles=[0.1, 0.9])
    with no_computing():
        lazy = spartan.fill_gaps(data.chunk(y=25, x=70), model=MODEL, quantiles=[0.1, 0.9])
    assert lazy.prediction.chunks == ((32,) * 2, (32,) * 5)
    found = lazy.compute()
    assert found.quantiles.notnull().all() and found.status == 0
    assert_array_equal(found.prediction.where(data.notnull()), data)
    assert 0 < moved(found, whole).mean() < 0.1 and moved(found, whole).max() < 0.5
    assert_allclose(found.standard_error, whole.standard_error, rtol=0.15)


def test_tiles_ignore_the_chunks_and_the_order_of_the_axes(small_tiles):
    data = image()
    data[28:36, 58:70] = np.nan
    expected = spartan.fill_gaps(data.chunk(), model=MODEL).compute()
    shuffled = data.isel(x=np.random.default_rng(0).permutation(160)).chunk(x=11, y=40)
    xr.testing.assert_allclose(spartan.fill_gaps(shuffled, model=MODEL).compute().sortby("x"), expected)


@pytest.mark.parametrize("verb", ["fill_gaps", "krige"])
def test_tiles_wrap_round_the_globe(small_tiles, verb):
    data = (
        image().rename(x="lon", y="lat").assign_coords(lon=np.arange(160) * 2.25, lat=63 - 2 * np.arange(64))
    )
    data[20:44, :10] = np.nan
    model = spartan.Model(eta0=3e6, eta1=2, xi=2500, nugget=0.01)
    target = [data[22:42, :4].assign_coords(lon=data.lon[:4] - 360)] * (verb == "krige")
    whole, tiled = (getattr(spartan, verb)(d, *target, model=model) for d in (data, data.chunk()))
    assert 0 < moved(tiled.compute(), whole).max() < 0.4
    assert_allclose(tiled.standard_error, whole.standard_error, rtol=0.1)


TARGETS = {
    "grid": lambda x, y: xr.Dataset(coords={"x": np.sort(x)[::-1], "y": np.sort(y)}),
    "points": lambda x, y: spartan.points(0 * x, x=x, y=y),
    "mesh": lambda x, y: xr.Dataset(
        coords={"x": (("i", "j"), x.reshape(3, 4)), "y": (("j", "i"), y.reshape(4, 3))}
    ),
    "one": lambda x, y: xr.Dataset(coords={"x": x[:1], "y": y[:1]}),
}


@pytest.mark.parametrize("make", TARGETS.values(), ids=TARGETS)
def test_any_target_is_kriged_from_the_tiles_that_it_lies_in(small_tiles, make, tmp_path):
    data = image(64, 96).expand_dims(member=[1, 2]) * xr.DataArray([1, -2], dims="member")
    target = make(*np.random.default_rng(0).uniform((-2, -2), (98, 66), (12, 2)).T)
    whole = spartan.krige(data, target, model=MODEL)
    with no_computing():
        lazy = spartan.krige(data.chunk(x=50), target, model=MODEL)
    assert lazy.prediction.dims == whole.prediction.dims
    assert all(len(set(sizes[:-1])) < 2 and sizes[-1] <= sizes[0] for sizes in lazy.prediction.chunks)
    assert 0 < moved(lazy.compute(), whole).max() < 0.3


def test_a_tile_with_no_data_in_reach_is_empty_and_warns_only_if_it_was_asked_for(small_tiles):
    data = image(32, 256)
    data[:, 40:] = np.nan
    spartan.fill_gaps(data.chunk(), model=MODEL, where=data.x < 45).compute()
    with pytest.warns(spartan.SpartanWarning, match="tile.*no valid values"):
        found = spartan.fill_gaps(data.chunk(), model=MODEL, where=data.x > 250).compute()
    assert found.prediction[:, 251:].isnull().all()


def test_an_outlier_in_a_tile_is_named_by_its_place_in_the_whole(small_tiles):
    data = image(64, 96)
    data[50, 80] = 30
    with pytest.warns(spartan.SpartanWarning, match=r"30 at index \(50, 80\)"):
        spartan.fill_gaps(data.chunk(), model=MODEL, outliers="warn").compute()


def test_a_corner_of_a_huge_image_reads_only_the_chunks_in_reach():
    result = spartan.fill_gaps(unread(y=24_000, x=24_000), model=MODEL)
    # Four chunks for the lattices, and one for the tile itself.
    assert chunks_read(result.isel(x=slice(9), y=slice(9))) == 5


def test_a_mask_is_not_copied_for_each_stretch_and_a_day_reads_few_others():
    record = unread(time=800, y=300, x=300)
    result = spartan.fill_gaps(
        record, model=spartan.fit(seasons(40)[:, :6, :6], time="time", adapt=False), where=record.x > record.y
    )
    held = [task for task in dict(result.prediction.data.dask).values() if isinstance(task, np.ndarray)]
    assert sum(array.size for array in held) == 300 * 300
    assert result.status.dims == () and chunks_read(result.isel(time=400)) < 70


def seasons(days, side=12):
    rng = np.random.default_rng(0)
    weather = lfilter([2], [1, -0.7], gaussian_filter(rng.normal(size=(days, side, side)), (0, 1, 1)), axis=0)
    axes = {"time": np.arange(float(days)), "y": np.arange(float(side)), "x": np.arange(float(side))}
    return xr.DataArray(weather + 0.1 * rng.normal(size=weather.shape), axes)


def test_a_site_keeps_its_level_in_stretches_where_it_has_no_values(monkeypatch):
    data = seasons(400, 6) + 5 * np.random.default_rng(1).normal(size=(6, 6))
    fit, truth = spartan.fit(data[-60:], time="time", adapt=False), data[:100, 3, 3].copy()
    data[:300, 3, 3] = np.nan
    monkeypatch.setattr(tiles, "CELLS", 36 * 50)
    found = spartan.fill_gaps(data, model=fit).isel(time=slice(100), y=3, x=3)
    assert np.sqrt(np.square(found.prediction - truth).mean()) < 0.6 and found.standard_error.max() < 1


def test_the_fit_of_a_wide_record_finds_its_seasons(monkeypatch):
    monkeypatch.setattr(tiles, "CELLS", 20_000)
    monkeypatch.setattr(sampling, "FIT_CELLS", 12_000)
    data = seasons(1100, 20)
    fit = spartan.fit(data + 4 * np.cos(2 * np.pi * data.time / 365), time="time", adapt=False)
    assert fit.n < 15_000
    assert_allclose(fit.wave_period[0], 365, rtol=0.02)
    # The windows give the year aliases, which are no cycles. A cycle has three harmonics.
    assert np.count_nonzero(np.hypot(fit.wave_cosine, fit.wave_sine) > 0) == 3
    assert_allclose(np.hypot(fit.wave_cosine, fit.wave_sine)[0], 4, rtol=0.1)


def test_a_large_secondary_is_cut_with_the_tiles(small_tiles, monkeypatch):
    other = image(64, 96)[::-1].rename("other")
    data = 2 * other[::-1].rename("value") + np.random.default_rng(1).normal(0, 0.1, other.shape)
    fit = spartan.fit(data[:16:2, :30:2], secondary=other[-16:, :30], adapt=False)
    data[26:38, 58:70] = np.nan
    lazy = spartan.fill_gaps(data.chunk(), model=fit, secondary=other.chunk(x=8)).compute()
    monkeypatch.undo()
    assert 0 < moved(lazy, spartan.fill_gaps(data, model=fit, secondary=other)).max() < 0.5


def test_tiles_do_without_dasks_internals(small_tiles, monkeypatch):
    data = image(64, 96)
    data[30:34, 30:34] = np.nan
    expected = spartan.fill_gaps(data.chunk(x=20), model=MODEL)
    monkeypatch.delattr(dask._task_spec, "convert_legacy_graph")
    found = spartan.fill_gaps(data.chunk(x=20), model=MODEL)
    monkeypatch.undo()
    assert len(found.__dask_graph__()) < len(expected.__dask_graph__())
    xr.testing.assert_identical(found.compute(), expected.compute())


@pytest.mark.parametrize("constant", [False, True])
def test_a_dense_secondary_is_cut_with_the_stretches_of_a_sparse_record(monkeypatch, constant):
    radar = seasons(120, 10).rename("radar")
    places = {
        dim: xr.DataArray(at, dims="site")
        for dim, at in zip("xy", np.divmod(np.arange(3, 100, 7), 10), strict=True)
    }
    gauges = radar.isel(places).rename("gauge") + np.random.default_rng(1).normal(0, 0.1, (120, 14))
    gauges[70:74, 5] = np.nan
    other = radar.mean("time") if constant else radar[::-1]
    monkeypatch.setattr(tiles, "CELLS", 400 if constant else 3000)
    monkeypatch.setattr(sampling, "FIT_CELLS", 3000)
    monkeypatch.setattr(sampling, "RUNS", 4)
    fit = spartan.fit(gauges, time="time", secondary=other, adapt=False)
    lazy = spartan.fill_gaps(gauges.chunk(), model=fit, secondary=other.chunk(x=5))
    assert fit.n < gauges.count() or constant
    assert lazy.prediction.data.npartitions > 3
    monkeypatch.undo()
    found = lazy.compute()
    assert moved(found, spartan.fill_gaps(gauges, model=fit, secondary=other)).max() < 0.4
    assert constant or found.standard_error.max() < 0.25


def test_tiles_choose_the_same_far_neighbours_as_the_whole(monkeypatch):
    # Under a hole effect the map in a gap depends most on which far points are taken.
    data = image(150, 300)
    data += np.sin(data.x / 3) + np.sin(data.y / 4)
    data[60:90, 30:270] = np.nan
    monkeypatch.setattr(tiles, "CELLS", 150 * 150)
    monkeypatch.setattr(tiles, "WHOLE_TILES", 1)
    monkeypatch.setattr(tiles, "SPACE_MARGIN", 64)
    keywords = {"model": spartan.Model(eta0=1, eta1=-1.99, xi=3.5, nugget=0.01), "where": data.x % 10 == 0}

    def change():
        return moved(*(spartan.fill_gaps(d, **keywords).compute() for d in (data.chunk(), data))).mean()

    shared = change()
    monkeypatch.setattr("spartan.labelled.engine.slices._with_labels", lambda sites: sites)
    assert 0 < shared < change() / 2


@pytest.mark.parametrize("year", [360, 365.2425])
def test_a_short_record_shows_its_calendar_at_any_phase(year):
    days = np.tile(np.arange(800.0), 8)
    for phase in np.arange(8) / 8:
        wave = np.cos(2 * np.pi * (days / year + phase))
        assert_allclose(find_periods(days, wave - wave.mean(), 1.0), [year], rtol=1e-3)
