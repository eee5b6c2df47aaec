"""Which secondaries are worth a place in the model, judged by regression at the data.

A secondary whose innovations have the partial correlation ρ with the data's, over n values, gains
−n log(1 − ρ²) / 2 in log likelihood. They are taken by forward selection.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from spartan.core.model.covariance import Tabulated
from spartan.core.model.warp import Warp
from spartan.core.runtime.arrays import Floats
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample
from spartan.core.space.tree import Tree
from spartan.core.terms.scaling import Scaling
from spartan.core.terms.term import Term, offset_of

WarpChooser = Callable[[Floats], Warp | None]

# A secondary is read at a datum from so many of its points: once by inverse squared distance, and once
# smoothed, in case it is noisy.
READ_FROM = 8
# It must raise the log likelihood of the data by this much, and remove this share of the squared error.
GAIN, LEAST_SHARE = 1.5, 0.004
# A warp that suits the secondary's histogram stays unless the values as they are gain this much more.
WARP_FAVOUR = 1.0
# It is constant if it varies by less than this share of its size ...
CONSTANT = 1e-12
# ... and a copy if the trend and the secondaries before it leave less than this share of its variance.
COPY = 1e-6
# With adaptation, gross errors lie beyond so many deviations. Those are judged without tails of this share.
FENCE, TAIL = 5.0, 0.025
# A secondary needs so many points, and the data so many for each secondary that is taken.
FEWEST_POINTS, POINTS_EACH = 8, 6
# Its mean, deviation and warp come from at most about so many values.
ENOUGH_VALUES = 20_000


class Screened(NamedTuple):
    """The secondaries that were taken, the most useful first, and what is known of all that were given."""

    scalings: list[Scaling]
    moments: Floats
    """The covariance of what the data's own model cannot predict: of the data, and of each one taken."""
    gains: Floats
    correlations: Floats
    luck: float
    """What the choice may have gained by chance."""


def scalings_of(
    samples: Sequence[Sample], terms: Sequence[Term], chooser: WarpChooser | None
) -> Iterator[Scaling]:
    """Yield the ways to standardise each secondary that varies: as it is, and with a warp."""
    for position in range(len(samples[0].others)):
        given = [sample.others[position].values[0] for sample in samples]
        order = np.argsort(values := np.concatenate(given))
        if max(map(len, given)) < FEWEST_POINTS or np.ptp(values) <= CONSTANT * np.abs(values).max():
            continue
        order = order[np.linspace(0, len(values) - 1, min(len(values), ENOUGH_VALUES)).astype(int)]
        sites = [sample.others[position].sites for sample in samples]
        known = np.concatenate([np.broadcast_to(offset_of(terms, each), len(each)) for each in sites])[order]
        values, spread = values[order], known.var()
        for warp in dict.fromkeys([None, chooser(values) if chooser else None]):
            warped = warp.forward(values) if warp else values
            slope = float(np.mean((known - known.mean()) * warped) / spread) if spread else 0.0
            warped = warped - slope * known
            low, middle, high = np.quantile(warped, [TAIL, 0.5, 1 - TAIL])
            # A variable that is nearly always the same tells only by its rare values.
            fence = FENCE if chooser and high - low > CONSTANT * abs(middle) else np.inf
            if fence < np.inf:
                warped = warped[np.abs(warped - middle) < fence * (high - low) / (-2 * ndtri(TAIL))]
            yield Scaling(position, warp, float(warped.mean()), float(warped.std()), fence, slope)


def read_at(places: Sites, others: Sequence[Sample], near: Callable[[Sites, int], Floats]) -> Floats:
    """Return two rows for each secondary: its values at these places, sharp and smooth.

    `near` maps sites to so many of the axes under which near points are alike.
    """
    out = np.zeros((len(others), 2, len(places)))
    for row, other in zip(out, others, strict=True):
        if not len(other):
            continue
        axes = len(other.sites[:1].axes(None))
        tree, at = Tree(near(other.sites, axes)), near(places, axes)
        index = tree.nearest(at, min(READ_FROM, tree.n))
        squares = np.square(tree.at(index) - at[:, :, None]).sum(axis=0) + 1e-200
        weights = 1 / (squares + np.multiply.outer([1e-12, 0.5], squares[:, -1:]))
        weights /= weights.sum(axis=2, keepdims=True)
        row[:] = (weights * other.values[0, tree.order[index]]).sum(axis=2)
    return out.reshape(-1, len(places))


def unpredicted(sample: Conditionals, read: Floats, table: Tabulated, threads: int) -> Floats:
    """Return what a model and the trend leave of the data and of each row of `read`, as columns."""
    terms, replicates = sample.terms, sample.columns.shape[1] - sample.terms
    wider = replace(sample, columns=np.hstack([sample.columns, read.T]).copy())
    innovations = wider.sums(table, threads, residuals=True).innovations
    white = innovations[:, 1:] / np.sqrt(innovations[:, :1])
    left = white[:, terms:] - white[:, :terms] @ np.linalg.lstsq(white[:, :terms], white[:, terms:])[0]
    # What the trend explains wholly is left as rounding errors.
    left *= np.square(left).sum(axis=0) > COPY * np.square(white[:, terms:]).sum(axis=0)
    return np.column_stack([left[:, :replicates].T.ravel(), np.tile(left[:, replicates:], (replicates, 1))])


def luck(candidates: int) -> float:
    """Return about how much the best of so many useless secondaries gains by being the best."""
    return math.log(max(candidates, 1))


def select(columns: Floats, scalings: Sequence[Scaling], given: int, freedom: int) -> Screened:
    """Take secondaries one at a time, while the best of the rest clearly helps."""
    whole = columns.T @ columns / freedom
    positions = np.repeat([scaling.position for scaling in scalings], 2)
    favour = np.repeat([WARP_FAVOUR * (scaling.warp is not None) for scaling in scalings], 2)
    gains, correlations, taken, left = np.zeros(given), np.zeros(given), list[int](), whole.copy()
    open_, chance = np.ones(len(positions), bool), 0.0
    while True:
        open_ &= left.diagonal()[1:] > COPY * whole.diagonal()[1:]
        partial = open_ * left[0, 1:] / np.sqrt(np.where(open_, left[0, 0] * left.diagonal()[1:], 1))
        if not taken:
            for row in np.argsort(np.abs(partial)):
                correlations[positions[row]] = partial[row]
        gain = -(freedom - len(taken)) / 2 * np.log(np.maximum(1 - partial**2, COPY))
        helps = (gain > GAIN + luck(len(set(positions[open_])))) & (partial**2 > LEAST_SHARE)
        if not helps.any() or POINTS_EACH * (len(taken) + 1) > freedom:
            break
        best = int(np.where(helps, gain + favour, -np.inf).argmax())
        taken.append(best)
        chance += luck(len(set(positions[open_])))
        gains[positions[best]] = gain[best]
        open_ &= positions != positions[best]
        left = left - np.outer(left[best + 1], left[best + 1]) / left[best + 1, best + 1]
        if left[0, 0] <= COPY * whole[0, 0]:
            break
    rows = [0, *(row + 1 for row in taken)]
    return Screened(
        [scalings[row // 2] for row in taken], whole[np.ix_(rows, rows)], gains, correlations, chance
    )
