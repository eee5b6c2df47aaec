"""What adaptation gains and costs: on simulated fields beside `adapt=False`, on real ones beside peers."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import spartan
from benchmarks.fields import labelled, split
from benchmarks.harness import LEVELS, in_turn, kriging_seconds, quantile_scores, show, show_targets
from benchmarks.holdout import geometric_mean

SIZES, REPEATS, TARGETS = (50, 150, 500, 2000), 12, 300
# A set with so many predictions is also scored in thirds, by its standard error.
LARGE = 1000
# Each kind makes values from a Gaussian field, its noise, and a smooth second field.
KINDS: dict[str, Callable[..., np.ndarray]] = {
    "Gaussian": lambda z, noise, other: z + noise,
    "lognormal": lambda z, noise, other: np.exp(z + noise),
    "half zeros": lambda z, noise, other: np.maximum(z + noise - np.median(z), 0) ** 1.5,
    "percentages": lambda z, noise, other: np.clip(50 + 60 * (z + noise), 0, 100),
    "uneven": lambda z, noise, other: np.exp(0.6 * other) * (z + noise),
    "heavy tails": lambda z, noise, other: z + noise * np.abs(noise) / noise.std(),
}


def _waves(where: np.ndarray, length: float, smoothness: float, rng: np.random.Generator) -> np.ndarray:
    """Return a Matérn field of variance 1, as a sum of random waves."""
    numbers = rng.normal(size=(400, 2)) / np.sqrt(rng.chisquare(2 * smoothness, (400, 1))) / length
    return np.cos(numbers @ where + rng.uniform(0, 2 * np.pi, (400, 1))).sum(axis=0) / np.sqrt(200)


def _simulated(kind: str) -> Iterator[tuple[xr.DataArray, xr.DataArray]]:
    for n in SIZES:
        for seed in range(REPEATS):
            rng = np.random.default_rng([1, n, seed])
            where = rng.random((2, n + TARGETS))
            z = _waves(where, rng.uniform(0.08, 0.25), rng.choice([0.5, 1, 1.5]), rng)
            noise = rng.normal(0, rng.choice([0.1, 0.25, 0.5]), len(z))
            data = labelled(where, KINDS[kind](z, noise, _waves(where, 0.25, 2, rng)))
            yield data[:n], data[n:]


def _scored(data: xr.DataArray, held: xr.DataArray, fit: xr.Dataset) -> pd.DataFrame:
    result = spartan.krige(data, held, model=fit, quantiles=LEVELS)
    crps, covered = quantile_scores(held.values, result.quantiles.values)
    return pd.DataFrame({
        "square": (result.prediction.values - held.values) ** 2,
        "crps": crps,
        "covered": covered,
        "error": result.standard_error.values,
    })  # fmt: skip


def run() -> None:
    """Print the scores on simulated fields, and the time, over those of `adapt=False`."""
    warnings.simplefilter("ignore")
    rows = {}
    for kind in KINDS:
        found = []
        for data, held in _simulated(kind):
            fit = spartan.fit(data)
            ours, plain = (_scored(data, held, f).mean() for f in (fit, spartan.fit(data, adapt=False)))
            adapted = fit.warp_power.notnull() | (fit.piled + fit.scale_neighbours + fit.tail_weight > 0)
            ratios = np.sqrt(ours.square / plain.square), ours.crps / plain.crps
            found.append((bool(adapted), *ratios, ours.covered, bool(fit.outlier_count)))
        rows[kind] = np.mean(found, axis=0).tolist()
    header = "field", "share adapted", "RMSE", "CRPS", "92.5% coverage", "share warned of outliers"
    show("Simulated fields, over adapt=False", header, [(kind, *row) for kind, row in rows.items()])
    _few_values()
    times = {}
    for n in 300, 3000, 100_000:
        data, target = split(n, n)
        for kind in "Gaussian", "lognormal", "half zeros":
            values = data.copy(data=KINDS[kind](data.values, 0, 0))
            ours, plain = in_turn(
                [partial(kriging_seconds, values, target, adapt=a) for a in (True, False)], 5
            )
            times[kind, n] = ours / plain
    show(
        "Time to fit and krige, over adapt=False",
        ("field", "points", "ratio"),
        [(*k, v) for k, v in times.items()],
    )
    worst = pd.Series(times).groupby(level=0).max()
    show_targets([
        ("Gaussian fields: share adapted", rows["Gaussian"][0], "at most", 0.1),
        ("Gaussian fields: CRPS", rows["Gaussian"][2], "at most", 1.01),
        ("Gaussian fields: time", worst["Gaussian"], "at most", 1.3),
        ("lognormal fields: time", worst["lognormal"], "at most", 3),
        ("fields that are half zeros: time", worst["half zeros"], "at most", 3),
    ])  # fmt: skip


def _few_values() -> None:
    """Print how often the 95% intervals of small samples hold the field and a new measurement."""
    rows = []
    for n in 10, 15, 30, 60:
        found = []
        for seed in range(200):
            rng = np.random.default_rng([2, n, seed])
            where = rng.random((2, n + 50))
            z = _waves(where, rng.uniform(0.08, 0.25), rng.choice([0.5, 1, 1.5]), rng)
            data = labelled(where, z + rng.normal(0, rng.choice([0.1, 0.25, 0.5]), len(z)))
            results = [spartan.krige(data[:n], data[n:], adapt=adapt) for adapt in (True, False)]
            pairs = ("field_standard_error", z[n:]), ("standard_error", data.values[n:])
            found.append(
                [float((abs(r.prediction - v) < 1.96 * r[e]).mean()) for e, v in pairs for r in results]
            )
        rows.append((n, *np.mean(found, axis=0)))
    header = "points", "field", "field, adapt=False", "measurement", "measurement, adapt=False"
    show("Coverage of 95% intervals from few values", header, rows)
    show_targets(
        [("from 15 points", rows[1][1], "at least", 0.88), ("from 30", rows[2][1], "at least", 0.90)]
    )


def _folds(path: Path) -> Iterator[tuple[xr.DataArray, xr.DataArray]]:
    """In each slice, every fold above 0 is predicted from the other rows."""
    for _, table in pd.read_csv(path).dropna(subset="value").groupby("slice"):
        folds = table["fold" if "fold" in table else "test"].to_numpy(int)
        data = labelled(table[["x", "y"]].to_numpy(float).T, table.value.to_numpy(float))
        yield from ((data[folds != fold], data[folds == fold]) for fold in np.unique(folds[folds > 0]))


def run_real(folder: Path) -> None:
    """Print each real set's scores over the best peer's, and its coverage."""
    warnings.simplefilter("ignore")
    best, rows = pd.read_csv(folder / "fields" / "reference.csv", index_col="case"), {}
    for case, peer in best.iterrows():
        pairs = _folds(folder / "fields" / f"{case}.csv")
        found = pd.concat([_scored(data, held, spartan.fit(data)) for data, held in pairs], ignore_index=True)
        mean, thirds = found.mean(), np.array_split(found.sort_values("error").covered.to_numpy(), 3)
        rows[case] = {
            "RMSE": np.sqrt(mean.square) / peer.peer_rmse,
            "CRPS": mean.crps / peer.peer_crps,
            "CRPS over 0.1.0": mean.crps / peer.release_crps,
            "92.5% coverage": mean.covered,
            "calmest third": thirds[0].mean() if len(found) >= LARGE else np.nan,
            "roughest third": thirds[2].mean() if len(found) >= LARGE else np.nan,
        }
    table = pd.DataFrame(rows).T
    total = table.apply(geometric_mean)
    show(
        "Real fields, over the best peer", ("set", *table), [*table.itertuples(), ("geometric mean", *total)]
    )
    show_targets([
        ("CRPS score", total["CRPS"], "at most", 0.98),
        ("RMSE score", total["RMSE"], "at most", 1.005),
        ("worst CRPS over that of version 0.1.0", table["CRPS over 0.1.0"].max(), "at most", 1.03),
        ("coverage", total["92.5% coverage"], "at least", 0.91),
        ("coverage", total["92.5% coverage"], "at most", 0.94),
    ])  # fmt: skip
