"""Ensembles: the cost of a member beside the peers, the gain from a second worker, and streaming."""

import logging
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import timeit

import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

import spartan
from benchmarks import speed
from benchmarks.fields import NOISE, RANGE, positions
from benchmarks.harness import in_turn, isolated, measure, peak_megabytes, show, show_targets
from benchmarks.peers import gpboost, gstools

MEMBERS, STATIONS, CHUNK, ROUNDS = 1000, 2000, 25, 3
SMALL_MEMBERS, SMALL_TARGET = 100, (50, 50)
# Members and stations beside the peer, which fits only the first few.
BESIDE, PEER_MEMBERS = (200, 300), 10
# Members that take long enough to time when they are small, and those of a global grid, with its waves.
MANY_MEMBERS, GLOBAL_MEMBERS, WAVES = 10_000, 64, 600
# SciPy's sparse product takes this many members at a time, which keeps them in cache.
SIDE_BY_SIDE = 32
PAPER = {"method": "constraints", "nugget": 0, "anisotropy": None}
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
        partial(spartan.fit, data, **PAPER),
        partial(spartan.fit, data, method="constraints"),
        partial(spartan.krige, data, target, model=own),
        partial(spartan.krige, data, target, model=pooled),
    )
    return [1e3 * measure(partial(work, threads=1)).seconds / SMALL_MEMBERS for work in works]


def globe(members: int) -> xr.DataArray:
    """Return noisy, nearly exponential fields on a global grid of 1°, as sums of random waves."""
    rng, lat, lon = np.random.default_rng(0), np.arange(-89.5, 90), np.arange(0.5, 360)
    north, east = (angle.ravel() for angle in np.meshgrid(np.radians(lat), np.radians(lon), indexing="ij"))
    where = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    wavevectors = rng.standard_normal((WAVES, 3)) / np.abs(rng.standard_normal((WAVES, 1))) / (2 * RANGE)
    waves = np.cos((wavevectors @ where + rng.uniform(0, 2 * np.pi, (WAVES, 1))).astype(np.float32))
    values = rng.standard_normal((members, WAVES), np.float32) @ waves / np.sqrt(WAVES / 2)
    values = values + NOISE * rng.standard_normal(values.shape)
    return xr.DataArray(values.reshape(-1, 180, 360), {"lat": lat, "lon": lon}, ("member", "lat", "lon"))


def sparse_products(data: xr.DataArray) -> Callable[[], np.ndarray]:
    """Return SciPy's way to φ1 and φ2: two sparse products, with all else made beforehand."""
    found, where = spartan.constraints(data), positions(data)
    h1, h2, mu1, mu2 = (float(found[name][0]) for name in ("h1", "h2", "mu1", "mu2"))
    i, j = cKDTree(where).query_pairs(2 * h2, output_type="ndarray").T
    lags = np.linalg.norm(where[i] - where[j], axis=1)
    W, *Q = ((K := np.maximum(1 - lags / h, 0)) / K.sum() for h in (h1, h2, np.sqrt(2) * h2, 2 * h2))
    forms = []
    for weights in 2 * W, 16 * mu1 * Q[0] - 4 * mu2 * Q[1] - 2 * Q[2]:
        # A triangle of the matrix gives the same quadratic form for half the work.
        half = sparse.csr_array((weights, (i, j)), (len(where),) * 2)
        forms.append(sparse.csr_array(sparse.diags_array((half + half.T).sum(axis=0)) - 2 * half))
        forms[-1].eliminate_zeros()
    blocks = [
        data.values[start : start + SIDE_BY_SIDE].T.copy() for start in range(0, len(data), SIDE_BY_SIDE)
    ]

    def products() -> np.ndarray:
        return np.hstack([[np.einsum("im,im->m", X, form @ X) for form in forms] for X in blocks])

    np.testing.assert_allclose(products(), [found.phi1, found.phi2], rtol=1e-8)
    return products


def _each(*works: tuple[Callable[[], object], int]) -> list[float]:
    """Return the seconds for a member of each work, which is given with its count of members."""
    seconds = in_turn([partial(timeit, work, number=1) for work, _ in works], ROUNDS)
    return [whole / members for whole, (_, members) in zip(seconds, works, strict=True)]


