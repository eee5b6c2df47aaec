"""The `regions` of an average: polygons or a grid of labels, as areas and as a point in each."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spartan.core.runtime.arrays import Floats
from spartan.core.space.areas import Areas, Chart, Zones
from spartan.core.space.outlines import Outlines
from spartan.errors import InputError, import_extra, warn
from spartan.labelled.inputs.cells import cells_of, restated
from spartan.labelled.inputs.coordinates import Names, listing, variable_of
from spartan.labelled.inputs.crs import System
from spartan.labelled.inputs.factors import classes_of
from spartan.labelled.inputs.frames import Frame
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.targets import target_of

REGION = "region"
# A warning names this many regions.
NAMED = 10
_KINDS = "a GeoDataFrame, a GeoSeries, a list of Shapely polygons, or a gridded DataArray of labels"


@dataclass(frozen=True)
class Regions:
    """Areas, numbered as they lie along the target's dimension `region`."""

    areas: Areas
    target: xr.Dataset
    """The labels, the drifts and a point of each, in the data's terms. One with no answer has no point."""


def regions_of(regions: Any, data: Located, coords: Names) -> Regions:
    """Read the regions over which to average these data."""
    time, times = data.time, {}
    if not isinstance(regions, xr.DataArray):
        found = _outlines(regions, data)
        if isinstance(regions, pd.DataFrame) and time in regions:
            dates = pd.DatetimeIndex(regions[time]) if regions[time].dtype.kind == "M" else None
            column = regions[time] if dates is None or dates.tz is None else dates.tz_convert(None)
            times = {time: xr.Variable(REGION, np.asarray(column))}
    else:
        if time and time in regions.coords:
            times = {time: regions[time].variable}
            regions = _at_one_time(regions, time, data.trend.drifts)
        found = _zones(regions, replace(data, time=None), coords)
    if time and not times and any(set(data.times[0].dims) & set(place.dims) for place in data.places):
        raise InputError(
            f"{time} is not a dimension of its own in the data, so the times to average at are unknown. Give "
            f"the regions a column {time}, or a grid of labels a coordinate {time}."
        )
    return replace(found, target=found.target.assign_coords(times))


def _at_one_time(regions: xr.DataArray, time: str, drifts: tuple[str, ...]) -> xr.DataArray:
    """Return labels that are only repeated along time, without that."""
    first = dict.fromkeys(regions[time].dims, 0)
    for array in regions, *(regions[name] for name in drifts if name in regions.coords):
        if not array.variable.broadcast_equals(array.variable.isel(first, missing_dims="ignore")):
            raise InputError(f"The regions, or a drift of theirs, change with {time}. Select one time.")
    return regions.isel(first).drop_vars(time)


def shapes_of(
    regions: Any, keyword: str = "regions", kinds: str = _KINDS
) -> tuple[pd.Index, np.ndarray, Frame | None]:
    """Return the labels of polygons, the polygons, and their frame if they state one."""
    shapely = import_extra("shapely", "geo", f"Giving {keyword} as polygons")
    crs = None
    if isinstance(regions, pd.DataFrame | pd.Series) and hasattr(type(regions), "crs"):
        if isinstance(regions, pd.DataFrame) and regions.active_geometry_name not in regions:
            raise InputError(
                f"The GeoDataFrame given as {keyword} has no geometry. Choose it with .set_geometry."
            )
        series, crs = regions.geometry, regions.crs
    elif isinstance(regions, shapely.Geometry):
        series = pd.Series([regions], dtype=object)
    elif isinstance(regions, list | tuple | Mapping | pd.Series | pd.api.extensions.ExtensionArray) or (
        isinstance(regions, np.ndarray) and regions.ndim == 1
    ):
        series, crs = pd.Series(regions, dtype=object), getattr(regions, "crs", None)
    else:
        hint = " Open a file with spartan.io.read_regions." * isinstance(regions, str)
        raise InputError(f"{keyword} must be {kinds}, not {type(regions).__name__}.{hint}")
    shapes = np.where(series.isna(), None, np.asarray(series, object))  # type: ignore[call-overload]
    if (other := ~shapely.is_valid_input(shapes)).any():
        raise InputError(
            f"{keyword} must be {kinds}, but region {series.index[other][0]} is "
            f"{type(shapes[other][0]).__name__}."
        )
    if not len(shapes):
        raise InputError(f"{keyword} holds no polygons.")
    labels = series.index.map(listing) if series.index.nlevels > 1 else series.index
    if crs is None:
        return labels, shapes, None
    system = System.named(crs)
    return labels, shapes, Frame(system.angular, ("1", "1"), system)


def placed_shapes(
    regions: Any, default: Frame, frame: Frame, keyword: str = "regions", kinds: str = _KINDS
) -> tuple[pd.Index, np.ndarray, Frame]:
    """Return labels and polygons, with the frame that those are in, from which `frame` can be reached."""
    labels, shapes, stated = shapes_of(regions, keyword, kinds)
    import shapely

    stated = stated or default
    if not stated.reaches(frame):
        raise InputError(
            f"The polygons of the {keyword} are in {stated}, but the data state no reference system. Give "
            "them theirs (spartan.io.attach_crs), or project the polygons to it with .to_crs."
        )
    own = stated.regular
    shapes = shapely.transform(shapes, lambda xy: restated(xy.T, stated, own).T)
    if own.spherical and (beyond := np.abs(shapely.bounds(shapes)[:, 1::2]).max(axis=1) > 90.0001).any():
        raise InputError(
            f"Polygon {labels[beyond][0]} of the {keyword} reaches beyond a latitude of 90. Are longitude "
            "and latitude swapped, or is it projected? Then state its reference system, in a GeoSeries."
        )
    return labels, shapes, own


