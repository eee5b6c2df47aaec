"""The subcommands that write fields: `map`, `fill` and `simulate`."""

import math
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import xarray as xr

import spartan
from spartan import io
from spartan.cli import summaries
from spartan.cli.job import ENSEMBLE_TASKS, STREAM_CELLS, Job, require_no_fit_options
from spartan.cli.outputs import check_capacity, check_outputs, save, save_picture
from spartan.cli.secondaries import read_layers
from spartan.cli.settings import Settings
from spartan.cli.targets import choose_target, read_mask, read_target, space_of
from spartan.cli.terminal import Terminal
from spartan.errors import InputError
from spartan.labelled.engine.broadcast import TASK_NUMBERS
from spartan.labelled.engine.slices import Reporter
from spartan.labelled.inputs.given_model import GivenModel
from spartan.labelled.results.levels import MAPS
from spartan.labelled.verbs.krige import as_neighbours


def krige(settings: Settings, terminal: Terminal) -> None:
    """Write a map."""
    check_outputs(settings)
    write_map(Job.read(settings, terminal))


def write_map(job: Job, *, land_only: bool = False) -> xr.Dataset:
    """Fit, predict, write and draw; return the fit."""
    settings, terminal = job.settings, job.terminal
    job, target = choose_target(job)
    space = {str(dim): target.sizes[dim] for dim in job.instant(target)} | space_of(target, job.coords)
    cells = math.prod(space.values())
    wishes = _kriging_keywords(job, target, cells)
    lazy = job.streams(cells)
    with Reporter.one_call():
        model = job.fit()
        terminal.result(*summaries.fit_lines(model))
        terminal.note(f"Mapping on {summaries.extent(space)}.")
        data = job.streamed().data if lazy else job.data
        with terminal.stage("Kriging"):
            result = spartan.krige(
                data, target, model=model, chunks="auto" if lazy else None, **wishes, **job.keywords(lazy)
            )
        if land_only:
            land = spartan.datasets.land(target)
            result = result.assign({name: array.where(land) for name, array in result.items() if array.ndim})
        save(result, settings, terminal, job.coords)

        def draw() -> Any:
            place, instant = job.first_slice(model), job.instant(target)
            data, shown = job.data.isel(place), result.isel(place | instant)
            terminal.note(*["The picture shows the first time."] * bool(instant))
            from spartan.plot.placement import thinned

            # The cells of a thinned grid would be larger, so a picture of means is cut from the map itself.
            if lazy and not (wishes.get("block") or land_only):
                # A streamed map is not kept, and only as much of it as a picture shows is made again.
                few = thinned(target.isel(place | instant, missing_dims="ignore"), job.coords)
                one = model.isel(place, missing_dims="ignore")
                again = {name: _part(wish, place) for name, wish in wishes.items()}
                shown = spartan.krige(data, few, model=one, **again, **job.keywords()).compute()
            # Places that were asked for one by one are all shown.
            reach = settings.reach or ("auto" if len(space) - len(instant) > 1 else None)
            if data.ndim - len(job.instant(data)) > 1 and reach == "auto":
                # A grid gets no dots, and may be too large to read.
                return spartan.plot.maps(shown, coords=job.coords)
            # A record's sites are shown whenever they were measured.
            data = data.mean(list(job.instant(data)), keep_attrs=True) if job.instant(data) else data
            return spartan.plot.maps(shown, data, reach=reach, coords=job.coords)

        save_picture(draw, settings, terminal)
    return model


def fill(settings: Settings, terminal: Terminal) -> None:
    """Write the data with their gaps filled."""
    where, mask_file = settings.where, settings.mask_file
    check_outputs(settings)
    job = Job.read(settings, terminal, *([where] if where and not mask_file else []))
    mask = read_mask(job, mask_file) if mask_file else job.data[where] if where else None
    cells = job.data.size // max(job.slices, 1)
    wishes = _kriging_keywords(job, job.data, cells)
    several = job.slices > 1 or len(job.located().layout.sample_dims) > 1
    job = job.streamed() if job.streams(cells) and several else job
    with Reporter.one_call():
        model = job.fit()
        terminal.result(*summaries.fit_lines(model))
        with terminal.stage("Filling"):
            result = spartan.fill_gaps(job.data, model=model, where=mask, **wishes, **job.keywords())
    if job.data.chunks is None:
        gaps = job.data.isnull()
        filled = int((gaps & result["prediction"].notnull()).sum())
        terminal.result(f"Filled {filled:,} of {int(gaps.sum()):,} missing cells.")
    save(result, settings, terminal, job.coords)

    def draw() -> Any:
        shown, instant = result.isel(job.first_slice(model)), job.instant(job.data)
        if not instant or shown["prediction"].ndim > 2:
            terminal.note(*["The picture shows the first time."] * bool(instant))
            return spartan.plot.maps(shown.isel(instant), coords=job.coords)
        filled = (shown["standard_error"] > 0).sum(list(instant)).compute()
        terminal.note("The picture shows the site at which most was filled.")
        return spartan.plot.record(shown.isel(filled.argmax(...)), time=job.located().time)

    save_picture(draw, settings, terminal)


