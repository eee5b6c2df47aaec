"""Maps of the means over regions."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path

from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import find_layout, listing
from spartan.labelled.inputs.frames import Frame
from spartan.labelled.inputs.regions import REGION, labels_of, shapes_of
from spartan.plot import fields
from spartan.plot.canvas import given_axes, literal, new_axes, subject_of, variable_of, with_unit
from spartan.plot.colours import colours
from spartan.plot.placement import Placed

_PANELS = {"prediction": "mean", "field_standard_error": "standard error"}
# A region with no answer is drawn in this colour.
NO_ANSWER = "0.85"


def regions(result: xr.Dataset, regions: Any, *, ax: Any = None, **style: Any) -> list[Axes]:
    """Draw the mean over each region, and beside it the standard error.

    Parameters
    ----------
    result : Dataset
        One slice of the result of `average`.
    regions : GeoDataFrame, GeoSeries, list or dict of Shapely polygons, or DataArray
        The regions that `average` was given.
    ax : one or two Axes, optional
        Where to draw. With one, only the means are drawn. By default, a new figure.
    **style
        For the means, such as `cmap`, `vmin`, `vmax` or `norm`.
    """
    panels = [variable_of(result, name, "spartan.average") for name in _PANELS]
    if REGION not in panels[0].dims:
        raise InputError("Expected the result of spartan.average, which has the dimension region.")
    if several := [dim for dim, size in panels[0].sizes.items() if dim != REGION and size != 1]:
        raise InputError(
            f"A map shows one slice, but there is one for each {listing(several)}. "
            f"Select one, as in .isel({several[0]}=0)."
        )
    shapes = _Grid(regions) if isinstance(regions, xr.DataArray) else _Polygons(regions)
    held, own = result.indexes[REGION], shapes.labels
    same = np.array_equal(held, own)
    if not same and not (held.is_unique and held.isin(own).all()):
        raise InputError(
            "The result's regions are not among these. Pass those that spartan.average was given."
        )
    axes = new_axes(1, 2, fields.panel_size(shapes.placed)) if ax is None else given_axes(ax, 1, 2)
    shared = {key: style[key] for key in ("coastlines", "transform") if key in style}
    for where, panel, word in zip(axes, panels, _PANELS.values(), strict=False):
        errors, values = word != "mean", panel.values.ravel()
        values = values if same else np.append(values, np.nan)[held.get_indexer(own)]
        label = with_unit(word, panel.attrs.get("units"))
        paint, extend = colours(
            values, values, errors, _whole_range(values, errors) | (shared if errors else style)
        )
        if "norm" in paint:
            paint = {key: item for key, item in paint.items() if key not in ("vmin", "vmax")}
        shapes.draw(where, values, paint, label, extend)
        subject = "" if errors else subject_of(panel)
        title = word.capitalize() + f": {subject}" * bool(subject)
        where.set_title(literal(title), loc="left", fontsize=11)
    return axes


def _whole_range(values: np.ndarray, errors: bool) -> dict[str, Any]:
    """Regions are few, so none is left beyond the colours."""
    shown = values[np.isfinite(values)]
    if not shown.size or (not errors and shown.min() < 0 < shown.max()):
        return {}
    return {"vmin": 0 if errors else shown.min(), "vmax": shown.max() or None}


class _Grid:
    def __init__(self, labels: xr.DataArray) -> None:
        self.grid = labels.squeeze(find_layout(labels).ensemble_dims)
        self.labels, self.codes = labels_of(self.grid, self.grid.dims)
        self.placed = Placed.of(self._field(np.zeros(len(self.labels))), None)

    def _field(self, values: np.ndarray) -> xr.DataArray:
        return self.grid.copy(data=np.append(values, np.nan)[self.codes].reshape(self.grid.shape))

    def draw(self, ax: Axes, values: np.ndarray, paint: dict[str, Any], label: str, extend: str) -> None:
        fields.prediction(self._field(values), ax=ax, **paint)
        for inset in ax.child_axes:
            inset.set_ylabel(label)


class _Polygons:
    def __init__(self, polygons: Any) -> None:
        self.labels, shapes, frame = shapes_of(polygons)
        import shapely

        from spartan.labelled.inputs.polygons import Unusable, polygon_of

        spherical, self.rings = bool(frame and frame.spherical), {}
        for number, shape in enumerate(shapes):
            with suppress(Unusable):
                parts = shapely.get_parts(polygon_of(shape, spherical)[0])
                # A hole is left open if it runs the other way round.
                oriented = [shapely.geometry.polygon.orient(part) for part in parts]
                self.rings[number] = [shapely.get_coordinates(ring) for ring in shapely.get_rings(oriented)]
        if not (every := [ring for rings in self.rings.values() for ring in rings]):
            raise InputError("There is nothing to draw: no region is a valid polygon.")
        if spherical:
            _join_across_seam(every)
        low, high = np.vstack(every).min(axis=0), np.vstack(every).max(axis=0)
        attrs = {"units": frame.unit(0)} if frame and not spherical else {}
        coords = {name: ("corner", [a, b], attrs) for name, a, b in zip("xy", low, high, strict=True)}
        self.placed = _Frame(xr.DataArray([0, 0], coords, "corner"), ("x", "y"), spherical, own=frame)

    def draw(self, ax: Axes, values: np.ndarray, paint: dict[str, Any], label: str, extend: str) -> None:
        paths = [
            Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
            for rings in self.rings.values()
        ]
        paint = {"edgecolors": "0.25", "linewidths": min(0.6, 6 / len(paths) ** 0.5), **paint}
        paint |= {} if "transform" in paint else self.placed.transform(ax)
        coastlines = paint.pop("coastlines", True)
        limits = paint.pop("vmin", None), paint.pop("vmax", None)
        artist = PathCollection(paths, array=values[list(self.rings)], **paint)
        artist.set_clim(*limits)
        artist.set_cmap(artist.get_cmap().with_extremes(bad=NO_ANSWER))
        ax.add_collection(artist, autolim=False)
        corners = np.vstack([path.vertices for path in paths])
        ax.update_datalim((artist.get_transform() - ax.transData).transform(corners))
        ax.autoscale_view()
        self.placed.finish(ax, artist, label, extend, coastlines)
        self.placed.label(ax)


@dataclass(frozen=True)
class _Frame(Placed):
    """Two opposite corners, whose longitudes are as they should be drawn."""

    own: Frame | None = None

    @property
    def frame(self) -> Frame:
        return self.own or Frame(False, ("1", "1"))

    def plan(self) -> tuple[np.ndarray, np.ndarray]:
        return self.along(0), self.along(1)


def _join_across_seam(rings: list[np.ndarray]) -> None:
    """Move rings by a whole turn, in place, if that makes the map clearly narrower."""
    spans = np.array([(ring[:, 0].min(), ring[:, 0].max()) for ring in rings])
    order = np.argsort(spans[:, 0])
    gaps = spans[order[1:], 0] - np.maximum.accumulate(spans[order[:-1], 1])
    if len(gaps) and gaps.max() > max(2 * (360 - np.ptp(spans)), 30):
        for number in order[: gaps.argmax() + 1]:
            rings[number][:, 0] += 360
