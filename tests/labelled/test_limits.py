"""Work is judged against the job's own limits, and a lazy result costs little until it is computed."""

import sys
import tracemalloc
import warnings

import dask
import dask.array as da
import dask.system
import numpy as np
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import no_computing
from synthetic import PLANE

import spartan
from spartan.core.adapt import validation
from spartan.labelled.engine import limits

GB = 10**9


def zeros(**sizes):
    values = da.zeros(tuple(sizes.values()), chunks=(1,) * (len(sizes) - 2) + (-1, -1))
    return xr.DataArray(values, {dim: np.arange(float(size)) for dim, size in sizes.items()})


@pytest.fixture
def one_gigabyte(monkeypatch):
    monkeypatch.setattr(limits, "process_memory", lambda: GB)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": GB, "job/step/memory.max": "max"}),
        ("0::/", {"memory.max": 2 * GB, "memory.high": GB, "memory.low": 1}),
        ("5:cpu:/other\n4:memory:/job", {"memory/job/memory.limit_in_bytes": GB, "other/memory.max": 1}),
        ("4:memory:/outside/the/container", {"memory/memory.limit_in_bytes": GB}),
    ],
)
def test_the_limit_of_a_control_group_or_its_parent_counts(monkeypatch, tmp_path, membership, files):
    for name, text in {"own": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(limits, "CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "OWN_CGROUPS", tmp_path / "own")
    assert limits.process_memory() == GB


@pytest.mark.skipif(sys.platform == "win32", reason="the system has no resource limits")
def test_a_resource_limit_counts(monkeypatch, base):
    import resource

    monkeypatch.setattr(resource, "getrlimit", lambda kind: (GB if kind == resource.RLIMIT_AS else -1, -1))
    with pytest.raises(spartan.InputError, match=r"limit of 1\.0 GB here.*chunks="):
        spartan.krige(base, spartan.grid(base, shape=(5000, 5000)), model=PLANE)


def test_threads_follow_the_cpu_quota(monkeypatch):
    monkeypatch.setattr(limits, "available_threads", lambda: 64)
    monkeypatch.setattr(dask.system, "cpu_count", lambda: 3)
    monkeypatch.setattr(limits, "_cpu_quota", limits._cpu_quota.__wrapped__)
    assert limits.default_threads() == 3


def test_the_estimate_of_a_fill_is_near_what_it_takes(monkeypatch):
    data, estimates, estimate = (
        zeros(y=400, x=400).compute() + np.sin(np.arange(400) / 9),
        [],
        limits.task_bytes,
    )
    data[::7, ::7] = np.nan
    monkeypatch.setattr(limits, "task_bytes", lambda *given: estimates.append(estimate(*given)) or 0)
    tracemalloc.start()
    spartan.fill_gaps(data, model=spartan.Model(xi=9, nugget=0.01), threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.6 < estimates[0] / peak < 1.5


def test_what_cannot_be_split_is_refused_with_its_dimensions(one_gigabyte):
    with no_computing(), pytest.raises(spartan.InputError, match=r"time: 900.*shorter range"):
        spartan.cross_validate(zeros(time=900, y=100, x=100), time="time")


def test_a_grid_in_memory_is_tiled_if_it_would_not_fit_whole(monkeypatch):
    data = synthetic.on_grid(synthetic.mesh(y=np.linspace(0, 1, 12), x=np.linspace(0, 1, 13)), length=0.2)
    data = data.interp(x=np.linspace(0, 1, 900), y=np.linspace(0, 1, 800))
    data[398:402, 448:452] = np.nan
    whole = spartan.fill_gaps(data, model=PLANE)
    monkeypatch.setattr(limits, "process_memory", lambda: GB // 10)
    tracemalloc.start()
    found = spartan.fill_gaps(data, model=PLANE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < GB // 10
    assert (abs(found.prediction - whole.prediction) <= 0.3 * whole.standard_error).all()


def test_a_pool_too_large_for_memory_is_fitted_on_some_of_its_slices(monkeypatch):
    noise = da.random.default_rng(0).normal(size=(20_000, 30, 30), chunks=(500, -1, -1)).cumsum(axis=2)
    monkeypatch.setattr(limits, "process_memory", lambda: GB)
    monkeypatch.setattr("spartan.labelled.engine.sampling.FIT_CELLS", 40 * 900)
    fit = spartan.fit(zeros(member=20_000, y=30, x=30).copy(data=noise), pool="member", adapt=False)
    assert fit.n.compute() == 40 * 900


def test_workers_set_the_size_of_tiles_and_pass_their_warnings_on(base):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # The limit is stated but not enforced, since a worker under AddressSanitizer passes it on starting.
    lenient = {
        f"distributed.worker.memory.{action}": False for action in ("target", "spill", "pause", "terminate")
    }
    with (
        dask.config.set(lenient),
        distributed.LocalCluster(memory_limit="600MB", **settings) as cluster,
        distributed.Client(cluster),
    ):
        assert max(spartan.fill_gaps(zeros(y=4096, x=4096), model=PLANE).chunksizes["x"]) < 800
        with pytest.raises(spartan.InputError, match=r"0\.6 GB of a worker"):
            spartan.cross_validate(zeros(y=2000, x=2000), model=PLANE)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            spartan.fit((0 * base).chunk()).compute()
    assert any(w.category is spartan.SpartanWarning and "constant" in str(w.message) for w in caught)


def test_a_lazy_fit_has_a_few_tasks_for_each_chunk_and_so_has_its_map(base):
    data = base.expand_dims(member=500).chunk(member=2)
    fit = spartan.fit(data)
    assert len(fit.__dask_graph__()) < 6 * 250
    assert len(spartan.krige(data, base[:5], model=fit).__dask_graph__()) < 12 * 250


def test_merged_chunks_of_a_fit_hold_each_slice_in_its_place(base):
    data = base[:40] + xr.DataArray(np.arange(12.0).reshape(3, 4), dims=("run", "member"))
    lazy, expected = spartan.constraints(data.chunk(run=2, member=1)), spartan.constraints(data)
    xr.testing.assert_allclose(lazy.compute(), expected)
    xr.testing.assert_allclose(lazy.isel(run=2, member=[3, 0]).compute(), expected.isel(run=2, member=[3, 0]))
    lazy["mean"].data[0] = 7
    assert lazy["mean"][0, 1] == 7


def test_automatic_chunks_share_out_many_small_members(base):
    data = base.expand_dims(member=10_000)
    assert spartan.fit(data.chunk("auto")).xi[:].data.npartitions > 20
    assert max(spartan.krige(data, base[:5], model=PLANE, chunks="auto").chunksizes["member"]) <= 256
    assert (
        spartan.krige(data, base[:5], model=PLANE, chunks={"member": 5000}).chunksizes["member"]
        == (5000,) * 2
    )


def test_a_lazy_map_of_block_means_holds_nothing_for_each_cell(base):
    target = spartan.grid(base, shape=(3000, 3000))
    tracemalloc.start()
    spartan.krige(base, target, model=PLANE, block=True, chunks="auto")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 3000


def test_instants_far_apart_are_held_out_together(monkeypatch):
    rng = np.random.default_rng(0)
    walk = np.sin(np.arange(120)[:, None] / 3 + np.arange(4) / 2) + rng.normal(0, 0.2, (120, 4))
    data = xr.DataArray(walk, {"time": np.arange(120.0), "x": np.arange(4.0)})
    data = data.assign_coords(step=data.time.variable.to_base_variable())
    fit, folds, forecaster = (
        spartan.fit(data, time="time", coords="x", adapt=False),
        [],
        validation.Forecaster,
    )
    one_by_one = spartan.cross_validate(data, model=fit, folds="step")
    monkeypatch.setattr(validation, "Forecaster", lambda *given: folds.append(1) or forecaster(*given))
    assert_allclose(spartan.cross_validate(data, model=fit, folds="time").rmse, one_by_one.rmse, rtol=0.03)
    assert len(folds) == 47
