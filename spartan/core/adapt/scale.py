"""The scale of the errors from place to place, and the weight of their tails."""

import copy
import math
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from spartan._native import systems
from spartan.core.adapt.residuals import Residuals
from spartan.core.adapt.student import log_likelihood
from spartan.core.predict.adaptation import Adaptation, log_density, unstretch
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.geometry import Sites
from spartan.core.space.tracks import same_line
from spartan.core.space.tree import Tree

# A local scale is the mean size of the errors at so many neighbours, weighted by distance ...
NEIGHBOURS = (12, 32, 96)
# ... whose logarithm is shrunk to that of all errors, at this weight. No mean counts as less than this share.
PRIOR_WEIGHT, CALMEST = 1.5, 0.01
# A datum's error shows in those of its nearest neighbours, so a scale is judged without these.
ENTANGLED = 2
# In a survey it is judged without the datum's line, and without this many points of the lines beside it.
ENTANGLED_LINES = 6
# A local scale, and heavier tails, must each gain this much in log likelihood, and this for each value.
SCALE_GAIN, TAIL_GAIN, GAIN_EACH = 2.5, 3.0, 0.002
TAIL_WEIGHTS = (0.3, 0.45, 0.6, 0.75)
# Errors of a heavy tail are matched by the best of these shares of their deviation.
TAIL_SPREADS = np.array([0.7, 0.8, 0.9, 1.0, 1.1])[:, None]
# One wild error would widen the whole map, so none counts for more than this many times the mean size.
WILDEST = 10.0
# A target takes its scale from so many data, and at most this many data judge a choice.
BLENDED, JUDGES = 4, 3000
BLOCK = 8192


class Sizes:
    """The sizes of a sample's leave-one-out errors over their mean, in the order of a tree of their own."""

    def __init__(self, residuals: Residuals, rows: np.ndarray | None = None) -> None:
        self.tracks = residuals.tracks if rows is None else None
        if rows is None:
            residuals = residuals.across_lines()
            rows = residuals.rows
        self.predictor = residuals.predictor
        self.tree = Tree(self.predictor.isotropic(residuals.sample.sites[rows]))
        self.rows = rows[self.tree.order]
        self.errors = residuals.errors(self.rows)
        sizes = np.abs(self.errors.T, order="C") + 1e-12
        sizes = np.minimum(sizes, WILDEST * sizes.mean(axis=0))
        self.sizes = sizes / sizes.mean(axis=0)

    def nearest(self, points: Floats, count: int, skip: Index | None = None) -> tuple[Index, Floats]:
        """Return `count` neighbours and one more, or all there are, with their squared distances."""
        index = self.tree.nearest(points, min(count + 1, self.tree.n - (skip is not None)), skip)
        squares = sum(
            np.square(axis[index] - at[:, None]) for axis, at in zip(self.tree.points, points, strict=True)
        )
        return index, np.asarray(squares) + (1e-9 * self.tree.diameter) ** 2 + 1e-200

    def smooth(self, index: Index, squares: Floats, skipped: np.ndarray | None = None) -> Floats:
        """Return the weighted mean of the sizes at all neighbours but the last, shrunk towards 1."""
        weights = np.square(1 - squares / squares[:, -1:])
        if skipped is not None:
            weights[skipped] = 0
        total, weight = np.zeros((len(index), self.sizes.shape[1])), weights.sum(axis=1)[:, None] + 1e-9
        systems.accumulate(np.ascontiguousarray(index), weights, self.sizes, total)
        return np.maximum(total / weight, CALMEST) ** (weight / (weight + PRIOR_WEIGHT))

    def mean_around(self, points: Floats, count: int, skip: Index | None = None) -> Floats:
        """Return the local scale: replicates x points."""
        return self.smooth(*self.nearest(points, count, skip)).T


class LocalScale(Sizes):
    """The factor on the errors at any place. Far from the data it is 1."""

    def __init__(self, residuals: Residuals) -> None:
        super().__init__(residuals)
        adaptation, own = residuals.field.adaptation, np.arange(self.tree.n, dtype=np.int32)
        index, squares = self.nearest(self.tree.at(own), adaptation.scale_neighbours, own)
        self.without_own = adaptation.scale_factor * self.smooth(index, squares)
        with_own = np.column_stack([own, index]), np.column_stack([0 * own, squares])
        self.excess = adaptation.scale_factor * self.smooth(*with_own) - 1
        self.reach = squares[:, -1]

    def at(self, targets: Sites) -> Floats:
        """Return replicates x targets."""
        points, scale = self.predictor.isotropic(targets), np.ones((len(targets), self.sizes.shape[1]))

        def run(block: slice) -> None:
            index, squares = self.nearest(points[:, block], BLENDED)
            # The last neighbour has no weight, so the scale does not jump where the neighbours change.
            weights = squares**-0.5
            weights -= (1 - 1e-6) * weights[:, -1:]
            weights /= weights.sum(axis=1)[:, None] * (1 + np.square(squares / self.reach[index] / 4))
            systems.accumulate(index, weights, self.excess, scale[block])

        map_blocks(run, len(targets), BLOCK, self.predictor.threads)
        return scale.T

    def left_out(self, sites: Sites) -> Floats:
        """Return the scale at all the data, each without its own error."""
        scale = self.at(sites)
        scale[:, self.rows] = self.without_own.T
        return scale


