"""Tell a file's format from its first bytes, and refuse what cannot be read."""

import glob
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from spartan.errors import InputError

PathLike = str | os.PathLike[str]
Format = Literal[
    "text",
    "excel",
    "netcdf3",
    "netcdf4",
    "zarr",
    "raster",
    "grib",
    "vector",
    "geojson",
    "parquet",
    "zip",
    "gzip",
    "bzip2",
    "xz",
]

# Some ten million rows. Parsing takes about ten times a table's size in memory.
LARGEST_TABLE_BYTES = 500_000_000

_SIGNATURES: dict[tuple[bytes, ...], Format] = {
    (b"CDF\x01", b"CDF\x02"): "netcdf3",
    (b"CDF\x05", b"\x89HDF"): "netcdf4",
    (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"): "raster",
    (b"GRIB",): "grib",
    (b"PK\x03\x04",): "zip",
    (b"SQLite format 3", b"\x00\x00\x27\x0a", b"fgb\x03"): "vector",
    (b"PAR1\x15",): "parquet",
    (b"\x1f\x8b",): "gzip",
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): "bzip2",
    (b"\xfd7zXZ",): "xz",
}
_REFUSALS = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel workbook. Save it as plain .xlsx or as CSV",
    b"\x28\xb5\x2f\xfd": "is compressed with Zstandard. Unpack it first",
    b"7z\xbc\xaf": "is a 7-Zip archive. Unpack it first",
}
_BINARY_SUFFIXES = {
    ".nc": "NetCDF",
    ".nc4": "NetCDF",
    ".tif": "GeoTIFF",
    ".tiff": "GeoTIFF",
    ".gpkg": "GeoPackage",
    ".parquet": "Parquet",
    ".geojson": "UTF-8 GeoJSON",
}
# GDAL is told the driver, since some of its others read further files or addresses that a file names.
_DRIVERS = {
    rb"\s*ncols\s+\d+\s+(nrows|[xy]ll)": "AAIGrid",
    rb"\s*north:\s*\S+\s+south:": "GRASSASCIIGrid",
    rb"DSAA\s": "GSAG",
    rb"DSBB": "GSBG",
    rb"DSRB": "GS7BG",
    rb"EHFA_HEADER_TAG": "HFA",
    rb"\0\0\0\x0cjP  ": "JP2OpenJPEG",
    rb"UHL1": "DTED",
}
_HEADERLESS = {".hgt": "SRTMHGT", ".sdat": "SAGA", ".rst": "RST"}
_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*\{\s*"')


def is_zarr(path: Path) -> bool:
    """Return whether `path` is the directory of a Zarr store."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def raster_driver(path: Path, start: bytes | None = None) -> str | None:
    """Return GDAL's name for the format of a raster other than GeoTIFF, by its `start` or its suffix."""
    if start is None:
        with path.open("rb") as file:
            start = file.read(256)
    if (
        path.suffix.lower() in (".bil", ".bip", ".bsq", ".flt", ".img", ".dat")
        and path.with_suffix(".hdr").is_file()
    ):
        return "ENVI" if path.with_suffix(".hdr").read_bytes().startswith(b"ENVI") else "EHdr"
    found = (driver for pattern, driver in _DRIVERS.items() if re.match(pattern, start, re.IGNORECASE))
    return next(found, _HEADERLESS.get(path.suffix.lower()))


def expanded(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    """Return the files that a path, a pattern such as "rain_*.nc", or a list of those names, each once."""
    files: list[Path] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        file = Path(path).expanduser()
        if file.exists() or not re.search(r"[*?[]", str(file)):
            files.append(file)
        elif found := sorted(glob.glob(str(file), recursive=True)):
            files += map(Path, found)
        else:
            raise InputError(f"No file matches {path}. Check the pattern and the working directory.")
    if not files:
        raise InputError("The list of files to read is empty.")
    return list(dict.fromkeys(files))


def identify(path: Path) -> Format:
    """Return the format of an existing file or Zarr store."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name and the working directory.")
    if path.is_dir():
        if is_zarr(path):
            return "zarr"
        raise InputError(f"{path} is a directory, and not a Zarr store. Name a file in it.")
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Save the data to a file first.")
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise InputError(f"{path.name} is empty.")
    for signatures, kind in _SIGNATURES.items():
        if start.startswith(signatures):
            return "excel" if kind == "zip" and _is_workbook(path) else kind
    if raster_driver(path, start):
        return "raster"
    # A bulletin has a few lines before its first message.
    if re.search(rb"GRIB...[\x01\x02]", start, re.DOTALL):
        return "grib"
    if _JSON.match(start):
        return "geojson"
    if path.suffix.lower() in (".dbf", ".prj"):
        raise InputError(f"{path.name} is a part of a Shapefile. Name {path.stem}.shp instead.")
    for signature, reason in _REFUSALS.items():
        if start.startswith(signature):
            raise InputError(f"{path.name} {reason}.")
    if promised := _BINARY_SUFFIXES.get(path.suffix.lower()):
        raise InputError(f"{path.name} is not a {promised} file. If it is a text table, rename it to .csv.")
    return "text"


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        # Unpacking it will report the damage.
        return False
    if "mimetype" in names or "xl/workbook.bin" in names:
        raise InputError(f"{path.name} is a document, but not an .xlsx workbook. Save it as .xlsx or as CSV.")
    return any(name.startswith("xl/") and name.endswith(".xml") for name in names)


def check_table_size(path: Path, size: int) -> None:
    """Refuse a table of `size` bytes if it is beyond the limit."""
    if size > LARGEST_TABLE_BYTES:
        raise InputError(
            f"{path.name} holds {size / 1e6:,.0f} MB, and the limit for a table is "
            f"{LARGEST_TABLE_BYTES / 1e6:,.0f} MB. Split it, or store it as NetCDF or Zarr."
        )
