"""The package inside a process: what it imports, the instruction set, forks and the cores it may use."""

import functools
import importlib
import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_allclose
from synthetic import GLOBE, PLANE
from threadpoolctl import threadpool_info, threadpool_limits

import spartan
from spartan.core.runtime.blas import serial_blas
from spartan.core.runtime.threads import available_threads, progress

HEAVY = {"matplotlib", "click", "rich", "netCDF4", "h5netcdf", "charset_normalizer", "sklearn"}


def python(code, **environment):
    folders = [Path(spartan.__file__).parent.parent, Path(__file__).parent]
    environment = os.environ | environment | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_import_loads_nothing_heavy_and_the_accessor_waits_for_xarray():
    code = "import sys, spartan; print(*sys.modules); import xarray; xarray.DataArray(0).spartan.fit"
    assert not {*HEAVY, "xarray"} & set(python(code))


def test_verbs_load_nothing_heavy_and_the_accessor_works_if_xarray_came_first():
    code = """if True:
        import sys, numpy, xarray, spartan
        x = numpy.arange(50.0)
        xarray.DataArray(numpy.sin(x / 5), {"x": x}).spartan.cross_validate()
        print(*sys.modules)"""
    # SciPy loads charset-normalizer by way of numpy.f2py.
    assert not HEAVY & set(python(code)) - {"charset_normalizer"}


def test_every_public_name_is_there_and_documented():
    assert all(getattr(spartan, name).__doc__ for name in spartan.__all__)
    assert set(spartan.__all__) <= set(dir(spartan))
    assert not hasattr(spartan, "kriging")
    assert issubclass(spartan.InputError, ValueError)


@functools.cache
def every_kernel():
    """Numbers from each compiled kernel, in the plane, in a volume and on the sphere."""
    numbers = []
    spaces = [(PLANE, synthetic.scattered(701)), (replace(PLANE, dim=3), synthetic.scattered(701, 3))]
    for model, sites in [*spaces, (GLOBE, synthetic.stations(701))]:
        data = synthetic.waves(sites, 2 * model.xi, noise=0.3)
        numbers += [spartan.constraints(data, kernel=kernel).phi2 for kernel in ("tricube", "gaussian")]
        numbers += [spartan.fit(data).log_likelihood, spartan.simulate(model, sites, seed=0)]
        for neighbours in "auto", 13:
            found = spartan.krige(data[37:], data[:37], model=model, neighbours=neighbours, trend="linear")
            numbers += [found.prediction, found.standard_error]
    return np.concatenate([np.ravel(each) for each in numbers])


@pytest.mark.parametrize("wish", ["baseline", "avx2"])
def test_narrower_instruction_set_gives_the_same_results(wish):
    code = """if True:
        import spartan._native.neighbours, test_process
        print(spartan._native.neighbours.INSTRUCTION_SET.lower(), *test_process.every_kernel())"""
    used, *numbers = python(code, SPARTAN_ISA=wish)
    assert used in (wish, "baseline")
    assert_allclose(np.array(numbers, float), every_kernel(), rtol=1e-7, atol=1e-7)


def threaded_map():
    data = synthetic.waves(synthetic.scattered(1500))
    return spartan.krige(data, synthetic.scattered(6000), threads=3)


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe on Linux only")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_child_of_a_process_that_used_threads_gets_the_same_map():
    expected = threaded_map()

    def child():
        xr.testing.assert_identical(threaded_map(), expected)
        assert threading.active_count() > 1

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(120)
    process.kill()
    assert process.exitcode == 0


def test_calls_from_several_threads_agree():
    expected = threaded_map()
    with ThreadPoolExecutor(3) as pool:
        for found in [pool.submit(threaded_map) for _ in range(3)]:
            xr.testing.assert_identical(found.result(), expected)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    """The user's own limit, which the main thread holds."""
    importlib.import_module("scipy.linalg")
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        yield


@pytest.mark.usefixtures("two_blas_threads")
@pytest.mark.parametrize("in_worker", [False, True])
def test_blas_has_one_thread_during_a_verb_and_gets_its_own_back(in_worker):
    during = set()

    def work():
        before, token = blas_threads(), progress.set(lambda *_: during.update(blas_threads()))
        spartan.krige(synthetic.waves(synthetic.scattered(600)), synthetic.scattered(5000), model=PLANE)
        progress.reset(token)
        return before == blas_threads()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(work).result() if in_worker else work()
    assert during == {1}
    assert blas_threads() == {2}


@pytest.mark.usefixtures("two_blas_threads")
def test_blas_stays_limited_until_the_last_caller_leaves():
    first, last = serial_blas(), serial_blas()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(last.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        during = other.submit(blas_threads).result()
        other.submit(last.__exit__, None, None, None).result()
    assert (during, blas_threads()) == ({1}, {2})


@pytest.mark.parametrize(
    ("wish", "threads"), [("", 6), ("2", 2), ("4,1", 4), ("64", 6), ("0", 6), ("many", 6)]
)
def test_default_threads_are_the_allowed_cores_or_omp_num_threads(monkeypatch, wish, threads):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 4, 6, 8, 10}, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", wish)
    assert available_threads() == threads


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the system has no CPU affinity")
def test_process_pinned_to_one_core_starts_no_threads():
    code = """if True:
        import os, threading, spartan, synthetic
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        spartan.krige(synthetic.waves(synthetic.scattered(3000)), synthetic.scattered(9000))
        print(threading.active_count())"""
    assert python(code, OMP_NUM_THREADS="8") == ["1"]


def test_warning_points_at_the_callers_line(base):
    with pytest.warns(spartan.SpartanWarning) as caught:
        (0 * base).spartan.krige(base)
    assert caught[0].filename == __file__
