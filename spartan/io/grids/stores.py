"""Open NetCDF files and Zarr stores."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from spartan.errors import InputError, import_extra

_DECODING: dict[str, Any] = {"decode_coords": "all", "decode_timedelta": False}


def open_netcdf(path: Path, *, classic: bool) -> xr.Dataset:
    """Open a file without reading its values. The caller closes it."""
    # The C library reads zeros past the end of a truncated classic file, where SciPy's reader fails.
    return _open(path, engine="scipy" if classic else "netcdf4")


def open_zarr(path: Path) -> xr.Dataset:
    """Open a store with its own chunks."""
    import_extra("zarr", "zarr", "Reading Zarr")
    _refuse_pickles(path)
    return _open(path, engine="zarr", chunks={}, consolidated=False)


def _open(path: Path, **keywords: Any) -> xr.Dataset:
    try:
        return xr.open_dataset(path.absolute(), **_DECODING, **keywords)
    except ValueError as error:
        # Units such as "months since 1960" fit no calendar, but the numbers still serve as labels.
        if "decode time" not in str(error):
            raise
        return xr.open_dataset(path.absolute(), decode_times=False, **_DECODING, **keywords)


def _refuse_pickles(path: Path) -> None:
    """Zarr can store arrays with pickle, and reading those would run whatever code they hold."""
    for file in (*path.glob("*/.zarray"), *path.glob("*/zarr.json")):
        metadata = json.loads(file.read_bytes())
        codecs = [metadata.get(key) for key in ("filters", "compressor", "codecs")]
        if "pickle" in json.dumps(codecs).lower():
            raise InputError(
                f"{file.parent.name} in {path.name} is stored with pickle, which is not safe to read. "
                "Save the store again with plain numbers and strings."
            )
