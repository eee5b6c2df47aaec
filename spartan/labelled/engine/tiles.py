"""Data too large for one task, cut along any axis: a grid into tiles, and a long record into stretches.

A task reads its own part, a margin about it, and thinned samples of what lies further off: coarse lattices
in space, which reach across wide gaps, and instants from the whole record, which tell what lasts at a site.
The cuts follow from the sizes and the coordinates, never from the chunks.
"""

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan.core.runtime.arrays import Floats
from spartan.labelled.engine.broadcast import map_slices
from spartan.labelled.engine.limits import TRIFLE, task_memory
from spartan.labelled.engine.plan import Box, Boxes, Cut, Operand, Plan, Space, Steps, Task
from spartan.labelled.engine.runner import compact, shape_in
from spartan.labelled.engine.slices import Geometry

# A tile holds about this many cells, and a stretch at least this many steps.
CELLS, FEWEST_STEPS = 1 << 20, 16
# Data of up to this many tiles stay whole. With its margins and samples, a tile holds no more than that.
WHOLE_TILES = 4
# The margin is this share of a side, and at least so many steps in time and in space.
MARGIN, TIME_MARGIN, SPACE_MARGIN = 1 / 16, 4, 16
# A lattice with each of these strides reaches that many margins out.
STRIDES = (8, 64)
# The instants from the whole record hold about this share of a stretch's cells.
INSTANTS = 1 / 4
# Multiples of this share of an axis fall evenly along it, and on every phase of every cycle.
GOLDEN = (math.sqrt(5) - 1) / 2
# The further searches for neighbours in time take this many times the memory, as measured.
TIME_WORK = 2.5
# The work on the data may take this share of a task's memory, which leaves room for its results.
WORK_SHARE = 0.75

Positions = NDArray[np.intp]


