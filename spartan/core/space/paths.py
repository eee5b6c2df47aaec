"""Shortest paths round what lies outside a domain, as further coordinates of each place.

If a step outside counts `cost` times, the shortest path from i to j is longer than the straight line by
e_ij ≥ 0. Path lengths do not give a valid covariance, but distances in any Euclidean space do. So each place
keeps its Cartesian point x, and gets further coordinates v, such that

    sqrt(|x_i − x_j|² + |v_i − v_j|²) ≈ |x_i − x_j| + e_ij.

With nothing in the way, v is constant. Dijkstra's method gives e from a few landmarks to every node of a
coarse graph, as the difference from the lengths at a cost of 1, in which the bias of the graph's few
directions cancels. Classical scaling gives a first v, and stress majorisation fits it to the short paths.
Time and memory go as the cells, plus the nodes times the landmarks.
"""

import functools
import itertools
import threading
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan.core.runtime.arrays import Floats
from spartan.core.space.areas import Numbers
from spartan.core.space.domain import Domain
from spartan.core.space.geometry import EARTH_RADIUS, Sites

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# On simulated basins, further axes, landmarks or iterations hardly changed the error of maps.
AXES, LANDMARKS, ITERATIONS, BLOCKS = 3, 64, 12, 64**2
# A pair's weight in the stress falls as this power of its path's length, plus this share of the extent.
FALL, SHORT = 1.5, 0.05
# A process keeps the paths of this many domains, for the slices, tasks and calls that share them.
KEPT = 8

_building = threading.RLock()


class Window(NamedTuple):
    """The disc within which paths are found. It keeps them fine where data fill little of a domain."""

    x: float = 0.0
    y: float = 0.0
    radius: float = np.inf

    @classmethod
    def around(cls, sites: Sites) -> "Window":
        """Return a disc about twice as wide as some sites, rounded so that similar sites get the same one."""
        level = Sites(sites.coords[:2], sites.spherical, sites.coords[:0])
        centre = np.array(level.centre() or (level.coords.min(axis=1) + level.coords.max(axis=1)) / 2)
        middle = _points(centre[:, None], sites.spherical)
        reach = np.linalg.norm(level.points(None) - middle, axis=0).max() or 1.0
        radius = 2 ** np.ceil(np.log2(1.5 * reach))
        step = np.degrees(radius / 4 / EARTH_RADIUS) if sites.spherical else radius / 4
        x, y = np.append(step * np.round(centre / step), 0)[:2]
        return cls(float(x), float(np.clip(y, -90, 90) if sites.spherical else y), float(radius))


def detours(domain: Domain, window: Window, cost: float, coords: Floats) -> Floats:
    """Return the further coordinates v of places, in the unit of distances: AXES x places."""
    with _building:
        graph = _graph(domain, _lines(domain, window))
        values = graph.embedding(cost)
    return graph.interpolated(values, coords)


def _points(coords: Floats, spherical: bool) -> Floats:
    return Sites(coords[:2], spherical, coords[:0]).points(None)


def _footprint(domain: Domain) -> NDArray[np.bool_]:
    """Return the cells as seen from above. A line is a grid one cell wide."""
    return np.asarray(domain.cells.reshape(*(*domain.cells.shape, 1)[:2], -1).any(axis=2))


def _placed(domain: Domain, positions: Floats) -> Floats:
    """Return the Cartesian points of positions on the footprint."""
    rows = np.vstack([positions, np.full(positions.shape[1], 0.5)])[: domain.cells.ndim]
    return _points(domain.grid.place(rows), domain.spherical)


