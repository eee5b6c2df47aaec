"""The verb `krige`."""

import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from spartan.core.adapt import forecast
from spartan.core.adapt.averages import average
from spartan.core.runtime.arrays import Floats
from spartan.core.space.areas import Areas, Cells, Chart
from spartan.core.space.geometry import Sites
from spartan.core.space.poles import follow_poles, merge_poles
from spartan.core.space.sample import Group
from spartan.core.status import Verdict
from spartan.declaring import with_defaults
from spartan.errors import InputError
from spartan.keywords import KrigeKeywords
from spartan.labelled.engine.layers import with_layers
from spartan.labelled.engine.plan import Operand, Part, Plan
from spartan.labelled.engine.slices import Geometry, Reporter
from spartan.labelled.engine.tiles import anchored, map_tiles
from spartan.labelled.inputs.cells import grid_of
from spartan.labelled.inputs.coordinates import Labelled, listing
from spartan.labelled.inputs.likely_mistakes import check_target
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.model_operands import Decoder
from spartan.labelled.inputs.numeric import as_chunks, as_count
from spartan.labelled.inputs.observed import Observed, observe
from spartan.labelled.inputs.outliers import Outliers
from spartan.labelled.inputs.targets import target_of
from spartan.labelled.inputs.units import unit_of
from spartan.labelled.results.attributes import assemble
from spartan.labelled.results.levels import Levels
from spartan.labelled.results.placing import map_result
from spartan.labelled.verbs.calls import verb
from spartan.labelled.verbs.datasets import over_variables
from spartan.labelled.verbs.fit import model_of

Numbered = tuple[Areas, *tuple[xr.Variable, ...]]
"""Areas, and variables that add up to the number of each target's own."""


@verb(KrigeKeywords)
@over_variables
def krige(data: Labelled, target: Labelled, **keywords: Unpack[KrigeKeywords]) -> xr.Dataset:
    """Predict the field at a target, with standard errors.

    Parameters
    ----------
    data : DataArray or Dataset
        Values with one to three spatial coordinates. Every other dimension is an ensemble.
    target : DataArray or Dataset
        Points, a grid or a curvilinear grid, with the data's spatial coordinates and drifts.

    Returns
    -------
    Dataset
        `prediction`, `standard_error` (with the nugget), `field_standard_error` (without), `error_scale`
        (the local factor in those errors) and `status`.

    Raises
    ------
    InputError
        If the spatial coordinates cannot be found, a value or a keyword is bad, or the data allow no answer.
        In an ensemble, a slice that allows none gets NaN and a `status`.
        Also if the target lacks a coordinate or a drift of the data, or the model does not describe them.

    See Also
    --------
    grid, points : Make a target.
    average : Means over regions.
    fill_gaps : The same, at the data's own missing cells.
    simulate : Fields as rough as the real one.

    Examples
    --------
    >>> rain = spartan.datasets.rainfall()[:300]
    >>> spartan.krige(rain, spartan.grid(rain, shape=(20, 30))).prediction.shape
    (20, 30)
    """
    asked = with_defaults(KrigeKeywords, keywords)
    given = [name for name in ("quantiles", "thresholds") if asked[name] is not None]
    if asked["block"] and (names := given + ["exact"] * bool(asked["exact"])):
        raise InputError(
            f"{listing(names)} can apply to a measurement at a point, but not to the means of block=True. "
            "Leave one out."
        )
    observed = observe(data, asked["model"], keywords, target)
    where = target_of(observed.located, target, asked["coords"])
    return kriged(observed, where, asked, _blocks(where) if asked["block"] else None)


def _blocks(target: Located) -> Numbered:
    """Return a target's cells, with no array as large as the map."""
    grid = grid_of(target, "block=True")
    strides = [math.prod(grid.shape[axis + 1 :]) for axis in range(len(grid.dims))]
    numbers = (
        xr.Variable((dim,), stride * np.arange(size))
        for dim, size, stride in zip(grid.dims, grid.shape, strides, strict=True)
    )
    return Cells(Chart(grid.place, target.frame.spherical), grid.shape), *numbers


