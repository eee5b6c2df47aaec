"""The verb `cross_validate`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spartan.core.predict import validation
from spartan.core.space.sample import Group
from spartan.core.status import Verdict
from spartan.errors import InputError
from spartan.labelled.engine.broadcast import map_slices
from spartan.labelled.engine.plan import Operand, Output, Part, Plan
from spartan.labelled.engine.slices import Geometry, Reporter
from spartan.labelled.inputs.coordinates import Labelled, Names, listing
from spartan.labelled.inputs.numeric import as_count
from spartan.labelled.inputs.units import unit_of
from spartan.labelled.results.attributes import assemble, map_result
from spartan.labelled.results.decoder import Decoder
from spartan.labelled.verbs.datasets import over_variables
from spartan.labelled.verbs.fit import resolve
from spartan.labelled.verbs.krige import as_neighbours

PER_POINT = ("prediction", "standard_error", "error")
SCORES = ("rmse", "mae", "crps", "coverage95", "mre", "mare")


@over_variables
def cross_validate(
    data: Labelled,
    *,
    model: Any = None,
    folds: int | str | None = None,
    neighbours: str | int = "auto",
    coords: Names = None,
    dim: Names = None,
    threads: int | None = None,
    **fit_keywords: Any,
) -> xr.Dataset:
    """Predict each datum from the others, and score the predictions.

    The covariance parameters are not refitted for each fold: they come from `model`, or from one fit to all
    the data. The mean and the trend are estimated again.

    Parameters
    ----------
    data : DataArray or Dataset
        Values with one to three spatial coordinates. Every other dimension is an ensemble.
    folds : int or str, optional
        None leaves one point out at a time. A count deals the points into so many random folds, the same ones
        on every run. A name is a coordinate that labels the folds; points with no label are never left out.
    model, neighbours, coords, dim, threads, **fit_keywords
        As for `krige`.

    Returns
    -------
    Dataset
        `prediction`, `standard_error` and `error` (prediction minus observation) for each point; `rmse`,
        `mae`, `crps`, `coverage95`, `status`, and the paper's `mre` and `mare`, which leave out zeros.
    """
    neighbours, labelled = as_neighbours(neighbours), isinstance(folds, str)
    count = (
        None if folds is None or labelled else as_count(folds, "folds", 2, "None, a coordinate's name or ")
    )
    labels = _fold_labels(data, folds) if isinstance(folds, str) else xr.Variable((), 0.0)
    located, given, reporter = resolve(data, model, fit_keywords, coords=coords, dim=dim, threads=threads)
    operands = located.operands() | {"model": given.operand(), "folds": Operand([labels], "sample")}
    outputs = dict.fromkeys(PER_POINT, Output(("sample",))) | dict.fromkeys(SCORES, Output())
    plan = Plan(
        located.ensemble, {"sample": located.space()}, operands, outputs | {"status": Output(dtype=np.int8)}
    )
    variables = map_slices(
        _Validate(located.geometry, given.decoder, count, labelled, neighbours, reporter), plan, threads
    )
    assert isinstance(data, xr.DataArray)
    result = assemble(variables, located.coords_within(data.dims), unit_of(data), located.length_unit)
    return map_result(result, PER_POINT, data, data).transpose(*data.dims)


def _fold_labels(data: Labelled, name: str) -> xr.Variable:
    if name not in getattr(data, "coords", ()):
        raise InputError(
            f"folds names {name}, but the coordinates are: {listing(getattr(data, 'coords', ()))}."
        )
    labels = data[name].variable
    return xr.Variable(
        labels.dims,
        _numbered(labels.data)
        if labels.chunks is None
        else labels.data.rechunk(-1).map_blocks(_numbered, dtype=float),
    )


def _numbered(labels: np.ndarray) -> np.ndarray:
    codes = pd.factorize(np.ravel(labels))[0].reshape(np.shape(labels))
    return np.where(codes < 0, np.nan, codes)


@dataclass(frozen=True)
class _Validate:
    geometry: Geometry
    decoder: Decoder
    count: int | None
    labelled: bool
    neighbours: str | int
    reporter: Reporter

    def __call__(self, parts: dict[str, Part], threads: int) -> dict[str, np.ndarray]:
        slices, points = len(parts["values"].rows), parts["values"].table.shape[2]
        groups = list(self.geometry.groups(parts, self.decoder.labels(parts["model"]), parts["folds"].rows))
        out = {
            name: np.full((slices, points) if name in PER_POINT else slices, np.nan)
            for name in PER_POINT + SCORES
        }

        def work(group: Group, threads: int) -> Verdict:
            field, verdict = self.decoder.field(parts["model"][group.members[0]])
            folds = parts["folds"][group.members[0]][0, group.rows] if self.labelled else self.count
            found, own = validation.cross_validate(group.sample, field, folds, self.neighbours, threads)
            for name, array in found.items():
                out[name][
                    np.ix_(group.members, np.arange(points)[group.rows])
                    if name in PER_POINT
                    else group.members
                ] = array
            return verdict | own

        return out | {
            "status": self.reporter.run(
                work, groups, [g.members for g in groups], threads, "Validating slices"
            )
        }
