"""How a record is laid out in space and time, which sets the scale of everything that is fitted to it."""

import math
from typing import NamedTuple

import numpy as np

from spartan.core.runtime.arrays import Floats, moments
from spartan.core.space.cycles import Cycle, find_periods, fit_cycles
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree
from spartan.core.status import Hopeless, Status

# Sites are measured repeatedly if they have at least this many values on average.
REPEATS = 1.5
# The usual spacing is the distance to this neighbour, among this many points.
RANK, POINTS = 3, 1000


class Steps(NamedTuple):
    """The usual distance and time between neighbours, the record's radius in space, and its cycles."""

    spacing: float
    tick: float
    radius: float
    repeated: bool
    cycles: tuple[Cycle, ...]


def steps_of(space: Floats, times: Floats, residuals: Floats, threads: int) -> Steps:
    """Return the steps of values at these points and times."""
    if not np.ptp(times):
        raise Hopeless(
            "The valid values are at a single instant, which says nothing of time. Leave out time=.",
            Status.TOO_FEW_POINTS,
        )
    order = np.lexsort([times, *space])
    space, times, anomalies = space[:, order], times[order], residuals[order]
    moved = np.count_nonzero(np.diff(space, axis=1, prepend=np.inf), axis=0) > 0
    waits, site = np.diff(times)[~moved[1:]], moved.cumsum() - 1
    places, radius = Tree(space[:, moved], threads), math.sqrt(moments(space)[1].sum())
    position, means = np.argsort(places.order)[site], np.bincount(site, anomalies) / np.bincount(site)
    if repeated := bool(np.count_nonzero(waits) >= (REPEATS - 1) * places.n):
        spacing, tick = _spacing(places), float(np.median(waits[waits > 0]))
        anomalies, finest = anomalies - means[site], tick
    else:
        # What lasts at a place is known only from the places around it.
        own = np.arange(places.n, dtype=np.int32)
        around = places.order[places.nearest(places.at(own), min(RANK, places.n - 1), own)]
        anomalies, pace = anomalies - means[around].mean(axis=1)[position], radius / float(times.std())
        spacing = _spacing(Tree(np.vstack([space, pace * (times - times[0])]), threads))
        tick, finest = spacing / pace, float(np.median(np.diff(np.unique(times))))
    nearby = np.argsort(position, kind="stable")
    periods = find_periods(times[nearby], anomalies[nearby], finest) if anomalies.any() else []
    return Steps(spacing, tick, radius, repeated, fit_cycles(times, anomalies, periods, finest))


def _spacing(tree: Tree) -> float:
    rows = Ordering.of(tree).first(POINTS)
    index = tree.nearest(tree.at(rows), min(RANK, tree.n - 1), rows)
    distances = np.linalg.norm(tree.at(index) - tree.at(rows)[:, :, None], axis=0)
    return float(np.median(np.where(index < 0, 0, distances).max(axis=1))) or tree.diameter / 10
