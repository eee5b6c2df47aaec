"""Backgrounds: their scores, and their time over that with none and beside gridpp's."""

import time
import warnings
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import spartan
from benchmarks.harness import LEVELS, in_turn, kriging_seconds, quantile_scores, show, show_targets
from benchmarks.holdout import geometric_mean
from spartan.core.runtime.threads import available_threads

DATA, SHAPE, MEMBERS, NEIGHBOURS = 2000, (250, 400), 50, 32
# Cells are 1 km wide.
NOISE, RANGE, LOCALISATION = 0.1, 12.0, 40.0
KINDS, CASES = ("like the truth", "biased and too narrow", "useless"), 12


def fields(count: int, shape: tuple[int, int], rng: np.random.Generator) -> xr.DataArray:
    """Return fields with a rough mean, whose spread and whose range change over the map."""

    def smooth(width: float) -> np.ndarray:
        field = ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap")
        return (field - field.mean()) / field.std()

    mean, spread = 2 * smooth(RANGE / 4), np.exp(0.5 * smooth(2 * RANGE))
    bent = np.indices(shape) + RANGE * np.array([smooth(RANGE), smooth(RANGE)])
    weather = (smooth(RANGE) + 0.3 * smooth(RANGE / 3) for _ in range(count))
    values = [
        mean + spread * ndimage.map_coordinates(one, bent, order=1, mode="grid-wrap") for one in weather
    ]
    axes = {name: np.arange(float(size)) for name, size in zip("yx", shape, strict=True)}
    return xr.DataArray(values, axes, ("member", "y", "x"), name="value")


def stations(truth: xr.DataArray, count: int, rng: np.random.Generator) -> xr.DataArray:
    """Measure a field at random cells."""
    j, i = np.unravel_index(rng.choice(truth.size, count, replace=False), truth.shape)
    values = truth.values[j, i] + rng.normal(0, NOISE, count)
    return spartan.points(values, x=truth.x.values[i], y=truth.y.values[j])


def _scores(truth: xr.DataArray, result: xr.Dataset) -> pd.DataFrame:
    """Return the squared error, the CRPS and the coverage of the 92.5% interval where the truth is known."""
    known, result = truth.notnull().values, result.transpose(..., *truth.dims)
    crps, covered = quantile_scores(truth.values[known], result["quantiles"].values[:, known])
    squares = np.square(result.prediction.values - truth.values)[known]
    return pd.DataFrame({"rmse": squares, "crps": crps, "coverage": covered})


def _simulated(kind: str, rng: np.random.Generator) -> tuple[float, ...]:
    """Return the RMSE over that with no background and with the members' mean alone, and the coverage."""
    drawn = fields(30 + CASES, (60, 60), rng)
    members, mean, rows = drawn[:30], drawn[:30].mean("member"), []
    if kind != KINDS[0]:
        members = 1 + mean + 0.5 * (members - mean) if kind == KINDS[1] else fields(30, (60, 60), rng)
    for truth in drawn[30:]:
        data, options = stations(truth, 50, rng), (members, members.mean("member"), None)
        maps = (
            spartan.krige(data, truth, background=option, quantiles=LEVELS.tolist()) for option in options
        )
        rows.append([_scores(truth + rng.normal(0, NOISE, truth.shape), one).mean() for one in maps])
    (both, _, coverage), (guess, *_), (none, *_) = np.mean(rows, axis=0)
    return np.sqrt(both / none), np.sqrt(both / guess), coverage


def _gridpp(data: xr.DataArray, members: xr.DataArray) -> tuple[float, np.ndarray]:
    """Return gridpp's time and its members' mean. It is told the noise and a length, and fits nothing."""
    import gridpp

    gridpp.set_omp_threads(available_threads())
    x, y = np.meshgrid(1000 * members.x, 1000 * members.y)
    at = members.sel(x=data.x, y=data.y).transpose(..., "member").values
    values, none = members.transpose(..., "member").values.astype(np.float32), np.zeros(len(data))
    start = time.perf_counter()
    grid = gridpp.Grid(y, x, 0 * x, 0 * x, gridpp.Cartesian)
    points = gridpp.Points(1000 * data.y.values, 1000 * data.x.values, none, none, gridpp.Cartesian)
    structure = gridpp.BarnesStructure(1000 * LOCALISATION)
    updated = gridpp.optimal_interpolation_ensi(
        grid, values, points, data.values, none + NOISE, at, structure, NEIGHBOURS
    )
    return time.perf_counter() - start, np.mean(updated, axis=-1)


