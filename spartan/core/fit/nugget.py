"""The nugget of the paper's fit, chosen by leave-one-out error."""

import functools
import math

import numpy as np

from spartan._native import systems
from spartan.core.fit.replicates import Replicates
from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats, Index
from spartan.core.runtime.threads import map_blocks
from spartan.core.solve.local import weights_of

# About this many points are left out in turn, each predicted from this many neighbours.
POINTS, NEIGHBOURS = 3000, 32
# The nugget's share of the variance is a power of ten, which walks downhill by ever shorter strides.
LOWEST, START, HIGHEST, STRIDES = -8, -2.0, 1, (1, 0.5, 0.25, 0.125)
BLOCK = 512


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
    for part in parts:
        tree, chosen = part.tree, part.ordering.first(max(POINTS / len(parts), 100))
        points = np.vstack([(tree.points - tree.box[0][:, None]) / model.xi, part.rows[axes:]])
        residuals, ones = np.ascontiguousarray(part.values[:, : tree.n].T), np.ones((tree.n, 1))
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
    return 10**best, error(best) / sum(len(rows) * values.shape[1] for _, values, _, rows, _ in blocks)
