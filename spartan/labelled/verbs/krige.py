"""The verb `krige`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.predict.kriging import Predictor
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Sites
from spartan.core.space.poles import follow_poles, merge_poles
from spartan.core.space.sample import Group
from spartan.core.status import Verdict
from spartan.errors import InputError
from spartan.labelled.engine.broadcast import map_slices
from spartan.labelled.engine.plan import Output, Part, Plan, Space
from spartan.labelled.engine.slices import Geometry, Reporter
from spartan.labelled.inputs.coordinates import Labelled, Names
from spartan.labelled.inputs.located import Located, as_trend, target_of
from spartan.labelled.inputs.numeric import as_chunks, as_count, as_float
from spartan.labelled.inputs.units import unit_of
from spartan.labelled.results.attributes import assemble, map_result
from spartan.labelled.results.decoder import Decoder
from spartan.labelled.verbs.datasets import over_variables
from spartan.labelled.verbs.fit import resolve

MAPS = ("prediction", "standard_error", "field_standard_error")


@over_variables
def krige(
    data: Labelled,
    target: Labelled,
    *,
    model: Any = None,
    neighbours: str | int = "auto",
    exact: bool = False,
    quantiles: Sequence[float] | None = None,
    chunks: int | str | Mapping[Hashable, int] | None = None,
    coords: Names = None,
    dim: Names = None,
    threads: int | None = None,
    **fit_keywords: Any,
) -> xr.Dataset:
    """Predict the field at a target, with standard errors.

    Parameters
    ----------
    data : DataArray or Dataset
        Values with one to three spatial coordinates. Every other dimension is an ensemble.
    target : DataArray or Dataset
        Points, a grid or a curvilinear grid, with the data's spatial coordinates and drifts.
    model : Dataset or Model, optional
        A fit, which carries its trend and transform. With none, the data are fitted first.
    neighbours : "auto", "all" or int
        A count is textbook kriging from that many nearest points. "auto" uses all of a small data set, and
        otherwise neighbours at several scales with the trend of all the data.
    exact : bool
        Return the datum at a data location. By default the nugget is noise, and is smoothed.
    quantiles : sequence of float, optional
        Levels between 0 and 1, for a variable `quantiles` of a new measurement.
    chunks : int, "auto" or mapping, optional
        Split the target, and by name the ensemble too, into dask chunks. This makes the result lazy.
    coords, dim, threads
        As for `constraints`.
    **fit_keywords
        The keywords of `fit`. Beside a `Model`, `trend` and ``transform="log"`` still apply.

    Returns
    -------
    Dataset
        `prediction`, `standard_error` (with the nugget), `field_standard_error` (without) and `status`.
    """
    neighbours, levels = as_neighbours(neighbours), as_levels(quantiles)
    # A wrong target is refused before the fit that would be wasted on it.
    if model is None:
        target_of(Located.data(data, coords, dim, as_trend(fit_keywords.get("trend"))), target, coords).sites(
            "target"
        )
    located, given, reporter = resolve(data, model, fit_keywords, coords=coords, dim=dim, threads=threads)
    where = target_of(located, target, coords)
    wishes, sample = where.own_chunks(), where.layout.sample_dims
    if chunks is not None:
        wishes = as_chunks(chunks, sample, (*located.ensemble, *sample))
    if members := {name: size for name, size in wishes.items() if name in located.ensemble}:
        located = replace(located, source=located.source.chunk(members))
    spaces = {"sample": located.space(), "target": where.space(wishes), "level": level_space(levels)}
    operands = located.operands() | {"model": given.operand(), "targets": where.sites("target")}
    plan = Plan(
        located.ensemble,
        spaces,
        operands,
        map_outputs("target", levels),
        lazy=chunks is not None or bool(wishes),
    )
    variables = map_slices(
        Krige(located.geometry, given.decoder, neighbours, bool(exact), levels, reporter), plan, threads
    )
    labels = where.result_coords(located.coords_within(located.ensemble), located.ensemble)
    return label_maps(variables, labels, located, levels, target)


def as_neighbours(neighbours: Any) -> str | int:
    """Read the `neighbours` keyword."""
    if isinstance(neighbours, str) and neighbours in ("auto", "all"):
        return neighbours
    return as_count(neighbours, "neighbours", other='"auto", "all" or ')


def as_levels(quantiles: Any) -> Floats | None:
    """Read the `quantiles` keyword."""
    if quantiles is None:
        return None
    levels = np.atleast_1d(as_float(quantiles, "quantiles"))
    if levels.ndim > 1 or not levels.size or not ((levels > 0) & (levels < 1)).all():
        raise InputError(
            f"quantiles must be levels strictly between 0 and 1, such as [0.05, 0.95], not {quantiles}."
        )
    return levels


def level_space(levels: Floats | None) -> Space:
    """Return the dimension of the quantiles, if any were asked for."""
    return Space({} if levels is None else {"quantile": len(levels)})


def map_outputs(space: str, levels: Floats | None) -> dict[str, Output]:
    """Return the results of kriging at the points of a space."""
    quantiles = {} if levels is None else {"quantiles": Output(("level", space))}
    return dict.fromkeys(MAPS, Output((space,))) | quantiles | {"status": Output(dtype=np.int8)}


def label_maps(
    variables: dict[str, xr.Variable],
    coords: dict[Hashable, xr.Variable],
    data: Located,
    levels: Floats | None,
    target: Labelled,
) -> xr.Dataset:
    """Return the results of kriging as a Dataset."""
    assert isinstance(data.source, xr.DataArray)
    if levels is not None:
        coords["quantile"] = xr.Variable(
            "quantile", levels, {"long_name": "level of the quantile", "units": "1"}
        )
    result = assemble(variables, coords, unit_of(data.source), data.length_unit)
    return map_result(result, set(variables) - {"status"}, data.source, target, data.layout.spherical)


@dataclass(frozen=True)
class Krige:
    """The task that predicts every slice at its targets."""

    geometry: Geometry
    decoder: Decoder
    neighbours: str | int
    exact: bool
    levels: Floats | None
    reporter: Reporter

    def blank(self, slices: int, points: int) -> dict[str, Floats]:
        shapes = dict.fromkeys(MAPS, ()) | ({} if self.levels is None else {"quantiles": self.levels.shape})
        return {name: np.full((slices, *shape, points), np.nan) for name, shape in shapes.items()}

    def predict(
        self, group: Group, model: Floats, targets: Sites, out: dict[str, Floats], threads: int
    ) -> Verdict:
        field, verdict = self.decoder.field(model)
        predictor = Predictor(merge_poles(group.sample), field, self.neighbours, targets, threads)
        predictor.predict(targets, self.exact, self.levels, out)
        follow_poles(group.sample, targets, self.levels, out)
        return verdict | predictor.design.verdict

    def __call__(self, parts: dict[str, Part], threads: int) -> dict[str, np.ndarray]:
        slices, points = len(parts["values"].rows), parts["targets"].table.shape[2]
        groups = list(self.geometry.groups(parts, self.decoder.labels(parts["model"]), parts["targets"].rows))
        out = self.blank(slices, points)

        def work(group: Group, threads: int) -> Verdict:
            first = group.members[0]
            own = out if len(groups) == 1 else self.blank(len(group.members), points)
            verdict = self.predict(
                group, parts["model"][first], self.geometry.sites(parts["targets"], first), own, threads
            )
            for name in own if own is not out else ():
                out[name][group.members] = own[name]
            return verdict

        return out | {
            "status": self.reporter.run(work, groups, [g.members for g in groups], threads, "Kriging slices")
        }
