"""The bounded, fair sample on which data that are too large for one task are fitted.

It is every combination of some runs of steps along each dimension. Runs in time are of one length and spread
over the whole record, at the same sites, so that they show its seasons and what lasts at a site. Runs in
space shorten as 1/k, so that their crossings are patches of every size all over the grid.
"""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from spartan.labelled.engine.plan import Cut, Plan, Steps
from spartan.labelled.engine.runner import shape_in
from spartan.labelled.engine.slices import Geometry
from spartan.labelled.engine.tiles import Axis, Extent, Positions, shares, spread, with_work

# A fit reads about so many cells, in up to so many runs along a dimension, of at least this mean length.
FIT_CELLS, RUNS, RUN_STEPS = 1 << 19, 32, 6


def _runs(axis: Axis, steps: int) -> Positions:
    """Return about so many positions along an axis."""
    if steps >= axis.size:
        return np.arange(axis.size)
    count = min(max(steps // RUN_STEPS, 1), RUNS)
    weights = np.ones(count) if axis.timed else 1 / np.arange(1, count + 1)
    lengths = np.ceil(steps * weights / weights.sum()).astype(int)
    starts = (spread(count) * (axis.size - lengths + 1)).astype(int)
    return np.unique(np.concatenate([np.arange(a, a + n) for a, n in zip(starts, lengths, strict=True)]))


def fair_sample(plan: Plan, geometry: Geometry) -> Plan:
    """Return the plan of a fit, with only a sample of its data and of its pool if those are too large."""
    plan = with_work(plan, geometry)
    if (extent := Extent.of(plan, geometry)) is None:
        return plan
    cells = FIT_CELLS * plan.points("sample") / sum(map(plan.points, extent.axes))
    sizes, known = plan.spaces["sample"].sizes, {axis.dim: axis for axis in extent.axes["sample"]}
    if extent.tight and plan.pooled:
        plan = _thinned_pool(plan, max(int(cells / plan.points("sample")), RUNS))
        cells /= math.prod(plan.pooled.values())
    axes = [known.get(dim) or Axis(dim, size) for dim, size in sizes.items()]
    kept = {
        a: _runs(a, max(int(cells * a.size / plan.points("sample")), RUNS * RUN_STEPS))
        for a in axes
        if a.timed
    }
    cells /= math.prod(map(len, kept.values()))
    places = [axis for axis in axes if not axis.timed]
    # Secondaries are thinned apart, so they cost the data none of their sites.
    cells *= sum(map(plan.points, extent.axes)) / plan.points("sample")
    kept |= {a: _runs(a, n) for a, n in zip(places, shares([a.size for a in places], cells), strict=True)}
    boxes = {"sample": [{axis.dim: Steps(np.sort(axis.index(at))) for axis, at in kept.items()}]}
    for name, others in list(extent.axes.items())[1:]:
        boxes[name] = [_beside(plan, boxes["sample"][0], name, others)]
    points = {name: math.prod(shape_in(plan.spaces[name].sizes, box)) for name, (box,) in boxes.items()}
    return replace(plan, cut=Cut({}, lambda _: boxes, points))


def _thinned_pool(plan: Plan, slices: int) -> Plan:
    counts = shares(list(plan.pooled.values()), slices)
    at = {
        dim: np.unique((spread(count) * size).astype(int)) if count < size else np.arange(size)
        for (dim, size), count in zip(plan.pooled.items(), counts, strict=True)
    }
    operands = {
        name: replace(op, variables=[v.isel(at, missing_dims="ignore") for v in op.variables])
        for name, op in plan.operands.items()
    }
    return replace(plan, operands=operands, pooled={dim: len(index) for dim, index in at.items()})


def _beside(plan: Plan, sample: dict[Hashable, Steps], name: str, axes: list[Axis]) -> dict[Hashable, Steps]:
    """Return the steps of a secondary that lie nearest to the sample of the data, along each of its axes."""
    box, cells = {}, 2.0 * FIT_CELLS * math.prod(a.size for a in axes) / plan.points(name)
    for rank, axis in enumerate(axes):
        at = None if axis.column is None else plan.operands["sites"].variables[axis.column]
        if at is None or at.chunks is not None:
            continue
        values = at.isel({dim: steps.index for dim, steps in sample.items() if dim in at.dims}).values
        nearest = np.unique(axis.find(values.ravel()))
        steps = shares([a.size for a in axes[rank:]], cells)[0]
        if axis.timed:
            steps = axis.size * values.size // at.size
        positions = np.arange(axis.size)
        after = np.minimum(np.searchsorted(nearest, positions), len(nearest) - 1)
        distance = np.minimum(
            abs(nearest[after] - positions), abs(nearest[np.maximum(after - 1, 0)] - positions)
        )
        # Ties are broken evenly along the axis.
        chosen = np.argsort(distance + spread(axis.size))[: max(steps, 1)]
        box[axis.dim], cells = Steps(np.sort(axis.index(chosen))), cells / len(chosen)
    return box
