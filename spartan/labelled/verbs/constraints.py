"""The verb `constraints`."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from spartan.core.constraints.estimators import Estimator, sample_constraints
from spartan.core.space.trend import Trend
from spartan.core.status import Verdict
from spartan.labelled.engine.broadcast import map_slices
from spartan.labelled.engine.plan import Output, Part, Plan
from spartan.labelled.engine.slices import Geometry, Reporter
from spartan.labelled.inputs.coordinates import Labelled, Names
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.units import unit_of
from spartan.labelled.results.attributes import assemble
from spartan.labelled.verbs.datasets import over_variables

CONSTRAINTS = ["S0", "S1", "S2", "phi1", "phi2", "step", "h1", "h2", "mu1", "mu2", "mean"]
COUNTS = {"n": Output(dtype=np.int64), "status": Output(dtype=np.int8)}


@over_variables
def constraints(
    data: Labelled,
    *,
    kernel: str = "triangular",
    step: str | float = "neighbours",
    bandwidth: str = "asymptotic",
    decluster: bool = False,
    coords: Names = None,
    dim: Names = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Estimate the paper's sample constraints: variance, generalised gradient and generalised curvature.

    Parameters
    ----------
    data : DataArray or Dataset
        Values with one to three spatial coordinates. Every other dimension is an ensemble.
    kernel : {"triangular", "quadratic", "gaussian", "tricube"}
        The weight of a pair by its distance.
    step : {"neighbours", "delaunay", "median", "rms", "lattice"} or float
        The step a: the paper's power mean over near neighbours or over Delaunay edges, the neighbours' median
        or root mean square, a regular grid's spacing with finite differences, or a length.
    bandwidth : {"asymptotic", "solve"}
        Take the bandwidths from the kernel's moments, or solve the consistency equations on the sample.
    decluster : bool
        Weight the mean and the variance by cell declustering.
    coords : sequence of str, optional
        The spatial coordinates, if they cannot be found from attributes and names.
    dim : str or sequence of str, optional
        The sample dimensions, if the locations also change along an ensemble dimension.
    threads : int, optional
        By default every core that the process may use, and one inside a dask task.

    Returns
    -------
    Dataset
        `S0`, `S1`, `S2`, `phi1`, `phi2`, `step`, `h1`, `h2`, `mu1`, `mu2`, `mean`, `n` and `status`.
    """
    located = Located.data(data, coords, dim, Trend())
    task = _Constraints(
        located.geometry,
        Estimator(kernel, step, bandwidth, decluster),
        Reporter.of_call(not located.ensemble),
    )
    outputs = dict.fromkeys(CONSTRAINTS, Output()) | COUNTS
    variables = map_slices(
        task, Plan(located.ensemble, {"sample": located.space()}, located.operands(), outputs), threads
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
