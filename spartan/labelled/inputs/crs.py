"""The reference system of an object's coordinates, however it is held. Only a comparison needs pyproj."""

import functools
import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError, import_extra

# Attributes that define a system in one text or code, as CF, GDAL, STAC, ESRI and salem name them.
_WKT = ("crs_wkt", "spatial_ref", "proj:wkt2", "esri_pe_string")
_CODES = ("crs", "proj:code", "proj:epsg", "epsg_code", "EPSG_code", "epsg", "EPSG")
_PROJ = ("proj4", "proj4_params", "proj4string", "proj4text", "proj4_string", "pyproj_srs")
_TEXTS = (*_WKT, *_CODES, *_PROJ)
_HELD_AS_VALUES = frozenset[Hashable]({"metpy_crs", *_CODES})
_MARKS = frozenset({"grid_mapping_name", "_CRS", *_TEXTS})
_DEFINITION = re.compile(r"[A-Z_]+\s*\[|[A-Za-z]+:+\w+$|urn:|.*\+(proj|init)=", re.DOTALL)
_EPSG = re.compile(
    r'(?:^(?:\+init=)?epsg:+(\d+)|(?:AUTHORITY|ID)\["EPSG",\s*"?(\d+)"?\]\s*\])$', re.IGNORECASE
)
_ROTATED = re.compile(r"rotated_latitude_longitude|ob_tran|pole rotation", re.IGNORECASE)
_GEOGRAPHIC = re.compile(r"latitude_longitude|^GEO[GD]|\+proj=(longlat|latlon)|CRS84$")