def run(count: int = DATA, shape: tuple[int, int] = SHAPE) -> None:
    """Print the scores on simulated ensembles, and the times."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    rows = [(kind, *_simulated(kind, rng)) for kind in KINDS]
    useless = cast(float, rows[-1][1])
    header = "members", "RMSE over no background's", "RMSE over their mean's", "92.5% coverage"
    show("A background of 30 simulated members, with 50 stations", header, rows)
    drawn = fields(MEMBERS + 1, shape, rng)
    truth, members = drawn[0], drawn[1:]
    data = stations(truth, count, rng)
    ours, none = in_turn([partial(kriging_seconds, data, truth, background=b) for b in (members, None)], 3)
    theirs, mean = _gridpp(data, members)
    maps = (*(spartan.krige(data, truth, background=b).prediction.values for b in (None, members)), mean)
    names = "spartan, no background", "spartan, fit and map", "gridpp, which also updates each member"
    errors = [float(np.sqrt(np.mean(np.square(one - truth.values)))) for one in maps]
    title = f"{count:,} stations to {truth.size:,} targets, with {MEMBERS} members"
    show(title, ("", "s", "RMSE"), zip(names, (none, ours, theirs), errors, strict=True))
    show_targets([
        ("RMSE with a useless background over that with none", useless, "at most", 1.05),
        ("time over that with no background", ours / none, "at most", 8),
        ("gridpp's time over ours", theirs / ours, "at least", 15),
    ])  # fmt: skip


def _real(folder: Path, title: str) -> pd.DataFrame:
    """Show and return each set's scores. A set with no history is a record, and its own background."""
    rows = {}
    for case, peer in pd.read_csv(folder / "reference.csv", index_col="case").iterrows():
        data = xr.load_dataset(folder / f"{case}.nc")
        keywords = {"background": data.history} if "history" in data else {"time": "time"}
        result = spartan.fill_gaps(
            data.observed, where=data.truth.notnull(), quantiles=LEVELS.tolist(), **keywords
        )
        found = _scores(data.truth, result)
        rows[case] = {
            "RMSE": found.rmse.mean() ** 0.5 / peer.peer_rmse,
            "CRPS": found.crps.mean() / peer.peer_crps,
            "92.5% coverage": found.coverage.mean(),
        }
        if "history" in data:
            spread = data.history.std("member").broadcast_like(data.truth).transpose(*data.truth.dims)
            fifths = found.coverage.groupby(pd.qcut(spread.values[data.truth.notnull()], 5, labels=False))
            rows[case] |= {"least spread": fifths.mean().iloc[0], "most spread": fifths.mean().iloc[-1]}
    table = pd.DataFrame(rows).T
    table.loc["geometric mean"] = table.apply(geometric_mean)
    show(title, ("set", *table), table.itertuples())
    return table


def run_real(folder: Path) -> None:
    """Print the scores of real ensembles and of gappy records, over the best peer's."""
    warnings.simplefilter("ignore")
    total = _real(folder / "backgrounds", "Backgrounds, over the best peer").loc["geometric mean"]
    cubes = _real(folder / "cubes", "Records as their own background, over the best peer")
    show_targets([
        ("RMSE score", total["RMSE"], "at most", 1.02),
        ("CRPS score", total["CRPS"], "at most", 1.02),
        ("coverage", total["92.5% coverage"], "at least", 0.90),
        ("coverage", total["92.5% coverage"], "at most", 0.95),
        ("the worst record's RMSE", cubes["RMSE"].max(), "at most", 1.10),
    ])  # fmt: skip
