"""The choice between co-kriging with every point and with neighbours."""

import numpy as np

from spartan.core.model.covariance import Tabulated
from spartan.core.model.spectrum import MAX_NEIGHBOURS, Spectrum
from spartan.core.runtime.arrays import Floats
from spartan.core.secondary.stack import AllVariables, Stack
from spartan.core.solve.dense import MAX_GLOBAL_POINTS, DenseKriging
from spartan.core.solve.local import LocalKriging
from spartan.core.solve.vecchia import Conditionals
from spartan.errors import InputError

# "auto" uses all the points if there are up to so many for each variable, and so many in all.
GLOBAL_EACH, GLOBAL_POINTS = 400, 1600


def co_kriging(
    table: Tabulated, stack: Stack, design: Floats, model: Spectrum, neighbours: str | int
) -> DenseKriging | LocalKriging:
    """Return an engine that begins with the data: as given if it is dense, and else in their tree's order."""
    n, sizes, drift = len(stack), np.diff(stack.starts), stack.drift(design)
    count, values = neighbours if isinstance(neighbours, int) else None, stack.values[:, :n].T
    used = int(np.minimum(sizes, count).sum()) if count else n
    automatic = 0 if model.neighbours else min(GLOBAL_EACH * len(sizes), GLOBAL_POINTS)
    dense = n <= automatic if neighbours == "auto" else used == n
    if neighbours != "auto" and used > (MAX_GLOBAL_POINTS if dense else MAX_NEIGHBOURS):
        raise InputError(
            f"neighbours={neighbours!r} takes {used:,} points of all the variables, which is past the "
            f'limit of {MAX_NEIGHBOURS} neighbours, or {MAX_GLOBAL_POINTS:,} points for "all". '
            'Use neighbours="auto".'
        )
    if dense:
        order = np.append(np.argsort(stack.trees[0].order), np.arange(sizes[0], n))
        return DenseKriging(table, stack.points.take(order, axis=1), drift[order], values[order])
    around = AllVariables(stack, count, model)

    def trend(columns: Floats, terms: int, wanted: int) -> Conditionals:
        each = wanted // len(sizes)
        return stack.conditionals(columns, terms, data=max(each, wanted // 2), others=each)

    local = "trend" if count else "constant" if model.neighbours else None
    return LocalKriging(table, around, trend, stack.points, drift, values.copy(), local, stack.threads)
