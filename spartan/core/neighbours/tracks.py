"""Data along lines: flight lines, ship tracks, transects and boreholes.

There a point's nearest neighbours all lie on its own line, and say little of what lies between the lines.
Lines are found from the locations alone, so the order of the rows does not matter.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spartan.core.neighbours.searches import first_different
from spartan.core.neighbours.thinning import Thinning
from spartan.core.runtime.arrays import PADDING, Floats, Index
from spartan.core.runtime.caching import remembered
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree

# A point is on a line if so many around it, itself included, spread across it by less than this share of
# their spread along it, and no one gap takes half their length. Among uniform points one in 30 is.
RUN, WIDTH = 6, 0.25
# Data lie along lines if this share of the points do. A glance at a few dismisses most data.
LINED, GLANCE, PROBES = 0.25, 48, 1000
# Lines have vanished from a thinned sample once its share is below this. Each try keeps so much.
VANISHED, THINNING = 0.06, 2**-0.5
# Smaller samples are not searched for lines, and a thinned sample below the second size shows no area.
FEWEST_POINTS, FEWEST_THINNED = 100, 24
# Lines predict each other from this many times the points at which they vanish: two or three per spacing.
DENSER = 1.4
# The thinning may miss a line that passes very close, so this many of all the points are looked at first.
CLOSEST = 8
# A line is taken to stay within this angle of its heading.
CONE = math.radians(15)
# The heading is sought among this many neighbours. Each rank further counts as a bend of this many radians.
HEADING, RANK_BEND = 10, 0.01


def _lined_share(ordering: Ordering, probes: int) -> float:
    """Return the share of about so many points that are on lines."""
    tree = ordering.tree
    near = tree.at(tree.nearest(tree.at(ordering.first(probes)), min(RUN, tree.n))) / (tree.diameter or 1)
    near -= near.mean(axis=2, keepdims=True)
    # One round of power iteration from the furthest neighbour finds the long axis of anything thin.
    axis = _unit(np.einsum("ipk,pk->ip", near, np.einsum("ipk,ip->pk", near, near[:, :, -1])))
    along = np.sort(np.einsum("ipk,ip->pk", near, axis))
    thin = np.square(near).sum(axis=(0, 2)) < (1 + WIDTH**2) * np.square(along).sum(axis=1)
    strung = np.diff(along).max(axis=1, initial=0) < 0.499 * (along[:, -1] - along[:, 0])
    return float(np.mean(thin & strung))


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.sqrt(np.square(vectors).sum(axis=0)) + 1e-300)


def _steps(tree: Tree, rows: Index) -> Floats:
    """Return one step along the line through each point, even where other lines cross it.

    The line is the one through the two neighbours that lie most nearly opposite, or else the nearest one.
    """
    at = tree.at(rows)
    lags = tree.at(tree.nearest(at, min(HEADING, tree.n - 1), rows)) - at[:, :, None]
    first, second = np.triu_indices(lags.shape[2], 1)
    ways = _unit(lags)
    bends = np.sqrt(np.square(ways[:, :, first] + ways[:, :, second]).sum(axis=0))
    repeat = np.abs(lags).max(axis=0) == 0
    bends[repeat[:, first] | repeat[:, second]] = 2
    best, each = (bends + RANK_BEND * (first + second)).argmin(axis=1), np.arange(len(rows))
    step = (lags[:, each, first[best]] - lags[:, each, second[best]]) / 2
    return np.where(bends[each, best] < 2 * CONE, step, lags[:, :, 0])


def same_line(tree: Tree, rows: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Say, for each of `rows`, which of the points in its row of `index` lie on its line."""
    steps, lags = _steps(tree, rows.astype(np.int32)), tree.at(index) - tree.at(rows)[:, :, None]
    along = np.abs(np.einsum("ipk,ip->pk", lags, _unit(steps)))
    width = math.tan(CONE) * (along + np.linalg.norm(steps, axis=0)[:, None] / 2)
    return np.asarray(np.square(lags).sum(axis=0) - along**2 <= width**2)


@remembered
def along_lines(ordering: Ordering) -> bool:
    """Say whether a good part of the points lie on lines."""
    return (
        ordering.tree.n >= FEWEST_POINTS
        and _lined_share(ordering, GLANCE) > LINED / 3
        and _lined_share(ordering, 3 * GLANCE) > LINED / 2
        and _lined_share(ordering, PROBES) > LINED
    )


class Thinned(NamedTuple):
    """Some points in an order of their own, and where each is among all. The last position is -1."""

    ordering: Ordering
    positions: Index


@dataclass(frozen=True)
class Tracks:
    """Points along lines, with the number of them that an even thinning leaves when the lines vanish."""

    ordering: Ordering
    thinning: Thinning
    count: float

    @classmethod
    def of(cls, ordering: Ordering, threads: int) -> "Tracks":
        """Thin the points until their lines vanish. If they never do, as on one transect, the count is 0."""
        tracks, count = cls(ordering, Thinning(ordering, threads), 0), float(len(ordering))
        while count >= FEWEST_THINNED:
            if _lined_share(tracks.thinned(count).ordering, PROBES) < VANISHED:
                return replace(tracks, count=count)
            count *= THINNING
        return tracks

    def thinned(self, count: float) -> Thinned:
        """Return about `count` points that keep their distance."""
        tree, positions = self.thinning.sample(self.thinning.least(np.array([count]))[0])
        # Those kept are mostly early, so their ranks spread their labels over (0, 1) again.
        labels = self.ordering.labels[positions[:-1]]
        ranks = (np.searchsorted(np.sort(labels), labels) + 0.5) / tree.n
        return Thinned(Ordering(tree, np.pad(ranks, (0, PADDING))), positions)


class OtherLines:
    """The neighbourhood of a datum without its own line: the very nearest points, then thinned ones."""

    def __init__(self, tracks: Tracks, count: int, threads: int) -> None:
        self.tree, self.count = tracks.ordering.tree, count
        self.thinned = tracks.thinned(DENSER * tracks.count)

    def among(self, rows: Index, index: Index) -> Index:
        """Return, for each of `rows`, the first of its neighbours in `index` that are not on its line."""
        return first_different(np.where(same_line(self.tree, rows, index), np.int32(-1), index), self.count)

    def around(self, rows: Index) -> Index:
        """Return the neighbours of these data."""
        at, (sparse, positions) = self.tree.at(rows), self.thinned
        found = self.tree.nearest(at, CLOSEST), positions[sparse.tree.nearest(at, 2 * self.count)]
        return self.among(rows, np.hstack(found))
