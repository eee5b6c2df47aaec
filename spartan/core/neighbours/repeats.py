"""Repeated readings in the likelihood: each site's mean, and contrasts that tell of the noise alone.

With the weights w_i of m readings, summing to 1, the mean has the noise Σ w_i² (nugget + own_i). Each further
reading less the mean of those before it (Helmert's contrast) holds no field, and is independent of the mean
and of the others. So the likelihood is that of the sites' means, times that of the contrasts. This is exact
if a site's readings have the same error; otherwise the weights take a first estimate of the nugget.
"""

import numpy as np

from spartan.core.runtime.arrays import Floats, Index
from spartan.core.space.ordering import PLACE_BITS, Ordering

# Beside the best reading of its site. Running sums would lose a smaller weight in rounding.
LEAST_WEIGHT = 1e-4


class Repeats:
    """A table in which one reading of each site stands for the mean, and the others for the contrasts.

    Attributes
    ----------
    points : the covariance's rows, with the own noise of the means and the contrasts
    shares : the factor on each point's noise, which is negative for a contrast
    contrasts : the positions of those
    """

    def __init__(self, ordering: Ordering, points: Floats, values: Floats, own: int | None) -> None:
        """The ordering's points are the first of `points`, whose row `own` is their own noise."""
        n, place = len(ordering), np.delete(points, [] if own is None else own, axis=0)
        # Labels follow the values within a site. Shuffled, they do not, and still ignore row order.
        shuffled = np.modf(ordering.labels[:n] * 2.0**PLACE_BITS)[0] * 2531 % 1
        self.order = order = np.lexsort([shuffled, *place[:, :n]]).astype(np.int32)
        first = np.append(True, (place[:, order[1:]] != place[:, order[:-1]]).any(axis=0))
        self.starts, self.site = np.flatnonzero(first), np.cumsum(first) - 1
        self.points, self.shares, self.contrasts = points, np.ones(points.shape[1]), np.sort(order[~first])
        self.weights = np.ones((n, 1))
        if own is not None:
            noise, spread = points[own, order, None], np.square(np.diff(values[order], axis=0)[~first[1:]])
            # Too large a nugget would let poor readings swamp a precise one, so this is a lower bound.
            sure = 1 - 4 / (spread.size + 1) ** 0.5
            total = noise + max(sure * spread.sum() / (2 * spread.size or 1) - noise.mean(), 1e-12)
            self.weights = np.maximum(
                np.minimum.reduceat(total, self.starts)[self.site] / total, LEAST_WEIGHT
            )
        variances = self._combined(2)
        self.shares[order] = np.where(first, 1, -1) * variances[:, 0]
        if own is not None:
            self.points = points.copy()
            self.points[own, order] = (self._combined(2, noise) / variances)[:, 0]

    def _before(self, terms: Floats) -> Floats:
        """Return the sum over the earlier readings of each one's site, or for the first over all of them."""
        sums = np.cumsum(terms, axis=0) - terms
        sums -= sums[self.starts][self.site]
        sums[self.starts] = np.add.reduceat(terms, self.starts)
        return sums

    def _combined(self, power: int, of: Floats | float = 1.0) -> Floats:
        """Return the means and the contrasts of sorted readings, or with the power 2 their variances."""
        mean = self._before(self.weights**power * of) / self._before(self.weights) ** power
        combined = of + (-1) ** power * mean
        combined[self.starts] = mean[self.starts]
        return np.asarray(combined)

    def applied(self, columns: Floats) -> Floats:
        """Return the means and the contrasts of columns that have a row for each point."""
        out, readings = columns.copy(), columns[self.order]
        # Steps from a site's first reading, so that equal readings have no contrast at all.
        first = readings[self.starts]
        combined = self._combined(1, readings - first[self.site])
        combined[self.starts] += first
        out[self.order] = combined
        return out

    def sites(self, ordering: Ordering) -> Ordering:
        """Return an order in which no contrast comes before a mean."""
        labels = ordering.labels.copy()
        labels[self.contrasts] = 2
        return ordering.relabelled(labels)


def repeated(points: Floats, rows: Index, nearest: Index, axes: int) -> bool:
    """Say whether any of these rows lies where its nearest earlier point does."""
    same = np.flatnonzero((points[0, rows] == points[0, nearest]) & (nearest >= 0))
    return bool((points[:axes, rows[same]] == points[:axes, nearest[same]]).all(axis=0).any())
