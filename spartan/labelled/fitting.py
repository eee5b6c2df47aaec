"""The verbs `constraints` and `fit`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spartan.core import fitting
from spartan.core.constraints import Estimator, sample_constraints
from spartan.core.options import FitOptions, held_parameters
from spartan.core.sample import Sample
from spartan.core.status import Verdict
from spartan.core.trend import Trend
from spartan.errors import InputError
from spartan.labelled.attributes import assemble
from spartan.labelled.broadcast import Output, Part, Plan, map_slices
from spartan.labelled.coordinates import Labelled, Names, as_names, listing
from spartan.labelled.datasets import over_variables
from spartan.labelled.fits import Given, fit_dataset, fit_row, fit_variables
from spartan.labelled.inputs import Located, as_trend
from spartan.labelled.slices import Geometry, Reporter
from spartan.labelled.units import unit_of

CONSTRAINTS = ["S0", "S1", "S2", "phi1", "phi2", "step", "h1", "h2", "mu1", "mu2", "mean"]
_COUNTS = {"n": Output(dtype=np.int64), "status": Output(dtype=np.int8)}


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
    outputs = dict.fromkeys(CONSTRAINTS, Output()) | _COUNTS
    variables = map_slices(
        task, Plan(located.ensemble, {"sample": located.space()}, located.operands(), outputs), threads
    )
    assert isinstance(data, xr.DataArray)
    return assemble(variables, located.coords_within(located.ensemble), unit_of(data), located.length_unit)


@over_variables
def fit(
    data: Labelled,
    *,
    method: str = "likelihood",
    nugget: str | float = "auto",
    anisotropy: str | None = "auto",
    trend: Names = None,
    transform: str | None = None,
    fixed: Mapping[str, float] | None = None,
    pool: Names = None,
    kernel: str = "triangular",
    step: str | float = "neighbours",
    bandwidth: str = "asymptotic",
    decluster: bool = False,
    beta: float = 1,
    vecchia_neighbours: int | None = None,
    coords: Names = None,
    dim: Names = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Fit the Spartan model to each slice of the data.

    Parameters
    ----------
    data : DataArray or Dataset
        Values with one to three spatial coordinates. Every other dimension is an ensemble.
    method : {"likelihood", "constraints"}
        A penalised restricted likelihood, or the paper's match of constraints.
    nugget : "auto" or float
        Estimate the variance of the noise, or hold it.
    anisotropy : "auto" or None
        Estimate the ratio, the angle and in three dimensions the vertical ratio, or assume isotropy.
    trend : "linear" or list of str, optional
        Coordinates on which the mean depends linearly, such as ``["linear", "elevation"]``.
    transform : {"log", "box-cox"}, optional
        Fit the field behind positive, skewed values.
    fixed : mapping, optional
        Parameters to hold, such as ``{"eta1": 2, "kc": np.inf}``.
    pool : str or sequence of str, optional
        Ensemble dimensions whose slices share one model. Each keeps a mean and a trend of its own.
    kernel, step, bandwidth, decluster
        As for `constraints`. They apply to ``method="constraints"``.
    beta : float
        The root taken of each ratio in the paper's distance Φ.
    vecchia_neighbours : int, optional
        The neighbours on which the likelihood conditions each point. With all the others, it is exact.
    coords, dim, threads
        As for `constraints`.

    Returns
    -------
    Dataset
        The parameters with their standard errors, `variance`, `mean`, `distance`, `log_likelihood`, `n` and
        `status`. Saved with ``to_netcdf`` or ``to_zarr``, it is the model file.
    """
    located = Located.data(data, coords, dim, as_trend(trend))
    held = held_parameters(fixed, nugget, located.geometry.dim, method)
    estimator = Estimator(kernel, step, bandwidth, decluster)
    options = FitOptions(
        method, anisotropy, located.trend, transform, held, estimator, beta, vecchia_neighbours
    )
    if unknown := [name for name in as_names(pool) if name not in located.ensemble]:
        raise InputError(
            f"Cannot pool over {listing(unknown)}; the ensemble dimensions are: {listing(located.ensemble)}."
        )
    pooled = {name: size for name, size in located.ensemble.items() if name in as_names(pool)}
    kept = {name: size for name, size in located.ensemble.items() if name not in pooled}
    if 0 in pooled.values():
        raise InputError(f"There are no valid values: {listing(pooled)} holds no slices to pool.")
    names = fit_variables(options, located)
    task = _Fit(located.geometry, options, names, math.prod(pooled.values()), Reporter.of_call(not kept))
    plan = Plan(
        kept,
        {"sample": located.space()},
        located.operands(),
        dict.fromkeys(names, Output()) | _COUNTS,
        pooled,
    )
    return fit_dataset(map_slices(task, plan, threads), located, options, kept)


def resolve(
    data: Any, model: Any, keywords: dict[str, Any], **shared: Any
) -> tuple[Located, Given, Reporter]:
    """Return data with their model, which is fitted now if there is none. `shared` are coords, dim and threads."""
    with Reporter.one_call() as token:
        if model is None:
            model, keywords = fit(data, **keywords, **shared), {}
    if unknown := set(keywords) - set(fit.__wrapped__.__kwdefaults__):  # type: ignore[attr-defined]
        raise TypeError(f"Unexpected keyword argument: {listing(sorted(unknown))}.")
    if idle := set(keywords) - {"trend", "transform"}:
        raise InputError(
            f"{listing(sorted(idle))} would only apply to a fit, but a model was given. Leave one out."
        )
    given = Given.of(model, **keywords)
    coords = shared["coords"]
    if coords is None and given.coords and set(given.coords) <= set(getattr(data, "coords", ())):
        coords = given.coords if not _finds_more(data, given.coords) else None
    located = Located.data(data, coords, shared["dim"], given.trend)
    given.require_match(located)
    return located, given, Reporter(not located.ensemble, token)


def _finds_more(data: Labelled, names: tuple[str, ...]) -> bool:
    """Say whether the data plainly have spatial coordinates besides these."""
    try:
        return set(Located.data(data, None, None, Trend()).layout.coords) > set(names)
    except InputError:
        return False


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


@dataclass(frozen=True)
class _Fit:
    geometry: Geometry
    options: FitOptions
    names: list[str]
    replicates: int
    reporter: Reporter

    def __call__(self, parts: dict[str, Part], threads: int) -> dict[str, np.ndarray]:
        pools = np.arange(len(parts["values"].rows)).reshape(-1, self.replicates)
        table, counts = np.full((len(pools), len(self.names)), np.nan), np.zeros(len(pools), np.int64)

        def work(slot: int, threads: int) -> Verdict:
            samples: list[Sample] = [
                group.sample for group in self.geometry.groups(parts, members=pools[slot])
            ]
            counts[slot] = sum(sample.values.size for sample in samples)
            found = fitting.fit(samples, self.options, threads)
            table[slot], counts[slot] = fit_row(found, self.names), found.n
            return found.verdict

        status = self.reporter.run(
            work, range(len(pools)), list(np.arange(len(pools))[:, None]), threads, "Fitting"
        )
        return dict(zip(self.names, table.T, strict=True)) | {"n": counts, "status": status}
