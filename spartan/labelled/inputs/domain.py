"""The keyword `domain`: a boolean grid or polygons, as an operand with the layer that reads it."""

import functools
import hashlib
import pickle
import threading
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from spartan._native.clipping import covered
from spartan.core.runtime.arrays import Floats
from spartan.core.space.domain import Domain, Flags, masked, moved_in
from spartan.core.space.geometry import Sites
from spartan.core.space.trend import Trend
from spartan.core.status import Hopeless, Status
from spartan.errors import InputError, warn
from spartan.labelled.engine.plan import Operand, Space
from spartan.labelled.engine.slices import Reporter
from spartan.labelled.inputs.cells import Axes, Mesh, grid_of, restated
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.inputs.frames import Frame
from spartan.labelled.inputs.located import Located, require_same_labels
from spartan.labelled.inputs.regions import placed_shapes
from spartan.labelled.inputs.saved_fits import ARRAY
from spartan.labelled.inputs.targets import target_in

# Polygons are drawn on about this many cells, for the paths.
DRAWN_CELLS = 1 << 19
# A process keeps this many domains with their paths, for the slices, tasks and calls that share them.
KEPT_DOMAINS = 4
_KINDS = "a gridded DataArray that is true inside, a GeoDataFrame, a GeoSeries, or Shapely polygons"
_ADVICE = "Check the reference system and the units of both, and that the domain is true where the field is."
# GEOS builds a prepared shape's index on first use, which two threads must not do at once.
_geos = threading.Lock()
_sharing = threading.Lock()


@dataclass(frozen=True)
class Polygons:
    """A valid shape in the frame `own`, for places in `frame`."""

    shape: Any
    own: Frame
    frame: Frame
    step: float

    def contains(self, coords: Floats) -> Flags:
        """Return which places lie inside or on the boundary."""
        import shapely

        x, y = restated(coords, self.frame, self.own)
        with _geos:
            shapely.prepare(self.shape)
            if self.own.spherical:
                x = x - 360 * np.floor((x - self.shape.bounds[0]) / 360)
            return np.asarray(shapely.intersects_xy(self.shape, x, y))

    def shore(self) -> Floats:
        """Return the coordinates of places all along the boundary."""
        import shapely

        with _geos:
            corners = shapely.get_coordinates(shapely.segmentize(self.shape.boundary, self.step))
        return restated(corners.T, self.own, self.frame)


@dataclass(frozen=True)
class _Drawing:
    """All of a domain but which of its cells are true. Equal ones share their paths."""

    grid: Axes | Mesh = field(compare=False)
    outline: Polygons | None = field(compare=False)
    spherical: bool
    digest: bytes

    def domain(self, cells: NDArray) -> Domain:
        if cells.dtype != bool and (other := (cells != 0) & (cells != 1) & ~np.isnan(cells)).any():
            raise InputError(
                f"The domain must be true or 1 inside, and false, 0 or missing outside, but it holds "
                f"{cells[other][0]:g}. Compare it with a limit, as in depth > 0, or use .notnull()."
            )
        with _sharing:
            return _shared(self, np.packbits(cells == 1).tobytes())


@functools.lru_cache(KEPT_DOMAINS)
def _shared(drawing: _Drawing, bits: bytes) -> Domain:
    shape = drawing.grid.shape
    cells = np.unpackbits(np.frombuffer(bits, np.uint8), count=int(np.prod(shape))).view(bool).reshape(shape)
    return Domain(drawing.grid, cells, drawing.spherical, drawing.outline)