def choose_scale(parts: list[Residuals], adaptation: Adaptation) -> Adaptation:
    """Add a local scale and heavier tails, where each makes the leave-one-out errors clearly likelier."""
    columns = [_trials(Sizes(part)) for part in parts if len(part.rows) > NEIGHBOURS[0]]
    if not columns:
        return adaptation
    errors, *rest = np.hstack(columns)
    scales = np.array([np.ones(len(errors)), *rest])
    gains = log_likelihood(errors / scales)[0] - np.log(scales).sum(axis=1)
    gains[0] += SCALE_GAIN + GAIN_EACH * len(errors)
    best = int(gains.argmax())
    errors = errors / scales[best]
    factor = math.sqrt(np.minimum(errors**2, (WILDEST * np.abs(errors).mean()) ** 2).mean())
    if not factor:
        return adaptation
    tails = [
        (log_density(errors / (factor * TAIL_SPREADS), weight) - np.log(TAIL_SPREADS)).sum(axis=1).max()
        for weight in TAIL_WEIGHTS
    ]
    heavy = max(tails) > TAIL_GAIN + GAIN_EACH * len(errors) + log_density(errors / factor, 0).sum()
    if "time" in parts[0].sample.sites.columns:
        # A record's gaps last, so its targets see their scale less well than these data, and may not narrow.
        factor = max(factor, 1.0)
    chosen = replace(
        adaptation,
        scale_neighbours=(0, *NEIGHBOURS)[best],
        scale_factor=factor if best else 1.0,
        tail_weight=TAIL_WEIGHTS[int(np.argmax(tails))] if heavy else 0.0,
    )
    if adaptation.piled and chosen != adaptation:
        # Only the values off a pile have errors, and narrowing to suit them may deny the pile its chance.
        wide = replace(chosen, scale_factor=max(chosen.scale_factor, 1.0))
        return max((chosen, wide, adaptation), key=lambda trial: sum(_with_pile(p, trial) for p in parts))
    return chosen


def _with_pile(part: Residuals, adaptation: Adaptation) -> float:
    """Return the leave-one-out log likelihood of values on the bounds and off them, but for a constant."""
    rows = part.predictor.tree.order[:: 1 + len(part.sample) // JUDGES]
    found, scale = part.distribution(part.left_out(rows)), np.ones(1)
    if adaptation.scale_neighbours and len(part.rows) > NEIGHBOURS[0]:
        trial = copy.copy(part)
        trial.field = replace(part.field, adaptation=adaptation)
        scale = LocalScale(trial).left_out(part.sample.sites)[:, rows]
    sides = np.zeros(len(part.sample))
    sides[part.censored.rows] = part.censored.sides
    sides, weight = sides[rows], adaptation.tail_weight
    errors = (part.values(rows) - found.mean) / np.maximum(found.deviation * scale, 1e-150)
    errors = np.clip(np.nan_to_num(errors), -WILDEST, WILDEST)
    limits = log_ndtr(sides * -unstretch(errors, weight))
    return float(np.where(sides == 0, log_density(errors, weight) - np.log(scale), limits).sum())


def _trials(sizes: Sizes) -> Floats:
    """Return a row of errors, and one of their scales for each count of neighbours."""
    judges = np.arange(0, sizes.tree.n, 1 + sizes.tree.n // JUDGES, dtype=np.int32)
    index, squares = sizes.nearest(sizes.tree.at(judges), NEIGHBOURS[-1], judges)
    entangled = np.broadcast_to(np.arange(index.shape[1]) < ENTANGLED, index.shape)
    if sizes.tracks:
        # A line's level error is in all its errors, and in those of the lines that it helps to predict.
        tree = sizes.tracks.ordering.tree
        positions = np.argsort(tree.order)[sizes.rows]
        own = same_line(tree, positions[judges], positions[index])
        entangled = own | (np.cumsum(~own, axis=1) <= ENTANGLED_LINES)
    scales = (sizes.smooth(index[:, : k + 1], squares[:, : k + 1], entangled[:, : k + 1]) for k in NEIGHBOURS)
    return np.array([sizes.errors[:, judges].ravel(), *(scale.T.ravel() for scale in scales)])
