"""The factor s on the standard deviation of the errors, from place to place and from slice to slice.

    s = S^r (1 + φ (f · F^g · (L / S^r)^(p (1 − g) + q g) − 1))

L is the mean size of the standardised leave-one-out errors near the target, and S that in its whole slice;
both are 1 if the model is right. g = 1 − 1 / √k rises from 0 beside data towards 1 in wide gaps: k is the
distance to the data or the kriging variance, whichever is more, over its usual value at a left-out datum.
φ falls from 1 to 0 far outside the data. A fit estimates f, F, p and q from held-out values, and sets r to 1
if pooled slices differ in spread. In fits of formats 1 and 2, s = 1 + φ (f L / S − 1).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spartan._native import systems
from spartan.core.adapt.residuals import Residuals
from spartan.core.predict.adaptation import Adaptation
from spartan.core.predict.field import Latent
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.geometry import Sites
from spartan.core.space.tree import Tree

# L is the mean over so many neighbours, weighted by distance ...
NEIGHBOURS = 24
# ... and its logarithm is shrunk to 0, at this weight. No mean counts as less than this share.
PRIOR_WEIGHT, CALMEST = 1.5, 0.01
# One wild error would widen the whole map, so none counts for more than this many times the mean size.
WILDEST = 10.0
# A target takes its scale from so many data, or from the second count where those are all about as far.
BLENDED, BLENDED_IN_GAPS = 4, 32
# An error scale needs at least so many errors.
FEWEST_ERRORS = 4
BLOCK = 8192


class Surroundings(NamedTuple):
    """log L, log S, g and φ, as replicates x targets or what broadcasts to that."""

    local: Floats
    level: Floats
    gap: Floats
    weight: Floats

    def columns(self, adaptation: Adaptation) -> Floats:
        """Return what multiplies each of `coefficients`, for one row of targets."""
        local = self.local - adaptation.slice_power * self.level
        return np.array([np.ones(len(local)), self.gap, local * (1 - self.gap), local * self.gap])

    def scale(self, adaptation: Adaptation) -> Floats:
        """Return s."""
        if math.isnan(adaptation.gap_power):
            return 1 + self.weight * (adaptation.scale_factor * np.exp(self.local - self.level) - 1)
        (factor, in_gaps, near, far), level = coefficients(adaptation), adaptation.slice_power * self.level
        logs = factor + in_gaps * self.gap + (near + (far - near) * self.gap) * (self.local - level)
        return np.exp(level) * (1 + self.weight * np.expm1(logs))


def coefficients(adaptation: Adaptation) -> Floats:
    """Return log f, log F, p and q."""
    factors = math.log(adaptation.scale_factor), math.log(adaptation.gap_factor)
    return np.array([*factors, adaptation.scale_power, adaptation.gap_power])


def with_coefficients(adaptation: Adaptation, found: Floats) -> Adaptation:
    """Return the adaptation that has these `coefficients`."""
    factor, in_gaps, near, far = found.tolist()
    return replace(
        adaptation, scale_neighbours=NEIGHBOURS, scale_factor=math.exp(factor), gap_factor=math.exp(in_gaps),
        scale_power=near, gap_power=far,
    )  # fmt: skip


class Sizes:
    """The sizes of the leave-one-out errors at some rows over their mean, in the order of their own tree."""

    def __init__(self, residuals: Residuals, rows: np.ndarray) -> None:
        self.predictor = residuals.predictor
        self.tree = Tree(self.predictor.isotropic(residuals.sample.sites[rows]))
        self.rows = rows[self.tree.order]
        self.left_out = residuals.left_out(self.rows, rough=True)
        self.errors = residuals.errors(self.rows, self.left_out)
        sizes = np.abs(self.errors.T, order="C") + 1e-12
        sizes = np.minimum(sizes, WILDEST * sizes.mean(axis=0))
        self.means = sizes.mean(axis=0)
        self.sizes = sizes / self.means

    def nearest(self, points: Floats, count: int, skip: Index | None = None) -> tuple[Index, Floats]:
        """Return `count` neighbours and one more, or all there are, with their squared distances."""
        index = self.tree.nearest(points, min(count + 1, self.tree.n - (skip is not None)), skip)
        squares = sum(
            np.square(axis[index] - at[:, None]) for axis, at in zip(self.tree.points, points, strict=True)
        )
        return index, np.asarray(squares) + (1e-9 * self.tree.diameter) ** 2 + 1e-200

    def smooth(self, index: Index, squares: Floats) -> Floats:
        """Return L from all neighbours but the last: points x replicates."""
        weights = np.square(1 - squares / squares[:, -1:])
        total, weight = np.zeros((len(index), self.sizes.shape[1])), weights.sum(axis=1)[:, None] + 1e-9
        systems.accumulate(np.ascontiguousarray(index), weights, self.sizes, total)
        return np.maximum(total / weight, CALMEST) ** (weight / (weight + PRIOR_WEIGHT))

    def mean_around(self, points: Floats, count: int, skip: Index | None = None) -> Floats:
        """Return L: replicates x points."""
        return self.smooth(*self.nearest(points, count, skip)).T


class ErrorScale(Sizes):
    """What the errors of a sample say of those at any place."""

    def __init__(self, residuals: Residuals, adaptation: Adaptation) -> None:
        super().__init__(residuals, residuals.rows)
        own, self.knows_gaps = np.arange(self.tree.n, dtype=np.int32), not math.isnan(adaptation.gap_power)
        index, squares = self.nearest(self.tree.at(own), adaptation.scale_neighbours, own)
        self.without_own, self.reach = self.smooth(index, squares), squares[:, -1]
        self.with_own = self.smooth(np.column_stack([own, index]), np.column_stack([0 * own, squares]))
        nearest = self.predictor.isotropic(residuals.sample.sites[self.predictor.around(self.rows, 1)[:, 0]])
        steps = np.linalg.norm(nearest - self.tree.at(own), axis=0)
        self.spacing = float(np.median(steps)) + 1e-9 * self.tree.diameter + 1e-200
        self.nugget = self.predictor.field.nugget
        self.variance = float(np.median(np.nan_to_num(self.left_out.variance))) + self.nugget + 1e-300
        # The mean size of a standard normal error is √(2 / π).
        trust = self.tree.n / (self.tree.n + PRIOR_WEIGHT)
        self.level = trust * np.log(np.maximum(self.means * math.sqrt(math.pi / 2), CALMEST))[:, None]

    def _blend(self, points: Floats, count: int) -> tuple[Floats, Floats]:
        """Return φ L for each replicate and then φ, and how nearly the neighbours tie in their distances."""
        index, squares = self.nearest(points, count)
        # The last neighbour has no weight, so the scale does not jump where the neighbours change.
        weights = squares**-0.5
        weights -= (1 - 1e-6) * weights[:, -1:]
        weights /= weights.sum(axis=1)[:, None] * (1 + np.square(squares / self.reach[index] / 4))
        total = np.zeros((len(index), self.sizes.shape[1]))
        systems.accumulate(index, weights, self.with_own, total)
        return np.column_stack([total, weights.sum(axis=1)]), squares[:, 0] / squares[:, -1]

    def at(self, targets: Sites, latent: Latent) -> Surroundings:
        """Return the surroundings of targets."""
        points, data = self.predictor.isotropic(targets), self.predictor.tree
        sums, distances = np.empty((len(targets), self.sizes.shape[1] + 1)), np.zeros(len(targets))

        def run(block: slice) -> None:
            at = points[:, block]
            found, tie = self._blend(at, BLENDED)
            if self.knows_gaps:
                distances[block] = np.linalg.norm(data.at(data.nearest(at, 1)[:, 0]) - at, axis=0)
                # Seen from afar, a short step changes which few data are the nearest.
                if len(far := np.flatnonzero(tie > 0.6)):
                    wide = self._blend(at[:, far], BLENDED_IN_GAPS)[0]
                    found[far] += np.minimum(4 * (tie[far, None] - 0.6), 1) * (wide - found[far])
            sums[block] = found

        map_blocks(run, len(targets), BLOCK, self.predictor.threads)
        local = np.log((sums[:, :-1].T + 1e-300) / (sums[:, -1] + 1e-300)) + self.level
        further = np.fmax(distances / self.spacing, (latent.variance + self.nugget) / self.variance)
        gap = 1 - np.maximum(further, 1) ** -0.5
        return Surroundings(local, self.level, gap, sums[:, -1])

    def at_data(self, sites: Sites, latent: Latent) -> Surroundings:
        """Return the surroundings of every datum, without its own error."""
        found = self.at(sites, latent)
        found.local[:, self.rows], found.weight[self.rows] = np.log(self.without_own.T) + self.level, 1
        return found
