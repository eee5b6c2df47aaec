"""Open NetCDF, Zarr and GRIB, and find the group that holds the measurements."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from spartan.errors import InputError, import_extra
from spartan.io.formats import Format
from spartan.io.names import find_name, plain
from spartan.io.request import Request
from spartan.labelled.inputs.coordinates import listing, role_of

_DECODING: dict[str, Any] = {"decode_coords": "all", "decode_timedelta": False}


def open_store(path: Path, kind: Format, request: Request | None = None) -> xr.Dataset:
    """Open the group that holds what is asked for, without reading its values. The caller closes it."""
    if kind == "grib":
        cfgrib = import_extra("cfgrib", "grib", "Reading GRIB")
        # An index beside the file would be a pickle, and the directory may not be ours to write in.
        parts = cfgrib.open_datasets(
            str(path.absolute()), backend_kwargs={"indexpath": ""}, decode_timedelta=True
        )
        groups = {f"/{number}": part for number, part in enumerate(parts, start=1)}
        return _chosen(groups, path.name, request or Request())
    # The C library reads zeros past the end of a truncated classic file, where SciPy's reader fails.
    keywords: dict[str, Any] = {"engine": "scipy" if kind == "netcdf3" else "netcdf4"}
    if kind == "zarr":
        import_extra("zarr", "zarr", "Reading Zarr")
        _refuse_pickles(path, path.name)
        keywords = {"engine": "zarr", "chunks": {}, "consolidated": False}
    root = _open(xr.open_dataset, path, **keywords)
    for variable in root.variables.values() if kind == "netcdf3" else ():
        # The decoder knows by this that cells may never have been written. SciPy's reader leaves it out.
        variable.encoding["source"] = str(path)
    if request is None or (request.group is None and _holds(root, request, path.name)):
        return root
    if kind == "netcdf3":
        return _chosen({"/": root}, path.name, request)
    root.close()
    return _chosen(_open(xr.open_groups, path, **keywords), path.name, request)


def _holds(group: xr.Dataset, request: Request, source: str) -> bool:
    fields = {str(name): array.attrs for name, array in group.data_vars.items() if array.ndim}
    if request.value:
        return find_name(request.value, fields, source, "value=") is not None
    return any(
        group[name].dtype.kind in "biuf" and not role_of(name, attrs) for name, attrs in fields.items()
    )


def _chosen(groups: dict[str, xr.Dataset], source: str, request: Request) -> xr.Dataset:
    """Return one group, with the coordinates that it inherits or that a group beside it has for its cells."""

    def close() -> None:
        for group in groups.values():
            group.close()

    if request.group is None:
        found = [path for path, group in groups.items() if _holds(group, request, source)]
        found = found or list(groups)[: len(groups) == 1 or not request.value]
    else:
        wanted = plain(request.group).strip("/")
        found = [path for path in groups if plain(path).strip("/") == wanted]
        found = found or [path for path in groups if plain(path).endswith(f"/{wanted}")]
    if len(found) != 1:
        close()
        held = [
            f"{path.strip('/') or '/'} ({listing(groups[path].data_vars)[:200]})" for path in found or groups
        ]
        fault = "has measurements in several groups" if found else f"has no group {request.group!r}"
        fault = fault if found or request.group else f"has no {request.value!r} in any group"
        raise InputError(f"{source} {fault}. Choose with group= or value= from: {listing(held)}.")
    dataset = groups[found[0]].copy()
    # The nearest ancestors come first.
    for path in sorted(groups, key=lambda path: (not found[0].startswith(path), -len(path))):
        roles = {role_of(name, variable.attrs) for name, variable in dataset.variables.items()}
        for name, variable in groups[path].variables.items():
            inherited = found[0].startswith(path.rstrip("/") + "/") and name in groups[path].coords
            placing = role_of(name, variable.attrs) not in {None, *roles} and variable.ndim
            fits = all(dataset.sizes.get(dim) == size for dim, size in variable.sizes.items())
            if fits and (inherited or placing) and name not in dataset.variables:
                dataset.coords[name] = variable
    dataset.attrs = groups.get("/", dataset).attrs | dataset.attrs
    dataset.set_close(close)
    return dataset


def _open(opener: Any, path: Path, **keywords: Any) -> Any:
    try:
        return opener(path.absolute(), **_DECODING, **keywords)
    except ValueError as error:
        # Units such as "months since 1960" fit no calendar, but the numbers still serve as labels.
        if "decode time" not in str(error):
            raise
        return opener(path.absolute(), decode_times=False, **_DECODING, **keywords)


def _refuse_pickles(path: Path, source: str) -> None:
    """Zarr can store arrays with pickle, and reading those would run whatever code they hold."""
    for file in (*path.glob("*/.zarray"), *path.glob("*/zarr.json")):
        metadata = json.loads(file.read_bytes())
        codecs = [metadata.get(key) for key in ("filters", "compressor", "codecs")]
        if "pickle" in json.dumps(codecs).lower():
            raise InputError(
                f"{file.parent.name} in {source} is stored with pickle, which is not safe to read. "
                "Save the store again with plain numbers and strings."
            )
    for inner in path.iterdir():
        # The folder of an array holds only chunks, of which there may be millions.
        array = (inner / ".zarray").is_file() or (
            (inner / "zarr.json").is_file()
            and json.loads((inner / "zarr.json").read_bytes()).get("node_type") == "array"
        )
        if inner.is_dir() and not array:
            _refuse_pickles(inner, source)
