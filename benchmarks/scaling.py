"""The cost of ten times the points, the gain from a second thread, and the steps among small samples."""

import itertools
import warnings
from collections.abc import Callable
from functools import partial
from timeit import timeit
from typing import Any

import spartan
from benchmarks.fields import split
from benchmarks.harness import in_turn, isolated, measure, show, show_targets
from benchmarks.peers import KRIGING_NEIGHBOURS

SIZES = 10**6, 10**7
ROUNDS = {"constraints": 7, "fit": 5, "krige": 3}
SMALL_SIZES = 100, 150, 200, 224, 225, 300, 400, 500, 501, 700, 1000, 1400, 2000
SMALL_TARGETS, SMALL_ROUNDS = (100, 1000, 10_000), 21


def _call(verb: str, n: int) -> Callable[..., Any]:
    """Return the work, having paid for imports and first calls. Kriging has as many targets as points."""
    warnings.simplefilter("ignore")
    data, held = split(n, n * (verb == "krige"))
    fit = spartan.fit(data[:20_000])
    spartan.krige(data[:600], data[:9], model=fit)
    if verb == "krige":
        return partial(spartan.krige, data, held, model=fit, neighbours=KRIGING_NEIGHBOURS)
    return partial(getattr(spartan, verb), data)


def _times(verb: str) -> list[float]:
    calls = [_call(verb, n) for n in SIZES]
    works = [partial(call, threads=threads) for threads in (2, 1) for call in calls]
    return in_turn([partial(timeit, work, number=1) for work in works], ROUNDS[verb])


def _memory(verb: str, n: int) -> float:
    return measure(_call(verb, n)).megabytes


def _small(targets: int) -> list[float]:
    """Return the seconds to krige from each small sample, with one fit."""
    warnings.simplefilter("ignore")
    data, held = split(SMALL_SIZES[-1], targets)
    fit = spartan.fit(data)
    works = [partial(spartan.krige, data[:n], held, model=fit) for n in SMALL_SIZES]
    return in_turn([partial(timeit, work, number=1) for work in works], SMALL_ROUNDS)


def run() -> None:
    """Print times, memory and their ratios."""
    rows, targets = [], []
    for verb in ROUNDS:
        small, large, small_alone, large_alone = times = isolated(_times, verb)
        less, more = (isolated(_memory, verb, n) for n in SIZES)
        rows.append((verb, *times, round(less), round(more)))
        targets += [
            (f"{verb}: time, 10⁷ over 10⁶", large / small, "at most", 14),
            (f"{verb}: memory, 10⁷ over 10⁶", more / less, "at most", 11),
            (f"{verb}: gain of two threads, 10⁶", small_alone / small, "at least", 1.7),
            (f"{verb}: gain of two threads, 10⁷", large_alone / large, "at least", 1.7),
        ]
    header = "", "10⁶, s", "10⁷, s", "10⁶, one thread", "10⁷, one thread", "10⁶, MB", "10⁷, MB"
    show("Size and threads", header, rows)
    small_times = {count: isolated(_small, count) for count in SMALL_TARGETS}
    rows = [(f"{count:,}", *(1e3 * each for each in times)) for count, times in small_times.items()]
    show("Milliseconds to krige from so many data", ("targets", *map(str, SMALL_SIZES)), rows)
    for count, times in small_times.items():
        step = max(max(a / b, b / a) for a, b in itertools.pairwise(times))
        targets.append((f"krige {count:,} targets: largest step between sizes", step, "at most", 1.5))
    show_targets(targets)
