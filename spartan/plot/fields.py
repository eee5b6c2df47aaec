"""Maps of a prediction and of its standard error."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import Labelled, Names, find_layout
from spartan.labelled.inputs.units import length_unit
from spartan.plot.canvas import BLUE, Z95, given_axes, literal, new_axes, subject_of, variable_of, with_unit
from spartan.plot.colours import colours
from spartan.plot.placement import Placed
from spartan.plot.reach import remoteness

Reach = float | str | None

_MAKERS = "spartan.krige or spartan.fill_gaps"
# Nodes within this share of the reach set the colours, which extrapolation at the rim would flatten.
INNER_SHARE, INNER_SHARE_OF_ERRORS = 0.3, 0.7
# More dots than the first would hide the map, and more outlines than the second their colours.
MOST_STATIONS, MOST_OUTLINES = 20_000, 2000
# Inches: the longer side of a map, and the room beside and below it for its colour bar and labels.
MAP_SIDE, MARGINS = 5.4, (1.7, 1.0)


def prediction(
    result: Labelled,
    data: xr.DataArray | None = None,
    *,
    ax: Axes | None = None,
    reach: Reach = "auto",
    coords: Names = None,
    **style: Any,
) -> Axes:
    """Draw a prediction: a map, or along one coordinate a curve with its outer quantiles or its 95% band.

    Parameters
    ----------
    result : Dataset or DataArray
        One slice of the result of `krige` or `fill_gaps`, or any one field, such as a draw.
    data : DataArray, optional
        The measurements. Scattered ones are shown as dots.
    ax : Axes, optional
        Where to draw; Cartopy's axes will do. By default, a new figure.
    reach : "auto", float or None
        With `data`, leave the map blank beyond this distance from them; in km on the sphere. "auto" judges it
        from the spacing of scattered data, and blanks nothing for gridded data.
    coords : sequence of str, optional
        The spatial coordinates, if they cannot be found from attributes and names.
    **style
        For ``pcolormesh``, ``scatter`` or ``plot``, such as `cmap`, `vmin`, `vmax` or `norm`.
        ``coastlines=False`` leaves the coasts off a map of longitude and latitude.
    """
    field = result if isinstance(result, xr.DataArray) else variable_of(result, "prediction", _MAKERS)
    placed = Placed.of(field, coords)
    if (period := field.attrs.get("period")) and len(placed.names) > 1 and "norm" not in style:
        start = -period / 2 if field.min() < 0 else 0
        style = {"cmap": "twilight", "vmin": start, "vmax": start + period} | style
    ax = _draw(placed, data, ax, reach, coords, False, style)
    if len(placed.names) == 1 and isinstance(result, xr.Dataset) and "standard_error" in result:
        _band(ax, placed, result, coords)
    return ax


def standard_error(
    result: Labelled,
    data: xr.DataArray | None = None,
    *,
    ax: Axes | None = None,
    reach: Reach = "auto",
    coords: Names = None,
    **style: Any,
) -> Axes:
    """Draw a result's `standard_error`, or a DataArray of errors. The parameters are as for `prediction`."""
    field = result if isinstance(result, xr.DataArray) else variable_of(result, "standard_error", _MAKERS)
    return _draw(Placed.of(field, coords), data, ax, reach, coords, True, style)


def maps(
    result: xr.Dataset,
    data: xr.DataArray | None = None,
    *,
    ax: Any = None,
    reach: Reach = "auto",
    coords: Names = None,
    coastlines: bool = True,
) -> list[Axes]:
    """Draw `prediction` and `standard_error` side by side. `ax` holds two axes; the rest is as for those."""
    result = xr.Dataset(
        {name: variable_of(result, name, _MAKERS) for name in ("prediction", "standard_error")}
    )
    axes = new_axes(1, 2, panel_size(Placed.of(result["prediction"], coords))) if ax is None else ax
    left, right = given_axes(axes, 2, 2)
    return [
        prediction(result, data, ax=left, reach=reach, coords=coords, coastlines=coastlines),
        standard_error(result, data, ax=right, reach=reach, coords=coords, coastlines=coastlines),
    ]


def panel_size(placed: Placed) -> tuple[float, float]:
    """Return the inches that a map takes with its labels."""
    shape = placed.proportions()[1]
    return MAP_SIDE / max(shape, 1) + MARGINS[0], MAP_SIDE * min(shape, 1) + MARGINS[1]


def _draw(
    placed: Placed,
    data: xr.DataArray | None,
    ax: Axes | None,
    reach: Reach,
    coords: Names,
    errors: bool,
    style: dict[str, Any],
) -> Axes:
    if not (reach in (None, "auto") or (not isinstance(reach, str) and reach is not None and reach > 0)):
        raise InputError(f'reach must be "auto", None or a positive length, not {reach!r}.')
    stations = None if data is None else _stations(data, placed, coords)
    ax = ax or new_axes(1, 1, panel_size(placed))[0]
    field, subject = placed.field, subject_of(placed.field)
    title = "Standard error" if errors else "Prediction" if field.name == "prediction" else field.name or ""
    title = f"{title}: {subject}" if subject and not errors else title
    ax.set_title(literal(f"{title}, at {placed.level}" if placed.level else title), loc="left", fontsize=11)
    unit = field.attrs.get("units")
    quantity = with_unit("standard error" if errors else "prediction" if subject else field.name or "", unit)
    if len(placed.names) == 1:
        style.pop("coastlines", None)
        _curve(ax, placed, None if errors else stations, style)
        ax.set_ylabel(quantity)
    else:
        _map(ax, placed, stations, reach, quantity, errors, style)
    placed.label(ax)
    return ax