def _outlines(regions: Any, data: Located) -> Regions:
    if len(names := data.layout.coords) != 2:
        raise InputError(
            f"Polygons have two coordinates, but the data have {len(names)} ({listing(names)}). "
            "Give regions as a grid of labels with all of them."
        )
    labels, shapes, own = placed_shapes(regions, data.own, data.frame)
    from spartan.labelled.inputs.polygons import Unusable, edges_of, polygon_of

    edges, points = [np.zeros((4, 0))] * len(shapes), np.full((2, len(shapes)), np.nan)
    faults, doubts = {}, {}
    for number, shape in enumerate(shapes):
        try:
            polygon, doubt = polygon_of(shape, own.spherical)
        except Unusable as error:
            faults[number] = str(error)
            continue
        edges[number], points[:, number] = edges_of(polygon), polygon.representative_point().coords[0][:2]
        if doubt:
            doubts[number] = f"taken as {_width(polygon):g}° wide"
    place = functools.partial(restated, source=own, to=data.frame)
    areas = Outlines(Chart(place, data.frame.spherical), tuple(edges), own.spherical)
    if own.differs(data.frame) and len(usable := np.flatnonzero(np.isfinite(points[0]))):
        nodes = areas.nodes(usable, areas.fewest)
        lost = usable[nodes.owners[np.isnan(nodes.weights)]]
        faults |= dict.fromkeys(lost.tolist(), f"outside {data.frame}")
    _report("These regions get NaN", labels, faults)
    _report(
        "These regions have an edge over 180° long, which could go either way round the globe, unless you "
        "add a vertex to it",
        labels,
        doubts,
    )
    points[:, list(faults)] = np.nan
    columns = regions if isinstance(regions, pd.DataFrame) else {}
    if lacking := [name for name in data.trend.drifts if name not in columns]:
        raise InputError(
            f"The trend needs {listing(lacking)} within the regions. Give a GeoDataFrame with each region's "
            "mean in a column of that name, or a grid of labels that has it as a coordinate."
        )
    drifts = {name: xr.Variable(REGION, np.asarray(columns[name])) for name in data.trend.drifts}
    return Regions(areas, _target(data, np.asarray(labels), place(points), drifts))


def _width(polygon: Any) -> float:
    """Return the degrees of longitude that a polygon's parts span."""
    return float(sum(part.bounds[2] - part.bounds[0] for part in getattr(polygon, "geoms", [polygon])))


def labels_of(regions: xr.DataArray, dims: tuple) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels of a grid, in order, and for each cell the number of its own, or -1."""
    if extra := [dim for dim in regions.dims if dim not in dims and regions.sizes[dim] > 1]:
        raise InputError(
            f"A grid of regions holds one label in each cell, but this one varies along {listing(extra)}."
        )
    values = classes_of(regions).transpose(..., *dims).values.ravel()
    if values.dtype.kind in "OUT":
        values = values.astype(object)
        values[values == ""] = None
    codes, labels = pd.factorize(values, sort=True)
    if not len(labels):
        raise InputError("The grid of regions holds no labels: every cell is missing.")
    if labels.dtype.kind == "f":
        if (broken := ~np.isfinite(labels) | (np.round(labels) != labels)).any():
            raise InputError(
                f"The labels of regions are whole numbers or text, but one is {labels[broken][0]:g}."
            )
        labels = labels.astype(np.int64)
    return labels, codes


def _zones(regions: xr.DataArray, data: Located, coords: Names) -> Regions:
    where = target_of(data, regions.rename(regions.name or REGION), coords)
    cells, numbers = cells_of(where, "Averaging over labels")
    labels, codes = labels_of(regions, numbers.dims)
    members = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
    edges = np.append(0, np.cumsum(np.bincount(codes[members])))
    columns = where.sites("target").variables[len(where.layout.coords) :]
    if moving := {dim for column in columns for dim in column.dims} - set(numbers.dims):
        raise InputError(
            f"A drift of the regions varies along {listing(moving)}. Average one slice at a time."
        )
    drifts = np.reshape(
        [c.set_dims(numbers.sizes).values.ravel()[members] for c in columns], (-1, len(members))
    )
    first = np.array(np.unravel_index(members[edges[:-1]], cells.shape))
    points = cells.chart.place(first + 0.5)
    gaps = np.add.reduceat(np.isnan(drifts).any(axis=0), edges[:-1], dtype=int)
    faults = {
        int(k): f"no drift in {gaps[k]:,} of {edges[k + 1] - edges[k]:,} cells" for k in np.flatnonzero(gaps)
    }
    _report("These regions get NaN, unless you take the label off such cells", labels, faults)
    points[:, list(faults)] = np.nan
    picks = {dim: xr.Variable(REGION, at) for dim, at in zip(numbers.dims, first, strict=True)}
    own = {
        name: where.source[name].variable.set_dims(numbers.sizes).isel(picks) for name in data.trend.drifts
    }
    return Regions(Zones(cells, members, edges, drifts), _target(data, labels, points, own))


def _target(data: Located, labels: np.ndarray, points: Floats, drifts: dict[str, xr.Variable]) -> xr.Dataset:
    rows = zip(data.layout.coords, restated(points, data.frame, data.own), strict=True)
    coords = {name: xr.Variable(REGION, row, variable_of(data.source, name).attrs) for name, row in rows}
    return xr.Dataset(coords={REGION: (REGION, labels, {"long_name": REGION}), **drifts, **coords})


def _report(message: str, labels: Any, reasons: dict[int, str]) -> None:
    if reasons:
        named = listing(f"{labels[number]} ({reasons[number]})" for number in sorted(reasons)[:NAMED])
        warn(f"{message}: {named}{f' and {len(reasons) - NAMED:,} more' * (len(reasons) > NAMED)}.")
