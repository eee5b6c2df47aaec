"""The subcommand `average`."""

import numpy as np
import xarray as xr

import spartan
from spartan import io
from spartan.cli import summaries
from spartan.cli.job import Job, drifts_of
from spartan.cli.outputs import check_capacity, check_outputs, save, save_picture
from spartan.cli.settings import Settings
from spartan.cli.terminal import Terminal
from spartan.labelled.engine.slices import Reporter

# More regions than this are left to the file.
LISTED = 20


def average(settings: Settings, terminal: Terminal) -> None:
    """Write the mean over each region."""
    assert settings.regions is not None
    check_outputs(settings)
    check_capacity(settings, None, None, 1, 0)
    job = Job.read(settings, terminal)
    drifts = drifts_of(settings, job.saved)
    regions = io.read_regions(settings.regions, value=settings.label, drifts=drifts, missing=settings.missing)
    with Reporter.one_call():
        job = job.sampling(regions)
        model = job.fit()
        terminal.result(*summaries.fit_lines(model))
        with terminal.stage("Averaging"):
            result = spartan.average(job.data, regions, model=model, **job.verb_keywords(), **job.keywords())
            result = result.compute()
    terminal.result(*_lines(result, settings.output is None))
    save(result, settings, terminal, None)

    def draw() -> object:
        place = dict.fromkeys(result["prediction"].dims, 0) | job.first_slice(model)
        del place["region"]
        return spartan.plot.regions(result.isel(place), regions)

    save_picture(draw, settings, terminal)


def _lines(result: xr.Dataset, whole: bool) -> list[str]:
    """Return each region's mean with its standard error, or else how many there are."""
    means, errors = result["prediction"], result["field_standard_error"]
    if not whole and means.size > LISTED:
        return [f"Means over {summaries.extent(means.sizes)}."]
    unit = "" if means.attrs["units"] == "1" else f" {means.attrs['units']}"
    labels = [", ".join(map(str, np.atleast_1d(np.array(key, object)))) for key in means.to_series().index]
    width, lines = max(map(len, labels)), ["Mean over each region, with its standard error"]
    for label, mean, error in zip(labels, means.values.ravel(), errors.values.ravel(), strict=True):
        # The error has two digits, and the mean ends where it does.
        places = int(np.clip(1 - np.floor(np.log10(error)), 0, 12)) if error > 0 else 4
        found = f"{mean:.{places}f} ± {error:.{places}f}{unit}" if np.isfinite(mean) else "none"
        lines.append(f"  {label:<{width}}  {found}")
    return lines
