"""Signals, full disks and dead workers lose no finished work, and leave no false output."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import spartan
from spartan.io.writers import chunks

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and limits")
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(spartan.__file__).parent.parent)}
FILL = "fill gappy.nc -o filled.zarr --threads 1"
DRAW = "simulate gappy.nc --realisations 2 -o filled.zarr --threads 1"

# The job stalls once it has written so many chunks of the prediction, to be stopped from outside.
STALLING = """
import sys, threading, xarray
import spartan.cli.job
from spartan.io.writers import chunks

def stall(*arguments, **keywords):
    print("stalled", file=sys.stderr, flush=True)
    threading.Event().wait()

def put(store, name, *rest, written=[], put=chunks._put):
    if written.count("prediction") == 2:
        stall()
    put(store, name, *rest)
    written.append(name)

chunks._put, spartan.cli.job.STREAM_CELLS = put, 10
xarray.Dataset.to_netcdf = lambda result, path, **keywords: stall(path.write_text("half"))
spartan.cli.main(sys.argv[1:])
"""


def stopped_by(number, line):
    command = [sys.executable, "-c", STALLING, *line.split(), "--quiet"]
    with subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.PIPE) as child:
        try:
            assert b"stalled\n" in iter(child.stderr.readline, b"")
            child.send_signal(number)
            return child.wait(60)
        finally:
            child.kill()


@pytest.fixture
def written(monkeypatch):
    """Stream even a small job, and list the chunks that it writes. It is interrupted at `stop` of them."""
    put = chunks._put

    class Written(list):
        stop = None

    def counted(store, name, block, values):
        if len(found) == found.stop:
            raise KeyboardInterrupt
        put(store, name, block, values)
        found.append(name)

    found = Written()
    monkeypatch.setattr(chunks, "_put", counted)
    for module in "job", "mapping":
        monkeypatch.setattr(f"spartan.cli.{module}.STREAM_CELLS", 10)
    return found


def interrupt(run, written, line, after=1):
    written.stop = after
    assert "--resume" in run(line, code=130).stderr
    written.stop = None
    written.clear()


def load(path):
    return xr.load_dataset(path, engine="zarr", consolidated=False)


def test_sigterm_removes_the_draft_and_leaves_the_earlier_output(samples, folder):
    Path("model.nc").write_text("earlier")
    assert stopped_by(signal.SIGTERM, "fit samples.csv -o model.nc") == 143
    assert Path("model.nc").read_text() == "earlier"
    assert sorted(os.listdir()) == ["model.nc", "samples.csv"]


def test_a_killed_job_resumes_with_only_the_missing_work(run, truth, written, monkeypatch):
    assert stopped_by(signal.SIGKILL, FILL) == -signal.SIGKILL
    assert not Path("filled.zarr").exists()
    with monkeypatch.context() as patch:
        patch.setattr("spartan.cli.resuming._keep", lambda *_: pytest.fail("A slice was fitted again."))
        run(FILL, "--resume", "--threads", "2")
    assert written.count("prediction") == 1
    assert sorted(os.listdir()) == ["filled.zarr", "gappy.nc"]
    run("fill gappy.nc -o unstopped.nc")
    xr.testing.assert_equal(load("filled.zarr"), xr.load_dataset("unstopped.nc"))


def test_a_chunk_that_a_crash_cut_short_is_written_again(run, truth, written):
    run(FILL)
    whole, count = load("filled.zarr"), len(written)
    written.clear()
    interrupt(run, written, FILL, after=count - 1)
    xr.testing.assert_identical(load("filled.zarr"), whole)
    for pattern in "*/*/prediction/c/*/0/0", "*/fit*.npz":
        damaged = next(Path("filled.zarr.partial").glob(pattern))
        damaged.write_bytes(damaged.read_bytes()[:40])
    run(FILL, "--resume")
    assert len(written) == 2
    xr.testing.assert_equal(load("filled.zarr"), whole)


def test_draws_resume_with_the_seed_that_they_began_with(run, truth, written):
    interrupt(run, written, DRAW)
    seed = re.search(r"seed (\d+)", run(DRAW, "--resume").stdout)[1]
    run(DRAW, "--seed", seed, "-o", "unstopped.nc")
    xr.testing.assert_equal(load("filled.zarr"), xr.load_dataset("unstopped.nc"))


def test_a_job_whose_options_or_inputs_changed_is_not_resumed_but_can_start_again(run, truth, written):
    interrupt(run, written, FILL)
    assert "--trend changed" in run(FILL, "--resume", "--trend", "linear", code=2).stderr
    assert "--value changed" in run(FILL, "--resume", "--value", "t", code=2).stderr
    (xr.load_dataarray("gappy.nc") + 100).to_netcdf("gappy.nc")
    assert "gappy.nc changed" in run(FILL, "--resume", code=2).stderr
    assert "will be replaced" in run(FILL).stderr
    np.testing.assert_allclose(load("filled.zarr").prediction, truth + 100, atol=0.5)
    assert sorted(os.listdir()) == ["filled.zarr", "gappy.nc"]


def test_resume_needs_zarr_and_never_takes_a_directory_that_is_not_its_own(run, truth, written):
    import fcntl

    assert "Zarr" in run("fill gappy.nc -o filled.nc --resume", code=2).stderr
    interrupt(run, written, FILL)
    with open("filled.zarr.partial/job.json") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert "Another job" in run(FILL, code=2).stderr
    Path("filled.zarr.partial/job.json").rename("filled.zarr.partial/notes.txt")
    assert "in the way" in run(FILL, code=2).stderr
    assert Path("filled.zarr.partial/notes.txt").exists()


@pytest.mark.parametrize("name", ["map.nc", "map.zarr", "map.csv", "map.tif"])
def test_a_full_disk_is_one_plain_error_and_leaves_the_earlier_output(run, samples, name):
    import resource

    run(line := f"map samples.csv --shape 30,30 -q -o {name}")
    before = {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # The room runs out near the end, when a library may only be closing the file.
    room = max(len(held) for file, held in before.items() if file.parts[0] == name) - 100
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        said = run(line, code=2).stderr
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert said == f"Error: Cannot write {name}: File too large.\n"
    assert {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()} == before


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(1, 1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None) as own,
    ):
        yield own


def test_a_worker_that_dies_ends_the_command_with_one_line(run, truth, cluster, monkeypatch):
    def die(*arguments, **keywords):
        lost = cluster.scheduler.remove_worker(cluster.workers[0].address, stimulus_id="test", close=False)
        cluster.scheduler.loop.add_callback(lambda: lost)
        while cluster.scheduler.workers:
            time.sleep(0.01)

    monkeypatch.setattr("spartan.labelled.engine.slices.Reporter.run", die)
    said = run("fit gappy.nc -q --scheduler", cluster.scheduler_address, code=2).stderr
    assert re.search("^Error: One task killed each worker .*memory", said, re.MULTILINE)


@pytest.mark.parametrize("remote", [False, True])
def test_a_log_gets_plain_lines_with_the_share_done(remote, request, monkeypatch, capsys):
    from spartan.cli.running import running
    from spartan.cli.settings import Settings

    def wait_for_a_line(*earlier):
        said, end = "", time.monotonic() + 30
        while not re.search(r"Working: 50% done, 0:00:\d\d so far\.\n", said) and time.monotonic() < end:
            said += read().err
            time.sleep(0.01)
        return said

    read = capsys.readouterr
    monkeypatch.setattr("builtins.wait_for_a_line", wait_for_a_line, raising=False)
    monkeypatch.setattr("spartan.cli.terminal.LONGEST_SILENCE", 0.02)
    address = request.getfixturevalue("cluster").scheduler_address if remote else None
    with running(Settings(scheduler=address)) as (_, terminal), terminal.stage("Working"):
        # The worker shares this process, so it finds the function by name and needs no copy.
        second = dask.delayed(lambda _: sys.modules["builtins"].wait_for_a_line())(dask.delayed(abs)(-1))
        (said,) = dask.compute(second, optimize_graph=False)
    assert "50% done" in said and "\x1b" not in said
