"""Keep the finished parts of a job that writes Zarr, so that a stopped job can go on.

Until ``map.zarr`` is whole, the directory ``map.zarr.partial`` holds a description of the job, the slices
that have been fitted, and the store with the chunks that have been written.
"""

import json
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from itertools import accumulate, pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import spartan
from spartan.errors import InputError, warn
from spartan.io.writers.atomic import check_destination, failing_plainly, replacing, tidying
from spartan.io.writers.chunks import BEGUN, run_tasks
from spartan.labelled.inputs.coordinates import listing

_DESCRIPTION = "job.json"


class Checkpoint(ExitStack):
    """The directory of one job. It is made when there is first something to keep, and tidied on exit."""

    def __init__(self, output: str, options: Mapping[str, Any], inputs: Iterable[str], resume: bool) -> None:
        super().__init__()
        final = check_destination(output, inputs)
        self.output, self.folder = output, final.with_name(f"{final.name}.partial")
        self.job = {
            "the version of spartan": spartan.__version__,
            **{name: repr(value) for name, value in options.items()},
            **{f"the input {path}": _stamp(Path(path).expanduser()) for path in inputs},
        }
        earlier = self._earlier()
        self.resume, self.resumed, self.whole = resume, resume and bool(earlier), False
        # This names the run, so that workers still busy with another run cannot write into this one.
        self.seed: int = earlier["seed"] if self.resumed else secrets.randbits(128)
        if self.resumed and (changed := _differences(earlier["job"], self.job)):
            raise InputError(
                f"Cannot resume {output}, because {listing(changed)} changed since the job began. "
                "Restore that, or leave --resume out to start again."
            )
        if earlier and not resume:
            warn(f"The stopped job in {self.folder.name} will be replaced. Add --resume to continue it.")

    @property
    def kept(self) -> bool:
        """Whether this run has left finished parts, and no whole output."""
        return not self.whole and (self.folder / str(self.seed) / BEGUN).exists()

    def computed(self, fit: xr.Dataset) -> xr.Dataset:
        """Compute a lazy fit. Each chunk of slices is kept in one file, and is computed only once."""
        lazy = (
            fit[[name for name, array in fit.items() if array.chunks]].reset_coords(drop=True).unify_chunks()
        )
        if not lazy:
            return fit.compute()
        ends = {dim: list(pairwise(accumulate(sizes, initial=0))) for dim, sizes in lazy.chunksizes.items()}
        arrays = {name: np.empty(array.shape, array.dtype) for name, array in lazy.items()}
        variables = [lazy.variables[name] for name in arrays]
        windows, tasks = {}, []
        for corner in product(*(range(len(spans)) for spans in ends.values())):
            at = dict(zip(ends, corner, strict=True))
            window = {dim: slice(*ends[dim][at[dim]]) for dim in ends}
            file = self._run / ("fit" + "".join(f"_{s.start}-{s.stop}" for s in window.values()) + ".npz")
            windows[file] = window
            if not _is_whole(file):
                tasks.append(
                    (partial(_keep, file), *((v.data.name, *map(at.get, v.dims)) for v in variables))
                )
        with failing_plainly(self.output):
            run_tasks(tasks, [variable.data for variable in variables])
        for file, window in windows.items():
            with np.load(file, allow_pickle=False) as blocks:
                for array, variable, block in zip(arrays.values(), variables, blocks.values(), strict=True):
                    array[tuple(window[dim] for dim in variable.dims)] = block
        return fit.assign({name: fit[name].variable.copy(data=a) for name, a in arrays.items()}).compute()

    @contextmanager
    def store(self) -> Iterator[Path]:
        """Yield the path of the unfinished store, which takes the output's place if all goes well."""
        store = self._run / "result.zarr"
        with failing_plainly(self.output):
            yield store
        with replacing(self.output) as draft:
            store.rename(draft)
        self.whole = True

    @cached_property
    def _run(self) -> Path:
        """Take the directory for this process alone, and return the place in it for this run's files."""
        run = self.folder / str(self.seed)
        with failing_plainly(self.output):
            self.folder.mkdir(exist_ok=True)
            description = self.enter_context((self.folder / _DESCRIPTION).open("a+", encoding="utf-8"))
            self._lock(description.fileno())
            self.enter_context(tidying(partial(self._tidy, description)))
            for other in set(self.folder.iterdir()) - {run, self.folder / _DESCRIPTION}:
                shutil.rmtree(other, ignore_errors=True)
            description.seek(0)
            if description.read() != (text := json.dumps({"seed": self.seed, "job": self.job}, indent=1)):
                description.truncate(0)
                description.write(text)
                description.flush()
            run.mkdir(exist_ok=True)
        return run

    def _lock(self, descriptor: int) -> None:
        # Windows has no such locks, and some parallel file systems are mounted without them.
        with suppress(ImportError, OSError):
            import fcntl

            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"Another job is writing {self.output}. Wait for it, or stop it.") from None

    def _tidy(self, description: Any) -> None:
        if self.kept or (self.resume and not self.whole):
            return
        with suppress(OSError):
            # An open file cannot be removed on Windows, or on NFS.
            description.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _earlier(self) -> dict[str, Any]:
        """Return the description of a stopped job, or nothing."""
        if not self.folder.exists() or (self.folder.is_dir() and not any(self.folder.iterdir())):
            return {}
        with suppress(OSError, ValueError, KeyError, TypeError):
            if not (text := (self.folder / _DESCRIPTION).read_text("utf-8")):
                return {}
            found = json.loads(text)
            return {"seed": int(found["seed"]), "job": dict(found["job"])}
        raise InputError(
            f"{self.folder} is in the way, and is not a job that can be resumed. Move or delete it."
        )


def _differences(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    return [name for name in {**earlier, **now} if earlier.get(name) != now.get(name)]


def _stamp(path: Path) -> list[int]:
    """Return the number of files in an input, and the sums of their sizes and times of change."""
    files = [Path(folder, name) for folder, _, names in os.walk(path) for name in names] or [path]
    if path.suffix.lower() == ".shp":
        files += [path.with_suffix(suffix) for suffix in (".dbf", ".prj")]
    found = [file.stat() for file in files if file.exists()]
    return [len(found), sum(one.st_size for one in found), sum(one.st_mtime_ns for one in found)]


def _is_whole(file: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        return archive.testzip() is None
    return False


def _keep(file: Path, *blocks: np.ndarray) -> None:
    draft = file.with_stem(secrets.token_hex(8))
    np.savez(draft, *blocks)
    draft.replace(file)
    file.with_name(BEGUN).touch()
