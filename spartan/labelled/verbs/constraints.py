"""The verb `constraints`."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import xarray as xr

from spartan.core.constraints.estimators import Estimator, sample_constraints
from spartan.core.fit.options import changed
from spartan.core.space.trend import Trend
from spartan.core.status import Verdict
from spartan.declaring import with_defaults
from spartan.errors import warn
from spartan.keywords import ConstraintKeywords
from spartan.labelled.engine.broadcast import map_slices
from spartan.labelled.engine.plan import Output, Part, Plan
from spartan.labelled.engine.slices import Geometry, Reporter
from spartan.labelled.inputs.columns import column_operands
from spartan.labelled.inputs.coordinates import Labelled, listing
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.slips import check_data
from spartan.labelled.inputs.units import unit_of
from spartan.labelled.results.attributes import assemble
from spartan.labelled.verbs.calls import verb
from spartan.labelled.verbs.datasets import over_variables

CONSTRAINTS = ["S0", "S1", "S2", "phi1", "phi2", "step", "h1", "h2", "mu1", "mu2", "mean"]
COUNTS = {"n": Output(dtype=np.int64), "status": Output(dtype=np.int8)}


@verb(ConstraintKeywords)
@over_variables
def constraints(data: Labelled, **keywords: Unpack[ConstraintKeywords]) -> xr.Dataset:
    """Estimate the paper's sample constraints: variance, generalised gradient and generalised curvature.

    Parameters
    ----------
    data : DataArray or Dataset
        Values with one to three spatial coordinates. Every other dimension is an ensemble.

    Returns
    -------
    Dataset
        `S0`, `S1`, `S2`, `phi1`, `phi2`, `step`, `h1`, `h2`, `mu1`, `mu2`, `mean`, `n` and `status`.

    Raises
    ------
    InputError
        If the spatial coordinates cannot be found, a value or a keyword is bad, or the data allow no answer.
        In an ensemble, a slice that allows none gets NaN and a `status`.

    See Also
    --------
    fit : With ``method="constraints"``, the model whose own constraints match these.

    Examples
    --------
    >>> rain = spartan.datasets.rainfall()[:300]
    >>> found = spartan.constraints(rain)
    >>> int(found.n), found.step.units
    (300, 'km')
    """
    asked = with_defaults(ConstraintKeywords, keywords)
    located = Located.data(data, asked["coords"], asked["dim"], Trend())
    located.require_level("The constraints")
    estimator = Estimator(asked["kernel"], asked["step"], asked["bandwidth"], asked["decluster"])
    if estimator.step == "lattice" and (idle := changed(asked, ["kernel", "bandwidth"])):
        warn(f'{listing(idle)} {"have" if idle[1:] else "has"} no effect with step="lattice".')
    operands = located.operands() | column_operands(located, asked)
    check_data(located)
    task = _Constraints(located.geometry, estimator, Reporter.of_call(not located.ensemble))
    outputs = dict.fromkeys(CONSTRAINTS, Output()) | COUNTS
    variables = map_slices(
        task,
        Plan(located.ensemble, {"sample": located.space()}, operands, outputs),
        asked["threads"],
    )
    assert isinstance(data, xr.DataArray)
    return assemble(variables, located.coords_within(located.ensemble), unit_of(data), located.length_unit)


@dataclass(frozen=True)
class _Constraints:
    geometry: Geometry
    estimator: Estimator
    reporter: Reporter

    def __call__(self, parts: dict[str, Part], threads: int) -> dict[str, np.ndarray]:
        members = np.arange(len(parts["values"].rows))[:, None]
        table, counts = np.full((len(members), len(CONSTRAINTS)), np.nan), np.zeros(len(members), np.int64)

        def work(member: np.ndarray, threads: int) -> Verdict:
            (group,) = self.geometry.groups(parts, members=member)
            counts[member] = len(group.sample)
            found, verdict = sample_constraints(group.sample, self.estimator, threads)
            table[member] = [found[name] for name in CONSTRAINTS]
            return verdict

        status = self.reporter.run(work, list(members), list(members), threads, "Estimating constraints")
        return dict(zip(CONSTRAINTS, table.T, strict=True)) | {"n": counts, "status": status}
