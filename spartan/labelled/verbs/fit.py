"""The verb `fit`, and the model that the other verbs are given or fit for themselves."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.constraints.estimators import Estimator
from spartan.core.fit import fitting
from spartan.core.fit.options import FitOptions, held_parameters
from spartan.core.space.sample import Sample
from spartan.core.status import Verdict
from spartan.errors import InputError
from spartan.labelled.engine.broadcast import map_slices
from spartan.labelled.engine.plan import Output, Part, Plan
from spartan.labelled.engine.slices import Geometry, Reporter
from spartan.labelled.inputs.coordinates import Labelled, Names, as_names, listing
from spartan.labelled.inputs.located import Located, as_trend
from spartan.labelled.inputs.supplied import Supplied, own_fit
from spartan.labelled.results.fits import fit_dataset, fit_row, fit_variables
from spartan.labelled.verbs.constraints import COUNTS
from spartan.labelled.verbs.datasets import over_variables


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
    pooled: dict[Hashable, int] = {
        name: size for name, size in located.ensemble.items() if name in as_names(pool)
    }
    kept = {name: size for name, size in located.ensemble.items() if name not in pooled}
    if 0 in pooled.values():
        raise InputError(f"There are no valid values: {listing(pooled)} holds no slices to pool.")
    names = fit_variables(options, located)
    task = _Fit(located.geometry, options, names, math.prod(pooled.values()), Reporter.of_call(not kept))
    plan = Plan(
        kept,
        {"sample": located.space()},
        located.operands(),
        dict.fromkeys(names, Output()) | COUNTS,
        pooled,
    )
    return fit_dataset(map_slices(task, plan, threads), located, options, kept)


def resolve(
    data: Any, model: Any, keywords: dict[str, Any], **shared: Any
) -> tuple[Located, Supplied, Reporter]:
    """Return data with their model, fitted now if there is none. `shared` are coords, dim and threads."""
    with Reporter.one_call() as token:
        if model is None:
            model, keywords = fit(data, **keywords, **shared), {}
    if unknown := set(keywords) - set(fit.__wrapped__.__kwdefaults__):  # type: ignore[attr-defined]
        raise TypeError(f"Unexpected keyword argument: {listing(sorted(unknown))}.")
    if idle := set(keywords) - {"trend", "transform"}:
        raise InputError(
            f"{listing(sorted(idle))} would only apply to a fit, but a model was given. Leave one out."
        )
    given = Supplied.of(own_fit(model, getattr(data, "name", None)), **keywords)
    coords = given.coords_in(data) if shared["coords"] is None else shared["coords"]
    located = Located.data(data, coords, shared["dim"], given.trend)
    given.require_match(located)
    return located, given, Reporter(not located.ensemble, token)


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