def _stations(data: xr.DataArray, placed: Placed, coords: Names) -> Placed:
    """Return the data with the same axes as the result, which may be a section through them."""
    stations = Placed.of(data, coords, thin=False)
    if set(placed.names) <= set(find_layout(data, coords).coords):
        return Placed(stations.field, placed.names, placed.spherical)
    if len(stations.names) != len(placed.names) or stations.spherical != placed.spherical:
        raise InputError(f"The data lie along {stations.names}, but the result along {placed.names}.")
    return stations


def _curve(ax: Axes, placed: Placed, stations: Placed | None, style: dict[str, Any]) -> None:
    x = placed.along(0).ravel()
    order = np.argsort(x)
    ax.plot(x[order], placed.field.values.ravel()[order], **{"color": BLUE, **style})
    if stations is not None:
        few = slice(None, None, stations.field.size // MOST_STATIONS + 1)
        x, y = stations.along(0).ravel()[few], stations.field.values.ravel()[few]
        ax.scatter(x, y, _dot_area(len(x)), "black", linewidths=0, zorder=3, label="data")


def _band(ax: Axes, placed: Placed, result: xr.Dataset, coords: Names) -> None:
    x = placed.along(0).ravel()
    order = np.argsort(x)

    def along(field: xr.DataArray) -> Floats:
        return Placed.of(field, coords).field.values.ravel()[order]

    if "quantiles" in result and result.sizes.get("quantile", 0) > 1:
        ends = [result["quantiles"].sortby("quantile").isel(quantile=end) for end in (0, -1)]
        low, high = map(along, ends)
        label = "quantiles " + " to ".join(f"{end['quantile'].item():g}" for end in ends)
    else:
        centre, half = placed.field.values.ravel()[order], Z95 * along(result["standard_error"])
        low, high, label = centre - half, centre + half, "±1.96 standard errors"
    ax.fill_between(x[order], low, high, color=BLUE, alpha=0.2, linewidth=0, label=label)
    ax.legend(loc="best", fontsize="small")


def _map(
    ax: Axes,
    placed: Placed,
    stations: Placed | None,
    reach: Reach,
    quantity: str,
    errors: bool,
    style: dict[str, Any],
) -> None:
    (x, y), values = placed.plan(), placed.field.values.astype(float)
    dots, typical = np.zeros((2, 0)), values
    if stations is not None:
        places = np.array([stations.along(0), stations.along(1)])
        places = places[:, np.isfinite(places).all(axis=0) & stations.field.notnull().values]
        scattered = stations.field.ndim == 1
        if places.size and reach is not None and (scattered or reach != "auto"):
            away, length = remoteness(np.array([x.ravel(), y.ravel()]), places, placed.spherical, reach)
            typical = values.ravel()[away <= (INNER_SHARE_OF_ERRORS if errors else INNER_SHARE) * length]
            values[np.isinf(away).reshape(values.shape)] = np.nan
            if errors and np.isinf(away).any():
                _note_blank(ax, placed, length)
        dots = places if scattered and places.shape[1] <= MOST_STATIONS else dots
    coastlines = style.pop("coastlines", True)
    located = {"transform": style["transform"]} if "transform" in style else placed.transform(ax)
    paint, extend = colours(values, typical, errors, style | located)
    mesh = _mesh(x, y, values, placed.spherical)
    if mesh:
        artist: Any = ax.pcolormesh(*mesh, **{"shading": "nearest", "rasterized": True, **paint})
    else:
        area = 6 * _dot_area(x.size)
        marks: dict[str, Any] = {"s": area, "edgecolors": "0.4", "linewidths": 0.3 * (x.size < MOST_OUTLINES)}
        marks["rasterized"] = x.size > MOST_STATIONS
        artist = ax.scatter(x.ravel(), y.ravel(), c=values.ravel(), **marks | paint)
    if dots.size:
        if placed.spherical and np.isfinite(x).any():
            west = (np.nanmin(x) + np.nanmax(x)) / 2 - 180
            dots[0] = (dots[0] - west) % 360 + west
        # The view stays on the result, however far the data extend.
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        area = _dot_area(dots.shape[1])
        rims: dict[str, Any] = {"edgecolors": "white", "linewidths": area**0.5 / 8}
        ax.scatter(dots[0], dots[1], area, "black", zorder=1.6, label="data", **rims | located)
    placed.finish(ax, artist, quantity, extend, coastlines)


def _mesh(x: Floats, y: Floats, values: Floats, spherical: bool) -> tuple[Floats, Floats, Floats] | None:
    """Return nodes and values as ``pcolormesh`` needs them, or None if they must be drawn as points."""
    if x.ndim != 2 or min(x.shape) < 2 or not np.isfinite(x + y).all():
        return None
    for across, down, cells in ((x, y, values), (x.T, y.T, values.T)):
        if (across == across[:1]).all() and (down == down[:, :1]).all():
            columns, rows = np.argsort(across[0]), np.argsort(down[:, 0])
            return across[0, columns], down[rows, 0], cells[np.ix_(rows, columns)]
    # A curvilinear cell that straddles the cut in longitude would be smeared across the map.
    if spherical and max(np.abs(np.diff(x, axis=axis)).max() for axis in (0, 1)) > 180:
        return None
    return x, y, values


def _note_blank(ax: Axes, placed: Placed, reach: float) -> None:
    unit = "km" if placed.spherical else length_unit(placed.field[placed.names[0]])
    note = literal(f"; blank beyond {reach:,.9g}" + ("" if unit == "1" else f" {unit}"))
    ax.set_title(ax.get_title("left") + note, loc="left", fontsize=11)


def _dot_area(count: int) -> float:
    """Return an area in square points, such that the dots together cover little of a panel."""
    return float(np.clip(5000 / max(count, 1), 0.5, 12))
