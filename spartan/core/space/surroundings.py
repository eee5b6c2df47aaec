"""The neighbourhood from which a target is kriged, when one metric says what is near."""

from typing import Protocol

import numpy as np

from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree

# An automatic neighbourhood takes this many nearest points.
NEAREST = 32
# A target is in a gap, or beside a cluster, if this neighbour already lies at this share of the volume out
# to the last one. Among uniform points that befalls about one target in 600. Such a target takes more ...
GAP_RANK, GAP_SHARE, GAP_NEAREST = 4, 0.353, 64
# ... and this many from each of a few ever sparser samples of the data, which reach across the gap.
# Those serve every target of a band-limited model, whose near points do not screen the far ones.
# One that holds only locally is misled by the sparsest.
FAR, SPARSER, FAR_LEVELS = 8, 8, 3

Groups = list[tuple[slice | np.ndarray, Index]]


class Neighbourhood(Protocol):
    """Finds neighbours, as positions in the order of a tree. A usual target gets `count` of them."""

    count: int

    def groups(self, targets: Floats, skip: Index | None) -> Groups:
        """Return parts of the targets, each with its neighbours. A target leaves out its point in `skip`."""


class Surroundings:
    """The nearest points and, given an ordering, points at larger scales where those help."""

    def __init__(
        self, tree: Tree, count: int, model: Spectrum, ordering: Ordering | None, threads: int
    ) -> None:
        self.tree, self.count, self.gap = tree, min(count, tree.n), GAP_SHARE ** (2 / model.dim)
        self.wide = model.kc < np.inf and not model.neighbours
        self.levels: list[tuple[Tree, Index]] = []
        for level in range(1, FAR_LEVELS + (not model.neighbours)):
            if ordering and (size := tree.n / SPARSER**level) >= 2 * FAR:
                rows = ordering.first(size)
                sparse = Tree(tree.at(rows), threads)
                sparse.nudge = tree.nudge
                self.levels.append((sparse, np.append(rows[sparse.order], np.int32(-1))))

    def groups(self, targets: Floats, skip: Index | None) -> Groups:
        """Return the targets among data and those in gaps, each with its neighbours."""
        targets, reach = targets[: len(self.tree.points)], np.full(targets.shape[1], -1.0)
        index = self.tree.nearest(targets, self.count, skip, reach)
        if not self.levels:
            return [(slice(None), index)]
        in_gap = np.square(self.tree.at(index[:, GAP_RANK - 1]) - targets).sum(axis=0) > self.gap * reach
        groups: Groups = []
        if not in_gap.all():
            rows = np.flatnonzero(~in_gap) if in_gap.any() else slice(None)
            near = self._widen(targets[:, rows], index[rows], reach[rows]) if self.wide else index[rows]
            groups.append((rows, near))
        if len(gaps := np.flatnonzero(in_gap)):
            at, reach = targets.take(gaps, axis=1), np.full(len(gaps), -1.0)
            near = self.tree.nearest(at, GAP_NEAREST, None if skip is None else skip[gaps], reach)
            groups.append((gaps, self._widen(at, near, reach)))
        return groups

    def _widen(self, targets: Floats, index: Index, reach: Floats) -> Index:
        """Add the sparser levels, each of which starts beyond the furthest point of the one before."""
        parts = [index]
        for sparse, rows in self.levels:
            reach *= 1 + 1e-12
            parts.append(rows[sparse.nearest(targets, FAR, reach=reach)])
        return np.hstack(parts)
