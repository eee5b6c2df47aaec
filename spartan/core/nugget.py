"""The nugget of the paper's fit, chosen by leave-one-out error."""

import math

import numpy as np

from spartan._native import systems
from spartan.core.arrays import Floats, Index
from spartan.core.local import weights_of
from spartan.core.model import Model
from spartan.core.replicates import Replicates
from spartan.core.table import Table
from spartan.core.threads import map_blocks

# About this many points are left out in turn, each predicted from this many neighbours.
POINTS, NEIGHBOURS = 3000, 32
# The nugget's share of the variance is first tried at these powers of ten, then refined.
LADDER = np.arange(-8.0, 2.0)
BLOCK = 512


def cross_validated_nugget(model: Model, parts: list[Replicates], threads: int) -> tuple[float, float]:
    """Return the share of the variance with the least error, and that mean squared error.

    The parts' trees are isotropic.
    """
    from scipy.optimize import minimize_scalar

    longest = max(part.tree.diameter for part in parts) / model.xi
    table = Table.build(model.dim, model.eta1, model.cutoff, 10 ** LADDER[0], longest, fitting=True)
    blocks: list[tuple[Floats, Floats, Floats, Index, Index]] = []
    for part in parts:
        tree, chosen = part.tree, part.ordering.first(max(POINTS / len(parts), 100))
        points = (tree.points - tree.box[0][:, None]) / model.xi
        residuals, ones = np.ascontiguousarray(part.values[:, : tree.n].T), np.ones((tree.n, 1))
        for rows in np.array_split(chosen, math.ceil(len(chosen) / BLOCK)):
            index = tree.nearest(tree.at(rows), min(NEIGHBOURS, tree.n - 1), skip=rows)
            blocks.append((points, residuals, ones, rows, index))

    def error(power: float) -> float:
        trial = table._replace(nugget=10**power)

        def run(block: slice) -> float:
            points, residuals, ones, rows, index = blocks[block.start]
            weights, _ = weights_of(
                trial, points, points.take(rows, axis=1), index, ones, ones, ones, local=True
            )
            errors = -residuals[rows]
            systems.accumulate(index, weights, residuals, errors)
            return float(np.square(errors).sum())

        return sum(map_blocks(run, len(blocks), 1, threads))

    rung = LADDER[np.argmin([error(power) for power in LADDER])]
    bracket = max(rung - 1, LADDER[0]), min(rung + 1, LADDER[-1])
    best = minimize_scalar(error, bounds=bracket, options={"xatol": 0.02})
    return float(10**best.x), float(best.fun) / sum(len(rows) * r.shape[1] for _, r, _, rows, _ in blocks)
