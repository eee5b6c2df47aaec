"""Pictures of what a fit adapted, and of the maps that follow from that."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from spartan.core.predict.adaptation import Adaptation, log_density
from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import Names, find_layout, listing
from spartan.labelled.inputs.given_model import GivenModel
from spartan.labelled.results.wording import adaptation_sentences
from spartan.plot.canvas import BLUE, ORANGE, given_axes, literal, new_axes, variable_of, with_unit
from spartan.plot.fields import Reach, prediction

_MAKERS = "spartan.krige or spartan.fill_gaps"
_GUIDE: dict[str, Any] = {"color": ORANGE, "linewidth": 1.0, "linestyle": "--"}
# More dots than this only darken the curve.
MOST_DOTS = 2000
# The colours of the error scale span at least this factor either way.
LEAST_FACTOR = 2.0


def adaptation(fit: xr.Dataset, data: xr.DataArray | None = None, *, ax: Any = None) -> list[Axes]:
    """Draw a fit's warp with its bounds, and the shape of its errors, under a summary in words.

    Parameters
    ----------
    fit : Dataset
        One slice of the result of `spartan.fit`.
    data : DataArray, optional
        The measurements, as dots on the warp.
    ax : Axes or a sequence of up to two, optional
        Each gets a panel, in that order. By default, a new figure with both.
    """
    variable_of(fit, "eta0", "spartan.fit")
    given = GivenModel.of(fit)
    if several := [name for name, size in given.ensemble.items() if size != 1]:
        raise InputError(f"There is a model for each {listing(several)}. Select one slice of the fit.")
    found = given.only_field().adaptation
    axes = new_axes(1, 2, (5.0, 4.8)) if ax is None else given_axes(ax, 1, 2)
    values = np.zeros(0) if data is None else np.asarray(data, float).ravel()
    if not (values := np.sort(values[np.isfinite(values)])).size:
        spread = 2 * np.sqrt(fit["variance"].item() + fit["nugget"].item())
        ends = (
            (found.warp.low, found.warp.high)
            if found.warp
            else fit["mean"].item() + np.array([-spread, spread])
        )
    else:
        ends = values[0], values[-1]
    low, high = np.clip(ends, found.lower, found.upper)
    _warp(axes[0], found, np.linspace(low, high, 400), values)
    axes[0].set_xlabel(with_unit(fit.attrs.get("value_name") or "value", fit.attrs.get("value_units")))
    for panel in axes[1:]:
        _tails(panel, found.tail_weight)
    if ax is None:
        words = " ".join(adaptation_sentences(fit)) or "Nothing was adapted."
        axes[0].figure.suptitle(
            "\n".join(map(literal, textwrap.wrap(words, 125))), fontsize=10, x=0.01, ha="left"
        )
    return axes


def _warp(ax: Axes, found: Adaptation, line: Floats, values: Floats) -> None:
    forward = found.warp.forward if found.warp else np.asarray
    ax.plot(line, forward(line), color=BLUE)
    few = values[:: 1 + len(values) // MOST_DOTS]
    ax.scatter(few, forward(few), 10, "black", alpha=0.3, linewidths=0, zorder=3)
    for bound in filter(np.isfinite, (found.lower, found.upper)):
        ax.axvline(bound, **_GUIDE)
    ax.set_ylabel("Gaussian field")
    title = "Warp" if found.warp else "No warp"
    ax.set_title(title + "; dashed: a bound" * found.bounded, loc="left", fontsize=11)


def _tails(ax: Axes, weight: float) -> None:
    errors = np.linspace(-5, 5, 401)
    for shape, label, style in (weight, "fitted", {"color": BLUE}), (0.0, "normal", _GUIDE):
        ax.plot(errors, np.exp(log_density(errors, shape)) / np.sqrt(2 * np.pi), label=label, **style)
    ax.set(
        yscale="log",
        ylim=(1e-5, 1),
        xlabel="error of the Gaussian field over its deviation",
        ylabel="density",
    )
    ax.set_title("Heavy tails" if weight else "Normal tails", loc="left", fontsize=11)
    ax.legend(loc="lower center", fontsize="small")


def error_scale(
    result: xr.Dataset,
    data: xr.DataArray | None = None,
    *,
    ax: Axes | None = None,
    reach: Reach = "auto",
    coords: Names = None,
    **style: Any,
) -> Axes:
    """Draw a result's `error_scale`, in colours that diverge from 1. The rest is as for `prediction`."""
    field = variable_of(result, "error_scale", _MAKERS)
    logs = np.abs(np.log(field.values[field.values > 0]))
    factor = max(np.exp(np.percentile(logs, 99.5)) if logs.size else 1, LEAST_FACTOR)
    own = _is_map(field, coords) and not {"norm", "vmin", "vmax"} & set(style)
    if own:
        style = {"cmap": "PuOr_r", "norm": LogNorm(1 / factor, factor)} | style
    ax = prediction(
        _named(field, "error scale"),
        data if _is_map(field, coords) else None,
        ax=ax,
        reach=reach,
        coords=coords,
        **style,
    )
    for bar in ax.child_axes[-1:] if own else ():
        bar.yaxis.set(
            major_locator=LogLocator(2),
            major_formatter=FormatStrFormatter("%g"),
            minor_formatter=NullFormatter(),
        )
    return ax


def exceedance(
    result: xr.Dataset,
    data: xr.DataArray | None = None,
    *,
    threshold: float | None = None,
    ax: Axes | None = None,
    reach: Reach = "auto",
    coords: Names = None,
    **style: Any,
) -> Axes:
    """Draw a result's `exceedance` of `threshold`, by default its first. The rest is as for `prediction`."""
    field = variable_of(result, "exceedance", f"{_MAKERS} with thresholds=")
    known = np.ravel(field["threshold"]).tolist()
    if threshold is not None and threshold not in known:
        raise InputError(f"The result has the thresholds {listing(known)}, not {threshold}.")
    threshold, unit = known[0] if threshold is None else threshold, field["threshold"].attrs.get("units", "1")
    field = field.isel(threshold=known.index(threshold), missing_dims="ignore").drop_vars("threshold")
    name = f"probability above {threshold:g}{'' if unit == '1' else f' {unit}'}"
    style = (
        {"cmap": "magma_r", "vmin": 0, "vmax": 1} | style
        if _is_map(field, coords) and "norm" not in style
        else style
    )
    return prediction(
        _named(field, name),
        data if _is_map(field, coords) else None,
        ax=ax,
        reach=reach,
        coords=coords,
        **style,
    )


def _is_map(field: xr.DataArray, coords: Names) -> bool:
    return len(find_layout(field, coords).coords) > 1


def _named(field: xr.DataArray, name: str) -> xr.DataArray:
    """Return a field whose picture takes this name, and not that of the data."""
    return field.rename(name).assign_attrs(long_name=name)
