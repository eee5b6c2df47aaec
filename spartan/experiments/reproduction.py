"""Run every experiment, and write the figures, tables and numbers."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import spartan
from spartan.core.runtime.threads import Progress
from spartan.errors import InputError, SpartanWarning
from spartan.experiments import figures, tables
from spartan.experiments.convergence import convergence_experiment
from spartan.experiments.covariance import FIELDS, covariance_experiment
from spartan.experiments.moments import kernel_moments
from spartan.experiments.prediction import prediction_experiment
from spartan.experiments.report import report
from spartan.io import check_destination, replacing, write
from spartan.io.formats import PathLike
from spartan.labelled.inputs.numeric import as_count

EXPERIMENTS = (covariance_experiment, prediction_experiment, convergence_experiment)
NUMBERS, REPORT = "paper.nc", "report.txt"
TABLES = {
    "table1.csv": tables.kernel_table,
    "table2.csv": tables.error_table,
    "mare-ratios.csv": tables.ratio_table,
    "correlations.csv": tables.covariance_table,
    "bias.csv": tables.bias_table,
    "variance.csv": tables.variance_table,
}
FIGURES: dict[str, Callable[[xr.Dataset], Figure]] = {
    **{f"{field}.png": partial(figures.covariance_figure, field=field) for field in FIELDS},
    "cross-validation.png": figures.prediction_figure,
    "convergence.png": figures.convergence_figure,
}
# A variance needs two samples. The most, a hundred times the paper's number, take hours.
FEWEST_SAMPLES, MOST_SAMPLES = 2, 10_000
DOTS_PER_INCH = 100


def reproduce(
    directory: PathLike, *, samples: int = 100, seed: int = 0, progress: Progress | None = None
) -> str:
    """Reproduce the paper, write the results to a directory, and return the report.

    Parameters
    ----------
    directory : path-like
        Made if need be. It gets `report.txt`, the numbers in `paper.nc`, CSV tables and PNG figures. Each
        replaces an earlier file only once it is complete.
    samples : int
        Simulated samples in each ensemble. The paper has 100.
    seed : int
        Sets every location and value.
    progress : callable, optional
        Called as ``progress(task, done, total)``.
    """
    samples, seed = as_count(samples, "samples", FEWEST_SAMPLES), as_count(seed, "seed", 0)
    if samples > MOST_SAMPLES:
        raise InputError(f"samples={samples:,} is past the limit of {MOST_SAMPLES:,}. The paper has 100.")
    folder = _prepared(directory)
    numbers = _run(samples, seed, progress or (lambda task, done, total: None))
    write(numbers, folder / NUMBERS)
    for name, table in TABLES.items():
        with replacing(folder / name) as draft:
            table(numbers).to_csv(draft, float_format="%.6g")
    for name, figure in FIGURES.items():
        with replacing(folder / name) as draft:
            figure(numbers).savefig(draft, dpi=DOTS_PER_INCH)
    text = report(numbers)
    with replacing(folder / REPORT) as draft:
        draft.write_text(text, encoding="utf-8")
    return text


def _prepared(directory: PathLike) -> Path:
    """Make the directory, and refuse before the long work if any output cannot be written."""
    folder = Path(directory).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the directory {directory}: {error.strerror or error}. Choose another."
        ) from error
    for name in NUMBERS, REPORT, *TABLES, *FIGURES:
        check_destination(folder / name)
    return folder


def _run(samples: int, seed: int, progress: Progress) -> xr.Dataset:
    streams = np.random.default_rng(seed).spawn(len(EXPERIMENTS))
    with warnings.catch_warnings():
        # Doubtful fits are part of the experiments: they stay in, and the report counts them.
        warnings.simplefilter("ignore", SpartanWarning)
        parts = [run(samples, rng, progress) for run, rng in zip(EXPERIMENTS, streams, strict=True)]
    return xr.merge([kernel_moments(), *parts], join="exact", compat="equals").assign_attrs(
        title="The experiments of Elogne and Hristopulos on Spartan random fields",
        source=f"spartan {spartan.__version__}",
        # As text, since a seed may be too long for NetCDF's integers.
        seed=str(seed),
    )
