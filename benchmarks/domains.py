"""Domains: what a barrier gains on simulated basins and real coasts, and what it costs."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

import spartan
from benchmarks.fields import labelled, values_at
from benchmarks.harness import (
    LEVELS,
    in_turn,
    isolated,
    kriging_seconds,
    measure,
    quantile_scores,
    show,
    show_targets,
)

STATIONS, TARGET_SIDE, DOMAIN_SIDE = 2000, 316, 1000
# Scores are of so many fields, on a grid of so many cells a side, from so many samples.
FIELDS, SIDE, SAMPLED = 6, 60, 130


def coast(side: int, seed: int) -> xr.DataArray:
    """Return a sea on the unit square, which winding ridges of land cut into bays and basins."""
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(2, SIDE, SIDE)), (0, 4, 4))
    ridges, gaps = (ndimage.zoom(one / one.std(), side / SIDE) for one in smooth)
    axis = (np.arange(side) + 0.5) / side
    return xr.DataArray((np.abs(ridges) > 0.3) | (gaps < -0.5), {"y": axis, "x": axis}, ("y", "x"))


def diffused(sea: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Solve (κ² − ∇²) z = noise, with hardly any flow through land. This owes nothing to path lengths."""
    cells, water = np.arange(sea.size).reshape(sea.shape), np.where(sea, 1, 0.003).ravel()
    i, j = np.append(cells[1:], cells[:, 1:]), np.append(cells[:-1], cells[:, :-1])
    flow = sparse.csr_array((np.minimum(water[i], water[j]), (i, j)), (sea.size,) * 2)
    flow += flow.T
    system = sparse.diags_array(flow.sum(axis=1) + 0.05**2 * water) - flow
    field = spsolve(system.tocsc(), np.sqrt(water) * rng.normal(size=sea.size)).reshape(sea.shape)
    return np.asarray(field / field[sea].std())


def _scores(observed: xr.DataArray, truth: xr.DataArray, domain: xr.DataArray | None) -> list[float]:
    """Return the RMSE, the CRPS and the coverage of the 92.5% interval."""
    hidden = truth.notnull()
    found = spartan.fill_gaps(observed, where=hidden, quantiles=list(LEVELS), domain=domain).transpose(
        ..., *truth.dims
    )
    values, at = truth.values[hidden], hidden.values
    crps, covered = quantile_scores(values, found["quantiles"].values[:, at])
    return [np.sqrt(np.mean((found.prediction.values[at] - values) ** 2)), crps.mean(), covered.mean()]


def _simulated(blocked: bool) -> list[float]:
    """Return the RMSE and the CRPS over those with no domain, the coverage, and the share with a barrier."""
    rows = []
    for seed in range(FIELDS):
        sea, rng = coast(SIDE, seed), np.random.default_rng(seed)
        field = diffused(sea.values | (not blocked), rng) + rng.normal(0, 0.02, sea.shape)
        truth = sea.copy(data=field).where(sea)
        observed = truth.where(rng.random(sea.shape) < SAMPLED / int(sea.sum()))
        ours, plain = (_scores(observed, truth.where(observed.isnull()), domain) for domain in (sea, None))
        barrier = spartan.fit(observed, domain=sea).barrier_cost > 1
        rows.append((ours[0] / plain[0], ours[1] / plain[1], ours[2], float(barrier)))
    return list(np.mean(rows, axis=0))


def _job(side: int, seed: int) -> tuple[xr.DataArray, xr.Dataset, xr.DataArray]:
    """Return stations whose field follows the basins, a grid of targets, and the sea."""
    sea, rng = coast(side, seed), np.random.default_rng(seed)
    cells = np.array(np.divmod(rng.choice(np.flatnonzero(sea), STATIONS, replace=False), side))
    where, axis = (cells[::-1] + 0.5) / side, (np.arange(TARGET_SIDE) + 0.5) / TARGET_SIDE
    basins = diffused(coast(2 * SIDE, seed).values, rng)[tuple(cells * 2 * SIDE // side)]
    data = labelled(where, basins + 0.1 * values_at(where, rng))
    return data, xr.Dataset(coords={"y": axis, "x": axis}), sea


def _seconds() -> list[float]:
    warnings.simplefilter("ignore")
    data, target, sea = _job(DOMAIN_SIDE, 0)

    def anew() -> float:
        # A domain that differs by one cell shares nothing with the last.
        sea.values.flat[np.flatnonzero(~sea.values)[0]] = True
        return kriging_seconds(data, target, domain=sea)

    timers = lambda: kriging_seconds(data, target), anew, lambda: kriging_seconds(data, target, domain=sea)
    return in_turn(timers, 3)


def _megabytes(side: int) -> float:
    warnings.simplefilter("ignore")
    data, _, sea = _job(side, 0)
    return measure(lambda: spartan.fit(data, domain=sea, fixed={"barrier_cost": 12})).megabytes


def run() -> None:
    """Print the scores on simulated basins, the time and the memory."""
    warnings.simplefilter("ignore")
    rows = {"stops at land": _simulated(True), "ignores land": _simulated(False)}
    header = "a field that", "RMSE", "CRPS", "92.5% coverage", "share with a barrier"
    show("Simulated basins, over no domain", header, [(name, *row) for name, row in rows.items()])
    seconds, megabytes = isolated(_seconds), [isolated(_megabytes, k * DOMAIN_SIDE) for k in (1, 2)]
    names = "no domain", f"a new domain of {DOMAIN_SIDE**2:,} cells", "the same domain again"
    show(
        f"From {STATIONS:,} stations to {TARGET_SIDE**2:,} targets",
        ("", "s"),
        zip(names, seconds, strict=True),
    )
    show_targets([
        ("RMSE where land does not matter", rows["ignores land"][0], "at most", 1.03),
        ("time with a new domain over that with none", seconds[1] / seconds[0], "at most", 10),
        ("memory, with four times the cells", megabytes[1] / megabytes[0], "at most", 4.5),
    ])  # fmt: skip


def run_real(folder: Path) -> None:
    """Print each real coast's scores over the best peer's, and its coverage."""
    warnings.simplefilter("ignore")
    rows = {}
    for case, peer in pd.read_csv(folder / "coasts" / "reference.csv", index_col="case").iterrows():
        data = xr.load_dataset(folder / "coasts" / f"{case}.nc")
        rmse, crps, covered = _scores(data.observed, data.truth, data.sea)
        rows[case] = rmse / peer.peer_rmse, crps / peer.peer_crps, rmse / peer.release_rmse, covered
    table = np.array(list(rows.values()))
    total = np.exp(np.log(table).mean(axis=0))
    header = "set", "RMSE", "CRPS", "RMSE over 0.2.0", "92.5% coverage"
    show(
        "Real coasts, over the best peer",
        header,
        [*((k, *v) for k, v in rows.items()), ("geometric mean", *total)],
    )
    show_targets([
        ("RMSE score", total[0], "at most", 1),
        ("worst RMSE over that of version 0.2.0", table[:, 2].max(), "at most", 1.03),
        ("coverage", total[3], "at least", 0.9),
        ("coverage", total[3], "at most", 0.95),
    ])  # fmt: skip
