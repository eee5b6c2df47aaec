"""The options that several subcommands share."""

from collections.abc import Callable
from typing import Any

import click

from spartan.declaring import Keyword, Option, declared, list_of
from spartan.keywords import FitKeywords

Decorator = Callable[[Any], Any]


def together(*options: Decorator) -> Decorator:
    """Return one decorator that adds these options, in this order."""

    def add(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def parsed(
    parse: Callable[[str], Any], expected: str
) -> Callable[[click.Context, click.Parameter, Any], Any]:
    """Return a callback that parses an option's text, or each text of a repeated option."""

    def one(text: str) -> Any:
        try:
            return parse(text)
        except ValueError:
            raise click.BadParameter(f"{text!r} is not {expected}.") from None

    def callback(context: click.Context, parameter: click.Parameter, given: Any) -> Any:
        if given is None:
            return None
        return tuple(map(one, given)) if parameter.multiple else one(given)

    return callback


def positive(text: str) -> float:
    """Parse a number above zero. Unlike click's range, this refuses NaN."""
    if not float(text) > 0:
        raise ValueError(text)
    return float(text)


def _list_of(kind: type, expected: str) -> Any:
    return parsed(list_of(kind), expected)


def keywords(group: type, without: type | None = None) -> Decorator:
    """Return the options of a group of `spartan.keywords`. Those given go to `Settings.keywords`."""
    own = {name: k for name, k in declared(group).items() if not (without and name in declared(without))}
    return together(*(_option(name, k, k.option) for name, k in own.items() if k.option))


def _option(name: str, keyword: Keyword, option: Option) -> Decorator:
    switch, default = isinstance(keyword.default, bool), keyword.default
    parse = parsed(option.parse, option.expected or f"one of {option.metavar}")

    def gather(context: click.Context, parameter: click.Parameter, given: Any) -> None:
        if given not in (None, False, ()):
            value = not default if switch else parse(context, parameter, given)
            context.params.setdefault("keywords", {})[name] = option.gather(value) if option.gather else value

    return click.option(
        f"--{'no-' * (default is True)}{name.replace('_', '-')}",
        *option.flags,
        name,
        is_flag=switch or None,
        multiple=bool(option.gather),
        metavar=option.metavar or None,
        expose_value=False,
        callback=gather,
        help=option.help if switch or default is None else f"{option.help}  [default: {default}]",
    )


def output(help: str, *, required: bool = True) -> Decorator:
    """Return the option that names the result's file."""
    return click.option("-o", "--output", metavar="FILE", required=required, help=help)


def directory(default: str) -> Decorator:
    """Return the option that names a directory of results."""
    return click.option(
        "-o", "--output", metavar="DIR", default=default, show_default=True, help="Write here."
    )


def plot(what: str) -> Decorator:
    """Return the option that names a picture."""
    return click.option("--plot", metavar="FILE", help=f"Draw {what}, as .png, .pdf, .svg or .jpg.")


_NAMES = _list_of(str, "a list of names")

json = click.option("--json", is_flag=True, help="Print one JSON object in place of the summary.")
model = click.option("--model", metavar="FILE", help="Use a fit saved by 'spartan fit -o', and do not fit.")
reading = together(
    click.argument("file"),
    click.argument("more_files", nargs=-1, metavar="[FILE]..."),
    click.option("--value", metavar="NAME", help="The column or variable that holds the measurements."),
    click.option("--coords", metavar="X,Y", callback=_NAMES, help="One to three spatial coordinates."),
    click.option(
        "--dim",
        metavar="NAMES",
        callback=_NAMES,
        help="The dimensions of one slice, if the locations also change from slice to slice.",
    ),
    click.option(
        "--ensemble",
        metavar="NAMES",
        callback=_NAMES,
        help="Columns, such as year, that split a table into slices; '' for none.",
    ),
    click.option(
        "--stations", metavar="FILE", help="A list of stations and their positions, joined by name."
    ),
    click.option("--group", metavar="NAME", help="The group of a NetCDF file or a Zarr store."),
    click.option("--missing", metavar="MARK", multiple=True, help="A mark for no data. May be repeated."),
    click.option("--decimal", metavar=".|,", help="The decimal mark of a table."),
    click.option("--separator", metavar="CHAR", help="The character between cells, or 'tab'."),
    click.option("--encoding", metavar="NAME", help="The encoding of a text file, such as cp1252."),
    click.option(
        "--sheet", metavar="NAME|N", help="A workbook's sheet, a layer, or a file in a zip archive."
    ),
    click.option("--crs", metavar="CODE", help="The system that the coordinates are in, such as EPSG:28992."),
)
fitting = keywords(FitKeywords)
target = together(
    click.option("--at", metavar="TARGET", help="A file with the points or the grid to work on."),
    click.option(
        "--spacing",
        metavar="S",
        callback=_list_of(float, "a length, or a list such as 0.5,1"),
        help="The grid's spacing, or DY,DX, in the coordinates' unit: degrees for lon and lat.",
    ),
    click.option(
        "--shape",
        metavar="NY,NX",
        callback=_list_of(int, "a list of counts such as 100,200"),
        help="The grid's nodes.  [default: 200 on the longest side]",
    ),
)
running = together(
    click.option("--threads", metavar="N", type=click.IntRange(min=1), help="[default: every core]"),
    click.option("--scheduler", metavar="ADDRESS", help="Work on the dask cluster at this address."),
    click.option("-q", "--quiet", is_flag=True, help="Print only results, warnings and errors."),
)
job = together(
    running, click.option("--resume", is_flag=True, help="Continue a stopped job that was writing Zarr.")
)

# The sections of a subcommand's help. An option that none of them names goes by where it was declared.
HEADINGS = {
    "Result": (),
    "Where to predict": ("at", "spacing", "shape", "where", "regions", "label", "domain"),
    "Reading FILE": (
        "value", "coords", "dim", "ensemble", "missing", "decimal", "separator", "encoding", "sheet", "crs",
        "stations", "group", "step",
    ),
    "What else is known": ("time", "error", "censored", "secondary", "background"),
    "The model": ("model",),
    "Adaptation to the data": ("adapt", "transform", "bounds", "period", "outliers"),
    "With --method constraints": (),
    "Running": ("threads", "scheduler", "resume", "quiet", "help"),
}  # fmt: skip


def heading_of(option: click.Parameter) -> str:
    """Return the section of the help that lists an option."""
    name = "help" if "--help" in option.opts else str(option.name)
    keyword = declared(FitKeywords).get(name)
    usual = "With --method constraints" if keyword and keyword.method == "constraints" else "The model"
    return next((title for title, names in HEADINGS.items() if name in names), usual if keyword else "Result")