def _on(
    verb: Callable[..., object], data: xr.DataArray, **keywords: object
) -> tuple[Callable[[], object], int]:
    return partial(verb, data, **keywords), len(data)


def run_batches() -> None:
    """Print the speed of the paper's method and of the likelihood on ensembles, each beside its peer."""
    warnings.simplefilter("ignore")
    paper = partial(spartan.fit, **PAPER)
    large, small, beside = ensemble(MEMBERS, STATIONS), ensemble(MANY_MEMBERS, 200), ensemble(*BESIDE)
    world, maps = globe(GLOBAL_MEMBERS), small[:SMALL_MEMBERS]
    target, own = spartan.grid(small, shape=SMALL_TARGET), spartan.fit(maps)
    for peer in gstools, gpboost:
        peer(positions(small), small.values[0])
    theirs = partial(gpboost, positions(beside), vecchia=True)
    pairs = {
        "constraints, 2,000 points; SciPy's sparse products": _each(
            _on(spartan.constraints, large), (sparse_products(large), MEMBERS)
        ),
        "the paper's fit, 2,000 points; GSTools": _each(
            _on(paper, large), (partial(gstools, positions(large), large.values[0]), 1)
        ),
        "the paper's fit, 2,000 points; the likelihood": _each(
            _on(paper, large), _on(spartan.fit, large[:40])
        ),
        "the same, 200 points": _each(_on(paper, small[:MEMBERS]), _on(spartan.fit, maps)),
        f"the same, {GLOBAL_MEMBERS} members of a global 1° grid": _each(
            _on(paper, world), _on(spartan.fit, world[:4])
        ),
        "the likelihood, 300 points; GPBoost": _each(
            _on(spartan.fit, beside), (lambda: list(map(theirs, beside.values[:PEER_MEMBERS])), PEER_MEMBERS)
        ),
    }
    for name, (verb, data, keywords) in {
        "constraints": (spartan.constraints, small, {}),
        "the paper's fit": (paper, small[:MEMBERS], {}),
        "the likelihood": (spartan.fit, maps, {}),
        "kriging": (spartan.krige, maps, {"target": target, "model": own}),
    }.items():
        works = (_on(verb, data, threads=threads, **keywords) for threads in (2, 1))
        pairs[f"{name}, {len(data):,} members of 200 points; one thread"] = _each(*works)
    rows = [(name, 1e3 * ours, 1e3 * theirs, theirs / ours) for name, (ours, theirs) in pairs.items()]
    show("Milliseconds for each member", ("ours; the other", "ours", "the other", "ratio"), rows)
    sparse_gain, gstools_gain, *over_likelihood, gpboost_gain = (row[3] for row in rows[:6])
    show_targets([
        ("constraints, in SciPy's sparse products", 1 / sparse_gain, "at most", 3),
        ("GSTools' fit over the paper's", gstools_gain, "at least", 300),
        ("the paper's fit over the likelihood's, 2,000 points", 1 / over_likelihood[0], "at most", 0.33),
        ("the same, 200 points", 1 / over_likelihood[1], "at most", 1),
        ("the same, a global grid", 1 / over_likelihood[2], "at most", 0.1),
        ("GPBoost's fit of a member over ours", gpboost_gain, "at least", 60),
        *((f"gain of two threads: {row[0].split(',')[0]}", row[3], "at least", 1.6) for row in rows[6:]),
        *speed.over_gpboost(),
    ])  # fmt: skip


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
    header = "points", "constraints", "fit", "the paper's", "with nugget and axes", "krige 2,500", "one model"
    show("Milliseconds for each member, on one thread", header, [(n, *_small(n)) for n in (200, 500, 2000)])
    one, two = in_turn([partial(_on_workers, workers) for workers in (1, 2)], ROUNDS)
    show(f"Fit {MEMBERS:,} members of {STATIONS:,} stations", ("workers", "s"), [(1, one), (2, two)])
    few, many = _streamed(STREAMED), _streamed(10 * STREAMED)
    show(
        "Fit and krige from Zarr to Zarr", ("members", "process MB"), [(STREAMED, few), (10 * STREAMED, many)]
    )
    show_targets([
        ("gain of two workers", one / two, "at least", 1.7),
        ("memory with ten times the members", many / few, "at most", 1.5),
    ])  # fmt: skip