def spread(count: int) -> Floats:
    """Return so many shares of an axis, which are spread evenly however many of the first are taken."""
    return (0.5 + GOLDEN * np.arange(count)) % 1


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension along which neighbours are near. Positions along it count in the order of its values."""

    dim: Hashable
    size: int
    column: int | None = None
    """Which coordinate runs along it alone, if one does and is in memory."""
    values: Floats | None = None
    """That coordinate in order, times `sign`, so that it ascends."""
    sign: int = 1
    order: Positions | None = None
    timed: bool = False
    turn: float = 0
    """360 for a longitude."""
    wraps: bool = False
    _known: dict[Hashable, Steps] = field(default_factory=dict)

    @classmethod
    def along(cls, variable: xr.Variable, column: int, geometry: Geometry) -> "Axis":
        """Return the axis of a coordinate."""
        timed, turn = column == geometry.dim, 360 * (geometry.spherical and not column)
        values = np.unwrap(variable.values, period=turn) if turn else variable.values
        sign = -1 if not timed and (np.diff(values) < 0).all() else 1
        values, order = sign * values, None
        if not (np.diff(values) >= 0).all():
            values = variable.values % turn if turn else values
            order = np.argsort(values, kind="stable")
            values = values[order]
        wraps = bool(turn and values[-1] - values[0] > turn / 2)
        return cls(variable.dims[0], len(values), column, values, sign, order, timed, turn, wraps)

    def index(self, positions: Positions) -> Positions:
        """Return where positions stand in the data."""
        return positions if self.order is None else self.order[positions]

    def find(self, coordinates: Floats) -> Positions:
        """Return the position of the last value at or before each coordinate, or else the first."""
        assert self.values is not None
        values = self.values[: np.searchsorted(self.values, np.inf)]
        wanted = self.sign * np.nan_to_num(coordinates)
        if self.turn and len(values):
            start = (values[0] + values[-1] - self.turn) / 2
            wanted = start + (wanted - start) % self.turn
        return np.maximum(np.searchsorted(values, wanted, "right") - 1, 0)

    def margin(self, own: range) -> int:
        """Return the steps that are read on either side."""
        return max(int(MARGIN * len(own)), TIME_MARGIN if self.timed else SPACE_MARGIN)

    def _beyond(self, positions: Positions, own: range) -> Positions:
        """Return how many steps each position lies outside a range."""
        if self.wraps:
            after = (positions - own.start) % self.size
            return np.maximum(np.minimum(after - len(own) + 1, self.size - after), 0)
        return np.maximum(np.maximum(own.start - positions, positions - own.stop + 1), 0)

    def near(self, own: range, margin: int, marked: bool = False) -> Steps:
        """Return a range with this margin. If it is `marked`, the range itself is inner."""
        if (key := (own, margin, marked)) not in self._known:
            start, stop = own.start - margin, own.stop + margin
            if not self.wraps or stop - start >= self.size:
                start, stop = (0, self.size) if self.wraps else (max(start, 0), min(stop, self.size))
            positions = np.arange(start, stop) % self.size
            inner = self._beyond(positions, own) == 0 if marked else None
            self._known[key] = Steps(self.index(positions), inner)
        return self._known[key]

    def far(self, own: range, side: int, stride: int, inner: int, reach: int) -> Steps:
        """Return one step in each `stride`, out to `reach`. Those out to `inner` are marked."""
        if (key := (own, side, stride, inner, reach)) not in self._known:
            # A varying offset keeps the lattice out of step with stripes and cycles.
            count = -(-self.size // stride)
            lattice = np.minimum(stride * (np.arange(count) + spread(count)), self.size - 1).astype(np.intp)
            beyond = self._beyond(lattice, own)
            chosen, block = np.flatnonzero(beyond <= reach), max(side // stride, 1)
            numbers, among = np.unique(chosen // block, return_inverse=True)
            blocks = tuple(
                self._known.setdefault((stride, block, i), Steps(self.index(lattice[i * block :][:block])))
                for i in numbers
            )
            marks = beyond[chosen] <= inner
            self._known[key] = Steps(
                self.index(lattice[chosen]), marks, blocks, among * block + chosen % block
            )
        return self._known[key]


def axes_of(
    operand: Operand, sizes: Mapping[Hashable, int], geometry: Geometry, tracks: bool = False
) -> list[Axis]:
    """Return the axis of time, if it has a dimension to itself or `tracks` will do, and those of a grid."""
    places, axes = operand.variables[: geometry.dim], []
    spanned = [dim for place in places for dim in place.dims if dim in sizes]
    if geometry.timed and len(operand.variables) > geometry.dim + tracks:
        times = operand.variables[geometry.dim]
        if times.ndim == 1 and times.chunks is None and (tracks or times.dims[0] not in spanned):
            axes.append(Axis.along(times, geometry.dim, geometry))
    mesh = [dim for dim in sizes if all(dim in place.dims for place in places[:2])]
    grid = []
    for dim in (dim for dim in sizes if dim in spanned):
        column = next(i for i, place in enumerate(places) if dim in place.dims)
        if spanned.count(dim) == 1 == places[column].ndim and places[column].chunks is None:
            grid.append(Axis.along(places[column], column, geometry))
        elif spanned.count(dim) == 1 or len(mesh) > 1:
            grid.append(Axis(dim, sizes[dim], wraps=geometry.spherical and column < 2))
        else:
            # Scattered sites have no axis.
            return axes
    return axes + [axis for axis in grid if not axes or axis.dim != axes[0].dim]


def shares(sizes: Sequence[int], cells: float) -> list[int]:
    """Return the sides of the most nearly square box of about so many cells that lies within these sizes."""
    sides = list(sizes)
    for rank, i in enumerate(np.argsort(sizes)):
        sides[i] = min(sizes[i], max(round(cells ** (1 / (len(sizes) - rank))), 1))
        cells /= sides[i]
    return sides


@dataclass(frozen=True)
class Extent:
    """How large the data of a plan are, and what can be done about that."""

    axes: dict[str, list[Axis]]
    """The axes of the space "sample", and of the secondaries that are too large to go to every task."""
    cells: float
    """The data's cells in a tile, which leaves room for those secondaries."""
    long: bool
    """Whether they are a record that is too long for one task."""
    wide: bool
    """Whether they are a grid that is better tiled."""
    tight: bool
    """Whether they would not fit in memory otherwise."""
    steps: int
    """The steps of time in a stretch, or 1."""

    @classmethod
    def of(cls, plan: Plan, geometry: Geometry) -> "Extent | None":
        """Measure the data, unless they are small."""
        secondaries = [name for name in plan.operands if name.startswith("secondary ")]
        total, pool = sum(map(plan.points, ("sample", *secondaries))), math.prod(plan.pooled.values())
        if not plan.points("sample") or (total <= CELLS and pool * total * plan.work <= TRIFLE):
            return None
        lazy = plan.operands["values"].variables[0].chunks is not None
        room = task_memory(lazy or plan.lazy)
        # Tiles shrink only where the workers could not hold them.
        cells = min(CELLS, 1 << int(math.log2(max(WORK_SHARE * room / (WHOLE_TILES * plan.work), 1))))
        axes = {"sample": axes_of(plan.operands["sites"], plan.spaces["sample"].sizes, geometry)}
        axes |= {
            name: axes_of(plan.operands[name], plan.spaces[name].sizes, geometry, tracks=True)
            for name in secondaries
            if plan.points(name) > INSTANTS * cells
        }
        points = plan.points("sample")
        total, own = sum(map(plan.points, axes)), axes["sample"]
        times = own[0].size if own and own[0].timed else 1
        budget = cells * points / total
        steps = min(max(int(budget * times / points), FEWEST_STEPS), times)
        long = times > 2 * steps and total > 2 * cells
        steps = steps if long else times
        held = (
            points
            / times
            * (steps + long * (2 * own[0].margin(range(steps)) + _instants(steps) if own else 0))
        )
        regular = len(own) > (times > 1) and all(axis.column is not None for axis in own)
        wide = regular and (lazy or long) and held > WHOLE_TILES * budget
        tight = pool * held * plan.work * total / points > WORK_SHARE * room
        return cls(axes, budget, long, wide, tight, steps) if long or wide or tight else None


