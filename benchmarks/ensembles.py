"""Ensembles: the cost of a small member, the gain from a second worker, and memory while streaming."""

import logging
import tempfile
import warnings
from functools import partial
from pathlib import Path
from timeit import timeit

import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster
from scipy.spatial.distance import cdist

import spartan
from benchmarks.fields import NOISE, RANGE, positions
from benchmarks.harness import in_turn, isolated, kriging_seconds, measure, peak_megabytes, show, show_targets
from benchmarks.peers import gpboost

MEMBERS, STATIONS, CHUNK, ROUNDS = 1000, 2000, 25, 3
SMALL_MEMBERS, SMALL_TARGET = 100, (50, 50)
# Members and stations beside the peer, which fits only the first few.
BESIDE, PEER_MEMBERS = (200, 300), 20
STREAMED, STREAMED_TARGET = 200, (150, 150)


def ensemble(members: int, stations: int) -> xr.DataArray:
    """Return noisy exponential fields at shared stations."""
    rng = np.random.default_rng(0)
    where = rng.random((stations, 2))
    factor = np.linalg.cholesky(np.exp(-cdist(where, where) / RANGE) + NOISE**2 * np.eye(stations))
    coords = {"x": ("station", where[:, 0]), "y": ("station", where[:, 1])}
    values = rng.standard_normal((members, stations)) @ factor.T
    return xr.DataArray(values, coords, ("member", "station"), name="value")


def _small(stations: int) -> list[float]:
    data = ensemble(SMALL_MEMBERS, stations)
    target, own, pooled = (
        spartan.grid(data, shape=SMALL_TARGET),
        spartan.fit(data),
        spartan.fit(data, pool="member"),
    )
    works = (
        partial(spartan.constraints, data),
        partial(spartan.fit, data),
        partial(spartan.fit, data, method="constraints"),
        partial(spartan.krige, data, target, model=own),
        partial(spartan.krige, data, target, model=pooled),
    )
    return [1e3 * measure(partial(work, threads=1)).seconds / SMALL_MEMBERS for work in works]


def _beside_peer() -> list[float]:
    """Return the seconds for a member: ours on one thread and on two, and GPBoost's."""
    warnings.simplefilter("ignore")
    data = ensemble(*BESIDE)
    where = positions(data)
    spartan.fit(data[:PEER_MEMBERS])
    works = (
        partial(spartan.fit, data, threads=1),
        partial(spartan.fit, data, threads=2),
        lambda: [gpboost(where, values, vecchia=True) for values in data.values[:PEER_MEMBERS]],
    )
    *ours, theirs = in_turn([partial(timeit, work, number=1) for work in works], 2 * ROUNDS + 1)
    return [*(seconds / len(data) for seconds in ours), theirs / PEER_MEMBERS]


def _kriging_gain() -> float:
    """Return the gain of a second thread in kriging members that each have their own model."""
    warnings.simplefilter("ignore")
    data = ensemble(*BESIDE)
    work = partial(kriging_seconds, data, spartan.grid(data, shape=SMALL_TARGET), model=spartan.fit(data))
    one, two = in_turn([partial(work, threads=threads) for threads in (1, 2)], 2 * ROUNDS + 1)
    return one / two


def _on_workers(workers: int) -> float:
    data = ensemble(MEMBERS, STATIONS).chunk(member=CHUNK)
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, silence_logs=logging.CRITICAL, dashboard_address=None
        ) as cluster,
        Client(cluster),
    ):
        spartan.fit(data[: 4 * CHUNK]).compute()
        return measure(lambda: spartan.fit(data).compute()).seconds


def _stream(folder: Path) -> float:
    warnings.simplefilter("ignore")
    data = xr.open_zarr(folder / "in.zarr").value
    spartan.krige(data, spartan.grid(data, shape=STREAMED_TARGET)).to_zarr(folder / "out.zarr")
    return peak_megabytes()


def _streamed(members: int) -> float:
    one = ensemble(CHUNK, STATIONS)
    data = xr.DataArray(da.tile(one.chunk().data, (members // CHUNK, 1)), one.coords, one.dims, name="value")
    with tempfile.TemporaryDirectory() as folder:
        data.to_zarr(Path(folder) / "in.zarr", consolidated=False)
        return isolated(_stream, Path(folder))


def run() -> None:
    """Print the cases."""
    warnings.simplefilter("ignore")
    header = "points", "constraints", "fit", "fit by constraints", "krige 2,500", "the same, pooled model"
    show("Milliseconds for each member, on one thread", header, [(n, *_small(n)) for n in (200, 500, 2000)])
    alone, paired, peer = isolated(_beside_peer)
    rows = [
        ("spartan, one thread", alone),
        ("spartan, two threads", paired),
        ("GPBoost, Vecchia's with 20", peer),
    ]
    title = "Fit {} members of {} points".format(*BESIDE)
    show(title, ("", "ms a member", "ratio"), [(name, 1e3 * each, peer / each) for name, each in rows])
    one, two = in_turn([partial(_on_workers, workers) for workers in (1, 2)], ROUNDS)
    show(f"Fit {MEMBERS:,} members of {STATIONS:,} stations", ("workers", "s"), [(1, one), (2, two)])
    few, many = _streamed(STREAMED), _streamed(10 * STREAMED)
    show(
        "Fit and krige from Zarr to Zarr", ("members", "process MB"), [(STREAMED, few), (10 * STREAMED, many)]
    )
    show_targets([
        ("GPBoost's fit of a member over ours", peer / paired, "at least", 45),
        ("the same, with ours held to one thread", peer / alone, "at least", 45),
        ("gain of two threads in fitting small members", alone / paired, "at least", 1.7),
        ("the same in kriging them", isolated(_kriging_gain), "at least", 1.7),
        ("gain of two workers", one / two, "at least", 1.7),
        ("memory with ten times the members", many / few, "at most", 1.5),
    ])  # fmt: skip
