"""Run GIL-free kernels on fixed blocks from a thread pool.

Blocks do not depend on the thread count and their results come back in order, so neither do the answers.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

from spartan.core.runtime.blas import join_callers

Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]

progress: ContextVar[Progress | None] = ContextVar("progress", default=None)
"""If set, this hears (task, done, total) as long work goes on."""

# The pool starts threads only as they are asked for; this is a ceiling.
MAX_THREADS = 256


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="spartan", initializer=join_callers)


# A forked child has none of its parent's threads.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def available_threads() -> int:
    """Return the cores this process may use, or OMP_NUM_THREADS if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wish = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(cores, int(wish)) if wish.isdecimal() and int(wish) > 0 else cores


def map_blocks(
    function: Callable[[slice], Result], count: int, size: int, threads: int, task: str = ""
) -> list[Result]:
    """Return `function` of each slice of `size` in range(count). A `task` reports its progress."""
    if 0 < count <= size:
        return [function(slice(0, count))]
    starts = range(0, count, size)
    results: list[Any] = [None] * len(starts)
    waiting = iter(range(len(starts)))
    report = progress.get() if task and starts else None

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

    others = [_pool().submit(work, None) for _ in range(min(threads, len(starts), MAX_THREADS) - 1)]
    work(report)
    for other in others:
        if not other.cancel():
            other.result()
    if report:
        report(task, count, count)
    return results
