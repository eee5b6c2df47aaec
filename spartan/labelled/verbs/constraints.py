"""The verb `constraints`."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import xarray as xr

from spartan.core.constraints.estimators import (
    CURVATURE_VERDICTS,
    FEWEST_POINTS,
    Estimator,
    sample_constraints,
)
from spartan.core.options import changed
from spartan.core.runtime.threads import map_blocks
from spartan.core.space.sample import Group, require_points
from spartan.core.space.trend import Trend
from spartan.core.status import Hopeless, Status, Verdict
from spartan.declaring import with_defaults
from spartan.errors import warn
from spartan.keywords import ConstraintKeywords
from spartan.labelled.engine.broadcast import map_slices
from spartan.labelled.engine.plan import Output, Part, Plan
from spartan.labelled.engine.slices import Geometry, Reporter
from spartan.labelled.inputs.columns import column_operands
from spartan.labelled.inputs.coordinates import Labelled, listing
from spartan.labelled.inputs.likely_mistakes import check_data
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.units import unit_of
from spartan.labelled.results.attributes import assemble
from spartan.labelled.verbs.calls import verb
from spartan.labelled.verbs.datasets import over_variables

CONSTRAINTS = ["S0", "S1", "S2", "phi1", "phi2", "step", "h1", "h2", "mu1", "mu2", "mean"]
COUNTS = {"n": Output(dtype=np.int64), "status": Output(dtype=np.int8)}
CONSTANT = Verdict(Status.CONSTANT_FIELD, "The field is constant.")
ONLY_ERRORS = (
    "The stated errors are as large as the differences between neighbours, so they leave no constraints of a "
    "field. Is error= a standard deviation, in the unit of the values?"
)

Outcome = tuple[Verdict | Hopeless, np.ndarray]
"""How the work ended, and for which members."""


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
        count = len(parts["values"].rows)
        out = {name: np.full(count, np.nan) for name in CONSTRAINTS} | {"n": np.zeros(count, np.int64)}

        def work(group: Group, threads: int) -> list[Outcome]:
            out["n"][group.members] = len(group.sample)
            require_points(group.sample, FEWEST_POINTS, "Estimating the constraints")
            whole = sample_constraints([group.sample], self.estimator, threads)
            found, refused = whole.less_own_errors(), whole.own_share() >= 1
            S1, S2 = found.phi1 / found.step**2, found.phi2 / found.step**2 / found.step**2
            named = vars(found) | {"S1": S1, "S2": S2}
            for name in CONSTRAINTS:
                out[name][group.members] = np.where(refused, np.nan, named[name])
            kinds = np.where(refused, -1, np.where(found.S0 == 0, -2, found.curvature()))
            endings = *CURVATURE_VERDICTS, CONSTANT, Hopeless(ONLY_ERRORS, Status.UNDEFINED_CONSTRAINTS)
            return [(endings[kind], group.members[kinds == kind]) for kind in set(kinds.tolist())]

        task = "Estimating constraints"
        outcomes = map_groups(work, self.geometry.groups(parts), threads, task)
        jobs, members = [ending for ending, _ in outcomes], [members for _, members in outcomes]
        return out | {"status": self.reporter.run(lambda job, _: concluded(job), jobs, members, 1, "")}


def map_groups(
    work: Callable[[Group, int], list[Outcome]], groups: Iterable[Group], threads: int, task: str
) -> list[Outcome]:
    """Work on each group of members that share their sites. Many groups take a thread each."""
    waiting = dict(enumerate(groups))
    outer = threads if len(waiting) >= 2 * threads else 1

    def attempt(block: slice) -> list[Outcome]:
        # A group that is done is let go, with what is remembered of its sites.
        group = waiting.pop(block.start)
        try:
            return work(group, threads // outer)
        except Hopeless as error:
            return [(error.with_traceback(None), group.members)]

    outcomes = itertools.chain(*map_blocks(attempt, len(waiting), 1, outer, task))
    return sorted(outcomes, key=lambda outcome: outcome[1][0])


def concluded(ending: Verdict | Hopeless) -> Verdict:
    """Return a verdict, or raise the error that stands in its place."""
    if isinstance(ending, Hopeless):
        raise ending
    return ending