def simulate(settings: Settings, terminal: Terminal) -> None:
    """Write draws from a fit to the data, or from a saved fit."""
    check_outputs(settings)
    model, job = None, None
    with suppress(InputError):
        model = io.read_fit(settings.file)
    if model is None:
        job, target = choose_target(Job.read(settings, terminal))
        slices = job.slices
        coords: tuple[str, ...] | None = job.coords
    else:
        coords, slices = settings.coords or GivenModel.of(model).coords, model["xi"].size
        target = _target_of_saved_fit(settings, model, coords)
        # A target in another reference system has coordinates of its own.
        coords = coords if set(coords or ()) <= set(target.coords) else None
    count = settings.keywords.get("realisations", 1)
    cells, layers = math.prod(space_of(target, coords).values()), slices * count
    check_capacity(settings, target, coords, layers, layers * cells)
    # A job that was given no seed resumes with the one that it began with.
    seed: dict[str, Any] = {"seed": settings.checkpoint.seed} if settings.checkpoint else {}
    lazy = bool(settings.scheduler) or layers * cells > STREAM_CELLS
    with Reporter.one_call():
        given = None
        if job is not None:
            model = job.fit()
            terminal.result(*summaries.fit_lines(model))
            given = None if settings.unconditional else (job.streamed() if lazy else job).data
        if lazy and given is None and model is not None and slices > 1:
            model = model.chunk(1)
        unconditional = settings.verb_keywords | (job.layers if job else read_layers(settings, terminal))
        with terminal.stage("Drawing"):
            draws = spartan.simulate(
                model,
                target,
                given=given,
                chunks=_draws_in_a_task(settings, count, cells * slices) if lazy else None,
                coords=coords,
                dim=None if given is None else settings.dim,
                threads=None if lazy else settings.threads,
                **seed | (job.verb_keywords() if job and given is not None else unconditional),
            )
    kind = "Unconditional" if given is None else "Conditional"
    terminal.result(f"{kind} draws with seed {draws.attrs['seed']}: {summaries.extent(draws.sizes)}.")
    save(draws, settings, terminal, coords)


def _part(wish: Any, place: dict[Hashable, int]) -> Any:
    """Return what a keyword, such as a secondary or a background, holds for one slice."""
    if isinstance(wish, list):
        return [_part(item, place) for item in wish]
    return wish.isel(place, missing_dims="ignore") if isinstance(wish, xr.DataArray) else wish


def _kriging_keywords(job: Job, target: xr.Dataset | xr.DataArray, cells: int) -> dict[str, Any]:
    """Return the keywords of `krige` and `fill_gaps`, having checked them and the output ahead of the fit."""
    levels = job.settings.keywords.get("quantiles") or ()
    if not all(0 < level < 1 for level in levels):
        raise InputError("--quantiles must be levels strictly between 0 and 1, such as 0.05,0.95.")
    thresholds = job.settings.keywords.get("thresholds") or ()
    numbers = (len(MAPS) + len(levels) + len(thresholds)) * job.slices * cells
    check_capacity(
        job.settings, target, job.coords, job.slices * max(len(levels), len(thresholds), 1), numbers
    )
    as_neighbours(job.settings.keywords.get("neighbours", "auto"))
    return job.verb_keywords()


def _target_of_saved_fit(settings: Settings, model: xr.Dataset, coords: tuple[str, ...] | None) -> xr.Dataset:
    if settings.more_files:
        raise InputError(f"{settings.file} is a saved fit, and cannot be joined with other files.")
    if settings.model:
        raise InputError(f"{settings.file} is a saved fit already. Leave --model out, or make FILE the data.")
    if not settings.at or settings.spacing or settings.shape:
        raise InputError(
            f"{settings.file} is a saved fit, which has no locations for a grid to cover. "
            "Say where to draw with --at alone, or make FILE the data and give the fit to --model."
        )
    if settings.secondaries:
        raise InputError(
            f"{settings.file} is a saved fit, so the draws are unconditional and --secondary cannot apply. "
            "Make FILE the data, and give the fit to --model."
        )
    require_no_fit_options(settings, model)
    return read_target(settings, coords, model)


def _draws_in_a_task(settings: Settings, count: int, cells: int) -> int:
    """Each task factorises anew, so it takes all the draws that it can hold, unless a cluster would idle."""
    most = max(TASK_NUMBERS // max(cells, 1), 1)
    return min(most, math.ceil(count / ENSEMBLE_TASKS)) if settings.scheduler else most
