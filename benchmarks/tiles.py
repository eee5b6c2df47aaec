"""A large image, filled in tiles from Zarr to Zarr on two small workers."""

import logging
import tempfile
import time
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import spartan
from benchmarks.harness import peak_megabytes, show, show_targets

SIDE, CHUNK, WORKER_MEMORY = 20_000, 1000, "2GB"
# Clouds are squares of this side, and hide this share of the cells.
CLOUD, CLOUDS = 4, 0.01
WAVES, NOISE = 48, 0.1


def _field(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return a field of unit variance, from waves that are 6 to 6,000 cells long."""
    rng = np.random.default_rng(0)
    wavenumbers = np.geomspace(1e-3, 1, WAVES)
    angles, phases = rng.uniform(0, 2 * np.pi, (2, WAVES))
    amplitudes = wavenumbers**-0.5
    rows = np.exp(1j * (np.outer(y, wavenumbers * np.sin(angles)) + phases)) * amplitudes
    columns = np.exp(1j * np.outer(wavenumbers * np.cos(angles), x))
    return (rows.real @ columns.real - rows.imag @ columns.imag) * np.sqrt(2 / (amplitudes @ amplitudes))


def _clouded(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng([y[0], x[0]])
    values = _field(y, x).astype(np.float32) + NOISE * rng.standard_normal((len(y), len(x)), np.float32)
    hidden = rng.random((len(y) // CLOUD + 1, len(x) // CLOUD + 1)) < CLOUDS
    values[hidden.repeat(CLOUD, 0).repeat(CLOUD, 1)[: len(y), : len(x)]] = np.nan
    return values


def _image(side: int) -> tuple[int, float, float, int, float, float, float]:
    """Return the cells, seconds, a worker's peak MB, tiles, tasks for each, and a corner's scores."""
    axis = da.arange(side, chunks=CHUNK)
    values = da.blockwise(_clouded, "yx", axis, "y", axis, "x", meta=np.empty((0, 0), np.float32))
    options = {"threads_per_worker": 1, "silence_logs": logging.CRITICAL, "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder:
        source, filled = Path(folder) / "in.zarr", Path(folder) / "out.zarr"
        image = xr.DataArray(values, {"y": np.arange(side), "x": np.arange(side)}, name="value")
        image.to_zarr(source, consolidated=False)
        with (
            LocalCluster(n_workers=2, memory_limit=WORKER_MEMORY, **options) as cluster,
            Client(cluster) as client,
        ):
            start, data = time.perf_counter(), xr.open_zarr(source, consolidated=False).value
            result = spartan.fill_gaps(data)[["prediction", "standard_error"]].astype(np.float32)
            result.to_zarr(filled, consolidated=False)
            seconds, peak = time.perf_counter() - start, max(client.run(peak_megabytes).values())
        corner = {"y": slice(-1500, None), "x": slice(-1500, None)}
        found = xr.open_zarr(filled, consolidated=False).isel(corner).compute()
        gaps = data.isel(corner).isnull().values
        errors = (found.prediction - _field(found.y.values, found.x.values)).values[gaps]
        errors -= NOISE * np.random.default_rng(0).normal(size=len(errors))
    tiles = result.prediction.data.npartitions
    covered = np.mean(np.abs(errors) < 1.96 * found.standard_error.values[gaps])
    return side**2, seconds, peak, tiles, len(result.__dask_graph__()) / tiles, errors.std(), covered


def run(side: int = SIDE) -> None:
    """Print the time and the memory in which an image is fitted and filled, and a tenth of it."""
    warnings.simplefilter("ignore")
    rows = [_image(round(side / 10**0.5)), _image(side)]
    header = "cells", "s", "worker's peak MB", "tiles", "tasks for each", "RMSE", "95% coverage"
    show(f"Fill from Zarr to Zarr on two workers of {WORKER_MEMORY}", header, rows)
    show_targets([
        ("time of ten times the cells", rows[1][1] / rows[0][1], "at most", 12),
        ("worker's peak MB", rows[1][2], "at most", 2000),
    ])  # fmt: skip
