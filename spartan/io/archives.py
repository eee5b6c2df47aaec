"""Unpack a compressed file, or one file of a zip archive, into a temporary directory."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from spartan.errors import InputError
from spartan.io import formats
from spartan.io.names import pick
from spartan.labelled.inputs.coordinates import listing

_STREAMS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
ARCHIVES = ("zip", *_STREAMS)

_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".hdr")
_NOT_DATA = re.compile(
    r"(?:\.|readme|licen[cs]e).*|.*\.(?:shx|hdr|dbf|prj|cpg|sb[nx]|qix|qmd|qpj|xml|pdf|md|html?)",
    re.IGNORECASE,
)

Sheet = str | int | None


@contextmanager
def extracted(path: Path, kind: str, sheet: Sheet) -> Iterator[tuple[Path, Sheet]]:
    """Yield the file that an archive holds, and `sheet` unless it was needed to choose that file."""
    with tempfile.TemporaryDirectory(prefix="spartan-", ignore_cleanup_errors=True) as folder:
        if kind in _STREAMS:
            packed = path.suffix.lower() in (".gz", ".gzip", ".bz2", ".xz")
            inner = Path(folder, path.stem if packed and path.stem.strip(".") else path.name)
            with _STREAMS[kind](path) as stream:
                _copy(stream, inner, path)
            if inner.suffix.lower() in (".tar", ".tgz"):
                raise InputError(f"{path.name} is a tar archive. Unpack it first.")
        else:
            with zipfile.ZipFile(path) as archive:
                chosen, sheet = _choose(archive.namelist(), path.name, sheet)
                inner, stem = Path(folder, PurePosixPath(chosen).name), chosen[: -len(".shp")]
                parts = [stem + part for suffix in _PARTS for part in (suffix, suffix.upper())]
                for name in {chosen, *parts} & set(archive.namelist()):
                    with archive.open(name) as stream:
                        _copy(stream, Path(folder, PurePosixPath(name).name), path)
        yield inner, sheet


def _choose(names: list[str], source: str, sheet: Sheet) -> tuple[str, Sheet]:
    # Only the last part of a name is used, so none can lead out of the temporary directory.
    files = [name for name in names if name[-1:] != "/" and not re.search(r"[\\:]", PurePosixPath(name).name)]
    files = [name for name in files if not _NOT_DATA.fullmatch(PurePosixPath(name).name)]
    if not files:
        raise InputError(f"{source} is a zip archive with no data in it.")
    if len(files) == 1:
        return files[0], sheet
    if sheet is None:
        raise InputError(
            f"{source} holds {len(files)} files ({listing(files[:20])}). Choose one with sheet=."
        )
    return files[pick(files, sheet, source, "file")], None


def _copy(stream: IO[bytes], inner: Path, archive: Path) -> None:
    with inner.open("wb") as file:
        while block := stream.read(1 << 20):
            file.write(block)
            if file.tell() > formats.LARGEST_TABLE_BYTES:
                raise InputError(
                    f"{archive.name} unpacks to more than the limit of "
                    f"{formats.LARGEST_TABLE_BYTES / 1e6:,.0f} MB. Unpack it first."
                )