def with_work(plan: Plan, geometry: Geometry) -> Plan:
    """Return a plan that allows for the memory of a model in time."""
    return replace(plan, work=int(TIME_WORK * plan.work)) if geometry.timed else plan


def anchored(plan: Plan, geometry: Geometry) -> Geometry:
    """Return the geometry for a task of `map_tiles`. A large grid has the same order tiled and whole."""
    if (
        plan.points("sample") <= WHOLE_TILES * CELLS
        and Extent.of(with_work(plan, geometry), geometry) is None
    ):
        return geometry
    axes = axes_of(plan.operands["sites"], plan.spaces["sample"].sizes, geometry)
    # Coordinates that repeat would have the same place in the order.
    distinct = all(axis.values is None or np.diff(axis.values).all() for axis in axes)
    return replace(geometry, anchored=distinct and len(axes) == len(plan.spaces["sample"].sizes))


def map_tiles(
    task: Task, plan: Plan, threads: int | None, geometry: Geometry, points: bool = True
) -> dict[str, xr.Variable]:
    """Run `task` on every slice, in tiles and stretches if the data are large.

    The space "target" holds the operand "targets" or, with none, the data's own cells. Targets that are not
    `points` may reach anywhere, so they are only cut in time.
    """
    plan = with_work(plan, geometry)
    if not plan.points("target") or (extent := Extent.of(plan, geometry)) is None:
        return map_slices(task, plan, threads)
    axes = extent.axes["sample"]
    sides = {axis: extent.steps for axis in axes if axis.timed}
    grid = [axis for axis in axes if not axis.timed]
    if points and (extent.wide or extent.tight):
        sides |= zip(grid, shares([axis.size for axis in grid], extent.cells / extent.steps), strict=True)
    # Tiles of equal size leave no sliver at the end.
    sides = {a: -(-a.size // -(-a.size // side)) for a, side in sides.items() if side < a.size}
    asked = plan.spaces["target"]
    if "targets" in plan.operands:
        homes = _homes(plan.operands["targets"], asked, sides)
        plan, flat, tiles = _by_home(plan, homes, sides)
    else:
        flat, tiles = (
            {},
            {a.dim: {a.near(own, 0): {a: own} for own in _ranges(a, n)} for a, n in sides.items()},
        )
    if not tiles:
        return map_slices(task, plan, threads)
    read = functools.partial(_read, extent, sides, tiles)
    middle = {dim: list(chunks)[len(chunks) // 2] for dim, chunks in tiles.items()}
    sizes = {
        space: sum(math.prod(shape_in(plan.spaces[space].sizes, box)) for box in boxes)
        for space, boxes in read(middle).items()
    }
    cut = Cut({dim: list(chunks) for dim, chunks in tiles.items()}, read, sizes)
    found = map_slices(task, replace(plan, cut=cut), threads)
    return {
        name: _restored(v, cut, flat, asked) if "target" in plan.outputs[name].spaces else v
        for name, v in found.items()
    }


Tiles = dict[Hashable, dict[Steps, dict[Axis, range]]]
"""For each dimension of the targets and each chunk of it, the tile of the data that it lies in."""


def _instants(steps: int) -> float:
    return max(INSTANTS * steps, FEWEST_STEPS)


def _ranges(axis: Axis, side: int) -> list[range]:
    return [range(start, min(start + side, axis.size)) for start in range(0, axis.size, side)]


def _homes(targets: Operand, space: Space, sides: Mapping[Axis, int]) -> dict[Axis, xr.Variable]:
    """Return the number of each target's tile, along each axis on which that is known without computing."""
    homes = {}
    for axis, side in sides.items():
        at = None if axis.column is None else targets.variables[axis.column]
        if at is not None and at.chunks is None and set(at.dims) <= set(space.sizes):
            homes[axis] = xr.Variable(at.dims, axis.find(at.values) // side)
    return homes


def _by_home(
    plan: Plan, homes: dict[Axis, xr.Variable], sides: Mapping[Axis, int]
) -> tuple[Plan, dict[Hashable, list[Hashable]], Tiles]:
    """Group the targets by tile. Dimensions that decide a tile together, as a mesh's do, become one."""
    space = plan.spaces["target"]
    joined: list[set[Hashable]] = []
    for dims in (set(home.dims) for home in homes.values()):
        joined = [*(s for s in joined if s and not s & dims), dims.union(*(s for s in joined if s & dims))]
    joined = [s for s in joined if s] or [set()] * bool(homes)
    sizes, flat, tiles, operands = dict(space.sizes), {}, {}, dict(plan.operands)
    for number, members in enumerate(joined):
        shape = {dim: sizes[dim] for dim in space.sizes if dim in members}
        own = {a: home for a, home in homes.items() if set(home.dims) <= members}
        codes = np.array([home.set_dims(shape).values.ravel() for home in own.values()])
        dim = next(iter(shape)) if len(shape) == 1 else f"targets {number}"
        if len(shape) != 1:
            flat[dim] = list(shape)
            sizes = {d: n for d, n in sizes.items() if d not in shape} | {dim: codes.shape[1]}
            for name, op in operands.items():
                if op.space == "target":
                    operands[name] = replace(op, variables=[_stacked(v, dim, shape) for v in op.variables])
        order = np.lexsort(codes[::-1])
        groups = np.split(order, np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1)
        tiles[dim] = {
            Steps(group): {a: _ranges(a, sides[a])[i] for a, i in zip(own, codes[:, group[0]], strict=True)}
            for group in groups
        }
    # A target that is finer than the data is cut further.
    while (
        tiles and math.prod((longest := {d: max(map(len, c)) for d, c in tiles.items()}).values()) > 2 * CELLS
    ):
        dim = max(longest, key=longest.__getitem__)
        half = -(-longest[dim] // 2)
        tiles[dim] = {
            Steps(steps.index[start : start + half]): tile
            for steps, tile in tiles[dim].items()
            for start in range(0, len(steps), half)
        }
    spaces = {**plan.spaces, "target": replace(space, sizes=sizes)}
    return replace(plan, spaces=spaces, operands=operands), flat, tiles


def _stacked(variable: xr.Variable, dim: Hashable, shape: dict[Hashable, int]) -> xr.Variable:
    if not set(variable.dims) & set(shape):
        return variable
    return variable.set_dims({**variable.sizes, **shape}).stack({dim: list(shape)})


def _restored(
    result: xr.Variable, cut: Cut, flat: dict[Hashable, list[Hashable]], asked: Space
) -> xr.Variable:
    """Put a result, whose targets are in the order of their tiles, in the order and chunks asked for."""
    for dim, chunks in cut.targets.items():
        back = compact(np.argsort(np.concatenate([steps.index for steps in chunks]), kind="stable"))
        result = result if isinstance(back, slice) else result.isel({dim: back})
        if dim in flat:
            shape = {own: asked.sizes[own] for own in flat[dim]}
            result = result.unstack({dim: shape}) if shape else result.squeeze(dim)
    result = result.transpose(..., *asked.sizes)
    if result.chunks is None:
        return result
    # Zarr takes only chunks of one size.
    wishes = {dim: wish for dim, wish in (asked.chunks or {}).items() if wish != "auto"}
    return result.chunk({dim: wishes.get(dim) or max(result.chunksizes[dim]) for dim in asked.sizes})


def _read(extent: Extent, sides: Mapping[Axis, int], tiles: Tiles, chunk: Box) -> Boxes:
    """Return what the task for a chunk of the targets reads of the data, and of the large secondaries."""
    tile = {axis: own for dim, chunks in tiles.items() for axis, own in chunks[chunk[dim]].items()}
    margins = {axis: axis.margin(range(sides[axis])) for axis in tile}
    boxes = {"sample": _boxes(extent.axes["sample"], tile, {a: sides[a] for a in tile})}
    for name, axes in list(extent.axes.items())[1:]:
        pairs = [(a, b) for a in tile for b in axes if a.column == b.column is not None]
        if matched := {b: _matching(a, tile[a], margins[a], b) for a, b in pairs}:
            boxes[name] = _boxes(axes, matched, {b: 1 << len(own).bit_length() for b, own in matched.items()})
    return boxes


def _matching(axis: Axis, own: range, margin: int, other: Axis) -> range:
    """Return the range of another axis that spans the same coordinates, with their margin."""
    assert axis.values is not None
    last = np.searchsorted(axis.values, np.inf) - 1
    ends = axis.sign * axis.values[np.clip([own.start - margin, own.stop + margin], 0, last)]
    start, stop = other.find(ends[:: axis.sign * other.sign]).tolist()
    if stop < start or (other.turn and abs(ends[1] - ends[0]) > other.turn / 2):
        return range(start, stop + other.size + 1) if other.wraps and stop < start else range(other.size)
    return range(start, stop + 1)


def _boxes(axes: Sequence[Axis], tile: Mapping[Axis, range], sides: Mapping[Axis, int]) -> list[Box]:
    """Return the tile with its margins, and then the samples of what lies further off."""
    own = {axis: tile.get(axis, range(axis.size)) for axis in axes}
    margins = {axis: axis.margin(range(sides.get(axis, axis.size))) for axis in axes}
    grid = [axis for axis in axes if not axis.timed]
    boxes: list[Box] = [{a.dim: a.near(own[a], margins[a], marked=True) for a in tile}]
    for time in (axis for axis in tile if axis.timed):
        stride = math.ceil(time.size / _instants(sides[time]))
        around = {a.dim: a.near(own[a], margins[a]) for a in tile if a is not time}
        boxes.append(
            around | {time.dim: time.far(own[time], time.size + stride, stride, margins[time], time.size)}
        )
    for closer, stride in zip((1, *STRIDES), STRIDES if set(grid) & set(tile) else (), strict=False):
        box = {a.dim: a.near(own[a], 0) for a in tile if a.timed}
        for a in grid:
            reach = stride * margins[a] * (_narrowing(grid, own) if a.turn and stride == STRIDES[-1] else 1)
            side = max(sides.get(a, a.size), stride * margins[a] // 2)
            box[a.dim] = a.far(own[a], side, stride, closer * margins[a], reach)
        boxes.append(box)
    return boxes[:1] + [b for b in boxes[1:] if not all(s.inner is None or s.inner.all() for s in b.values())]


def _narrowing(grid: Sequence[Axis], own: Mapping[Axis, range]) -> int:
    """Return about how many times as narrow as at the equator a tile's cells get, towards a pole."""
    rows = (a.values[own[a].start : own[a].stop] for a in grid if a.column == 1 and a.values is not None)
    latitude = min(float(np.nan_to_num(np.abs(next(rows, 0.0))).max()), 89.99)
    return 1 << int(-math.log2(math.cos(math.radians(latitude))))
