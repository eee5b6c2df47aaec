"""Which members may hold a spatial outlier, from weights that depend on the sites alone.

Each value is kriged from its neighbours under a few fixed models, from smooth to noisy, and each member takes
the model that predicts it best. If the member is Gaussian, its errors over their kriging deviations, z, are
nearly normal. It is passed if the largest of them is no more than n normal ones would give.
"""

import functools
import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from spartan._native import pairs
from spartan.core.constraints.estimators import ordering_of
from spartan.core.constraints.pair_sums import interleaved
from spartan.core.constraints.steps import step_of
from spartan.core.model.covariance import Covariance, Tabulated
from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import PASS_BLOCK, Floats, Index
from spartan.core.runtime.threads import map_blocks
from spartan.core.solve.local import weights_of
from spartan.core.space.ordering import SEARCH_BLOCK, Ordering
from spartan.core.space.sample import Sample

# The models have η1 = 2 and a ξ of so many steps. Each is given by kc a, and its nugget over γ(a).
LENGTH = 8.0
MODELS = (1.0, 1e-5), (math.inf, 1e-3), (math.inf, 0.1), (math.inf, 1.0)
NEIGHBOURS = 10
# About this many points set the step, and choose a member's model.
TRIAL_POINTS = 400
# A larger sample than this is judged at so many of its points, and at each member's tallest spikes.
MOST_POINTS, SPIKES = 4096, 200
# A Gaussian member is given a closer look with about this chance.
CHANCE = 1e-3
# The mean of √|z| for a standard normal z. A scale from it is little moved by the outliers themselves.
MEAN_ROOT = 2**0.25 * math.gamma(0.75) / math.sqrt(math.pi)


def suspicious(sample: Sample, threads: int, ordering: Ordering | None = None) -> np.ndarray:
    """Say for each member whether it needs a search for outliers. `ordering` holds the sites, if sorted."""
    ordering = ordering or ordering_of(sample.sites, threads)
    tree, dim, members = ordering.tree, sample.sites.dim, len(sample.values)
    step = step_of(ordering, dim, "neighbours", min(tree.n, TRIAL_POINTS), threads)
    points, ones = (tree.points - tree.box[0][:, None]) / (LENGTH * step), np.ones((tree.n, 1))
    tables = _tables(dim, len(points), math.frexp(tree.diameter / (LENGTH * step))[1])

    def sizes(X: Floats, tiles: Floats, rows: Index, models: list[int]) -> Floats:
        """Return, for each model and lane, the sum and the greatest of √|z|, and the sum of log σ."""
        near = tree.nearest(tree.at(rows), min(NEIGHBOURS, tree.n - 1), skip=rows)
        targets, out = points.take(rows, axis=1), np.zeros((len(tables), 3, len(tiles) * pairs.TILE))
        for k in models:
            weights, variance = weights_of(tables[k], points, targets, near, ones, ones, ones, local=True)
            deviations = np.sqrt(variance + tables[k].covariance.nuggets[0])[:, None]
            weights /= deviations
            pairs.error_sizes(X, tree.n, tiles.shape[2], rows, near, weights, out[k, 0], out[k, 1])
            out[k, 2] = np.log(deviations).sum()
        return out

    def at_spikes(member: slice) -> float:
        X, tiles = interleaved(sample.values[member], tree.order, tree.n, 1)
        rows, model = spikes(tiles[:, :, 0]).astype(np.int32), int(best[member.start])
        return float(sizes(X, tiles, rows, [model])[model, 1, 0])

    together, lanes = interleaved(sample.values, tree.order, tree.n, threads), np.arange(members)
    trial = ordering.first(TRIAL_POINTS)
    found = sizes(*together, trial, list(range(len(tables))))[:, :, :members]
    best = (found[:, 0] * np.exp(found[:, 2] / (2 * len(trial)))).argmin(axis=0)
    rows, chosen = np.setdiff1d(ordering.first(MOST_POINTS), trial, True), np.unique(best).tolist()
    blocks = map_blocks(lambda b: sizes(*together, rows[b], chosen), len(rows), 2 * SEARCH_BLOCK, threads)
    roots, greatest, _ = np.transpose([block[best, :, lanes] for block in (found, *blocks)])
    greatest, usual = greatest.max(axis=1), roots.sum(axis=1) / (len(trial) + len(rows)) / MEAN_ROOT
    if tree.n > MOST_POINTS:
        greatest = np.maximum(greatest, map_blocks(at_spikes, members, 1, threads))
    # An outlier also misleads the neighbours that it predicts, which counts in a small sample.
    limit = -ndtri(CHANCE / (2 * tree.n)) / (1 + NEIGHBOURS / (2 * tree.n))
    return ~(greatest <= math.sqrt(limit) * usual)


def spans_decade(values: Floats) -> np.ndarray:
    """Say which members are amounts so varied that one ten times too small would have a modest error."""
    least = values.min(axis=1)
    return (least > 0) & (values.max(axis=1) > 10 * least)


def heights(values: Floats, threads: int = 1) -> Floats:
    """Return how far each value but the ends lies outside the two beside it, in an order that keeps near."""
    out = np.empty((len(values), max(values.shape[1] - 2, 0)))

    def fill(block: slice) -> None:
        before, own, after = (values[:, block.start + i : block.stop + i] for i in range(3))
        out[:, block] = np.abs(own - np.clip(own, np.minimum(before, after), np.maximum(before, after)))

    map_blocks(fill, out.shape[1], PASS_BLOCK, threads)
    return out


def spikes(values: Floats) -> np.ndarray:
    """Return the positions of the highest `heights`, and the ends."""
    tallest = np.argpartition(tall := heights(values), -min(SPIKES, tall.shape[1]))[:, -SPIKES:] + 1
    return np.append(tallest, [0, values.shape[1] - 1])


@functools.lru_cache(8)
def _tables(dim: int, axes: int, octave: int) -> list[Tabulated]:
    """Return the models, for lags of up to 2^octave along each axis."""
    models = [(Spectrum(dim=dim, kc=band * LENGTH), share) for band, share in MODELS]
    noisy = [replace(model, nugget=share * float(model.variogram(1 / LENGTH))) for model, share in models]
    return [Covariance.of(model, axes).tabulate(np.full(axes, 2.0**octave), fitting=True) for model in noisy]
