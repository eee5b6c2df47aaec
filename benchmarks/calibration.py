"""Default maps on sampling designs crossed with kinds of field, against the truth and dense kriging.

The fields are Matérn's, drawn by Cholesky's factor, and owe nothing to the package.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.special import k1

import spartan

POINTS, TARGETS, SEEDS = 1000, 300, 3
# A design of few points is cheap, and its scores vary the most.
FEW, FEW_SEEDS = 30, 20
# Steps of a map are measured along a transect of the unit square, at this many points.
TRANSECT = 2000
RANGE = 0.15


def _clusters(rng: np.random.Generator, n: int) -> np.ndarray:
    crowds = rng.random((10, 2))[rng.integers(10, size=n - 30)] + rng.normal(0, 0.015, (n - 30, 2))
    return np.vstack([crowds, rng.random((30, 2))])


def _lines(rng: np.random.Generator, n: int) -> np.ndarray:
    along, across = np.meshgrid(np.linspace(0, 1, n // 8), (np.arange(8) + 0.5) / 8)
    return np.column_stack(
        [along.ravel(), (across + 0.01 * np.sin(7 * along + rng.uniform(0, 7, (8, 1)))).ravel()]
    )


def _gaps(rng: np.random.Generator, n: int) -> np.ndarray:
    side = round((1.5 * n) ** 0.5)
    cells = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
    return np.asarray(cells[cdist(cells, rng.random((6, 2))).min(axis=1) > 0.17])


def _repeats(rng: np.random.Generator, n: int) -> np.ndarray:
    return np.repeat(rng.random((FEW, 2)), n // FEW, axis=0)


DESIGNS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "uniform": lambda rng, n: rng.random((n, 2)),
    "repeats": _repeats,
    "near repeats": lambda rng, n: (sites := _repeats(rng, n)) + rng.normal(0, 1e-4, sites.shape),
    "clusters": _clusters,
    "lines": _lines,
    "gaps": _gaps,
    "cheap sensors": lambda rng, n: rng.random((n, 2)),
    "few points": lambda rng, _: rng.random((FEW, 2)),
}
# The correlation at a lag in units of the range, and the deviation of the noise.
FIELDS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float]] = {
    "rough": (lambda r: np.exp(-r / 1.5), 0.1),
    "Whittle": (lambda r: r * k1(r), 0.1),
    "smooth": (lambda r: (1 + 2 * r + 4 * r**2 / 3) * np.exp(-2 * r), 0.03),
    "noisy": (lambda r: r * k1(r), 0.6),
}


class Case(NamedTuple):
    """Data, the field at some targets, and its best prediction there, which knows the true covariance."""

    data: xr.DataArray
    truth: xr.DataArray
    best: np.ndarray


class Scores(NamedTuple):
    """How good the default map is."""

    error: float
    """Its RMSE over that of the best prediction."""
    coverage: float
    """Of the field's 95% intervals."""
    local: float
    """Its RMSE over that of dense kriging with the same fit."""
    step: float
    """The largest step along a transect that dense kriging does not have, in standard errors."""


def case(design: str, field: str, seed: int, n: int = POINTS) -> Case:
    """Draw one field at about n points. All but a thirtieth of cheap sensors have a large stated error."""
    rng, (correlation, noise) = np.random.default_rng([seed, list(DESIGNS).index(design)]), FIELDS[field]
    places, targets = DESIGNS[design](rng, n), rng.random((TARGETS, 2))
    sites, back = np.unique(np.vstack([places, targets]), axis=0, return_inverse=True)
    matrix, n = correlation(np.maximum(cdist(sites, sites) / RANGE, 1e-12)), len(places)
    values = (np.linalg.cholesky(matrix + 1e-9 * np.eye(len(sites))) @ rng.normal(size=len(sites)))[back]
    stated: dict[str, Any] = (
        {"sd": np.where(np.arange(n) % 30, 3.0, 0.0)} if design == "cheap sensors" else {}
    )
    variances = np.broadcast_to(noise**2 + stated.get("sd", 0) ** 2, n)
    readings = values[:n] + np.sqrt(variances) * rng.normal(size=n)
    between = matrix[back][:, back[:n]]
    best = between[n:] @ linalg.solve(between[:n] + np.diag(variances), readings, assume_a="pos")
    data = spartan.points(readings, x=places[:, 0], y=places[:, 1], **stated)
    return Case(data, spartan.points(values[n:], x=targets[:, 0], y=targets[:, 1]), best)


def calibrate(design: str, field: str, seeds: int, n: int = POINTS) -> Scores:
    """Score the default map over several draws."""
    along = np.linspace(0, 1, TRANSECT)
    transect = spartan.points(along, x=along, y=0.2 + 0.6 * along)
    squares, covered, steps = np.zeros(3), [], []
    for data, truth, best in (case(design, field, seed, n) for seed in range(seeds)):
        keywords: dict[str, Any] = {"error": "sd"} if "sd" in data.coords else {}
        with warnings.catch_warnings(action="ignore", category=spartan.SpartanWarning):
            fit, target = spartan.fit(data, **keywords), xr.concat([truth, transect], "point")
            auto, dense = (
                spartan.krige(data, target, model=fit, neighbours=k, **keywords) for k in ("auto", "all")
            )
        misses = np.array([auto.prediction[:TARGETS], dense.prediction[:TARGETS], best]) - truth.values
        deviation, apart = auto.field_standard_error.values, (auto.prediction - dense.prediction).values
        squares += np.square(misses).sum(axis=1)
        covered.append(np.abs(misses[0]) <= 1.96 * deviation[:TARGETS])
        steps.append(np.abs(np.diff(apart[TARGETS:])) / deviation[TARGETS + 1 :])
    local, error = np.sqrt(squares[0] / squares[1:]).tolist()
    return Scores(error, float(np.mean(covered)), local, float(np.max(steps)))


def run() -> None:
    """Print every design with every kind of field."""
    # The tests read this file too, also where the harness cannot run.
    from benchmarks.harness import show, show_targets

    found = {
        (design, field): calibrate(design, field, FEW_SEEDS if design == "few points" else SEEDS)
        for design in DESIGNS
        for field in FIELDS
    }
    header = "design", "field", "RMSE over the best", "95% coverage", "RMSE over dense", "largest step"
    show("Calibration", header, [(*key, *scores) for key, scores in found.items()])
    _, coverage, local, step = np.transpose(list(found.values()))
    show_targets([
        ("lowest coverage", coverage.min(), "at least", 0.88),
        ("RMSE over dense kriging's, at worst", local.max(), "at most", 1.05),
        ("largest step, in standard errors", step.max(), "at most", 0.5),
    ])  # fmt: skip
