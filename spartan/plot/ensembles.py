"""A fit's parameters across an ensemble."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import Names, as_names, listing
from spartan.plot.canvas import (
    BLUE,
    ORANGE,
    given_axes,
    literal,
    mark_dates,
    new_axes,
    variable_of,
    with_unit,
)

DEFAULT_NAMES = ("xi", "eta1", "variance", "nugget", "anisotropy_ratio", "mean")
# Positive estimates that span more than this factor get a logarithmic axis.
LOG_SPAN = 30.0
# Past this many slices, error bars merge into a block.
MOST_BARS = 300


def parameters(
    fit: xr.Dataset, names: Names = None, *, ax: Any = None, along: Hashable | None = None
) -> list[Axes]:
    """Draw each slice's estimates, with bars of one standard error and crosses where `status` is not 0.

    Parameters
    ----------
    fit : Dataset
        From `spartan.fit`, with at least one ensemble dimension.
    names : str or sequence of str, optional
        The variables, one to a panel. By default `xi`, `eta1`, `variance`, `nugget`, `anisotropy_ratio` and
        `mean`, or as many of those as there are axes.
    ax : Axes or a sequence of them, optional
        One for each name. By default, a new figure.
    along : str, optional
        The dimension on the horizontal axis; by default the longest. Slices along others are overlaid.
    """
    sizes = variable_of(fit, "xi", "spartan.fit").sizes
    if not sizes or (along is not None and along not in sizes):
        raise InputError(
            f"Parameters are drawn along an ensemble dimension, and this fit has: {listing(sizes)}. "
            "For a single fit, use spartan.plot.variogram."
        )
    along = max(sizes, key=sizes.__getitem__) if along is None else along
    chosen = as_names(names) or DEFAULT_NAMES[: None if ax is None else np.size(ax)]
    if unknown := [name for name in chosen if name not in fit]:
        raise InputError(f"The fit has no {listing(unknown)}. Choose from: {listing(fit)}.")
    # All at once, since each variable of a lazy fit would otherwise repeat the fitting.
    fit = fit.compute().transpose(..., along)
    if ax is None:
        columns = 1 + (len(chosen) > 3)
        ax = new_axes(math.ceil(len(chosen) / columns), columns, (6.0, 2.5))
        for spare in ax[len(chosen) :]:
            spare.remove()
        ax = ax[: len(chosen)]
    axes = given_axes(ax, len(chosen), len(chosen))
    for panel, name in zip(axes, chosen, strict=True):
        _panel(panel, fit, name, _positions(panel, fit[along]))
    if axes[0].get_legend_handles_labels()[1]:
        axes[0].legend(loc="upper right", fontsize="small")
    return axes


def _positions(ax: Axes, labels: xr.DataArray) -> np.ndarray:
    """Label the horizontal axis, and return each slice's place on it."""
    ax.set_xlabel(with_unit(labels.name, labels.attrs.get("units")))
    if labels.dtype.kind == "M":
        mark_dates(ax)
    elif labels.dtype.kind != "f":
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if labels.dtype.kind in "iufM":
        return labels.values
    texts = dict(enumerate(map(literal, labels.values)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda place, _: texts.get(place, "")))
    return np.arange(labels.size)


def _panel(ax: Axes, fit: xr.Dataset, name: str, positions: np.ndarray) -> None:
    estimates = fit[name].broadcast_like(fit["xi"]).values
    shown = np.isfinite(estimates)
    x, y = np.broadcast_to(positions, estimates.shape)[shown], estimates[shown]
    doubtful = fit["status"].values[shown] != 0 if "status" in fit else np.zeros(len(y), bool)
    logarithmic = y.size and y.min() > 0 and y.max() > LOG_SPAN * y.min()
    if logarithmic:
        ax.set_yscale("log")
    elif name == "eta1" and y.max(initial=0) > LOG_SPAN:
        # The rigidity may be negative, and matters by its logarithm only once it is past 2.
        ax.set_yscale("symlog", linthresh=2, linscale=0.5)
    ax.plot(x[~doubtful], y[~doubtful], "o", color=BLUE, markersize=3.5 if y.size <= MOST_BARS else 1.5)
    if doubtful.any():
        ax.plot(x[doubtful], y[doubtful], "x", color=ORANGE, markersize=5, label="status is not 0")
    if f"{name}_standard_error" in fit and y.size <= MOST_BARS:
        error = fit[f"{name}_standard_error"].values[shown]
        # The view is the estimates', which one ill-determined slice would otherwise flatten.
        ax.set_ylim(ax.get_ylim())
        factor = np.exp(np.minimum(error / y, LOG_SPAN)) if logarithmic else 1.0
        low, high = (y / factor, y * factor) if logarithmic else (y - error, y + error)
        ax.vlines(x, low, high, color=BLUE, alpha=0.3, linewidth=1)
    attrs = fit[name].attrs
    ax.set_title(literal(attrs.get("long_name", name)), loc="left", fontsize=10)
    ax.set_ylabel(with_unit(name, attrs.get("units")))
