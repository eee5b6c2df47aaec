"""Run GIL-free kernels on fixed blocks from a thread pool.

Blocks do not depend on the thread count and their results come back in order, so neither do the answers.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]

progress: ContextVar[Progress | None] = ContextVar("progress", default=None)
"""If set, this hears (task, done, total) as long work goes on."""

# The pool starts threads only as they are asked for; this is a ceiling.
MAX_THREADS = 256


class _Process:
    """What a forked child must not inherit."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="spartan")
        self.lock = threading.Lock()
        self.blas_users = 0
        self.blas_limit: Any = None


_process = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Process.__init__(_process))


def available_threads() -> int:
    """Return the cores this process may use, or OMP_NUM_THREADS if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wish = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(cores, int(wish)) if wish.isdecimal() and int(wish) > 0 else cores


def map_blocks(
    function: Callable[[slice], Result], count: int, size: int, threads: int, task: str = ""
) -> list[Result]:
    """Return `function` of each slice of `size` in range(count). A `task` reports its progress."""
    starts = range(0, count, size)
    results: list[Any] = [None] * len(starts)
    waiting = iter(range(len(starts)))
    report = progress.get() if task and len(starts) > 1 else None

    def work(report: Progress | None) -> None:
        try:
            for block in waiting:
                stop = min(starts[block] + size, count)
                results[block] = function(slice(starts[block], stop))
                if report:
                    report(task, stop, count)
        finally:
            # After an error or Ctrl-C, the other threads find nothing left to start.
            for _ in waiting:
                pass

    others = [_process.pool.submit(work, None) for _ in range(min(threads, len(starts), MAX_THREADS) - 1)]
    work(report)
    for other in others:
        if not other.cancel():
            other.result()
    if report:
        report(task, count, count)
    return results


@functools.cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread while any caller is inside, so that it does not multiply our threads."""
    with _process.lock:
        if not _process.blas_users:
            _process.blas_limit = _libraries().limit(limits=1, user_api="blas")
        _process.blas_users += 1
    try:
        yield
    finally:
        with _process.lock:
            _process.blas_users -= 1
            if not _process.blas_users:
                _process.blas_limit.restore_original_limits()
