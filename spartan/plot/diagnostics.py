"""Diagnostics of a cross-validation."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtri

from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError
from spartan.labelled.verbs.cross_validate import PER_POINT
from spartan.plot.canvas import (
    BLUE,
    ORANGE,
    Z95,
    given_axes,
    literal,
    new_axes,
    subject_of,
    variable_of,
    with_unit,
)

# More dots than this only darken a cloud; the scores in the titles still use every point.
MOST_DOTS = 5000
_GUIDE: dict[str, Any] = {"color": ORANGE, "linewidth": 1.0}


def validation(result: xr.Dataset, *, ax: Any = None) -> list[Axes]:
    """Draw the diagnostics of a cross-validation. The slices of an ensemble are taken together.

    The panels are the observations against their predictions, the standardised errors against the
    predictions, and those errors' quantiles against the normal distribution's.

    Parameters
    ----------
    result : Dataset
        From `spartan.cross_validate`.
    ax : Axes or a sequence of up to three, optional
        Each gets a panel, in that order. By default, a new figure with all three.
    """
    variables = xr.Dataset({name: variable_of(result, name, "spartan.cross_validate") for name in PER_POINT})
    table = variables.to_dataarray().values.reshape(len(PER_POINT), -1)
    predicted, spread, error = table[:, np.isfinite(table).all(axis=0)]
    if not error.size:
        raise InputError("There is nothing to draw: no point has a cross-validated prediction.")
    axes = new_axes(1, 3, (4.2, 4.2)) if ax is None else given_axes(ax, 1, 3)
    unit, name = result["prediction"].attrs.get("units", "1"), subject_of(result["prediction"])
    judged = spread > 0
    standardised = error[judged] / spread[judged]
    _agreement(axes[0], predicted, error, unit)
    if "outlier" in result and result["outlier"].any():
        strays = result["outlier"].values.ravel()[np.isfinite(table).all(axis=0)]
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": ORANGE, "label": "outlier"}
        axes[0].scatter(predicted[strays], (predicted - error)[strays], 90, **ring)
        axes[0].legend(loc="lower right", fontsize="small")
    for panel in axes[1:2]:
        _errors(panel, predicted[judged], standardised, unit)
        _title(panel, f"{np.mean(np.abs(error) <= Z95 * spread):.1%} within 1.96 standard errors")
    for panel in axes[2:]:
        _quantiles(panel, standardised)
    if ax is None:
        axes[0].figure.suptitle(literal(f"Cross-validation of {name}" if name else "Cross-validation"))
    return axes


def _agreement(ax: Axes, predicted: Floats, error: Floats, unit: str) -> None:
    _cloud(ax, predicted, predicted - error)
    ends = (*ax.get_xlim(), *ax.get_ylim())
    limits = (min(ends), max(ends))
    ax.plot(limits, limits, **_GUIDE)
    ax.set(xlim=limits, ylim=limits, xlabel=with_unit("predicted", unit), ylabel=with_unit("observed", unit))
    suffix = "" if unit == "1" else f" {unit}"
    _title(ax, f"RMSE {np.sqrt(np.mean(error**2)):.4g}{suffix} at {error.size:,} points")


def _errors(ax: Axes, predicted: Floats, standardised: Floats, unit: str) -> None:
    _cloud(ax, predicted, standardised)
    for level in (-Z95, 0, Z95):
        ax.axhline(level, linestyle="--" if level else "-", **_GUIDE)
    ax.set(xlabel=with_unit("predicted", unit), ylabel="(predicted − observed) / standard error")


def _quantiles(ax: Axes, standardised: Floats) -> None:
    count = len(standardised)
    normal, ordered = ndtri((np.arange(count) + 0.5) / count), np.sort(standardised)
    # Even steps in the normal quantile keep every point of the tails, where a fault shows.
    ranks = np.arange(count)
    if count > MOST_DOTS:
        ranks = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], MOST_DOTS)))
    _cloud(ax, normal[ranks], ordered[ranks])
    ax.axline((0, 0), slope=1, **_GUIDE)
    ax.set(xlabel="normal quantile", ylabel="standardised error")
    _title(ax, f"Root mean square {np.sqrt(np.mean(standardised**2)):.2f}; 1 is right" if count else "")


def _cloud(ax: Axes, x: Floats, y: Floats) -> None:
    few = np.random.default_rng(0).choice(len(x), MOST_DOTS, False) if len(x) > MOST_DOTS else slice(None)
    sparse = len(x) < MOST_DOTS / 10
    ax.scatter(x[few], y[few], 16 if sparse else 7, BLUE, alpha=0.7 if sparse else 0.4, linewidths=0)
    ax.set_box_aspect(1)


def _title(ax: Axes, text: str) -> None:
    ax.set_title(literal(text), loc="left", fontsize=11)
