"""The verbs `krige` and `fill_gaps`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.arrays import Floats
from spartan.core.geometry import Sites
from spartan.core.kriging import Predictor, pin
from spartan.core.replicates import merge_poles
from spartan.core.sample import Group
from spartan.core.status import Verdict
from spartan.errors import InputError
from spartan.labelled.attributes import assemble, map_result
from spartan.labelled.broadcast import Operand, Output, Part, Plan, Space, map_slices
from spartan.labelled.coordinates import Labelled, Names, listing
from spartan.labelled.datasets import over_variables
from spartan.labelled.fits import Decoder
from spartan.labelled.fitting import resolve
from spartan.labelled.inputs import Located, as_trend, require_same_labels, target_of
from spartan.labelled.numeric import as_count, as_float
from spartan.labelled.slices import Geometry, Reporter
from spartan.labelled.units import unit_of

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
        Split the target into dask chunks, which makes the result lazy.
    coords, dim, threads
        As for `constraints`.
    **fit_keywords
        The keywords of `fit`. Beside a `Model`, `trend` and ``transform="log"`` still apply.

    Returns
    -------
    Dataset
        `prediction`, `standard_error` (with the nugget), `field_standard_error` (without) and `status`.
    """
    neighbours, levels = as_neighbours(neighbours), _as_levels(quantiles)
    # A wrong target is refused before the fit that would be wasted on it.
    if model is None:
        target_of(Located.data(data, coords, dim, as_trend(fit_keywords.get("trend"))), target, coords).sites(
            "target"
        )
    located, given, reporter = resolve(data, model, fit_keywords, coords=coords, dim=dim, threads=threads)
    where = target_of(located, target, coords)
    wishes = _target_chunks(where, chunks)
    spaces = {"sample": located.space(), "target": where.space(wishes), "level": _level_space(levels)}
    operands = located.operands() | {"model": given.operand(), "targets": where.sites("target")}
    plan = Plan(located.ensemble, spaces, operands, _outputs("target", levels), lazy=bool(wishes))
    variables = map_slices(
        _Krige(located.geometry, given.decoder, neighbours, bool(exact), levels, reporter), plan, threads
    )
    return _label(
        variables, where.result_coords(located.coords_within(located.ensemble)), located, levels, target
    )


@over_variables
def fill_gaps(
    data: Labelled,
    *,
    model: Any = None,
    where: xr.DataArray | None = None,
    neighbours: str | int = "auto",
    quantiles: Sequence[float] | None = None,
    coords: Names = None,
    dim: Names = None,
    threads: int | None = None,
    **fit_keywords: Any,
) -> xr.Dataset:
    """Fill the missing cells by kriging. Observed cells stay as they are, with errors of zero.

    Parameters
    ----------
    data : DataArray or Dataset
        A grid, or any other data, with NaN in its gaps.
    where : DataArray of bool, optional
        The cells that may be filled, such as sea but not land. Other gaps stay NaN.
    model, neighbours, quantiles, coords, dim, threads, **fit_keywords
        As for `krige`.

    Returns
    -------
    Dataset
        The variables of `krige`, with the dimensions of the data.
    """
    neighbours, levels = as_neighbours(neighbours), _as_levels(quantiles)
    mask = _as_mask(where, data)
    located, given, reporter = resolve(data, model, fit_keywords, coords=coords, dim=dim, threads=threads)
    operands = located.operands() | {"model": given.operand(), "where": Operand([mask], "sample")}
    spaces = {"sample": located.space(), "level": _level_space(levels)}
    task = _Fill(located.geometry, given.decoder, neighbours, False, levels, reporter)
    variables = map_slices(
        task, Plan(located.ensemble, spaces, operands, _outputs("sample", levels)), threads
    )
    return _label(variables, located.coords_within(data.dims), located, levels).transpose(..., *data.dims)


def as_neighbours(neighbours: Any) -> str | int:
    """Read the `neighbours` keyword."""
    if isinstance(neighbours, str) and neighbours in ("auto", "all"):
        return neighbours
    return as_count(neighbours, "neighbours", other='"auto", "all" or ')


