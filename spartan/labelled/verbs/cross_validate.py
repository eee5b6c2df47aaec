"""The verb `cross_validate`."""

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from spartan.core.adapt import validation
from spartan.core.space.sample import Group
from spartan.core.status import Verdict
from spartan.declaring import with_defaults
from spartan.errors import InputError
from spartan.keywords import ValidateKeywords
from spartan.labelled.engine.broadcast import in_order, map_slices
from spartan.labelled.engine.plan import Operand, Output, Part, Plan
from spartan.labelled.engine.slices import Geometry, Reporter
from spartan.labelled.engine.tiles import with_work
from spartan.labelled.inputs.coordinates import Labelled, listing
from spartan.labelled.inputs.model_operands import Decoder
from spartan.labelled.inputs.numeric import as_count
from spartan.labelled.inputs.observed import observe
from spartan.labelled.inputs.outliers import Outliers
from spartan.labelled.inputs.units import unit_of
from spartan.labelled.results.attributes import assemble
from spartan.labelled.results.placing import map_result
from spartan.labelled.verbs.calls import verb
from spartan.labelled.verbs.datasets import over_variables
from spartan.labelled.verbs.fit import model_of
from spartan.labelled.verbs.krige import as_neighbours

PER_POINT = ("prediction", "standard_error", "error")
SCORES = ("rmse", "mae", "crps", "coverage95", "mre", "mare")
# The bytes that the work takes for each point, as measured.
WORK = 360
# Instants this many steps apart say little of each other, so they are held out together, and the time goes
# as the record's length and not as its square. It is a prime that no usual cycle is a multiple of.
INSTANTS_APART = 47


@verb(ValidateKeywords)
@over_variables
def cross_validate(data: Labelled, **keywords: Unpack[ValidateKeywords]) -> xr.Dataset:
    """Predict each datum from the others, and score the predictions.

    The covariance parameters are not refitted for each fold: they come from `model`, or from one fit to all
    the data. The mean and the trend are estimated again.

    Parameters
    ----------
    data : DataArray or Dataset
        Values with one to three spatial coordinates. Every other dimension is an ensemble.

    Returns
    -------
    Dataset
        `prediction`, `standard_error`, `error` (prediction minus observation) and `outlier` for each point;
        `rmse`, `mae`, `crps`, `coverage95`, `status`, and the paper's `mre` and `mare`, which leave out
        zeros. Censored values and dropped outliers are not scored.

    Raises
    ------
    InputError
        If the spatial coordinates cannot be found, a value or a keyword is bad, or the data allow no answer.
        In an ensemble, a slice that allows none gets NaN and a `status`.
        Also if `folds` names no coordinate, or the model does not describe the data.

    See Also
    --------
    fit : Fit once, to compare settings or to use the model again.
    plot.validation : Draw the result.

    Examples
    --------
    >>> rain = spartan.datasets.rainfall()[:300]
    >>> bool(spartan.cross_validate(rain, folds=10).rmse < rain.std())
    True
    """
    asked = with_defaults(ValidateKeywords, keywords)
    folds, neighbours = asked["folds"], as_neighbours(asked["neighbours"])
    labelled = isinstance(folds, str)
    count = (
        None if folds is None or labelled else as_count(folds, "folds", 2, "None, a coordinate's name or ")
    )
    observed = observe(data, asked["model"], keywords)
    data, located = observed.data, observed.located
    labels = _fold_labels(data, folds) if isinstance(folds, str) else xr.Variable((), 0.0)
    if labelled and folds == located.time:
        labels = _together(located.times[0])
    given = replace(model_of(observed), outliers=observed.keywords["outliers"])
    operands = {**observed.operands, **given.operands(), "folds": Operand([labels], "sample")}
    outputs = dict.fromkeys(PER_POINT, Output(("sample",))) | dict.fromkeys(SCORES, Output())
    outputs["outlier"] = Output(("sample",), np.bool_)
    outputs["status"] = Output(dtype=np.int8)
    plan = Plan(located.ensemble, {"sample": located.space()} | given.spaces(), operands, outputs, work=WORK)
    task = _Validate(
        located.geometry, given.decoder, count, labelled, neighbours, observed.reporter, observed.outliers
    )
    variables = in_order(map_slices(task, with_work(plan, located.geometry), asked["threads"]), data.dims)
    result = assemble(variables, located.coords_within(data.dims), unit_of(data), located.length_unit)
    return map_result(result, (*PER_POINT, "outlier"), data, located)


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


def _together(times: xr.Variable) -> xr.Variable:
    """Return folds that each hold out whole instants, far apart."""
    data = times.data
    if times.chunks is not None:
        return times.copy(data=data.rechunk(-1).map_blocks(_interleaved, dtype=float))
    return times.copy(data=_interleaved(data))


def _interleaved(times: np.ndarray) -> np.ndarray:
    ranks = np.unique(times, return_inverse=True)[1].reshape(times.shape)
    return np.where(np.isnan(times), np.nan, ranks % INSTANTS_APART)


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
    outliers: Outliers

    def __call__(self, parts: dict[str, Part], threads: int) -> dict[str, np.ndarray]:
        slices, points = len(parts["values"].rows), parts["values"].table.shape[2]
        groups = list(self.geometry.groups(parts, self.decoder.labels(parts), parts["folds"].rows))
        out = {
            name: np.full((slices, points) if name in PER_POINT else slices, np.nan)
            for name in PER_POINT + SCORES
        }
        out["outlier"] = np.zeros((slices, points), bool)

        def work(group: Group, threads: int) -> Verdict:
            field, verdict = self.decoder.field(parts, group.members[0])
            folds = parts["folds"][group.members[0]][0, group.rows] if self.labelled else self.count
            found, own = validation.cross_validate(group.sample, field, folds, self.neighbours, threads)
            for name, array in found.items():
                out[name][
                    np.ix_(group.members, np.arange(points)[group.rows]) if array.ndim > 1 else group.members
                ] = array
            if field.adaptation.outliers != "keep":
                own |= self.outliers.in_group(group, found["outlier"])
            return verdict | own

        return out | {
            "status": self.reporter.run(
                work, groups, [g.members for g in groups], threads, "Validating slices"
            )
        }
