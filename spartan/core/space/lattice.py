"""Finite differences on a regular grid: the paper's Definition 1, and the energy functional."""

from typing import NamedTuple

import numpy as np

from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Metric
from spartan.errors import InputError

# Coordinates may miss their node by this share of the step, as those stored in float32 do.
NODE_TOLERANCE = 2e-3
# A grid with more than this many nodes for each value is taken for scattered points.
SPARSEST = 100


class Lattice(NamedTuple):
    """The regular grid on which points lie."""

    steps: Floats
    shape: tuple[int, ...]
    nodes: tuple[np.ndarray, ...]
    """Each point's index along each axis."""

    def fill(self, values: Floats) -> Floats:
        """Return the values on the grid, with NaN in its gaps."""
        grid = np.full(self.shape, np.nan)
        grid[self.nodes] = values
        return grid


def find_lattice(
    coords: Floats, tolerance: float = NODE_TOLERANCE, sparsest: float = SPARSEST
) -> Lattice | None:
    """Return the grid of points that lie on one, gaps allowed. An axis with a single node has step 0."""
    steps, shape, nodes, size = [], [], [], 1.0
    for whole in coords:
        axis, run = _pattern(whole)
        ticks = np.unique(axis)
        span = ticks[-1] - ticks[0]
        count = np.rint(np.diff(ticks) / np.diff(ticks).min()).sum() if span else 0
        size *= count + 1
        if size > sparsest * len(whole):
            return None
        steps.append(span / max(count, 1))
        place = (axis - ticks[0]) / (steps[-1] or 1)
        index = np.rint(place).astype(np.intp)
        if np.abs(place - index).max() > tolerance:
            return None
        shape.append(int(index.max()) + 1)
        nodes.append(
            np.broadcast_to(index[:, None], (len(whole) // (len(axis) * run), len(axis), run)).ravel()
        )
    return Lattice(np.array(steps), tuple(shape), tuple(nodes))


def _pattern(axis: Floats) -> tuple[Floats, int]:
    """Return the values that an axis of a flattened grid cycles through, and the run of each.

    Any other axis is its own cycle.
    """
    run = int((axis != axis[0]).argmax()) or len(axis)
    cycle = axis[::run]
    cycle = cycle[: int((cycle[1:] == cycle[0]).argmax()) + 1] if cycle[0] in cycle[1:] else cycle
    if len(axis) % (len(cycle) * run) or not (axis.reshape(-1, len(cycle), run) == cycle[:, None]).all():
        return axis, 1
    return cycle, run


def require_lattice(coords: Floats, spherical: bool, purpose: str) -> Lattice:
    """Return the grid, which must be planar, hold each node once and have three nodes along each axis."""
    lattice = None if spherical else find_lattice(coords)
    if lattice is None or min(lattice.shape) < 3 or np.nansum(lattice.fill(np.ones(1))) < coords.shape[1]:
        raise InputError(
            f"{purpose} needs a regular planar grid with at least 3 nodes along each axis. "
            "These locations are scattered, repeated, unevenly spaced, or in longitude and latitude."
        )
    return lattice


def difference_sums(grid: Floats) -> Floats:
    """Return the sum and the count, over gapless stencils, of each axis's squared forward difference
    and last of the squared Laplacian, all for a unit step."""
    inner = (slice(1, -1),) * grid.ndim
    laplacian = sum(
        np.diff(grid[(*inner[:axis], slice(None), *inner[axis + 1 :])], 2, axis) for axis in range(grid.ndim)
    )
    terms = [np.diff(grid, axis=axis) for axis in range(grid.ndim)] + [laplacian]
    return np.array([(np.nansum(np.square(term)), np.count_nonzero(~np.isnan(term))) for term in terms])


def energy(model: Spectrum, grid: Floats, steps: Floats) -> float:
    """Return H = V (S0 + η1 ξ² S1 + ξ⁴ S2) / (2 η0 ξ^d) for a field of volume V, where each S is the mean of
    its term over the nodes at which it can be formed. Anisotropy enters through the metric."""
    dim = grid.ndim
    forward = Metric.of(model, False).matrix(dim)
    # In isotropic coordinates the gradient's square is g' W g, and the Laplacian is the trace of W H.
    weights = np.linalg.inv(forward.T @ forward) / np.outer(steps, steps)
    whole = np.pad(grid, 1, constant_values=np.nan)

    def at(*moves: tuple[int, int]) -> Floats:
        shift = [sum(by for axis, by in moves if axis == a) for a in range(dim)]
        return whole[tuple(slice(1 + by, 1 + by + size) for by, size in zip(shift, grid.shape, strict=True))]

    gradient, laplacian = 0.0, np.zeros(grid.shape)
    for i, j in zip(*np.nonzero(np.abs(weights) > 1e-14 * np.abs(weights).max()), strict=True):
        gradient += weights[i, j] * np.nanmean((at((i, 1)) - grid) * (at((j, 1)) - grid))
        if i == j:
            laplacian += weights[i, i] * (at((i, 1)) - 2 * grid + at((i, -1)))
        else:
            laplacian += weights[i, j] / 4 * sum(a * b * at((i, a), (j, b)) for a in (-1, 1) for b in (-1, 1))
    volume = np.count_nonzero(~np.isnan(grid)) * steps.prod() * np.linalg.det(forward)
    return float(
        volume * (np.nanmean(grid**2) + model.eta1 * gradient + np.nanmean(laplacian**2)) / (2 * model.eta0)
    )
