"""The subcommands, their own options and their help."""

import importlib
import shlex
from typing import Any

import click

import spartan
from spartan.cli import options
from spartan.keywords import (
    FillKeywords,
    FitKeywords,
    KrigeKeywords,
    PredictKeywords,
    SimulateKeywords,
    ValidateKeywords,
)

_RESULT = "The result: .nc, .zarr, .csv or .tif."


class _Command(click.Command):
    """Remembers its command line, and lists its options under headings."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["line"] = shlex.join(["spartan", str(self.name), *args])
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in options.HEADINGS}
        for parameter in self.get_params(ctx):
            if record := isinstance(parameter, click.Option) and parameter.get_help_record(ctx):
                sections[options.heading_of(parameter)].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def _examples(*lines: str) -> str:
    # The backspace keeps click from rewrapping the paragraph.
    return "\b\nExamples:\n" + "\n".join(f"  spartan {line}" for line in lines)


def _run(module: str, function: str, given: dict[str, Any]) -> None:
    from spartan.cli.running import running
    from spartan.cli.settings import Settings

    context = click.get_current_context()
    asked = Settings(command=str(context.info_name), line=context.meta["line"], **given)
    with running(asked) as (settings, terminal):
        getattr(importlib.import_module(f"spartan.cli.{module}"), function)(settings, terminal)


def _show_version(context: click.Context, parameter: click.Parameter, wanted: bool) -> None:
    if wanted:
        from spartan._native.neighbours import INSTRUCTION_SET

        click.echo(f"spartan {spartan.__version__} (instruction set: {INSTRUCTION_SET})")
        context.exit()


@click.group(
    "spartan",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog=_examples(
        "demo", "map samples.csv -o map.nc --plot map.png", "validate samples.csv", "map --help"
    ),
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and the instruction set in use.",
)
def main() -> None:
    """Map spatial data, with standard errors, by Spartan random fields.

    FILE may be a text table, an Excel workbook, GSLIB, Parquet, GeoPackage, Shapefile, GeoJSON, NetCDF, Zarr,
    GRIB, GeoTIFF or another raster, and may be compressed. Several files are read as one variable.
    """


main.command_class = _Command


@main.command(epilog=_examples("demo", "demo -o rainfall --transform log"))
@options.together(options.directory("demo-output"), options.fitting, options.running)
def demo(**given: Any) -> None:
    """Fit, validate and map 1,720 bundled rainfall stations."""
    _run("showcase", "demo", given)


@main.command(
    epilog=_examples(
        "fit samples.csv --value zinc --transform log -o model.nc --plot variogram.png",
        "fit stations.nc --trend elevation --pool year --json",
        "fit samples.csv --method constraints --nugget 0 --anisotropy none",
    )
)
@options.output("Save the fit: .nc or .zarr for --model, or .csv to read.", required=False)
@options.plot("the variogram, or the parameters across an ensemble")
@options.together(options.json, options.reading, options.fitting, options.job)
def fit(**given: Any) -> None:
    """Estimate the range, the variance, the nugget and the rest of the model."""
    _run("inference", "fit", given)


@main.command(
    "map",
    epilog=_examples(
        "map samples.csv -o map.nc --plot map.png",
        "map samples.csv -o map.tif --spacing 25 --crs EPSG:28992",
        "map stations.csv -o map.nc --trend elevation --at terrain.nc",
        "map samples.csv -o wells-map.csv --model model.nc --at wells.csv",
    ),
)
@options.together(options.output(_RESULT), options.plot("the prediction and its standard error"))
@click.option(
    "--reach",
    metavar="LENGTH",
    callback=options.parsed(options.positive, "a positive length"),
    help="Leave the picture blank beyond this distance from the data (km for lon and lat); inf for nowhere.",
)
@options.together(options.target, options.model, options.keywords(KrigeKeywords, FitKeywords))
@options.together(options.reading, options.fitting, options.job)
def map_(**given: Any) -> None:
    """Predict on a grid or at points, with standard errors."""
    _run("mapping", "krige", given)


@main.command(
    epilog=_examples(
        "average samples.csv --regions catchments.gpkg -o means.csv --plot means.png",
        "average stations.nc --regions countries.geojson --label name -o series.nc",
    )
)
@click.option(
    "--regions",
    metavar="FILE",
    required=True,
    help="Polygons (GeoPackage, Shapefile, GeoJSON or Parquet), or a grid of labels.",
)
@click.option("--label", metavar="NAME", help="The column or the variable that names the regions.")
@options.output("Save the means: .csv, .nc or .zarr.", required=False)
@options.plot("the means and their standard errors")
@options.together(options.model, options.keywords(PredictKeywords, FitKeywords))
@options.together(options.reading, options.fitting, options.job)
def average(**given: Any) -> None:
    """Predict the mean over each region, with its standard error."""
    _run("averaging", "average", given)


@main.command(
    epilog=_examples(
        "validate samples.csv --plot validation.png",
        "validate samples.csv --transform log --folds 10 --json",
        "validate boreholes.csv --folds hole -o errors.csv",
    )
)
@options.output("Save each point's prediction and error: .nc, .zarr, .csv or .tif.", required=False)
@options.together(options.plot("the diagnostics"), options.json)
@options.together(options.model, options.keywords(ValidateKeywords, FitKeywords))
@options.together(options.reading, options.fitting, options.job)
def validate(**given: Any) -> None:
    """Predict each datum from the others, and score that.

    The covariance is fitted once, to all the data; the mean and the trend are estimated anew for each fold.
    """
    _run("inference", "validate", given)


@main.command(
    epilog=_examples(
        "simulate samples.csv -o draws.nc --realisations 100 --seed 1",
        "simulate samples.csv -o draws.zarr --realisations 1000 --unconditional",
        "simulate model.nc -o draws.nc --at grid.nc",
    )
)
@options.output(_RESULT)
@options.keywords(SimulateKeywords, FitKeywords)
@click.option("--unconditional", is_flag=True, help="Use the data for the fit only.")
@options.together(options.target, options.model, options.reading, options.fitting, options.job)
def simulate(**given: Any) -> None:
    """Draw random fields that agree with the data.

    FILE may also be a saved fit, which gives unconditional draws at --at.
    """
    _run("mapping", "simulate", given)


@main.command(
    epilog=_examples(
        "fill gappy.nc -o filled.nc --trend linear --plot filled.png",
        "fill sst.nc --value sst --where sea --pool time -o filled.zarr",
    )
)
@options.together(options.output(_RESULT), options.plot("the filled field and its standard error"))
@click.option(
    "--where",
    metavar="NAME|FILE",
    help="Fill only where this variable of FILE, or the one variable of another file, is above 0.",
)
@options.together(options.model, options.keywords(FillKeywords, FitKeywords))
@options.together(options.reading, options.fitting, options.job)
def fill(**given: Any) -> None:
    """Fill the gaps in a grid; observed cells stay as they are."""
    _run("mapping", "fill", given)


@main.command(epilog=_examples("paper", "paper -o quick-look --samples 10"))
@options.directory("paper-output")
@click.option(
    "--samples",
    metavar="N",
    type=click.IntRange(min=2),
    default=100,
    help="Samples of each field in the covariance experiment.  [default: 100]",
)
@click.option("--seed", metavar="S", type=click.IntRange(min=0), default=0, help="[default: 0]")
@options.running
def paper(**given: Any) -> None:
    """Reproduce the paper's tables and figures."""
    _run("showcase", "paper", given)
