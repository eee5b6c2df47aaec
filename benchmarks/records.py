"""Records through time: accuracy and speed on real ones, and the cost of ever longer simulated ones."""

import logging
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, LocalCluster

import spartan
from benchmarks import peers
from benchmarks.harness import LEVELS, isolated, measure, peak_megabytes, quantile_scores, show, show_targets
from benchmarks.holdout import geometric_mean
from spartan.core.space.geometry import Sites

TIMED = ("argo", "daily_tmax")
WAVES, NOISE = 200, 0.1
STATIONS, DAYS, OUTAGES = 100, 365, 0.15
# The cube's slices, their number, those in a chunk of the store, and the share of cells under clouds.
SIDE, SLICES, CHUNK, CLOUDS = 100, 10_000, 100, 0.01


def _field(where: np.ndarray, days: np.ndarray, memory: float) -> np.ndarray:
    """Return days x points of a noisy Matérn field, whose waves each have a frequency of their own."""
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(WAVES, 2)) / np.sqrt(rng.chisquare(2, (WAVES, 1))) / 0.15
    turns = np.outer(days, rng.standard_cauchy(WAVES) / memory) + rng.uniform(0, 2 * np.pi, WAVES)
    values = (np.exp(1j * turns) @ np.exp(1j * numbers @ where)).real / np.sqrt(WAVES / 2)
    return values + np.random.default_rng(int(days[0]) + 1).normal(0, NOISE, values.shape)


