"""Co-kriging: its scores over those with no secondary and over the best peer's, and its time."""

import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import spartan
from benchmarks.fields import labelled, locations, values_at
from benchmarks.harness import LEVELS, in_turn, kriging_seconds, quantile_scores, show, show_targets
from benchmarks.holdout import geometric_mean

Split = tuple[xr.DataArray, xr.DataArray, list[xr.DataArray]]
"""Data, values held out, and secondaries."""

SIZES, HELD, CORRELATION = (30, 30, 30, 70, 70, 70, 250, 250, 2000), 300, 0.85
KINDS = ("at the targets", "apart", "dense", "skewed", "four", "useless", "eight useless")
DATA, SECONDARY, TARGETS = 2000, 20_000, 100_000


def _simulated(kind: str, pool: np.ndarray, fields: np.ndarray) -> Iterator[Split]:
    """Take each split from other points of independent `fields`, which are known at the places `pool`."""
    for seed, n in enumerate(SIZES):
        rng = np.random.default_rng(seed)
        order, (own, *others) = rng.permutation(pool.shape[1]), rng.permutation(fields)
        data, held = order[:n], order[n : n + HELD]
        at = {"apart": order[-5 * n :], "dense": order[-10_000:]}.get(kind, order[: n + HELD])
        share = 0.0 if "useless" in kind else CORRELATION
        count = {"four": 4, "eight useless": 8}.get(kind, 1)
        values = [own, *(share * own + np.sqrt(1 - share**2) * other for other in others[:count])]
        own, *others = np.exp(values) if kind == "skewed" else values
        first, second = (labelled(pool[:, rows], own[rows]) for rows in (data, held))
        yield first, second, [labelled(pool[:, at], other[at]) for other in others]


def _scores(splits: Iterable[Split]) -> tuple[pd.Series, pd.Series]:
    """Return the RMSE, the CRPS and the coverage of the 92.5% interval: with the secondaries, and without."""
    rows: tuple[list[pd.DataFrame], ...] = ([], [])
    for data, held, others in splits:
        for found, secondary in zip(rows, (others, None), strict=True):
            result = spartan.krige(data, held, secondary=secondary, quantiles=LEVELS)
            crps, covered = quantile_scores(held.values, result["quantiles"].values)
            squares = np.square(result.prediction.values - held.values)
            found.append(pd.DataFrame({"rmse": squares, "crps": crps, "coverage": covered}))
    together, alone = (pd.concat(found).mean() ** [0.5, 1, 1] for found in rows)
    return together, alone


def run() -> None:
    """Print the scores on simulated sets over those with no secondary, and the time."""
    warnings.simplefilter("ignore")
    rng, n = np.random.default_rng(0), DATA + SECONDARY
    pool = locations(n, "plane", rng)
    fields, rows = np.array([values_at(pool, rng) for _ in range(9)]), []
    for kind in KINDS:
        together, alone = _scores(_simulated(kind, pool, fields))
        rows.append((kind, *(together / alone)[:2], together.coverage, alone.coverage))
    header = ("secondary", "RMSE", "CRPS", "92.5% coverage", "coverage without")
    show("Co-kriging of simulated sets, over kriging with no secondary", header, rows)
    one, other = labelled(pool, fields[0]), labelled(pool, fields[0] + 0.6 * fields[1])
    target = labelled(locations(TARGETS, "plane", rng), np.zeros(TARGETS))
    timers = (
        partial(kriging_seconds, one[:DATA], target, secondary=other[DATA:]),
        partial(kriging_seconds, one, target),
    )
    both, lone = in_turn(timers, 3)
    show_targets([
        ("worst kind's CRPS over that with no secondary", max(row[2] for row in rows), "at most", 1.02),
        (f"time of {DATA:,} + {SECONDARY:,} points over {n:,} of one variable", both / lone, "at most", 6),
    ])  # fmt: skip


def _real(path: Path) -> Iterator[Split]:
    """In each slice, the test rows are predicted from the others, and from the secondaries in every row."""

    def points(rows: pd.DataFrame, name: str = "value") -> xr.DataArray:
        rows = rows.dropna(subset=name)
        return labelled(rows[["x", "y"]].to_numpy(float).T, rows[name].to_numpy(float))

    for _, rows in pd.read_csv(path).groupby("slice"):
        others = [points(rows, name) for name in rows.columns[5:]]
        yield points(rows[rows.test == 0]), points(rows[rows.test == 1]), others


def run_real(folder: Path) -> None:
    """Print each real set's scores over the best peer's, and over those with no secondary."""
    warnings.simplefilter("ignore")
    rows = {}
    for case, peer in pd.read_csv(folder / "secondary" / "reference.csv", index_col="case").iterrows():
        together, alone = _scores(_real(folder / "secondary" / f"{case}.csv"))
        rows[case] = {
            "RMSE": together.rmse / peer.peer_rmse,
            "CRPS": together.crps / peer.peer_crps,
            "CRPS over no secondary": together.crps / alone.crps,
            "92.5% coverage": together.coverage,
        }
    table = pd.DataFrame(rows).T
    total = table.apply(geometric_mean)
    show("Co-kriging, over the best peer", ("set", *table), [*table.itertuples(), ("geometric mean", *total)])
    show_targets([
        ("RMSE score", total["RMSE"], "at most", 1.02),
        ("CRPS score", total["CRPS"], "at most", 1.0),
        ("worst CRPS over that with no secondary", table["CRPS over no secondary"].max(), "at most", 1.02),
        ("coverage", total["92.5% coverage"], "at least", 0.90),
        ("coverage", total["92.5% coverage"], "at most", 0.95),
    ])  # fmt: skip
