"""The subcommands `fit` and `validate`."""

import warnings
from typing import Any

import xarray as xr

import spartan
from spartan.cli import summaries
from spartan.cli.job import STREAM_CELLS, Job
from spartan.cli.outputs import check_capacity, check_outputs, save, save_picture
from spartan.cli.settings import Settings
from spartan.cli.terminal import Terminal
from spartan.core.status import Hopeless
from spartan.errors import InputError, SpartanWarning
from spartan.labelled.engine.slices import Reporter
from spartan.labelled.inputs.numeric import as_count
from spartan.labelled.verbs.cross_validate import PER_POINT, SCORES
from spartan.labelled.verbs.krige import as_neighbours


def fit(settings: Settings, terminal: Terminal) -> None:
    """Print the model and the sample constraints."""
    check_outputs(settings)
    check_capacity(settings, None, None, 1, 0)
    job = Job.read(settings, terminal)
    timed = job.located().time is not None
    if timed and settings.plot:
        raise InputError("A fit's picture is the variogram of one instant, so --plot cannot go with --time.")
    if settings.plot and "background" in settings.layers:
        raise InputError(
            "A fit with a background has no one variogram, so --plot cannot go with --background."
        )
    model = job.fit()
    constraints = xr.Dataset() if timed or (job.layout.spherical and job.coords[2:]) else _constraints(job)
    save(model, settings, terminal, None)

    def draw() -> Any:
        if model["xi"].size > 1:
            return spartan.plot.parameters(model)
        return spartan.plot.variogram(job.data, model, coords=job.coords, domain=job.layers.get("domain"))

    save_picture(draw, settings, terminal)
    if settings.json:
        others = {name: array.variable for name, array in constraints.items() if name not in model}
        labels = {dim: constraints[dim].variable for dim in constraints.indexes}
        terminal.result(summaries.as_json(model.assign(others).assign_coords(labels)))
    else:
        last = ["", *summaries.constraint_lines(constraints)] if constraints else []
        terminal.result(*summaries.fit_lines(model), *last)


def validate(settings: Settings, terminal: Terminal) -> None:
    """Print the scores of a cross-validation."""
    check_outputs(settings)
    folds = settings.keywords.get("folds")
    as_neighbours(settings.keywords.get("neighbours", "auto"))
    if isinstance(folds, int):
        as_count(folds, "--folds", 2)
    job = Job.read(settings, terminal, *([folds] if isinstance(folds, str) else []))
    check_capacity(settings, job.data, job.coords, job.slices, len(PER_POINT) * job.data.size)
    large = job.data.size > STREAM_CELLS and job.slices > 1
    job = job.streamed() if large else job
    with Reporter.one_call():
        model = job.fit()
        with terminal.stage("Cross-validating"):
            result = spartan.cross_validate(job.data, model=model, **job.verb_keywords(), **job.keywords())
            result = result if large else result.compute()
            scores = result[[*SCORES, "status"]].compute()
    save(result, settings, terminal, job.coords)
    save_picture(
        lambda: spartan.plot.validation(result.isel(job.first_slice(model)) if large else result),
        settings,
        terminal,
    )
    if settings.json:
        terminal.result(summaries.as_json(scores if large else result))
    else:
        terminal.result(*summaries.score_lines(scores, folds))


def _constraints(job: Job) -> xr.Dataset:
    """Return the sample constraints, or none. Any doubt about them that affects the fit, the fit reports."""
    with job.terminal.stage("Estimating constraints"), warnings.catch_warnings():
        warnings.simplefilter("ignore", SpartanWarning)
        try:
            return spartan.constraints(
                job.data, **job.settings.constraint_keywords | job.layers, **job.keywords()
            ).compute()
        except Hopeless:
            return xr.Dataset()
