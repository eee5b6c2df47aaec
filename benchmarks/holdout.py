"""Accuracy on real data with a fixed split, beside the peers; and what an external drift gains."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import spartan
from benchmarks.fields import labelled
from benchmarks.harness import scores, show, show_targets
from benchmarks.peers import PEERS, Predict


def ours(where: np.ndarray, values: np.ndarray, method: str) -> Predict:
    """Fit and krige with no other option."""
    data = labelled(where.T, values)
    fit = spartan.fit(data, method=method)

    def predict(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        result = spartan.krige(data, labelled(at.T, np.zeros(len(at))), model=fit)
        return result.prediction.values, result.standard_error.values

    return predict


def geometric_mean(ratios: pd.Series) -> float:
    """Return a score."""
    return float(np.exp(np.log(ratios).mean()))


def run(folder: Path) -> None:
    """Print each set's errors over the best that any of seven peer fits reached on it."""
    warnings.simplefilter("ignore")
    best = pd.read_csv(folder / "holdout" / "peers.csv", index_col="case")
    methods = {name: partial(ours, method=name) for name in ("likelihood", "constraints")} | PEERS
    rows = []
    for case in best.index:
        table = pd.read_csv(folder / "holdout" / f"{case}.csv")
        train, test = table[table.test == 0], table[table.test == 1]
        for name, fit in methods.items():
            predict = fit(train[["x", "y"]].to_numpy(float), train.value.to_numpy(float))
            rmse, crps, coverage = scores(test.value.to_numpy(), *predict(test[["x", "y"]].to_numpy(float)))
            rows.append((case, name, rmse / best.rmse[case], crps / best.crps[case], coverage))
    found = pd.DataFrame(rows, columns=["case", "method", "rmse", "crps", "coverage"])
    rmse, crps, coverage = (
        found.pivot(index="case", columns="method", values=name)[list(methods)] for name in found.columns[2:]
    )
    summary = [
        ("RMSE score", *rmse.apply(geometric_mean)),
        ("CRPS score", *crps.apply(geometric_mean)),
        ("95% coverage", *coverage.mean()),
    ]
    show("Hold-out RMSE over the best peer's", ("set", *methods), [*rmse.itertuples(), *summary])
    rough = rmse.constraints[~best.smooth.astype(bool)]
    show_targets([
        ("default fit: RMSE score", geometric_mean(rmse.likelihood), "at most", 1.015),
        ("default fit: CRPS score", geometric_mean(crps.likelihood), "at most", 1.015),
        ("default fit: worst set", max(rmse.likelihood.max(), crps.likelihood.max()), "at most", 1.10),
        ("default fit: coverage", coverage.likelihood.mean(), "at least", 0.92),
        ("default fit: coverage", coverage.likelihood.mean(), "at most", 0.98),
        ("constraints, sets that are not smooth: score", geometric_mean(rough), "at most", 1.08),
        ("constraints, sets that are not smooth: worst", rough.max(), "at most", 1.5),
    ])  # fmt: skip
    years = spartan.datasets.colorado_spring()
    errors = [
        (str(t), float(spartan.cross_validate(years, trend=t).rmse.mean())) for t in (None, ["elevation"])
    ]
    show("Colorado spring temperature: leave-one-out RMSE, mean over years", ("trend", "°C"), errors)
