"""Replace an output in one step, so that an interrupted run leaves the earlier one whole."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from spartan.errors import InputError
from spartan.io.formats import PathLike, is_zarr

_tidiers: set[Callable[[], None]] = set()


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
    with failing_plainly(path):
        # Beside the output, since a rename is atomic only within one file system.
        folder = Path(tempfile.mkdtemp(prefix=".spartan-", dir=final.parent))
        draft, remove = folder / f"new{Path(path).suffix}", partial(shutil.rmtree, folder, ignore_errors=True)
        with tidying(remove):
            try:
                yield draft
            except OSError:
                _require_room(draft)
                raise
            # From here the folder may hold the earlier output, which a hurried exit must not remove.
            _tidiers.discard(remove)
            _install(draft, check_destination(path), folder / "earlier")
            _replace_sidecars(draft, final)


@contextmanager
def failing_plainly(path: PathLike) -> Iterator[None]:
    """Turn a refusal by the file system into an error that names the output."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def _require_room(draft: Path) -> None:
    """Raise the system's own error if a draft cannot grow. HDF5 and GDAL do not pass that on."""
    if not draft.is_dir():
        with draft.open("ab") as file:
            file.write(os.urandom(1 << 20))


@contextmanager
def tidying(tidy: Callable[[], None]) -> Iterator[None]:
    """Call `tidy` after the block, or when `discard_drafts` is called during it."""
    _tidiers.add(tidy)
    try:
        yield
    finally:
        tidy()
        _tidiers.discard(tidy)


def discard_drafts() -> None:
    """Remove the outputs that are still being written, before an exit that cannot wait for their writers."""
    for tidy in list(_tidiers):
        tidy()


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
