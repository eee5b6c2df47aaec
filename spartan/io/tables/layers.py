"""Open Parquet, and the layers of GeoPackage, Shapefile, FlatGeobuf and GeoJSON, as frames."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from spartan.errors import InputError, import_extra
from spartan.io.formats import Format
from spartan.io.names import match_name, pick, plain
from spartan.io.request import Request
from spartan.io.tables.table import MOST_CELLS
from spartan.labelled.inputs.coordinates import listing

_REGION_NAMES = ("region", "name", "label", "id")


def read_layer(path: Path, kind: Format, request: Request, shape: str, notes: list[str]) -> pd.DataFrame:
    """Return the layer that was asked for, or the only one whose features are of this `shape`."""
    if kind == "parquet":
        return _parquet(path)
    purpose = "Reading GeoPackage, Shapefile or GeoJSON"
    geopandas, pyogrio = (import_extra(name, "geo", purpose) for name in ("geopandas", "pyogrio"))
    if path.suffix.lower() == ".shp":
        parts = {part.suffix.lower() for part in path.parent.iterdir() if part.stem == path.stem}
        if lost := [path.stem + suffix for suffix in (".shx", ".dbf") if suffix not in parts]:
            raise InputError(
                f"A Shapefile is several files, and {path.name} lacks {listing(lost)} beside it."
            )
    # The prefix keeps GDAL from taking other JSON for the address of a service.
    name = f"GeoJSON:{path.absolute()}" if kind == "geojson" else str(path.absolute())
    layers = dict(map(tuple, pyogrio.list_layers(name)))
    if request.sheet is not None and len(layers) > 1:
        found = [list(layers)[pick(list(layers), request.sheet, path.name, "layer")]]
    else:
        found = [layer for layer, held in layers.items() if shape in str(held)]
        found = found or [layer for layer, held in layers.items() if held] or list(layers)
    if len(found) != 1:
        raise InputError(f"{path.name} has {len(found)} layers ({listing(found)}). Choose one with sheet=.")
    if len(layers) > 1:
        notes.append(f"Took the layer {found[0]}.")
    encoding = {"encoding": request.encoding} if request.encoding and path.suffix.lower() == ".shp" else {}
    with warnings.catch_warnings():
        # A field that mixes numbers with text such as "<0.5" arrives as text, which is as it should be.
        warnings.filterwarnings("ignore", "Could not parse column")
        return geopandas.read_file(name, layer=found[0], engine="pyogrio", **encoding)


def _parquet(path: Path) -> pd.DataFrame:
    header = import_extra("pyarrow.parquet", "parquet", "Reading Parquet").read_metadata(path)
    if header.num_rows * header.num_columns > MOST_CELLS:
        raise InputError(
            f"{path.name} has over {MOST_CELLS:,} cells. Split it, or store it as NetCDF or Zarr."
        )
    if b"geo" in (header.metadata or {}):
        return import_extra("geopandas", "geo", "Reading GeoParquet").read_parquet(path.absolute())
    return pd.read_parquet(path.absolute())


def labelled_regions(frame: Any, source: str, label: str | None) -> Any:
    """Return polygons, indexed by the column `label` or by one that plainly names them."""
    shapes = set(frame.geom_type.dropna()) if hasattr(type(frame), "geom_type") else set()
    if not shapes or not shapes <= {"Polygon", "MultiPolygon"}:
        raise InputError(f"Regions are polygons, but the shapes in {source} are: {listing(sorted(shapes))}.")
    columns = [name for name in frame.columns if name != frame.active_geometry_name]
    if label is not None:
        return frame.set_index(
            match_name(label, {name: {} for name in columns}, source, "value="), drop=False
        )
    kinds = {name: pd.api.types.infer_dtype(frame[name], skipna=False) for name in columns}
    telling = [
        n
        for n in columns
        if kinds[n] in ("string", "integer") and frame[n].notna().all() and frame[n].is_unique
    ]
    usual = [name for word in _REGION_NAMES for name in telling if plain(name) == word]
    names = usual or [name for name in telling if kinds[name] == "string"]
    return frame.set_index(names[0], drop=False) if names and frame.index.name is None else frame