@dataclass(frozen=True)
class System:
    """A reference system, as the name and the attributes of a CF grid mapping."""

    name: str
    items: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, name: Hashable, attrs: Mapping[Any, Any]) -> "System":
        """Read the attributes of a grid mapping."""
        plain = {
            str(key): value.to_wkt() if hasattr(value, "to_wkt") else np.asarray(value).tolist()
            for key, value in attrs.items()
            # GDAL keeps one raster's place beside its system, and that would misplace any other.
            if key != "GeoTransform"
        }
        # GDAL's Zarr holds several forms of the system under one name.
        if isinstance(forms := plain.pop("_CRS", None), Mapping):
            plain.setdefault("crs_wkt", forms.get("wkt", ""))
        plain = {key: tuple(v) if isinstance(v, list) else v for key, v in plain.items()}
        return cls(str(name), tuple((key, v) for key, v in plain.items() if isinstance(v, Hashable)))

    @classmethod
    def named(cls, crs: Any) -> "System":
        """Read a code, a WKT or PROJ string, or the CRS of pyproj, rasterio or GeoPandas."""
        if isinstance(crs, System):
            return crs
        return cls.of("crs", {"crs_wkt": crs.to_wkt()} if hasattr(crs, "to_wkt") else {"crs": crs})

    @functools.cached_property
    def attrs(self) -> dict[str, Any]:
        """The attributes."""
        return dict(self.items)

    @functools.cached_property
    def text(self) -> str:
        """Its WKT, code or PROJ string, or "" if it has only CF parameters."""
        return next(filter(None, (_definition(self.attrs.get(key)) for key in _TEXTS)), "")

    @property
    def epsg(self) -> int | None:
        """The code that the text states."""
        found = _EPSG.search(self.text[-60:])
        return int(found[1] or found[2]) if found else None

    @functools.cached_property
    def kind(self) -> str:
        """One of "geographic", "rotated" (degrees about a displaced pole) and "projected"."""
        text = self.text or str(self.attrs.get("grid_mapping_name"))
        if _ROTATED.search(text):
            return "rotated"
        if "[" in text:
            geographic = re.search(r"GEO[GD]\w+\s*\[", text) and not re.search(r"PROJ(CS|CRS)\s*\[", text)
        elif _GEOGRAPHIC.search(text) or not self.epsg:
            geographic = bool(_GEOGRAPHIC.search(text))
        else:
            # The usual geographic codes lie in this range, which must do where pyproj is absent.
            geographic = self.parsed.is_geographic if self.parsed else 4000 <= self.epsg < 5000
        return "geographic" if geographic else "projected"

    @property
    def angular(self) -> bool:
        """Whether its coordinates are angles on the sphere."""
        return self.kind != "projected"

    @property
    def parsed(self) -> Any:
        """The pyproj CRS, or None if pyproj is absent or the definition is incomplete."""
        try:
            return _parse(self)
        except InputError:
            return None

    @property
    def variable(self) -> xr.Variable:
        """The grid mapping, with WKT added where only a code or a PROJ string was held."""
        attrs = {key: list(value) if isinstance(value, tuple) else value for key, value in self.items}
        if not {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(attrs) and self.parsed:
            attrs = self.parsed.to_cf()
        return xr.Variable((), 0, attrs)

    def with_axes_in(self, metres: float | None) -> "System":
        """Return this with its false origin in metres. CF parameters give it in the unit of the axes."""
        origin = {key: value for key, value in self.items if key in ("false_easting", "false_northing")}
        # An origin that would lie off the Earth was written in metres after all.
        if self.text or not metres or any(abs(float(value)) * metres > 4e7 for value in origin.values()):
            return self
        return System.of(self.name, self.attrs | {key: float(v) * metres for key, v in origin.items()})

    def __str__(self) -> str:
        quoted = re.search(r'"([^"]*)"', self.text)
        title = quoted[1] if quoted else self.text
        if title in ("", "unknown", "undefined", "unnamed"):
            title = str(self.attrs.get("grid_mapping_name", self.name))
        return f"{title} (EPSG:{self.epsg})" if quoted and self.epsg else title


WGS84 = System.of("crs", {"crs": "EPSG:4326", "grid_mapping_name": "latitude_longitude"})
UNKNOWN_POLE = System.of("rotated_pole", {"grid_mapping_name": "rotated_latitude_longitude"})


def _definition(value: Any) -> str:
    """Return an attribute as a text for PROJ, or "" if it is mere prose."""
    text = "" if value is None else str(value).strip()
    if re.fullmatch(r"[1-9]\d{3,5}(\.0)?", text):
        return f"EPSG:{int(float(text))}"
    return re.sub(r"^\+init=(\S+)$", r"\1", text) if _DEFINITION.match(text) else ""


@functools.lru_cache(maxsize=64)
def _parse(system: System) -> Any:
    pyproj = import_extra("pyproj", "geo", "A coordinate reference system")
    try:
        return pyproj.CRS(system.text) if system.text else pyproj.CRS.from_cf(system.attrs)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        return None


def variables_in(data: xr.DataArray | xr.Dataset) -> Mapping[Hashable, xr.Variable]:
    """Return the coordinates and, of a Dataset, the other variables too."""
    return data.variables if isinstance(data, xr.Dataset) else data.coords.variables


def named_mappings(data: xr.DataArray | xr.Dataset) -> dict[str, tuple[str, ...]]:
    """Return each name in a `grid_mapping` attribute, with its coordinates in CF's extended form."""
    holders: list[Any] = [data, *data.variables.values()] if isinstance(data, xr.Dataset) else [data]
    named: dict[str, tuple[str, ...]] = {}
    for text in [
        str(w["grid_mapping"]) for h in holders for w in (h.attrs, h.encoding) if "grid_mapping" in w
    ]:
        parts = re.split(r"(\S+?)\s*:", text) if ":" in text else ["", text.strip(), ""]
        for name, coords in zip(parts[1::2], parts[2::2], strict=True):
            named.setdefault(name, tuple(coords.split()))
    return named


def systems_in(data: xr.DataArray | xr.Dataset, named: Collection[str] | None = None) -> list[System]:
    """Return every system that an object holds: those that it names, then loose ones, then attributes."""
    variables, named = variables_in(data), named_mappings(data) if named is None else named
    names = [name for name in named if name in variables]
    marked = {name: v for name, v in variables.items() if not _MARKS.isdisjoint(v.attrs)}
    names += [
        name for name, v in marked.items() if not v.ndim and name not in named and isinstance(name, str)
    ]
    found = [System.of(name, variables[name].attrs) for name in names]
    # stackstac and MetPy hold the system as the value of a coordinate.
    for key in [key for key in variables if key in _HELD_AS_VALUES and key not in names]:
        if not variables[key].ndim and variables[key].chunks is None:
            value = variables[key].values.item()
            found.append(System.of("crs", value.to_dict() if hasattr(value, "to_pyproj") else {"crs": value}))
    for holder in [data, *(v for v in marked.values() if v.dims)]:
        if not _MARKS.isdisjoint(holder.attrs):
            whole = "grid_mapping_name" in holder.attrs
            keys = set(holder.attrs) - {"units", "long_name", "standard_name"} if whole else _MARKS
            found.append(System.of("crs", {key: v for key, v in holder.attrs.items() if key in keys}))
    return [system for system in found if system.text or "grid_mapping_name" in system.attrs]


def holding_coordinates(data: xr.DataArray | xr.Dataset) -> list[Hashable]:
    """Return the coordinates that are there to hold a system."""
    names = {system.name for system in systems_in(data)}
    return [key for key in (data.coords if names else ()) if key in names or key in _HELD_AS_VALUES]


def system_of(data: xr.DataArray | xr.Dataset) -> System | None:
    """Return the first system that an object holds."""
    return next(iter(systems_in(data)), None)


@functools.lru_cache(maxsize=64)
def same_system(first: System, second: System) -> bool:
    """Say whether two systems are known to give a place the same coordinates."""
    if first.text or second.text:
        alike = first.text == second.text or (first.epsg and first.epsg == second.epsg)
    else:
        alike = _parameters(first) == _parameters(second)
    if alike or first.kind != second.kind:
        return bool(alike)
    if first.kind == "geographic" and not (first.text and second.text):
        # CF parameters name no datum, so there is no shift to apply.
        meridians = {system.attrs.get("longitude_of_prime_meridian", 0) for system in (first, second)}
        return len(meridians) == 1
    return bool(first.parsed and second.parsed and first.parsed.equals(second.parsed, ignore_axis_order=True))


def _parameters(system: System) -> dict[str, Any]:
    return {k: v for k, v in system.items if not isinstance(v, str) or k.endswith(("mapping_name", "_axis"))}


@functools.lru_cache(maxsize=64)
def transformer(source: System, target: System) -> Any:
    """Return the pyproj Transformer between two systems, which takes x or longitude first."""
    pyproj = import_extra("pyproj", "geo", f"Reprojecting from {source} to {target}")
    try:
        if source.parsed and target.parsed:
            return pyproj.Transformer.from_crs(source.parsed, target.parsed, always_xy=True)
        reason = f"the grid mapping of {target if source.parsed else source} is incomplete or unknown"
    except pyproj.exceptions.ProjError:
        reason = "PROJ knows no way between them"
    raise InputError(
        f"Cannot reproject from {source} to {target}: {reason}. "
        'Give both the same coordinates, or open the file with decode_coords="all" to keep its grid mapping.'
    )


def reproject(source: Any, target: Any, x: Any, y: Any) -> tuple[Floats, Floats]:
    """Return points in another system, each in its own unit and with x or longitude first.

    The systems are anything that `System.named` reads. A place that the target system lacks is NaN.
    """
    x, y = (np.array(column, float, order="C") for column in np.broadcast_arrays(x, y))
    source, target = System.named(source), System.named(target)
    if not same_system(source, target):
        transformer(source, target).transform(x.reshape(-1), y.reshape(-1), inplace=True)
        lost = ~(np.isfinite(x) & np.isfinite(y))
        x[lost] = y[lost] = np.nan
    return x, y
