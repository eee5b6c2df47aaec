"""Axes, colours, and labels in which a user's text stays text."""

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import Labelled, listing

# From Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"
# The half-width of a 95% interval, in standard errors.
Z95 = 1.959964


def new_axes(rows: int, columns: int, size: tuple[float, float], **keywords: Any) -> list[Axes]:
    """Return the axes of a new figure, row by row. `size` is that of one panel, in inches."""
    from matplotlib import pyplot

    inches = (columns * size[0], rows * size[1])
    _, axes = pyplot.subplots(rows, columns, figsize=inches, layout="constrained", squeeze=False, **keywords)
    return list(axes.flat)


def given_axes(ax: Any, least: int, most: int) -> list[Axes]:
    """Return the caller's axes as a list, having counted them."""
    axes = list(np.ravel(ax))
    if not least <= len(axes) <= most:
        wanted = least if least == most else f"{least} to {most}"
        raise InputError(f"ax must hold {wanted} axes, one for each panel, not {len(axes)}.")
    return axes


def literal(text: object) -> str:
    """Return text that matplotlib shows as it is, and does not parse as mathematics."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", str(text)).replace("$", r"\$")


def with_unit(name: object, unit: object) -> str:
    """Return the label of a quantity. The unit "1" stands for none."""
    unit = re.sub(r"\^2\b", "²", re.sub(r"\^-1\b", "⁻¹", str(unit or "1")))
    return literal(name if unit == "1" else f"{name} ({unit})")


def mark_dates(ax: Axes) -> None:
    """Label a horizontal axis of dates briefly, since whole dates run into each other."""
    locator = AutoDateLocator(maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def subject_of(variable: xr.DataArray) -> str:
    """Return what a result variable is about: the data's name, which leads its long name."""
    return str(variable.attrs.get("long_name", "")).rpartition(": ")[0]


def variable_of(result: Labelled, name: str, verb: str) -> xr.DataArray:
    """Return a variable of a result, or say which verb makes it."""
    if not isinstance(result, xr.Dataset) or name not in result:
        found = f"a Dataset of {listing(result)}" if isinstance(result, xr.Dataset) else type(result).__name__
        raise InputError(f"Expected the result of {verb}, which has {name}, not {found}.")
    return result[name]