def kriged(observed: Observed, where: Located, asked: KrigeKeywords, areas: Numbered | None) -> xr.Dataset:
    """Predict at a target; or, given areas, the means over those."""
    neighbours, chunks = as_neighbours(asked["neighbours"]), asked["chunks"]
    levels, located = Levels.of(asked["quantiles"], asked["thresholds"]), observed.located
    check_target(located, where)
    if areas and observed.keywords["period"]:
        raise InputError(
            f"Angles (period={observed.keywords['period']:g}) have no mean over an area. Average their "
            "sine and cosine; or, if they are not angles, pass period=None."
        )
    targets, wishes, sample = where.sites("target"), where.own_chunks(), where.layout.sample_dims
    if chunks is not None:
        wishes = as_chunks(chunks, sample, (*located.ensemble, *sample))
    given = model_of(observed)
    operands = {**observed.operands, **given.operands(), "targets": targets}
    if areas:
        operands["areas"] = Operand(areas[1:], "target")
    spaces = {"sample": located.space(), "target": where.space(wishes)} | levels.spaces()
    lazy = chunks is not None or bool(wishes)
    members = {name: size for name, size in wishes.items() if name in located.ensemble}
    outputs = levels.outputs("target")
    plan = Plan(located.ensemble, spaces | given.spaces(), operands, outputs, lazy=lazy, chunks=members)
    task = Krige(
        anchored(plan, located.geometry),
        given.decoder,
        neighbours,
        bool(asked["exact"]),
        levels,
        observed.reporter,
        observed.outliers,
        areas and areas[0],
    )
    variables = map_tiles(task, plan, asked["threads"], located.geometry, points=not areas)
    labels = where.result_coords(located.coords_within(located.ensemble), located.ensemble)
    return label_maps(variables, labels, located, levels, where, observed.keywords["period"])


def as_neighbours(neighbours: Any) -> str | int:
    """Read the `neighbours` keyword."""
    if isinstance(neighbours, str) and neighbours in ("auto", "all"):
        return neighbours
    return as_count(neighbours, "neighbours", other='"auto", "all" or ')


def label_maps(
    variables: dict[str, xr.Variable],
    coords: dict[Hashable, xr.Variable],
    data: Located,
    levels: Levels,
    where: Located,
    period: Any = None,
) -> xr.Dataset:
    """Return the results of kriging as a Dataset."""
    assert isinstance(data.source, xr.DataArray)
    coords |= levels.coords(unit_of(data.source))
    result = assemble(variables, coords, unit_of(data.source), data.length_unit)
    if period:
        result["prediction"].attrs["period"] = period
    return map_result(result, set(variables) - {"status"}, data.source, where)


@dataclass(frozen=True)
class Krige:
    """The task that predicts every slice at its targets."""

    geometry: Geometry
    decoder: Decoder
    neighbours: str | int
    exact: bool
    levels: Levels
    reporter: Reporter
    outliers: Outliers
    areas: Areas | None = None

    def run(
        self,
        work: Callable[[Group, int], Verdict],
        groups: list[Group],
        parts: dict[str, Part],
        threads: int,
        task: str,
    ) -> np.ndarray:
        """Work on each group, and return each slice's status."""
        reporter = replace(self.reporter, tiled=True) if "own" in parts else self.reporter
        return reporter.run(work, groups, [group.members for group in groups], threads, task)

    def blank(self, slices: int, points: int) -> dict[str, Floats]:
        return self.levels.blank(slices, points)

    def predict(
        self, group: Group, parts: dict[str, Part], targets: Sites, out: dict[str, Floats], threads: int
    ) -> Verdict:
        field, verdict = self.decoder.field(parts, group.members[0])
        targets = with_layers(targets, parts, group.members[0], "nodes" if self.areas else "targets")
        if self.areas:
            numbers, sample = (
                parts["areas"][group.members[0]].sum(axis=0).astype(np.intp),
                merge_poles(group.sample),
            )
            layers = functools.partial(with_layers, parts=parts, member=group.members[0], role="nodes")
            own, strays = average(
                sample, field, targets, self.areas, numbers, out, self.neighbours, threads, layers
            )
            return verdict | own | self.outliers.in_group(group, strays)
        levels, thresholds = self.levels.quantiles, self.levels.thresholds
        own, strays = forecast.predict(
            merge_poles(group.sample),
            field,
            targets,
            out,
            neighbours=self.neighbours,
            exact=self.exact,
            levels=levels,
            thresholds=thresholds,
            threads=threads,
        )
        if not field.adaptation.period:
            ends = field.adaptation.lower, field.adaptation.upper
            follow_poles(group.sample, targets, levels, out, thresholds, ends)
        return verdict | own | self.outliers.in_group(group, strays)

    def __call__(self, parts: dict[str, Part], threads: int) -> dict[str, np.ndarray]:
        slices, points = len(parts["values"].rows), parts["targets"].table.shape[2]
        groups = list(self.geometry.groups(parts, self.decoder.labels(parts), parts["targets"].rows))
        out = self.blank(slices, points)

        def work(group: Group, threads: int) -> Verdict:
            first = group.members[0]
            own = out if len(groups) == 1 else self.blank(len(group.members), points)
            verdict = self.predict(group, parts, self.geometry.sites(parts["targets"], first), own, threads)
            for name in own if own is not out else ():
                out[name][group.members] = own[name]
            return verdict

        return out | {"status": self.run(work, groups, parts, threads, "Kriging slices")}