@dataclass(frozen=True)
class _Layer:
    """Puts sites in a slice's domain: data are moved in or left out, and targets outside get no result."""

    drawing: _Drawing
    reporter: Reporter

    def __call__(self, held: NDArray, sites: Sites, role: str) -> Sites:
        if role == "nodes" and sites.domain:
            return sites
        domain = self.drawing.domain(held[0])
        if self.reporter.alone:
            _require_cells(domain)
        if role != "data":
            return replace(sites, domain=domain) if role == "nodes" else masked(sites, domain)
        moved, inside = moved_in(sites, domain)
        if lost := np.count_nonzero(np.isnan(moved.coords[0])):
            # A task may hold only some steps of a record, which cannot speak for the rest.
            if not inside and 2 * lost > len(sites) and self.reporter.alone and "time" not in sites.columns:
                raise Hopeless(
                    f"None of the {len(sites):,} data lie in the domain. {_ADVICE}", Status.NO_VALID_VALUES
                )
            whose = "the" if self.reporter.alone else "one slice's"
            self.reporter.warn(
                f"{lost:,} of {whose} {len(sites):,} data lie far outside the domain, and were left out."
            )
        return moved


def domain_operands(data: Located, wish: Any, fit: xr.Dataset | None = None) -> dict[str, Operand]:
    """Return the operand "domain" of data; or, with the `fit` that they come from, of the target of draws."""
    if wish is None:
        return {}
    if isinstance(wish, dict) and wish == ARRAY:
        raise InputError(
            "The fit was made with domain=, which it does not hold. Pass the same domain= again."
        )
    drawn, mask = _gridded(wish, data, fit) if isinstance(wish, xr.DataArray) else _drawn(wish, data)
    grid, outline = drawn
    digest = hashlib.blake2b(pickle.dumps((grid, outline and outline.shape.wkb)), digest_size=16).digest()
    drawing = _Drawing(grid, outline, data.frame.spherical, digest)
    if mask.chunks is None:
        # What is in no slice's domain is in none at all.
        layers = mask.transpose(..., *grid.dims).values.reshape(-1, int(np.prod(grid.shape)))
        domain = drawing.domain(layers[0] if len(layers) == 1 else np.fmax.reduce(layers, initial=False))
        _require_cells(domain)
        if fit is None:
            _require_contact(domain, data)
    layer = _Layer(drawing, Reporter(not data.ensemble))
    # Its dimensions may bear the names of the data's, and have other sizes.
    own = {dim: f"domain {dim}" for dim in grid.dims}
    mask = xr.Variable([own.get(dim, dim) for dim in mask.dims], mask.data)
    space = Space(dict(zip(own.values(), grid.shape, strict=True)))
    return {"domain": Operand([mask], "domain", extent=space, layer=layer)}


def _require_cells(domain: Domain) -> None:
    if not domain.cells.any():
        raise InputError(
            "The domain is empty: none of its cells is true. It must be true where the field is."
        )


