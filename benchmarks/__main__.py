"""Run the benchmarks: `python -m benchmarks [--data FOLDER] [NAME ...]`."""

import os
from importlib.metadata import version
from pathlib import Path

import click

from benchmarks import (
    adaptation,
    averages,
    backgrounds,
    calibration,
    domains,
    ensembles,
    gaps,
    holdout,
    records,
    scaling,
    secondary,
    simulation,
    speed,
    surveys,
    thinning,
    tiles,
)
from spartan._native.neighbours import INSTRUCTION_SET
from spartan.core.runtime.threads import available_threads

SYNTHETIC = {
    "speed": speed.run,
    "scaling": scaling.run,
    "ensembles": ensembles.run,
    "batches": ensembles.run_batches,
    "simulation": simulation.run,
    "adaptation": adaptation.run,
    "calibration": calibration.run,
    "records": records.run,
    "cube": records.run_cube,
    "tiles": tiles.run,
    "thinning": thinning.run,
    "averages": averages.run,
    "secondary": secondary.run,
    "backgrounds": backgrounds.run,
    "domains": domains.run,
}
REAL = {
    "fields": adaptation.run_real,
    "time": records.run_real,
    "holdout": holdout.run,
    "gaps": gaps.run,
    "grids": gaps.run_grids,
    "stations": gaps.run_stations,
    "surveys": surveys.run,
    "co-kriging": secondary.run_real,
    "histories": backgrounds.run_real,
    "coasts": domains.run_real,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*SYNTHETIC, *REAL]))
@click.option("--data", type=click.Path(exists=True, file_okay=False, path_type=Path), help="Real data sets.")
def main(names: tuple[str, ...], data: Path | None) -> None:
    """Run the named benchmarks, or all that can run."""
    if not data and set(names) & set(REAL):
        raise click.UsageError(f"{', '.join(REAL)} need the folder of real data: give --data.")
    # The peers' processes inherit this, so every package has the same threads.
    os.environ["OMP_NUM_THREADS"] = str(available_threads())
    packages = ", ".join(f"{name} {version(name)}" for name in ("scipy", "gpboost", "gstools", "pykrige"))
    click.echo(f"{available_threads()} threads, {INSTRUCTION_SET}; {packages}\n")
    for name in names or [*SYNTHETIC, *(REAL if data else ())]:
        if name in SYNTHETIC:
            SYNTHETIC[name]()
        else:
            REAL[name](data)
    if not names and not data:
        click.echo(f"Left out, for want of real data (DATA=folder): {', '.join(REAL)}.")


if __name__ == "__main__":
    main()
