"""The options that several subcommands share."""

from collections.abc import Callable
from typing import Any

import click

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


def number_or_word(kind: type, *words: str) -> Callable[[str], Any]:
    """Return a parser of a number or one of `words`. With no words, any will do."""

    def parse(text: str) -> Any:
        try:
            return kind(text)
        except ValueError:
            if words and text not in words:
                raise
            return text

    return parse


def positive(text: str) -> float:
    """Parse a number above zero. Unlike click's range, this refuses NaN."""
    if not float(text) > 0:
        raise ValueError(text)
    return float(text)


def _list_of(kind: type, expected: str) -> Any:
    return parsed(
        lambda text: tuple(kind(item.strip()) for item in text.split(",") if item.strip()), expected
    )


def _assignment(text: str) -> tuple[str, float]:
    name, number = text.split("=")
    return name.strip(), float(number)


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
neighbours = click.option(
    "--neighbours",
    "--neighbors",
    "neighbours",
    metavar="auto|all|N",
    default="auto",
    callback=parsed(number_or_word(int, "auto", "all"), "auto, all or a count"),
    help="The data used for each prediction.  [default: auto]",
)
quantiles = click.option(
    "--quantiles",
    metavar="P,P",
    callback=_list_of(float, "a list of levels such as 0.05,0.95"),
    help="Add these quantiles of a new measurement.",
)
reading = together(
    click.argument("file"),
    click.option("--value", metavar="NAME", help="The column or variable that holds the measurements."),
    click.option("--coords", metavar="X,Y", callback=_NAMES, help="One to three spatial coordinates."),
    click.option(
        "--ensemble",
        metavar="NAMES",
        callback=_NAMES,
        help="Columns, such as year, that split a table into slices; '' for none.",
    ),
    click.option("--missing", metavar="MARK", multiple=True, help="A mark for no data. May be repeated."),
    click.option("--decimal", metavar=".|,", help="The decimal mark of a table."),
    click.option("--separator", metavar="CHAR", help="The character between cells, or 'tab'."),
    click.option("--encoding", metavar="NAME", help="The encoding of a text file, such as cp1252."),
    click.option("--sheet", metavar="NAME|N", help="The sheet of a workbook."),
    click.option("--crs", metavar="CODE", help="The system that the coordinates are in, such as EPSG:28992."),
)
fitting = together(
    click.option(
        "--method",
        type=click.Choice(["likelihood", "constraints"]),
        help="How to fit; constraints is the paper's way.  [default: likelihood]",
    ),
    click.option(
        "--trend",
        metavar="NAMES",
        callback=_NAMES,
        help="What the mean depends on: linear, columns such as elevation, or both.",
    ),
    click.option(
        "--transform", type=click.Choice(["log", "box-cox", "none"]), help="For positive, skewed values."
    ),
    click.option(
        "--nugget",
        metavar="auto|VARIANCE",
        callback=parsed(number_or_word(float, "auto"), "auto or a variance"),
        help="The variance of the noise.  [default: auto]",
    ),
    click.option(
        "--anisotropy", type=click.Choice(["auto", "none"]), help="Estimate it or not.  [default: auto]"
    ),
    click.option(
        "--fix",
        metavar="NAME=NUMBER",
        multiple=True,
        callback=parsed(_assignment, "of the form eta1=2"),
        help="Hold a parameter. May be repeated.",
    ),
    click.option("--pool", metavar="NAMES", callback=_NAMES, help="Dimensions whose slices share one model."),
    click.option(
        "--kernel",
        metavar="NAME",
        help="The constraints' kernel: triangular, quadratic, gaussian or tricube.",
    ),
    click.option(
        "--step",
        metavar="NAME|LENGTH",
        callback=parsed(number_or_word(float), "a step"),
        help="The constraints' step: neighbours, delaunay, median, rms or lattice.",
    ),
)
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