@functools.lru_cache(KEPT)
def _lines(domain: Domain, window: Window) -> tuple[range, ...]:
    """Return the columns and the rows that hold the domain within a window. They may run on over a seam."""
    cells = _footprint(domain)
    steps = [size // 256 + 1 for size in cells.shape]
    marks = np.meshgrid(
        *(np.arange(0.5, n, step) for n, step in zip(cells.shape, steps, strict=True)), indexing="ij"
    )
    centre = _points(np.array(window[: min(domain.cells.ndim, 2)])[:, None], domain.spherical)
    gaps = np.linalg.norm(_placed(domain, np.reshape(marks, (2, -1))) - centre, axis=0)
    near, lines = (gaps <= max(window.radius, np.nanmin(gaps))).reshape(marks[0].shape), []
    for axis, size in enumerate(cells.shape):
        filled = cells.any(axis=1 - axis)
        within = filled & np.repeat(near.any(axis=1 - axis), steps[axis])[:size]
        used = np.flatnonzero(within if within.any() else filled)
        # On a grid that closes round the globe, the lines begin after the widest gap.
        spaces = np.diff(used, prepend=used[-1] - size)
        ends = _placed(domain, np.roll([[0, 1, size], [cells.shape[1 - axis] / 2] * 3], axis, axis=0))
        cell, seam = np.linalg.norm(ends[:, 1:] - ends[:, :1], axis=0)
        if not seam < min(3, size / 2) * cell:
            lines.append(range(used[0], used[-1] + 1))
        elif spaces.max() > size / 2:
            lines.append(range(start := used[spaces.argmax()], start + size + 1 - spaces.max()))
        else:
            lines.append(range(size))
    return tuple(lines)


@functools.lru_cache(KEPT)
def _graph(domain: Domain, lines: tuple[range, ...]) -> "Graph":
    return Graph(domain, lines)


class Graph:
    """Blocks of cells, with a node for each connected part of a block inside, and one for all the rest.

    So a strait or a wall one cell wide stays one, however large the blocks. Nodes inside come first.
    """

    def __init__(self, domain: Domain, lines: tuple[range, ...]) -> None:
        self.domain, whole = domain, _footprint(domain)
        self.shape, self.start = np.array(whole.shape)[:, None], np.array([[line.start] for line in lines])
        cells = whole.take(lines[0], 0, mode="wrap").take(lines[1], 1, mode="wrap")
        self.side = next(s for s in itertools.count(1) if np.ceil(np.divide(cells.shape, s)).prod() <= BLOCKS)
        self.nodes, self.inside = _parts(cells, self.side)
        flat = self.nodes.ravel()
        indices = np.indices(cells.shape, float).reshape(2, -1)
        centres = np.array([np.bincount(flat, row) for row in indices]) / np.bincount(flat) + 0.5
        self.points, self.blocks = self._placed(centres), (centres // self.side).astype(np.intp)
        self.edges = self._edges()
        self._embeddings: dict[float, Floats] = {}

    def _placed(self, positions: Floats) -> Floats:
        return _placed(self.domain, (positions + self.start) % self.shape)

    def _found(self, coords: Floats) -> tuple[Floats, Numbers]:
        """Return the positions of places, and their nodes; -1 for those that have none."""
        grid, level = self.domain.grid, coords[:2]
        if self.domain.cells.ndim == 3:
            level = np.vstack([level, np.full(level.shape[1], grid.place(np.full((3, 1), 0.5))[2, 0])])
        positions = np.vstack([grid.find(level)[0], np.full(level.shape[1], 0.5)])[:2]
        positions = (np.minimum(positions, self.shape - 1e-6) - self.start) % self.shape
        on = (positions < np.array(self.nodes.shape)[:, None]).all(axis=0)
        return positions, np.where(on, self.nodes[tuple(np.where(on, positions, 0).astype(np.intp))], -1)

    def _edges(self) -> Numbers:
        """Return both ends of each edge, both ways: across a face, or aslant in two or three such steps."""
        from scipy.sparse import csr_array

        nodes, count = self.nodes, self.points.shape[1]
        pairs = [(a[a != b], b[a != b]) for a, b in ((nodes[1:], nodes[:-1]), (nodes[:, 1:], nodes[:, :-1]))]
        one, other = np.hstack([*pairs, *self._seams()])
        faces = csr_array((np.ones(len(one)), (one, other)), (count, count))
        i, j = (faces + faces.T).nonzero()
        alike = (i < self.inside) == (j < self.inside)
        steps = csr_array((np.ones(alike.sum()), (i[alike], j[alike])), (count, count))
        twice = np.array((steps @ (steps + steps @ steps)).nonzero())
        corners = (self.blocks[:, twice[0]] != self.blocks[:, twice[1]]).all(axis=0)
        return np.array(np.divmod(np.union1d(i * np.intp(count) + j, [count, 1] @ twice[:, corners]), count))

    def _seams(self) -> list[tuple[Numbers, Numbers]]:
        """Pair each cell at an edge of a global grid with the one beyond the seam or the pole."""
        pairs = []
        for axis, end in itertools.product((0, 1), (0, -1)) if self.domain.spherical else ():
            own = np.moveaxis(self.nodes, axis, 0)[end]
            centres = (
                np.roll([np.full(len(own), end % self.nodes.shape[axis]), np.arange(len(own))], axis, 0) + 0.5
            )
            aside = np.eye(2)[:, [axis]] * (0.25 if end else -0.25)
            here = self._placed(centres)
            east, north, up = here + 4 * (self._placed(centres + aside) - here)
            beyond = self._found(np.degrees([np.arctan2(east, up), np.arctan2(north, np.hypot(east, up))]))[1]
            pairs.append((own[beyond >= 0], beyond[beyond >= 0]))
        return pairs

    @cached_property
    def landmarks(self) -> Numbers:
        """Nodes inside, each as far as can be from those before it."""
        points, chosen = self.points[:, : self.inside], list[np.intp]()
        gaps = np.where(np.isnan(points[0]), 0, np.inf)
        while len(chosen) < LANDMARKS and gaps.max() > 0:
            chosen.append(gaps.argmax())
            gaps = np.fmin(gaps, np.square(points - points[:, chosen[-1:]]).sum(axis=0))
        return np.array(chosen, np.intp)

    def _lengths(self, cost: float) -> Floats:
        """Return the length of the shortest path from each landmark to each node inside."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        steps = np.linalg.norm(np.subtract(*self.points.T[self.edges]), axis=1)
        steps *= np.where(self.edges < self.inside, 1, cost).mean(axis=0)
        known, count = np.isfinite(steps), self.points.shape[1]
        graph = csr_array((steps[known] + 1e-300, self.edges[:, known].astype(np.int32)), (count, count))
        return np.asarray(dijkstra(graph, indices=self.landmarks)[:, : self.inside])

    @cached_property
    def _direct(self) -> Floats:
        return self._lengths(1)

    def embedding(self, cost: float) -> Floats:
        """Return v at each node inside."""
        if cost not in self._embeddings:
            points = self.points[:, : self.inside]
            straight = np.sqrt(sum(np.square(row - row[self.landmarks, None]) for row in points))
            with np.errstate(invalid="ignore"):
                excess = np.nan_to_num(self._lengths(cost) - self._direct, posinf=0)
            self._embeddings[cost] = _embedded(np.nan_to_num(straight), excess, self.landmarks)
        return self._embeddings[cost]

    @cached_property
    def _beside(self) -> Numbers:
        """For each node inside, the one that it is joined to in each of the 3 x 3 blocks around, or -1."""
        i, j = self.edges[:, (self.edges < self.inside).all(axis=0)]
        offsets = self.blocks[:, j] - self.blocks[:, i]
        # Over a seam, the next block is the furthest one in the other direction.
        last = np.maximum(self.blocks.max(axis=1, keepdims=True), 3)
        offsets = np.where(np.abs(offsets) == last, -np.sign(offsets), offsets)
        table, next_to = np.full((self.inside, 3, 3), -1), (np.abs(offsets) <= 1).all(axis=0)
        table[i[next_to], *offsets[:, next_to] + 1] = j[next_to]
        table[:, 1, 1] = np.arange(self.inside)
        return table.ravel()

    @cached_property
    def _rim(self) -> tuple["KDTree", Floats]:
        """The centres of the cells inside that border on any that is not."""
        from scipy.ndimage import binary_erosion
        from scipy.spatial import KDTree

        inside = self.nodes < self.inside
        positions = np.array(np.nonzero(inside & ~binary_erosion(inside)), float) + 0.5
        return KDTree(np.nan_to_num(self._placed(positions)).T), positions

    def interpolated(self, values: Floats, coords: Floats) -> Floats:
        """Interpolate linearly between joined nodes. A place outside takes the nearest cell inside."""
        positions, nodes = self._found(coords)
        missing = np.isnan(coords[:2].sum(axis=0))
        positions[:, missing], nodes[missing] = 0.5, 0
        if not self.inside:
            return np.zeros((AXES, len(nodes)))
        if len(outside := np.flatnonzero((nodes < 0) | (nodes >= self.inside))):
            tree, rim = self._rim
            positions[:, outside] = rim[
                :, tree.query(_points(coords[:, outside], self.domain.spherical).T)[1]
            ]
            nodes[outside] = self.nodes[tuple(positions[:, outside].astype(np.intp))]
        offsets = positions / self.side % 1 - 0.5
        (a, b), (across, along) = np.abs(offsets), np.where(offsets < 0, -1, 1)
        sums, total = np.zeros((AXES, len(nodes))), np.zeros(len(nodes))
        for (wide, i), (high, j) in itertools.product(((1 - a, 0), (a, across)), ((1 - b, 0), (b, along))):
            other = self._beside[9 * nodes + 4 + 3 * i + j]
            weights = wide * high * (other >= 0)
            sums += weights * values.take(other, axis=1)
            total += weights
        return sums / total


def _parts(cells: NDArray[np.bool_], side: int) -> tuple[NDArray[np.int32], int]:
    """Return the node of each cell, and the count of nodes inside. Cells join only across a face."""
    from scipy.ndimage import label

    # An empty line between blocks keeps them apart.
    lines = np.ix_(*(np.arange(size) + np.arange(size) // side for size in cells.shape))
    spaced = np.zeros([line.max() + 1 for line in lines], bool)
    spaced[lines] = cells
    inside, count = label(spaced)
    i, j = np.ix_(*(np.arange(size, dtype=np.int32) // side for size in cells.shape))
    blocks = i * (j.max() + 1) + j
    outside = np.cumsum(np.bincount(blocks[~cells], minlength=blocks.max() + 1) > 0, dtype=np.int32)
    return np.where(cells, inside[lines], count + outside[blocks]) - 1, count


def _embedded(straight: Floats, excess: Floats, landmarks: Numbers) -> Floats:
    """Return v for each node, from its straight distance and its excess to each landmark (the rows)."""
    v, extent = np.zeros((AXES, straight.shape[1])), straight.max(initial=0)
    if not excess.max(initial=0) > 1e-9 * extent:
        return v
    straight, lengths = straight / extent, (straight + excess) / extent
    squares = lengths**2 - straight**2
    squares -= squares[:, landmarks].mean(axis=1, keepdims=True)
    squares -= squares.mean(axis=0)
    values, vectors = np.linalg.eigh(-squares[:, landmarks] / 2)
    leading = np.flatnonzero(values > 1e-9 * np.abs(values).max())[::-1][:AXES]
    v[: len(leading)] = (vectors[:, leading] / np.sqrt(values[leading])).T @ squares / -2
    weights = (lengths + SHORT) ** -FALL
    weights /= weights.sum(axis=0)
    wanted, fixed = weights * lengths, straight**2 + 1e-12
    for _ in range(ITERATIONS):
        marks, norms = v[:, landmarks], np.square(v).sum(axis=0)
        pulls = wanted / np.sqrt(fixed + np.maximum(norms[landmarks, None] + norms - 2 * marks.T @ v, 0))
        v = marks @ (weights - pulls) + v * pulls.sum(axis=0)
    # The widest axis comes first, since a search for neighbours may not have room for all.
    v -= v[:, landmarks].mean(axis=1, keepdims=True)
    return np.asarray(extent * np.linalg.eigh(v @ v.T)[1][:, ::-1].T @ v)
