"""What each cap on work costs in accuracy: the same result with the cap lifted."""

from collections.abc import Callable
from types import ModuleType
from typing import Any
from unittest.mock import patch

import xarray as xr

import spartan
from benchmarks.fields import split
from benchmarks.harness import scores, show
from spartan.core.constraints import estimators
from spartan.core.fit import nugget, problem
from spartan.core.solve import local

POINTS, TARGETS, DENSE_POINTS = 200_000, 50_000, 5_000


def _lifted(module: ModuleType, name: str, work: Callable[[], Any]) -> tuple[Any, Any]:
    capped = work()
    with patch.object(module, name, 10**9):
        return capped, work()


def _rmse(data: xr.DataArray, held: xr.DataArray, **keywords: Any) -> float:
    result = spartan.krige(data, held, **keywords)
    return scores(held.values, result.prediction.values, result.standard_error.values)[0]


def run() -> None:
    """Print each figure with and without its cap."""
    (data, held), (crowded, _) = split(POINTS, TARGETS), split(POINTS, 0, "clusters")
    fit, few = spartan.fit(data), data[:DENSE_POINTS]
    step = float(spartan.constraints(crowded).step)
    sums = _lifted(estimators, "EXACT_POINTS", lambda: spartan.constraints(crowded, step=step))
    rows = [
        ("the step", *_lifted(estimators, "EXACT_POINTS", lambda: spartan.constraints(data).step)),
        ("pair sums in clusters: φ1", *(found.phi1 for found in sums)),
        ("pair sums in clusters: φ2", *(found.phi2 for found in sums)),
        ("the likelihood: nugget", *_lifted(problem, "ALL_CONDITIONALS", lambda: spartan.fit(data).nugget)),
        ("the likelihood: RMSE", *_lifted(problem, "ALL_CONDITIONALS", lambda: _rmse(data, held))),
        (
            "the nugget by leave-one-out: RMSE",
            *_lifted(nugget, "POINTS", lambda: _rmse(data, held, method="constraints")),
        ),
        (
            "the trend in kriging: RMSE",
            *_lifted(local, "TREND_CONDITIONALS", lambda: _rmse(data, held, model=fit)),
        ),
        (
            f"local kriging of {DENSE_POINTS:,}: RMSE",
            *(_rmse(few, held, model=fit, neighbours=k) for k in ("auto", "all")),
        ),
    ]
    table = [
        (name, float(capped), float(whole), f"{float(capped / whole) - 1:+.2%}")
        for name, capped, whole in rows
    ]
    show(f"The cost of thinning, on {POINTS:,} points", ("", "thinned", "whole", "change"), table)
