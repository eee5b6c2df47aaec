"""Tell a file's format from its first bytes, and refuse what cannot be read."""

import os
from pathlib import Path
from typing import Literal

from spartan.errors import InputError

PathLike = str | os.PathLike[str]
Format = Literal["text", "excel", "netcdf3", "netcdf4", "zarr", "geotiff"]

# Some ten million rows. Parsing takes about ten times a table's size in memory.
LARGEST_TABLE_BYTES = 500_000_000

_SIGNATURES: dict[tuple[bytes, ...], Format] = {
    (b"CDF\x01", b"CDF\x02"): "netcdf3",
    (b"CDF\x05", b"\x89HDF"): "netcdf4",
    (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"): "geotiff",
    (b"PK\x03\x04",): "excel",
}
_REFUSALS = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel workbook. Save it as plain .xlsx or as CSV",
    b"\x1f\x8b": "is compressed with gzip. Unpack it first",
    b"GRIB": "is a GRIB file. Convert it to NetCDF first",
}
_BINARY_SUFFIXES = {".nc": "NetCDF", ".nc4": "NetCDF", ".tif": "GeoTIFF", ".tiff": "GeoTIFF"}


def is_zarr(path: Path) -> bool:
    """Return whether `path` is the directory of a Zarr store."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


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
        start = file.read(8)
    if not start:
        raise InputError(f"{path.name} is empty.")
    for signatures, kind in _SIGNATURES.items():
        if start.startswith(signatures):
            return kind
    for signature, reason in _REFUSALS.items():
        if start.startswith(signature):
            raise InputError(f"{path.name} {reason}.")
    if promised := _BINARY_SUFFIXES.get(path.suffix.lower()):
        raise InputError(f"{path.name} is not a {promised} file. If it is a text table, rename it to .csv.")
    return "text"


def check_table_size(path: Path, size: int) -> None:
    """Refuse a table of `size` bytes if it is beyond the limit."""
    if size > LARGEST_TABLE_BYTES:
        raise InputError(
            f"{path.name} holds {size / 1e6:,.0f} MB, and the limit for a table is "
            f"{LARGEST_TABLE_BYTES / 1e6:,.0f} MB. Split it, or store it as NetCDF or Zarr."
        )
