"""Replace an output in one step, so that an interrupted run leaves the earlier one whole."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from spartan.errors import InputError
from spartan.io.formats import PathLike, is_zarr

_drafts: set[Path] = set()


def check_destination(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Path:
    """Return the real path of an output of any format, having checked that it may be written."""
    try:
        final = Path(path).expanduser().resolve()
        for source in [inputs] if isinstance(inputs, str | os.PathLike) else filter(None, inputs):
            if _overlap(final, Path(source).expanduser().resolve()):
                raise InputError(f"Writing {path} would overwrite the input {source}. Choose another name.")
        if not final.parent.is_dir():
            raise InputError(
                f"Cannot write {path}: the directory {final.parent} does not exist. Create it first."
            )
        if final.is_dir() and not (is_zarr(final) and Path(path).suffix.lower() == ".zarr"):
            raise InputError(f"{path} is a directory, and not a Zarr store to replace. Choose another name.")
        if final.exists() and not (final.is_dir() or final.is_file()):
            raise InputError(f"{path} is not a regular file. Choose another name.")
        if not os.access(final.parent, os.W_OK) or (final.exists() and not os.access(final, os.W_OK)):
            raise InputError(f"No permission to write {path}. Choose another place.")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    return final


@contextmanager
def replacing(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Iterator[Path]:
    """Yield a temporary path with the same extension, which takes the place of `path` if all goes well."""
    final = check_destination(path, inputs)
    try:
        # Beside the output, since a rename is atomic only within one file system.
        with tempfile.TemporaryDirectory(
            prefix=".spartan-", dir=final.parent, ignore_cleanup_errors=True
        ) as folder:
            draft = Path(folder, f"new{Path(path).suffix}")
            _drafts.add(draft)
            try:
                yield draft
            finally:
                _drafts.discard(draft)
            _install(draft, check_destination(path), Path(folder, "earlier"))
            _replace_sidecars(draft, final)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def discard_drafts() -> None:
    """Remove the outputs that are still being written, before an exit that cannot wait for their writers."""
    for draft in list(_drafts):
        shutil.rmtree(draft.parent, ignore_errors=True)


def _install(draft: Path, final: Path, aside: Path) -> None:
    if not final.exists() or (draft.is_file() and final.is_file()):
        if final.exists():
            shutil.copymode(final, draft)
        draft.replace(final)
        return
    # A directory cannot be renamed over another, so the earlier one steps aside, and returns on failure.
    try:
        final.rename(aside)
        draft.rename(final)
    finally:
        if aside.exists() and not final.exists():
            aside.rename(final)


def _replace_sidecars(draft: Path, final: Path) -> None:
    """GDAL trusts the overviews, masks and statistics beside a file, which described the earlier one."""
    for suffix in (".aux.xml", ".ovr", ".msk"):
        fresh, stale = (path.with_name(path.name + suffix) for path in (draft, final))
        if fresh.is_file():
            fresh.replace(stale)
        elif stale.is_file():
            stale.unlink()


def _overlap(output: Path, source: Path) -> bool:
    if output.exists() and source.exists() and output.samefile(source):
        return True
    return output.is_relative_to(source) or source.is_relative_to(output)
