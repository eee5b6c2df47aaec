"""The step a of the sample constraints, from the distances between near neighbours.

The paper takes the power mean a^d = mean(Δ^d) of those distances Δ, in d dimensions.
"""

import numpy as np

from spartan.core.neighbours.thinning import Thinning
from spartan.core.runtime.arrays import Floats
from spartan.core.runtime.caching import remembered
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.geometry import EARTH_RADIUS
from spartan.core.space.ordering import SEARCH_BLOCK, Ordering
from spartan.core.space.tree import Tree

# By dimension: this many nearest neighbours match the interior edges of a Delaunay mesh.
NEAR_NEIGHBOURS = {1: 3, 2: 9, 3: 22}
# A point is remote if its neighbours lie this many times further out than those of nine points in ten.
REMOTE = 5.0
# Distances below this share of the diameter are repeats of one location.
REPEAT = 1e-10


def step_length(rule: str, distances: Floats, dim: int) -> float:
    """Return the median or the root mean square of the distances, or else the paper's mean of power d."""
    if rule == "median":
        return float(np.median(distances))
    power, unit = 2 if rule == "rms" else dim, distances.max()
    return float(unit * np.mean((distances / unit) ** power) ** (1 / power))


@remembered
def step_of(ordering: Ordering, dim: int, rule: str, queries: int, threads: int) -> float:
    """Return the step of one set of points, from their near neighbours."""
    return step_length(rule, neighbour_distances(ordering, dim, queries, threads), dim)


def step_between_sites(ordering: Ordering, dim: int, rule: str, step: float, threads: int) -> float | None:
    """Return the step between tight clusters, each as one site, if that is far longer than the points' own.

    In an even sample, twice as many points are about half as isolated or more. Past the last site, far less.
    """
    n = ordering.tree.n
    if REMOTE * step > ordering.tree.diameter / n ** (1 / dim):
        return None
    thinning, counts = Thinning(ordering, threads), np.arange(NEAR_NEIGHBOURS[dim], n // 4)
    before, after = thinning.least(counts), thinning.least(2 * counts)
    if not (gaps := np.flatnonzero(before > REMOTE**2 * after)).size:
        return None
    sites, _ = thinning.sample(before[gaps[-1]])
    longer = step_of(Ordering.of(sites, threads=threads), dim, rule, n, threads)
    return longer if longer > REMOTE * step else None


def neighbour_distances(ordering: Ordering, dim: int, queries: int, threads: int) -> Floats:
    """Return the distances from about `queries` points to their near neighbours, without remote points."""
    distances = _distances(ordering, dim, queries, threads)
    tree = ordering.tree
    if np.mean(distances <= REPEAT * tree.diameter) > 1 / (4 * NEAR_NEIGHBOURS[dim]):
        # Many repeats would shrink the step towards zero, so each location counts once.
        cells = np.round((tree.points[:, : tree.n] - tree.box[0][:, None]) / (REPEAT * tree.diameter))
        distinct = Tree(tree.at(np.unique(cells, axis=1, return_index=True)[1]), threads)
        distances = _distances(Ordering.of(distinct, threads=threads), dim, queries, threads)
    furthest = distances[:, -1]
    usual = np.partition(furthest, rank := int(0.9 * (len(furthest) - 1)))[rank]
    return distances[furthest <= REMOTE * usual].ravel()


def _distances(ordering: Ordering, dim: int, queries: int, threads: int) -> Floats:
    tree, rows = ordering.tree, ordering.first(queries)

    def measure(block: slice) -> Floats:
        origins = tree.at(rows[block])
        index = tree.nearest(origins, min(NEAR_NEIGHBOURS[dim], tree.n - 1), skip=rows[block])
        lags = tree.at(index) - origins[:, :, None]
        distances = np.sqrt(np.einsum("aij,aij->ij", lags, lags))
        if (tied := np.flatnonzero(index[:, -1] < 0)).size:
            # The search left out repeats that tie for the last places; a wider one gives their distance.
            wider = tree.nearest(
                origins[:, tied], min(2 * index.shape[1], tree.n - 1), skip=rows[block][tied]
            )
            wider = np.where(wider < 0, wider[:, :1], wider)[:, : index.shape[1]]
            distances[tied] = np.sort(np.linalg.norm(tree.at(wider) - origins[:, tied, None], axis=0))
        return distances

    return np.concatenate(map_blocks(measure, len(rows), SEARCH_BLOCK, threads))


def delaunay_distances(tree: Tree, dim: int) -> Floats:
    """Return the length of every edge of the Delaunay mesh, the hull's too."""
    from scipy.spatial import Delaunay

    points = np.unique(tree.points[:, : tree.n], axis=1)
    # On the sphere, the stereographic projection keeps circles, and so keeps the mesh.
    flat = points[:2] / (EARTH_RADIUS * (1 + 1e-9) + points[2]) if len(points) > dim == 2 else points
    flat = flat - flat.mean(axis=1, keepdims=True)
    axes, sizes, _ = np.linalg.svd(flat, full_matrices=False)
    flat = axes[:, sizes > 1e-9 * sizes[0]].T @ flat / sizes[0]
    if len(flat) == 1:
        return np.linalg.norm(np.diff(points[:, np.argsort(flat[0])]), axis=0)
    starts, ends = Delaunay(flat.T).vertex_neighbor_vertices
    return np.linalg.norm(np.repeat(points, np.diff(starts), axis=1) - points[:, ends], axis=0)
