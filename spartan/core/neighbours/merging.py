"""Values that tell of one place, merged into their mean.

Values with the noises n_i have the mean Σ (y_i / n_i) / P, whose noise is 1 / P, with P = Σ 1 / n_i. For
repeats of a site that mean holds all that they say of the field. It holds nearly all if the field varies
among them by much less than 1 / P, as in a tight cluster or among very noisy values. One neighbour then
stands for them all, and they no longer crowd out the other data.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from spartan._native import neighbours, systems
from spartan.core.model.covariance import Tabulated
from spartan.core.neighbours.searches import Pool
from spartan.core.runtime.arrays import Floats

# A group joins another if the field's difference between them has at most this share of its noise.
RESOLVED = 0.03
# Merging is skipped unless it leaves at most this share of the points, or makes a group of so many.
LEFT, CROWD = 0.75, 8


def _roots(pool: Pool, quiet: Tabulated, noise: Floats) -> np.ndarray:
    """Return the first point of the group that each point of one variable joins."""
    thinning, n = pool.main.thinning, pool.main.tree.n
    weights, left = np.empty((n, 1)), np.empty(n)
    parents = pool.main.positions[thinning.parents, None]
    systems.kriging_weights(
        quiet.filler, pool.table, pool.table[:, pool.start : pool.start + n].copy(), parents, weights, left
    )
    # This is twice the variogram at short lags, and grows without bound as the correlation vanishes.
    difference = (left + (1 - weights[:, 0]) ** 2) / np.maximum(weights[:, 0], 1e-9) ** 2
    difference[thinning.isolation <= np.square(thinning.tree.nudge).sum()] = 0
    rows = np.flatnonzero((difference <= RESOLVED * noise[:n]) & (thinning.parents >= 0))
    rows, roots = rows[np.argsort(thinning.ordering.labels[rows])], np.arange(n, dtype=np.int32)
    neighbours.absorb(rows.astype(np.int32), thinning.parents, difference / RESOLVED, 1 / noise[:n], roots)
    return roots


class Merged:
    """Points in groups, each with the weight of its precision."""

    def __init__(self, roots: np.ndarray, noise: Floats) -> None:
        """`roots` name a point of each point's group."""
        is_root = roots == np.arange(len(roots))
        self.firsts, self.groups = np.flatnonzero(is_root), (np.cumsum(is_root) - 1)[roots]
        self.noise = 1 / np.bincount(self.groups, 1 / noise)
        self.weights = self.noise[self.groups] / noise
        self._matrix = sparse.csc_array((self.weights, self.groups, np.arange(len(roots) + 1)))

    @classmethod
    def of(cls, pools: Sequence[Pool], quiet: Tabulated, noise: Floats) -> "Merged | None":
        """Merge each point into its parent while the field cannot tell them apart. `quiet` has no noise."""
        roots = np.concatenate([pool.start + _roots(pool, quiet, noise[pool.start :]) for pool in pools])
        sizes = np.bincount(roots)
        worth = sizes.max() >= CROWD or np.count_nonzero(sizes) <= LEFT * len(roots)
        return cls(roots, noise) if worth else None

    def means(self, columns: Floats) -> Floats:
        """Return each group's mean of these columns, which is exact where its points agree."""
        first = columns[self.firsts]
        return np.asarray(first + self._matrix @ (columns - first[self.groups]))

    def contrasts(self, columns: Floats) -> Floats:
        """Return the deviations from the groups' means, in units of the noise. They tell of slopes."""
        deviations = columns - self.means(columns)[self.groups]
        return np.asarray(deviations * np.sqrt(self.weights / self.noise[self.groups])[:, None])

    def leave_one_out(
        self, rows: np.ndarray, values: Floats, errors: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        """Return these points less their predictions from all the others, and the field's variance.

        `errors` and `variance` are the same for their whole groups. The rest of a group is one more datum.
        """
        groups, own = self.groups[rows], self.weights[rows]
        deviation, rest = values[rows] - self.means(values)[groups], np.maximum(1 - own, 0)
        gain = variance / (self.noise[groups] + rest * variance)
        update = gain[:, None] * (rest[:, None] * errors - own[:, None] * deviation)
        return deviation + errors - update, gain * self.noise[groups]
