"""The verb `fit`, and the model that the other verbs are given or fit for themselves."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import xarray as xr

from spartan.core.adapt import fitting
from spartan.core.fit.by_constraints import fit_members, is_exact
from spartan.core.fit.saved import Form, fit_values
from spartan.core.options import FitOptions
from spartan.core.space.sample import Group
from spartan.core.status import Verdict
from spartan.keywords import FitKeywords
from spartan.labelled.engine.broadcast import map_slices
from spartan.labelled.engine.plan import Output, Part, Plan
from spartan.labelled.engine.sampling import fair_sample
from spartan.labelled.engine.slices import Geometry, Reporter
from spartan.labelled.inputs.coordinates import Labelled
from spartan.labelled.inputs.given_model import GivenModel
from spartan.labelled.inputs.model_operands import own_spaces, space_name
from spartan.labelled.inputs.observed import Observed, observe
from spartan.labelled.inputs.outliers import Outliers
from spartan.labelled.results.fits import fit_dataset
from spartan.labelled.verbs.calls import verb
from spartan.labelled.verbs.constraints import Outcome, map_groups
from spartan.labelled.verbs.datasets import over_variables


@verb(FitKeywords)
@over_variables
def fit(data: Labelled, **keywords: Unpack[FitKeywords]) -> xr.Dataset:
    """Fit the Spartan model to each slice of the data.

    Parameters
    ----------
    data : DataArray or Dataset
        Values with one to three spatial coordinates. Every other dimension is an ensemble.

    Returns
    -------
    Dataset
        The parameters with their standard errors, `variance`, `mean`, `distance`, `log_likelihood`, `n` and
        `status`. Saved with ``to_netcdf`` or ``to_zarr``, it is the model file.

    Raises
    ------
    InputError
        If the spatial coordinates cannot be found, a value or a keyword is bad, or the data allow no answer.
        In an ensemble, a slice that allows none gets NaN and a `status`.

    See Also
    --------
    krige : Predict with the fit, passed as `model`.
    cross_validate : Score the fit.
    Model.from_fit : One slice's covariance, variogram and spectrum.

    Examples
    --------
    >>> rain = spartan.datasets.rainfall()[:300]
    >>> found = spartan.fit(rain, trend="elevation", fixed={"eta1": 2})
    >>> int(found.n), float(found.eta1), found.xi.units
    (300, 2.0, 'km')
    """
    observed = observe(data, None, keywords)
    found = model_of(observed)
    return fit_dataset(dict(found.variables), observed.located, found.form, observed.keywords, found.ensemble)


def model_of(observed: Observed) -> GivenModel:
    """Return the model that was given for the data, or else fit one."""
    if isinstance(options := observed.model, GivenModel):
        return options
    located, pooled = observed.located, observed.pooled
    kept: dict[Hashable, int] = {dim: size for dim, size in located.ensemble.items() if dim not in pooled}
    form = Form.of(options, located.layout.coords, located.layout.spherical)
    outputs = {p.name: Output((space_name(p),) if p.dims else (), p.dtype) for p in form.parameters}
    plan = Plan(kept, {"sample": located.space()} | own_spaces(form), observed.operands, outputs, pooled)
    reporter = replace(observed.reporter, alone=not kept)
    plan = fair_sample(plan, located.geometry)
    task = _Fit(located.geometry, options, form, math.prod(plan.pooled.values()), reporter, observed.outliers)
    variables = map_slices(task, plan, observed.keywords["threads"])
    policy = "drop" if options.outliers == "drop" else "keep"
    return GivenModel(form, variables, {"bounds": options.bounds}, outliers=policy)


@dataclass(frozen=True)
class _Fit:
    geometry: Geometry
    options: FitOptions
    form: Form
    replicates: int
    reporter: Reporter
    outliers: Outliers

    def __call__(self, parts: dict[str, Part], threads: int) -> dict[str, np.ndarray]:
        pools = np.arange(len(parts["values"].rows)).reshape(-1, self.replicates)
        out = {
            p.name: np.full((len(pools), *self.form.shape(p)), np.nan if "float" in p.dtype else 0, p.dtype)
            for p in self.form.parameters
        }
        defaults = {p.name: np.nan if p.default is None else p.default for p in self.form.parameters}
        # On a transformed scale, a value's own error depends on the value.
        apart = [pools.ravel()] if self.form.transform and "columns" in parts else []

        def work(slot: int, threads: int) -> Verdict:
            groups = list(self.geometry.groups(parts, *apart, members=pools[slot]))
            samples = [group.sample for group in groups]
            out["n"][slot] = sum(sample.values.size for sample in samples)
            found, strays = fitting.fit(samples, self.options, threads)
            named = defaults | fit_values(found, self.form)
            for name, array in out.items():
                array[slot] = named[name]
            return found.verdict | self.outliers.verdict((groups[i], j, row) for i, j, row in strays)

        def batch(group: Group, threads: int) -> list[Outcome]:
            if set(group.sample.sites.columns) - {"noise"}:
                return []
            found = fit_members(group.sample, self.options, threads)
            done = found.kinds >= 0
            named = (
                defaults | found.named | dict(zip(("intercept", *self.form.slopes), found.trend, strict=True))
            )
            settled = group.members[done]
            for name, array in out.items():
                array[settled] = value[done] if isinstance(value := named[name], np.ndarray) else value
            kinds = set(found.kinds[done].tolist())
            return [(found.verdicts[kind], group.members[found.kinds == kind]) for kind in kinds]

        outcomes: list[Outcome] = []
        if self.replicates == 1 and is_exact(self.options):
            outcomes = map_groups(batch, self.geometry.groups(parts), threads, "Fitting")
        # What no batch has settled is fitted on its own, which also names the cause if that is hopeless.
        jobs: list[Verdict | int] = []
        members, left = [], np.ones(len(pools), bool)
        for ending, chosen in outcomes:
            if isinstance(ending, Verdict):
                jobs.append(ending)
                members.append(chosen)
                left[chosen] = False
        jobs += np.flatnonzero(left).tolist()
        members += list(np.flatnonzero(left)[:, None])

        def finish(job: Verdict | int, threads: int) -> Verdict:
            return job if isinstance(job, Verdict) else work(job, threads)

        return out | {"status": self.reporter.run(finish, jobs, members, threads, "Fitting")}
