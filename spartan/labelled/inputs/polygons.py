"""Shapely's polygons as plain edges: checked, and unfolded where they cross the date line or ring a pole."""

from typing import Any

import numpy as np
import shapely

from spartan.core.runtime.arrays import Floats

# An edge that spans more than half a turn goes the other way round. Up to this span, it may mean either.
DOUBTFUL_SPAN = 270
# Up to this one it is worth a warning, if the ring is also sound as it is written.
WARNED_SPAN = 340
# Degrees by which a vertex may miss the seam or a pole.
SLACK = 1e-6


class Unusable(Exception):
    """A shape that encloses no definite area. The message says why."""


def polygon_of(shape: Any, in_degrees: bool) -> tuple[Any, bool]:
    """Return a valid polygon, and whether it was in doubt which way round the globe it goes."""
    if shape is None or shape.is_empty:
        raise Unusable("empty")
    parts = [
        p for p in shapely.get_parts(shapely.get_parts(shape)) if p.geom_type == "Polygon" and not p.is_empty
    ]
    if not parts:
        raise Unusable(f"a {shape.geom_type}, not a polygon")
    if not np.isfinite(corners := shapely.get_coordinates(shape)).all():
        raise Unusable("invalid: a coordinate is missing")
    rings = [shapely.get_rings(part) for part in parts]
    if not in_degrees or np.ptp(corners[:, 0]) <= 180:
        return _valid(shapely.multipolygons(parts), shape.geom_type == "GeometryCollection"), False
    unfolded = [[_unfolded(ring) for ring in part] for part in rings]
    doubt = any(doubtful for part in unfolded for _, doubtful in part)
    if all(found is None for part in unfolded for found, _ in part):
        return _valid(shapely.multipolygons(parts), shape.geom_type == "GeometryCollection"), doubt
    pieces = []
    for own, found in zip(rings, unfolded, strict=True):
        shell, *holes = (
            _within_one_turn(_valid(shapely.polygons(ring if new is None else new), False))
            for ring, (new, _) in zip(own, found, strict=True)
        )
        pieces.append(shapely.difference(shell, shapely.union_all(holes)))
    return polygon_of(shapely.union_all(pieces), False)[0], doubt


def _valid(shape: Any, may_overlap: bool) -> Any:
    parts = shapely.get_parts(shape)
    # Parts that only share an edge enclose a definite area, though the standard forbids them.
    if not shape.is_valid:
        whole = shapely.union_all(parts) if shapely.is_valid(parts).all() else None
        if whole is None or not (may_overlap or np.isclose(whole.area, shape.area, rtol=1e-9, atol=0)):
            raise Unusable(f"invalid: {shapely.is_valid_reason(shape)}")
        shape = whole
    if not shape.area > 0:
        raise Unusable("empty")
    return shape


def _unfolded(ring: Any) -> tuple[Floats | None, bool]:
    """Return a ring whose longitudes run on across the seam, or None if they do; and whether in doubt."""
    lon, lat = shapely.get_coordinates(ring).T
    moves = np.append(True, (np.diff(lon) != 0) | (np.diff(lat) != 0))
    lon, lat = lon[moves], lat[moves]
    steps, spans = np.diff(lon), np.abs(np.diff(lon))
    upright, on_pole = spans < SLACK, np.abs(lat) > 90 - SLACK
    # The long sides of a box around the whole globe, and an edge along a pole, are meant as they stand.
    boxed = (np.abs(spans - 360) < SLACK) & (np.roll(upright, 1) | np.roll(upright, -1))
    jumps = (spans > 180 + SLACK) & ~boxed & ~(on_pole[1:] & on_pole[:-1])
    if not jumps.any():
        return None, False
    doubt = bool(spans[jumps].max() < DOUBTFUL_SPAN)
    # By GeoJSON's rule, and shapely.box's, a ring runs anticlockwise around its inside.
    square = (upright | (np.abs(np.diff(lat)) < SLACK)).all()
    if (doubt or square) and ring.is_simple and ring.is_ccw:
        return None, True
    lon = lon - 360 * np.append(0, np.cumsum(np.where(jumps, np.sign(steps), 0)))
    if abs(lon[-1] - lon[0]) <= 180:
        # The direction of a ring is weak evidence: a Shapefile turns every one clockwise.
        doubt |= bool(spans[jumps].min() < WARNED_SPAN and ring.is_simple)
    else:
        # The ring encloses the nearer pole, and is cut from its nearest vertex to there.
        pole = np.copysign(90, np.diff(lon) @ (lat[1:] + lat[:-1]) / (lon[-1] - lon[0]))
        first = np.argmax(pole * lat[:-1])
        lon = np.concatenate([lon[first:-1], lon[: first + 1] + lon[-1] - lon[0]])
        lat = np.concatenate([lat[first:-1], lat[: first + 1], [pole, pole]])
        lon = np.append(lon, [lon[-1], lon[0]])
    return np.column_stack([lon, lat]), doubt


def _within_one_turn(shape: Any) -> Any:
    """Cut a polygon at the date line, and move every piece to between -180 and 180."""
    west, _, east, _ = shape.bounds
    turns = np.arange(np.floor((west + 180) / 360), np.ceil((east + 180) / 360))
    moved = [shapely.transform(shape, lambda xy, turn=turn: xy - (360 * turn, 0)) for turn in turns]
    pieces = shapely.get_parts(shapely.intersection(moved, shapely.box(-180, -91, 180, 91)))
    return shapely.union_all(pieces[shapely.area(pieces) > 0])


def edges_of(polygon: Any) -> Floats:
    """Return x and y of the start, then of the end, of each edge, with the inside to its left."""
    rings, parts = shapely.get_rings(shapely.get_parts(polygon), return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    forward = (shapely.is_ccw(rings) == (np.diff(parts, prepend=-1) > 0))[ring[1:]]
    edges = np.hstack([corners[:-1], corners[1:]])
    return np.where(forward[:, None], edges, np.roll(edges, 2, axis=1))[ring[1:] == ring[:-1]].T