def _require_contact(domain: Domain, data: Located) -> None:
    """Refuse a domain that no place of the data is in or near, if that can be told without computing."""
    if any(place.chunks for place in data.places):
        return
    sizes = {dim: size for place in data.places for dim, size in place.sizes.items()}
    rows = [place.set_dims(sizes).values for place in data.places]
    # A few of the places nearly always settle it.
    for stride in (rows[0].size // 1000 + 1, 1):
        coords = np.array([row.flat[::stride] for row in rows])
        coords = coords[:, np.isfinite(coords.sum(axis=0))]
        if np.isfinite(moved_in(Sites(coords, domain.spherical, coords[:0]), domain)[0].coords[0]).any():
            return
    if coords.size:
        raise InputError(f"The domain misses {data.what}: none of the places lie in it or near it. {_ADVICE}")


def _level(frame: Frame) -> Frame:
    """Return a frame without its third axis."""
    return replace(frame, units=frame.units[:2], positive="")


def _gridded(
    wish: xr.DataArray, data: Located, fit: xr.Dataset | None
) -> tuple[tuple[Axes | Mesh, None], xr.Variable]:
    if wish.dtype.kind not in "biuf":
        raise InputError(f"The domain must be boolean, and true inside, but it holds {wish.dtype}.")
    wish, names, own, frame = wish.rename(wish.name or "domain"), data.layout.coords, data.own, data.frame
    slices = dict.fromkeys(data.ensemble, data.source)
    slices |= {} if fit is None else dict.fromkeys(set(fit.dims) - set(slices), fit)
    if len(names) == 3 and len(set(wish.squeeze().dims) - {*slices, data.time}) < 3:
        wish, names, own, frame = wish.squeeze(drop=True), names[:2], _level(own), _level(frame)
    try:
        found = replace(target_in(own, wish, names, Trend(), False, ()), frame=frame)
        grid = grid_of(found, "domain=")
    except InputError as error:
        reworded = str(error).replace("The target", "The domain").replace("the target", "the domain")
        raise InputError(reworded) from None
    shared = [dim for dim in wish.dims if dim in slices and dim not in grid.dims]
    for dim in shared:
        require_same_labels(wish, slices[dim], [dim], ("the domain", "the data"))
    spare = [dim for dim in wish.dims if dim not in (*grid.dims, *shared)]
    if extra := [dim for dim in spare if wish.sizes[dim] != 1]:
        raise InputError(
            f"The domain varies along {listing(extra)}, but it may differ only between the slices of an "
            f"ensemble. Select one, or join them with .any({extra[0]!r})."
        )
    return (grid, None), wish.variable.squeeze(spare)


def _drawn(wish: Any, data: Located) -> tuple[tuple[Axes, Polygons], xr.Variable]:
    if isinstance(wish, xr.Dataset | bool | str) or (isinstance(wish, np.ndarray) and wish.dtype != object):
        hint = " Open a file with spartan.io.read_regions." * isinstance(wish, str)
        raise InputError(f"domain must be {_KINDS}, not {type(wish).__name__}.{hint}")
    if len(data.layout.coords) < 2:
        raise InputError("Polygons have two coordinates, but the data have one. Give the domain as a grid.")
    frame = _level(data.frame)
    labels, shapes, own = placed_shapes(wish, _level(data.own), frame, "domain", _KINDS)
    import shapely

    from spartan.labelled.inputs.polygons import Unusable, edges_of, polygon_of

    parts = []
    for label, shape in zip(labels, shapes, strict=True):
        try:
            polygon, doubt = polygon_of(shape, own.spherical)
            parts.append(polygon)
            if doubt:
                warn(
                    "A polygon of the domain has an edge over 180° long, which could go either way round the "
                    "globe. Add a vertex to it, to be sure."
                )
        except Unusable as error:
            if str(error) != "empty":
                raise InputError(
                    f"Shape {label} of the domain is {error}. Mend it, or leave it out."
                ) from None
    if not parts:
        raise InputError("The domain is empty: its polygons enclose no area.")
    whole = shapely.union_all(parts)
    if own.spherical and whole.bounds[2] - whole.bounds[0] > 180:
        # Parts on both sides of the date line are drawn side by side, if that makes the cells smaller.
        pieces = shapely.get_parts(whole)
        west = shapely.bounds(pieces)[:, 2] < 0
        pieces[west] = shapely.transform(pieces[west], lambda xy: np.add(xy, (360, 0)))
        whole = min(whole, shapely.union_all(pieces), key=lambda shape: shape.bounds[2] - shape.bounds[0])
    low, high = np.reshape(whole.bounds, (2, 2))
    counts = (
        np.ceil((high - low) * np.sqrt(DRAWN_CELLS / np.prod(high - low))).clip(2, DRAWN_CELLS).astype(int)
    )
    sides = (high - low) / counts
    at, shares = covered((edges_of(whole) - np.tile(low, 2)[:, None]) / np.tile(sides, 2)[:, None])
    cells = np.zeros(counts, bool)
    cells[tuple(np.minimum(at.astype(int), counts[:, None] - 1))] = shares > shares.max() / 2
    edges = tuple(map(np.linspace, low, high, counts + 1))
    grid = Axes(("x", "y"), cells.shape, tuple((e[1:] + e[:-1]) / 2 for e in edges), edges, own, frame)
    return (grid, Polygons(whole, own, frame, sides.min())), xr.Variable(grid.dims, cells)
