"""The speed of constraints, fitting and kriging, beside the peers."""

import functools
import time
import warnings
from statistics import median
from timeit import repeat
from unittest.mock import patch

from scipy.spatial import cKDTree

import spartan
from benchmarks.fields import positions, split
from benchmarks.harness import Measured, isolated, measure, scores, show, show_targets
from benchmarks.peers import KRIGING_NEIGHBOURS, PEERS
from spartan.core.fit import problem

POINTS, TARGETS = 20_000, 100_000
# GSTools spends the square of the points on each target, and finishes only this smaller case.
FEW_POINTS, FEW_TARGETS = 2_000, 1_000
LARGE = 10**6
DEFAULT, UNTHINNED = 'spartan, "auto"', 'spartan, "auto", no conditional left out'


_once = functools.cache(isolated)


def case(work: str, n: int, layout: str = "plane", targets: int = 0) -> Measured:
    """Measure one verb, or SciPy's tree, once and in a process of its own. Kriging's result is its RMSE."""
    return _once(_case, work, n, layout, targets)


def _case(work: str, n: int, layout: str, targets: int) -> Measured:
    warnings.simplefilter("ignore")
    data, held = split(n, targets, layout)
    # Imports and first-call costs are paid here, and stay out of the memory figure.
    spartan.krige(data[:600], data[:9])
    if work == "cKDTree":
        where = positions(data)
        return measure(lambda: cKDTree(where))._replace(result=None)
    if work in ("constraints", "fit"):
        return measure(lambda: getattr(spartan, work)(data))._replace(result=None)
    if work.endswith("unthinned"):
        with patch.object(problem, "ALL_CONDITIONALS", n):
            return _case(work.removesuffix(" unthinned"), n, layout, targets)
    fit, count = spartan.fit(data), KRIGING_NEIGHBOURS if work == "krige" else "auto"
    found = measure(lambda: spartan.krige(data, held, model=fit, neighbours=count))
    result = found.result
    return found._replace(
        result=scores(held.values, result.prediction.values, result.standard_error.values)[0]
    )


def _peer(name: str, n: int, targets: int) -> tuple[Measured, Measured]:
    warnings.simplefilter("ignore")
    data, held = split(n, targets)
    where, at = positions(data), positions(held)
    PEERS[name](where[:100], data.values[:100])
    fit = measure(lambda: PEERS[name](where, data.values))
    kriging = measure(lambda: fit.result(at))
    return fit._replace(result=None), kriging._replace(result=scores(held.values, *kriging.result)[0])


def beside_peers(n: int, targets: int, names: list[str]) -> dict[str, tuple[Measured, Measured]]:
    """Print the fit and the kriging of each package."""
    fit = case("fit", n)
    found = {
        "spartan, 32 neighbours": (fit, case("krige", n, targets=targets)),
        DEFAULT: (fit, case("krige auto", n, targets=targets)),
    }
    if n > problem.ALL_CONDITIONALS:
        found[UNTHINNED] = case("fit unthinned", n), case("krige auto unthinned", n, targets=targets)
    found |= {name: isolated(_peer, name, n, targets) for name in names}
    ours = found[DEFAULT][1]
    rows = [
        (name, f.seconds, f.seconds / fit.seconds, round(f.megabytes), k.seconds, k.seconds / ours.seconds,
         round(k.megabytes), k.result)
        for name, (f, k) in found.items()
    ]  # fmt: skip
    header = "", "fit, s", "ratio", "MB", "kriging, s", "ratio", "MB", "hold-out RMSE"
    show(f"Fit {n:,} points, and krige {targets:,} with errors", header, rows)
    return found


def over_gpboost() -> list[tuple[str, float, str, float]]:
    """Time one small map, and one large fit and map, beside GPBoost's. Return the ratios and bounds."""
    warnings.simplefilter("ignore")
    ratios = []
    for n, targets, rounds in (FEW_POINTS, FEW_TARGETS, 9), (POINTS, TARGETS, 1):
        data, held = split(n, targets)
        start, fit = time.perf_counter(), PEERS["GPBoost"](positions(data), data.values)
        their_fit, model = time.perf_counter() - start, spartan.fit(data)
        ours = functools.partial(spartan.fit, data), functools.partial(spartan.krige, data, held, model=model)
        our_fit, our_map = (median(repeat(work, number=1, repeat=9)) for work in ours)
        their_map = median(repeat(functools.partial(fit, positions(held)), number=1, repeat=rounds))
        ratios.append((their_fit / our_fit, their_map / our_map))
    return [
        (f"GPBoost's kriging over ours, {FEW_POINTS:,} to {FEW_TARGETS:,}", ratios[0][1], "at least", 12),
        (f"GPBoost's fit over ours, {POINTS:,} points", ratios[1][0], "at least", 250),
        (f"GPBoost's kriging over ours, {TARGETS:,} targets", ratios[1][1], "at least", 35),
    ]


def run() -> None:
    """Print the comparison with the peers."""
    tree, uniform = case("cKDTree", LARGE), case("constraints", LARGE)
    clustered = case("constraints", LARGE, "clusters")
    named = {"SciPy's cKDTree, build only": tree, "constraints": uniform, "constraints, clustered": clustered}
    rows = [(name, m.seconds, m.seconds / tree.seconds, round(m.megabytes)) for name, m in named.items()]
    show(f"{LARGE:,} points in the plane", ("", "s", "ratio", "MB"), rows)
    found = beside_peers(POINTS, TARGETS, ["GPBoost", "PyKrige"])
    (fit, kriging), (their_fit, their_kriging) = found[DEFAULT], found["GPBoost"]
    few = beside_peers(FEW_POINTS, FEW_TARGETS, list(PEERS))
    rows = [
        (layout, case("constraints", LARGE, layout).seconds, case("fit", POINTS, layout).seconds,
         case("krige", POINTS, layout, targets=TARGETS).seconds)
        for layout in ("plane", "sphere", "3-D")
    ]  # fmt: skip
    show("The same work in each geometry, in seconds", ("", "constraints", "fit", "kriging"), rows)
    show_targets([
        ("constraints over cKDTree", uniform.seconds / tree.seconds, "at most", 1),
        ("constraints, bytes a point", uniform.megabytes * 1e6 / LARGE, "at most", 100),
        ("clustered over uniform", clustered.seconds / uniform.seconds, "at most", 5),
        (f"GPBoost's fit over ours, which takes {problem.ALL_CONDITIONALS:,} of the {POINTS:,} conditionals",
         their_fit.seconds / fit.seconds, "at least", 250),
        ("GPBoost's kriging over ours", their_kriging.seconds / kriging.seconds, "at least", 35),
        ("our RMSE over GPBoost's", kriging.result / their_kriging.result, "at most", 1.003),
        (f"GPBoost's kriging over ours, {FEW_POINTS:,} to {FEW_TARGETS:,}",
         few["GPBoost"][1].seconds / few[DEFAULT][1].seconds, "at least", 12),
    ])  # fmt: skip
    whole_fit, whole_kriging = found[UNTHINNED]
    ratios = their_fit.seconds / whole_fit.seconds, whole_kriging.result / their_kriging.result
    show("With no conditional left out", ("GPBoost's fit over ours", "our RMSE over GPBoost's"), [ratios])