def _as_levels(quantiles: Any) -> Floats | None:
    if quantiles is None:
        return None
    levels = np.atleast_1d(as_float(quantiles, "quantiles"))
    if levels.ndim > 1 or not levels.size or not ((levels > 0) & (levels < 1)).all():
        raise InputError(
            f"quantiles must be levels strictly between 0 and 1, such as [0.05, 0.95], not {quantiles}."
        )
    return levels


def _as_mask(where: Any, data: Labelled) -> xr.Variable:
    if where is None:
        return xr.Variable((), True)
    if not isinstance(where, xr.DataArray) or where.dtype.kind not in "biuf":
        raise InputError("where must be a boolean DataArray that is true at the cells to fill.")
    if not set(where.dims) <= set(getattr(data, "dims", ())):
        raise InputError(
            f"where has the dimensions ({listing(where.dims)}), but the data have ({listing(data.dims)})."
        )
    require_same_labels(where, data, where.dims, ("where", "the data"))
    return where.variable > 0


def _target_chunks(target: Located, chunks: Any) -> dict[Hashable, Any]:
    """Return the chunks asked for, or else those of a target that dask backs."""
    dims = target.layout.sample_dims
    if chunks is None:
        return target.own_chunks()
    wishes = dict(chunks) if isinstance(chunks, Mapping) else dict.fromkeys(dims, chunks)
    if unknown := set(wishes) - set(dims):
        raise InputError(
            f"chunks names {listing(unknown)}, but the target's dimensions are: {listing(dims)}."
        )
    return dict.fromkeys(dims, "auto") | {
        d: n if n in ("auto", -1) else as_count(n, "chunks") for d, n in wishes.items()
    }


def _level_space(levels: Floats | None) -> Space:
    return Space({} if levels is None else {"quantile": len(levels)})


def _outputs(space: str, levels: Floats | None) -> dict[str, Output]:
    quantiles = {} if levels is None else {"quantiles": Output(("level", space))}
    return dict.fromkeys(MAPS, Output((space,))) | quantiles | {"status": Output(dtype=np.int8)}


def _label(
    variables: dict[str, xr.Variable],
    coords: dict[Hashable, xr.Variable],
    data: Located,
    levels: Floats | None,
    *more: Labelled,
) -> xr.Dataset:
    assert isinstance(data.source, xr.DataArray)
    if levels is not None:
        coords["quantile"] = xr.Variable(
            "quantile", levels, {"long_name": "level of the quantile", "units": "1"}
        )
    result = assemble(variables, coords, unit_of(data.source), data.length_unit)
    return map_result(result, set(variables) - {"status"}, data.source, *more, data.source)


@dataclass(frozen=True)
class _Krige:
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


class _Fill(_Krige):
    def __call__(self, parts: dict[str, Part], threads: int) -> dict[str, np.ndarray]:
        values = parts["values"]
        gaps = np.packbits(np.isnan(values.table[:, 0]), axis=1)
        patterns = np.unique([row.tobytes() + b"." for row in gaps], return_inverse=True)[1][values.rows]
        groups = list(
            self.geometry.groups(parts, self.decoder.labels(parts["model"]), parts["where"].rows, patterns)
        )
        out = self.blank(len(values.rows), values.table.shape[2])

        def work(group: Group, threads: int) -> Verdict:
            first, observed = group.members[0], ~np.isnan(values[group.members[0]][0])
            for member in group.members:
                pin(
                    {name: array[member : member + 1] for name, array in out.items()},
                    observed,
                    values[member][:, observed],
                )
            cells = np.flatnonzero(~observed & parts["where"][first][0])
            own = self.blank(len(group.members), len(cells))
            targets = self.geometry.sites(parts["sites"], first)[cells]
            verdict = self.predict(group, parts["model"][first], targets, own, threads)
            for name, array in own.items():
                for member, filled in zip(group.members, array, strict=True):
                    out[name][member][..., cells] = filled
            return verdict

        return out | {
            "status": self.reporter.run(work, groups, [g.members for g in groups], threads, "Filling slices")
        }
