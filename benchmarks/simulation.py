"""Simulation: a free field beside GSTools, and a conditional one on a million targets."""

import numpy as np
import xarray as xr

import spartan
from benchmarks.fields import RANGE, split
from benchmarks.harness import isolated, measure, peak_megabytes, show, show_targets

AXIS = np.linspace(0, 1, 1024)
GIVEN, TARGETS = 2000, 10**6


def _free(ours: bool, length: float = RANGE) -> tuple[float, float]:
    if ours:
        model, target = spartan.Model(xi=length), xr.Dataset(coords={"y": AXIS, "x": AXIS})
        return measure(lambda: spartan.simulate(model, target, seed=0)).seconds, peak_megabytes()
    import gstools as gs

    field = gs.SRF(gs.Matern(dim=2, nu=1, len_scale=length), seed=0)
    return measure(lambda: field.structured([AXIS, AXIS])).seconds, peak_megabytes()


def _conditional() -> tuple[float, float]:
    data, target = split(GIVEN, TARGETS)
    fit = spartan.fit(data)
    return measure(lambda: spartan.simulate(fit, target, given=data, seed=0)).seconds, peak_megabytes()


def run() -> None:
    """Print both cases. With η1 = 2, the Spartan model in the plane is Matérn's with ν = 1."""
    ours, theirs, given = isolated(_free, True), isolated(_free, False), isolated(_conditional)
    rows = [
        ("1024 × 1024, spartan", *ours),
        ("the same, with ξ as long as the side", *isolated(_free, True, 1.0)),
        ("1024 × 1024, GSTools", *theirs),
        (f"{TARGETS:,} scattered targets, given {GIVEN:,} points", *given),
    ]
    show("One draw", ("", "s", "process MB"), rows)
    show_targets([
        ("GSTools's time over ours", theirs[0] / ours[0], "at least", 200),
        ("conditional draw, MB", given[1], "at most", 1000),
    ])  # fmt: skip
