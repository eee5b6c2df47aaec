"""Surveys along lines, with whole lines withheld: real ones, and simulated ones whose truth is known."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.interpolate import griddata

import spartan
from benchmarks.harness import show, show_targets

LIMITS = {"rio_magnetic": 0.90, "baja_bathymetry": 1.20}
# The layout, the spread of the lines' level errors, and the field's true anisotropy.
SIMULATED = [
    (layout, level, ratio)
    for layout in ("flight lines", "ship tracks")
    for level in (0, 0.15)
    for ratio in (1, 3)
]


def _score(
    names: tuple[str, str], at: NDArray, values: NDArray, to: NDArray, truth: NDArray
) -> tuple[float, float, float]:
    """Return the RMSE over that of linear interpolation, the 95% coverage and the anisotropy found."""
    data = spartan.points(values, **dict(zip(names, at.T, strict=True)))
    fit = spartan.fit(data)
    found = spartan.krige(data, spartan.points(truth, **dict(zip(names, to.T, strict=True))), model=fit)
    ours, linear = found.prediction.values - truth, griddata(at, values, to) - truth
    inside = ~np.isnan(linear)
    ratio = np.sqrt(np.mean(ours[inside] ** 2) / np.mean(linear[inside] ** 2))
    return ratio, np.mean(np.abs(ours) <= 1.96 * found.standard_error.values), float(fit.anisotropy_ratio)


def _lines(layout: str, rng: np.random.Generator) -> Iterator[NDArray]:
    along = np.arange(0, 100, 0.5)
    if layout == "flight lines":
        yield from (x + 1j * along for x in np.linspace(0, 100, 26))
        yield from (along + 1j * y for y in (12, 37, 62, 87))
        return
    for _ in range(45):
        track = np.cumsum(0.5 * np.exp(1j * (rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.015, 300).cumsum())))
        track += rng.uniform(0, 100, 2) @ [1, 1j] - track[150]
        yield track[np.maximum(abs(track.real - 50), abs(track.imag - 50)) < 50]


def _simulated(layout: str, level: float, ratio: float, seed: int) -> tuple[float, float, float]:
    rng = np.random.default_rng(seed)
    lines = list(_lines(layout, rng))
    places, line = np.concatenate(lines), np.repeat(np.arange(len(lines)), [len(each) for each in lines])
    at = np.column_stack([places.real, places.imag]) + rng.normal(0, 0.01, (len(places), 2))
    # A Matérn field of order 3/2, as a sum of waves, with its strike askew to the lines.
    turned = places * np.exp(-0.6j)
    waves = rng.normal(size=(2, 800)) / np.sqrt(rng.chisquare(3, 800)) / 7
    phases = np.column_stack([turned.real / ratio**0.5, turned.imag * ratio**0.5]) @ waves
    values = np.cos(phases + rng.uniform(0, 2 * np.pi, 800)).sum(axis=1) / 20
    values += rng.normal(0, level, len(lines))[line] + rng.normal(0, 0.01, len(line))
    withheld = line % 6 == 3
    return _score(("x", "y"), at[~withheld], values[~withheld], at[withheld], values[withheld])


def run(folder: Path) -> None:
    """Print both kinds."""
    header = "RMSE over linear", "95% coverage", "anisotropy found"
    rows = [
        (
            layout,
            str(level),
            ratio,
            *np.mean([_simulated(layout, level, ratio, seed) for seed in range(3)], axis=0),
        )
        for layout, level, ratio in SIMULATED
    ]
    show("Simulated surveys, mean of 3", ("", "level error", "true anisotropy", *header), rows)
    real = {}
    for name in LIMITS:
        table = pd.read_csv(folder / "surveys" / f"{name}.csv")
        at, values, test = (
            table[["lon", "lat"]].to_numpy(),
            table.value.to_numpy(),
            table.test.to_numpy() == 1,
        )
        real[name] = _score(("lon", "lat"), at[~test], values[~test], at[test], values[test])
    show("Real surveys", ("", *header), [(name, *row) for name, row in real.items()])
    show_targets(
        [(f"{name} RMSE over linear", real[name][0], "at most", limit) for name, limit in LIMITS.items()]
    )
