"""Timing, peak memory and tables."""

import ctypes
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from scipy.stats import norm

import spartan

# Quick work is repeated, up to this many times or for about this many seconds, and its best time counts.
# It goes on for at least the last figure, so that one short slow spell does not decide.
REPEATS, PATIENCE, LEAST_SECONDS = 7, 6.0, 3.0
# The CRPS is the quantile loss over these levels. The second and the last but one span 92.5%.
LEVELS = (np.arange(40) + 0.5) / 40


class Measured(NamedTuple):
    """The best time of some work, the memory that it added at its peak, and its result."""

    seconds: float
    megabytes: float
    result: Any


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def measure(work: Callable[[], Any]) -> Measured:
    """Run `work`. Its memory is measured on the first run, and means most in an `isolated` function."""
    if sys.platform == "linux":
        # Freed memory that the allocator still holds would hide part of the work's own.
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
        # This lowers the recorded peak to the memory now held.
        Path("/proc/self/clear_refs").write_text("5")
    before, times, added = peak_megabytes(), list[float](), 0.0
    while sum(times) < (PATIENCE if len(times) < REPEATS else LEAST_SECONDS):
        result, start = None, time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        added = added if len(times) > 1 else peak_megabytes() - before
    return Measured(min(times), added, result)


def in_turn(timers: Sequence[Callable[[], float]], rounds: int) -> list[float]:
    """Return each timer's median seconds. They take turns, so a drift in speed hits all alike."""
    return np.median([[timer() for timer in timers] for _ in range(rounds)], axis=0).tolist()


def kriging_seconds(data: Any, target: Any, **keywords: Any) -> float:
    """Return the time of one map."""
    start = time.perf_counter()
    spartan.krige(data, target, **keywords)
    return time.perf_counter() - start


def isolated(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, so that no case inherits another's memory or threads."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def scores(truth: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> tuple[float, float, float]:
    """Return the RMSE, the Gaussian CRPS and the coverage of the 95% interval."""
    z = (truth - mean) / np.maximum(deviation, 1e-12)
    crps = (truth - mean) * (2 * norm.cdf(z) - 1) + deviation * (2 * norm.pdf(z) - np.pi**-0.5)
    return np.sqrt(np.mean((truth - mean) ** 2)), crps.mean(), np.mean(np.abs(z) <= norm.ppf(0.975))


def quantile_scores(truth: np.ndarray, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's CRPS from its quantiles at LEVELS, and whether the 92.5% interval holds it."""
    misses = truth - quantiles
    return 2 * (misses * (LEVELS[:, None] - (misses < 0))).mean(axis=0), (misses[1] >= 0) & (misses[-2] <= 0)


def show(title: str, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print a Markdown table."""
    table = Table(*header, box=box.MARKDOWN)
    for row in rows:
        table.add_row(*(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row))
    console = Console(width=160, markup=False, highlight=False)
    console.print(title, table)


def show_targets(targets: Iterable[tuple[str, float, str, float]]) -> None:
    """Print each figure beside its bound, which is "at most" or "at least" a number."""
    rows = [
        (name, float(value), f"{side} {bound:g}", "met" if _meets(value, side, bound) else "MISSED")
        for name, value, side, bound in targets
    ]
    show("Targets", ("figure", "measured", "target", ""), rows)


def _meets(value: float, side: str, bound: float) -> bool:
    return value <= bound if side == "at most" else value >= bound
