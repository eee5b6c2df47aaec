"""The nugget of the paper's fit, chosen by leave-one-out error.

It is the share of the variance that minimises Σ (y_i − ŷ_i)², where ŷ_i is kriged from other points nearby.
"""

import functools
import math

import numpy as np

from spartan._native import systems
from spartan.core.fit.replicates import Replicates
from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.neighbours.merging import Merged
from spartan.core.neighbours.thinning import Thinning
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.runtime.threads import map_blocks
from spartan.core.solve.local import weights_of
from spartan.core.space.ordering import Ordering
from spartan.core.space.tree import Tree

# About this many points are left out in turn, each predicted from this many neighbours.
POINTS, NEIGHBOURS = 3000, 32
# The nugget's share of the variance is a power of ten, which walks downhill by ever shorter strides.
LOWEST, START, HIGHEST, STRIDES = -8, -2.0, 1, (1, 0.5, 0.25, 0.125)
BLOCK = 512
# Points repeat a site if their lag is below this share of the model's shortest length. They are merged if
# this share of a few points do, and so many sites are left.
SAME_SITE, REPEATED, FEWEST_SITES = 0.01, 0.25, 4


def _site_means(part: Replicates, same: float, threads: int) -> tuple[Ordering, Floats, Floats, float]:
    """Return the sites, their own noise, their values, and the sum of squares within them.

    Any nugget would predict a repeat alike.
    """
    tree, few, noise = part.tree, part.ordering.first(BLOCK), part.rows[len(part.tree.points) :]
    lags = np.linalg.norm(tree.at(tree.nearest(tree.at(few), 1, few)[:, 0]) - tree.at(few), axis=0)
    if np.mean(lags < same) < REPEATED:
        return part.ordering, noise, part.values, 0.0
    thinning = Thinning(part.ordering, threads)
    roots = np.where(thinning.isolation < same**2, thinning.parents, np.arange(tree.n))
    while (roots != roots[roots]).any():
        roots = roots[roots]
    merged = Merged(roots, np.ones(tree.n))
    if len(merged.noise) < FEWEST_SITES:
        return part.ordering, noise, part.values, 0.0
    points, noise, values = (
        merged.means(rows[:, : tree.n].T).T for rows in (tree.points, noise, part.values)
    )
    within = np.square(part.values[:, : tree.n] - values[:, merged.groups]).sum(axis=1).mean()
    tree = Tree(points, threads)
    return Ordering.of(tree), tree.sorted(noise * merged.noise), tree.sorted(values), float(within)


def cross_validated_nugget(
    model: Spectrum, parts: list[Replicates], own: float, threads: int
) -> tuple[float, float]:
    """Return the share of the variance with the least error, and that mean squared error.

    The parts' trees are isotropic. `own` turns their points' own noise into a share of the variance.
    """
    axes = len(parts[0].tree.points)
    extent = np.max([np.ptp(part.tree.box, axis=0) for part in parts], axis=0) / model.xi
    covariance = Covariance.of(model, axes)._replace(own=own)
    blocks: list[tuple[Floats, Floats, Floats, Index, Index]] = []
    same = SAME_SITE * (1 / model.kc if model.kc < math.inf else SAME_SITE * model.xi)
    sites = [_site_means(part, same, threads) for part in parts]
    # The trials are of the noise of a site's mean, which has so many readings on average.
    n, distinct = sum(part.tree.n for part in parts), sum(len(ordering) for ordering, *_ in sites)
    readings = n / distinct
    # The readings of a site scatter by their noise, which the nugget and their own errors must cover.
    scatter = sum(within for *_, within in sites) / max(n - distinct, 1) / model.variance
    stated = own and own * np.mean([part.rows[axes, : part.tree.n].mean() for part in parts])
    for ordering, noise, values, _ in sites:
        tree, chosen = ordering.tree, ordering.first(max(POINTS / len(parts), 100))
        points = np.vstack([(tree.points - tree.box[0][:, None]) / model.xi, noise])
        residuals, ones = np.ascontiguousarray(values[:, : tree.n].T), np.ones((tree.n, 1))
        for rows in np.array_split(chosen, math.ceil(len(chosen) / BLOCK)):
            index = tree.nearest(tree.at(rows), min(NEIGHBOURS, tree.n - 1), skip=rows)
            blocks.append((points, residuals, ones, rows, index))

    @functools.cache
    def error(power: float) -> float:
        trial = covariance._replace(nuggets=(10**power,)).tabulate(extent, fitting=True)

        def run(block: slice) -> float:
            points, residuals, ones, rows, index = blocks[block.start]
            weights, _ = weights_of(
                trial, points, points.take(rows, axis=1), index, ones, ones, ones, local=True
            )
            errors = -residuals[rows]
            systems.accumulate(index, weights, residuals, errors)
            return float(np.square(errors).sum())

        return sum(map_blocks(run, len(blocks), 1, threads))

    best = START
    for stride in STRIDES:
        for move in stride, -stride:
            while LOWEST <= best + move <= HIGHEST and error(best + move) < error(best):
                best += move
    return max(readings * 10**best, float(scatter - stated)), error(best) / sum(
        len(rows) * values.shape[1] for _, values, _, rows, _ in blocks
    )