def _stations(days: int, memory: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a record with outages of five days, and the whole of it."""
    rng = np.random.default_rng(1)
    where, steps = rng.random((2, STATIONS)), np.arange(days)
    coords = {"time": steps, "x": ("station", where[0]), "y": ("station", where[1])}
    whole = xr.DataArray(_field(where, steps, memory), coords, ("time", "station"))
    return whole.where(np.repeat(rng.random((days // 5, STATIONS)) > OUTAGES, 5, axis=0)), whole


def _clouded(days: np.ndarray) -> np.ndarray:
    where = np.indices((SIDE, SIDE)).reshape(2, -1) / SIDE
    patches = np.random.default_rng(int(days[0])).random((len(days), SIDE // 5, SIDE // 5)) < CLOUDS
    values = _field(where, days, 5.0).reshape(-1, SIDE, SIDE)
    return np.where(patches.repeat(5, axis=1).repeat(5, axis=2), np.nan, values).astype(np.float32)


def _cube(slices: int) -> tuple[float, float, int]:
    """Fill a cube from Zarr to Zarr, and return the seconds, the largest worker's peak and the cells left."""
    days = da.arange(slices, chunks=CHUNK)
    values = days.map_blocks(_clouded, new_axis=(1, 2), chunks=(CHUNK, SIDE, SIDE), dtype=np.float32)
    axes = {"time": np.arange(slices), "y": np.arange(SIDE), "x": np.arange(SIDE)}
    with tempfile.TemporaryDirectory() as folder:
        source, filled = Path(folder) / "in.zarr", Path(folder) / "out.zarr"
        xr.DataArray(values, axes, name="value").to_zarr(source, consolidated=False)
        options = {"threads_per_worker": 1, "silence_logs": logging.CRITICAL, "dashboard_address": None}
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            start, data = time.perf_counter(), xr.open_zarr(source, consolidated=False).value
            result = spartan.fill_gaps(data, time="time")[["prediction", "standard_error"]]
            result.to_zarr(filled, consolidated=False)
            seconds, peak = time.perf_counter() - start, max(client.run(peak_megabytes).values())
            return seconds, peak, int(xr.open_zarr(filled, consolidated=False).prediction.isnull().sum())


def run() -> None:
    """Print the cost of a longer record, and the loss on one with no memory."""
    warnings.simplefilter("ignore")
    short, long = (
        measure(partial(spartan.fill_gaps, _stations(days, 3.0)[0], time="time")).seconds
        for days in (DAYS, 10 * DAYS)
    )
    show(f"Fit and fill {STATIONS} stations", ("days", "s"), [(DAYS, short), (10 * DAYS, long)])
    data, whole = _stations(DAYS, 1e-6)
    joint, apart = (
        float(np.square(spartan.fill_gaps(data, time=name).prediction - whole).sum())
        for name in ("time", None)
    )
    show_targets([
        ("time of ten times the record", long / short, "at most", 12),
        ("RMSE with no correlation in time, over slice by slice", (joint / apart) ** 0.5, "at most", 1.02),
    ])  # fmt: skip


def run_cube() -> None:
    """Print the time and the memory in which a cube is filled on a local cluster."""
    warnings.simplefilter("ignore")
    rows = [(slices * SIDE**2, *_cube(slices)) for slices in (SLICES // 10, SLICES)]
    show("Fill from Zarr to Zarr on two workers", ("cells", "s", "worker's peak MB", "cells left"), rows)
    show_targets([("memory with ten times the record", rows[1][2] / rows[0][2], "at most", 1.5)])


def _fill(path: Path) -> tuple[float, float, float, float]:
    """Return the RMSE, the CRPS, the coverage and the seconds."""
    warnings.simplefilter("ignore")
    data = xr.load_dataset(path)
    hidden = data.truth.notnull()
    found = measure(partial(spartan.fill_gaps, data.observed, time="time", where=hidden, quantiles=LEVELS))
    quantiles = found.result.quantiles.transpose("quantile", *hidden.dims).values[:, hidden.values]
    crps, covered = quantile_scores(data.truth.values[hidden.values], quantiles)
    rmse = float(np.square(data.truth - found.result.prediction).mean()) ** 0.5
    return rmse, crps.mean(), covered.mean(), found.seconds


def _peer_seconds(path: Path) -> float:
    data = xr.load_dataset(path)
    if "station" in data.dims:
        data["observed"] -= data.observed.mean("time")
    table = data.to_dataframe().reset_index()
    degrees = table[["lon", "lat"]].to_numpy(float).T
    days = (table.time - table.time.min()) / pd.Timedelta(days=1)
    where = np.column_stack([days, Sites(degrees, True, degrees[:0]).points(None).T / 1000])
    known, start = table.observed.notnull(), time.perf_counter()
    peers.gpboost(where[known], table.observed[known].to_numpy(), timed=True)(where[table.truth.notnull()])
    return time.perf_counter() - start


def run_real(folder: Path) -> None:
    """Print each real record's scores over the best peer's, and two records' times beside GPBoost's."""
    best, rows = pd.read_csv(folder / "time" / "reference.csv", index_col="case"), {}
    for case, peer in best.iterrows():
        rmse, crps, coverage, seconds = isolated(_fill, folder / "time" / f"{case}.nc")
        theirs = isolated(_peer_seconds, folder / "time" / f"{case}.nc") if case in TIMED else np.nan
        rows[case] = rmse / peer.peer_rmse, crps / peer.peer_crps, coverage, seconds, theirs
    table = pd.DataFrame(rows, ["RMSE", "CRPS", "92.5% coverage", "s", "GPBoost's s"]).T
    total = table.apply(geometric_mean)
    show(
        "Records, over the best peer", ("set", *table), [*table.itertuples(), ("geometric mean", *total[:3])]
    )
    show_targets([
        ("RMSE score", total["RMSE"], "at most", 1.02),
        ("CRPS score", total["CRPS"], "at most", 1.0),
        ("least coverage", table["92.5% coverage"].min(), "at least", 0.89),
        ("greatest coverage", table["92.5% coverage"].max(), "at most", 0.95),
        *((f"{c}: times as fast as GPBoost", rows[c][4] / rows[c][3], "at least", 40) for c in TIMED),
    ])  # fmt: skip
