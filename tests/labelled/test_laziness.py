"""Dask-backed input gives a lazy result, with the same numbers on any scheduler."""

import pickle
import threading
from collections import Counter

import dask
import numpy as np
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_array_equal
from outcomes import VERBS, no_computing
from synthetic import PLANE

import spartan
from spartan.labelled.engine.runner import Runner

every_verb = pytest.mark.parametrize("verb", VERBS.values(), ids=VERBS)


@pytest.fixture
def gappy(ensemble):
    ensemble[1, :5] = np.nan
    return ensemble


@pytest.fixture
def runs(monkeypatch):
    """The thread count and the kind of every task that runs."""
    seen, lock, call = [], threading.Lock(), Runner.__call__

    def counting(runner, *blocks):
        def task(parts, threads):
            with lock:
                seen.append((type(runner.task).__name__, threads))
            return runner.task(parts, threads)

        return call(Runner(**vars(runner) | {"task": task}), *blocks)

    monkeypatch.setattr(Runner, "__call__", counting)
    return seen


@every_verb
@pytest.mark.parametrize("chunks", [{}, {"member": (1, 3), "point": 50}], ids=["whole", "ragged"])
def test_any_chunking_is_lazy_and_gives_the_numbers_of_memory(gappy, verb, chunks):
    with no_computing():
        found = verb(gappy.T.chunk(chunks))
    assert all(variable.chunks is not None for variable in found.data_vars.values())
    computed = found.compute()
    assert computed.dtypes == found.dtypes
    xr.testing.assert_identical(computed, verb(gappy.T))


@every_verb
def test_single_grid_chunked_along_space_stays_lazy(verb):
    grid = synthetic.on_grid(
        synthetic.mesh(y=np.linspace(0, 1, 12), x=np.linspace(0, 1, 13)), length=0.2, noise=0.3
    )
    grid[4:6, 4:7] = np.nan
    with no_computing():
        found = verb(grid.chunk(x=5, y=4))
    xr.testing.assert_identical(found.compute(), verb(grid))


def test_lazy_drifts_folds_masks_and_pools_are_not_computed(gappy):
    data = np.exp(gappy).assign_coords(height=np.sin(9 * gappy.x), fold=("point", ["a", "b", "c"] * 40))
    keywords = {"trend": "height", "transform": "box-cox", "pool": "member"}

    def results(data):
        filled = spartan.fill_gaps(data, where=data.x > 0.5, **keywords)
        return filled, spartan.cross_validate(data, folds="fold", **keywords)

    with no_computing():
        lazy = results(data.chunk(member=3, point=70))
    for found, expected in zip(lazy, results(data), strict=True):
        xr.testing.assert_allclose(found.compute(), expected)


@pytest.mark.parametrize("asked", [False, True])
def test_target_is_chunked_as_asked_or_as_it_is(base, square, asked):
    chunks = {"y": 4, "x": 5}
    with no_computing():
        found = (
            spartan.krige(base, square, chunks=chunks) if asked else spartan.krige(base, square.chunk(chunks))
        )
    assert found.prediction.chunks == ((4, 3), (5, 4))
    xr.testing.assert_allclose(found.compute(), spartan.krige(base, square), atol=1e-12)


def test_lazy_fit_makes_a_lazy_map_and_lazy_draws(gappy, square):
    with no_computing():
        fit = spartan.fit(gappy.chunk(member=3))
        found, draws = spartan.krige(gappy, square, model=fit), spartan.simulate(fit, square, seed=0)
    xr.testing.assert_identical(found.compute(), spartan.krige(gappy, square))
    assert_array_equal(draws, spartan.simulate(fit.compute(), square, seed=0))


@pytest.mark.parametrize("chunks", ["auto", 1000])
def test_huge_map_is_refused_in_memory_and_split_into_small_chunks_when_lazy(base, chunks):
    data, target = base.expand_dims(member=5000), spartan.grid(base, shape=(4000, 4000))
    with pytest.raises(spartan.InputError, match="chunks="):
        spartan.krige(data, target, model=PLANE)
    with no_computing():
        found = spartan.krige(
            data.chunk(), target.isel(y=slice(1000), x=slice(1000)), model=PLANE, chunks=chunks
        )
    assert 8 * np.prod(found.prediction.data.chunksize) < 150e6


@pytest.mark.parametrize("how", ["compute", "to_netcdf", "to_zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_each_task_runs_once_on_one_thread(gappy, square, runs, tmp_path, how):
    found = spartan.krige(gappy.chunk(member=2), square, chunks={"y": 3}, quantiles=[0.5])
    found.compute() if how == "compute" else getattr(found, how)(tmp_path / "map")
    assert Counter(runs) == {("_Fit", 1): 2, ("Krige", 1): 6}


def test_selecting_a_member_computes_only_that_member(gappy, square, runs):
    spartan.krige(gappy.chunk(member=1), square).sel(member=12).compute()
    assert len(runs) == 2


def test_model_from_a_lazy_fit_runs_the_fit_once(base, runs):
    spartan.Model.from_fit(spartan.fit(base.chunk()))
    assert len(runs) == 1


@pytest.mark.parametrize("split", ["members", "targets"])
def test_no_large_array_is_copied_into_every_task(split):
    large = synthetic.scattered(50_000)
    if split == "members":
        found = spartan.krige(large[:30].expand_dims(member=40).chunk(member=1), large, model=PLANE)
    else:
        found = spartan.krige(large, large[:40], model=PLANE, chunks=1)
    (optimised,) = dask.optimize(found.prediction.data)
    assert sum(len(pickle.dumps(task)) for task in dict(optimised.dask).values()) < 6 * large.nbytes


def test_bad_value_in_lazy_data_is_named_when_it_is_computed(gappy):
    gappy[2, 7] = np.inf
    found = spartan.fit(gappy.rename("rain").chunk(member=1))
    with pytest.raises(spartan.InputError, match=r"rain is infinite at index \(2, 7\)"):
        found.compute()


def every_result(data):
    return [verb(data) for verb in VERBS.values()]


def assert_same_results(data):
    for found, expected in zip(
        dask.compute(*every_result(data.chunk(member=2))), every_result(data), strict=True
    ):
        xr.testing.assert_allclose(found, expected, rtol=1e-10)


def test_processes_give_the_numbers_of_memory(gappy):
    with dask.config.set(scheduler="processes", num_workers=1):
        assert_same_results(gappy)


def test_cluster_gives_the_numbers_of_memory_and_passes_errors_on(gappy):
    distributed = pytest.importorskip("distributed")
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster):
        assert_same_results(gappy)
        with pytest.raises(spartan.InputError, match="Too few"):
            spartan.fit(gappy[0, :3].chunk()).compute()


def test_chunks_may_name_ensemble_dimensions_but_no_others(gappy, square):
    found = spartan.krige(gappy, square, chunks={"member": 3, "x": -1})
    assert found.prediction.chunks == ((3, 1), (7,), (9,))
    xr.testing.assert_identical(found.compute(), spartan.krige(gappy, square))
    draws = spartan.simulate(
        PLANE, square, given=gappy, realisations=3, chunks={"realisation": 2, "member": 3}
    )
    assert draws.chunks == ((2, 1), (3, 1), (7,), (9,))
    for chunks in {"member": 1}, {"x": [2]}, 0.5:
        with pytest.raises(spartan.InputError, match="chunks"):
            spartan.krige(gappy[0], square, model=PLANE, chunks=chunks)
        with pytest.raises(spartan.InputError, match="chunks"):
            spartan.simulate(PLANE, square.expand_dims(member=2), chunks=chunks)
