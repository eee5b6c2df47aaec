"""The subcommands that need no input: `demo` and `paper`."""

from dataclasses import replace

import spartan
from spartan.cli import summaries
from spartan.cli.job import Job
from spartan.cli.mapping import write_map
from spartan.cli.outputs import check_outputs, make_directory
from spartan.cli.settings import Settings
from spartan.cli.terminal import Terminal
from spartan.labelled.inputs.coordinates import find_layout

# Degrees between the demo's nodes: a few pixels of its picture.
DEMO_SPACING = 0.2


def demo(settings: Settings, terminal: Terminal) -> None:
    """Do the whole job on the bundled rainfall stations."""
    folder = make_directory(settings.output)
    settings = replace(
        settings, output=str(folder / "map.nc"), plot=str(folder / "map.png"), spacing=(DEMO_SPACING,)
    )
    check_outputs(settings)
    rain = spartan.datasets.rainfall()
    terminal.note(f"{rain.attrs['long_name']}, at {rain.size:,} North American stations.")
    job = Job(settings, terminal, rain, find_layout(rain).coords)
    job = job.streamed() if settings.scheduler else job
    model = write_map(job, land_only=True)
    with terminal.stage("Cross-validating"):
        scores = spartan.cross_validate(job.data, model=model, **job.keywords()).compute()
    terminal.result(summaries.score_line(scores))


def paper(settings: Settings, terminal: Terminal) -> None:
    """Write the paper's tables and figures, and print the report."""
    folder = make_directory(settings.output)
    with terminal.stage("Reproducing the paper") as report:
        text = spartan.experiments.reproduce(
            folder, samples=settings.samples, seed=settings.seed or 0, progress=report
        )
    terminal.result(*text.splitlines())
    terminal.note(f"Wrote the figures, tables and numbers to {folder}.")
