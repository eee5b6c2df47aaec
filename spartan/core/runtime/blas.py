"""Hold BLAS to one thread during our work, so that it neither multiplies our threads nor changes rounding."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Callers:
    """Those now inside, and the counts that the first of them found. A forked child starts with none."""

    def __init__(self) -> None:
        self.lock, self.count = threading.Lock(), 0
        self.found: list[int] = []


_callers = _Callers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Callers.__init__(_callers))


def _exchange(counts: list[int] | None = None) -> list[int]:
    """Give each library its count of threads, by default one, and return those that it had."""
    before = [library.get_num_threads() or 1 for library in _libraries()]
    for library, old, new in zip(_libraries(), before, counts or [1] * len(before), strict=True):
        if new != old:
            # threadpoolctl ignores every thread but the one that last set a limit, until that one lets go.
            let_go = getattr(library, "clear_controlling_thread", lambda force: None)
            let_go(force=True)
            library.set_num_threads(new)
            let_go(force=True)
    return before


def join_callers() -> None:
    """Limit a new thread of our own pool, for the libraries that keep a limit for each thread."""
    with _callers.lock:
        if _callers.count:
            _exchange()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread while any caller is inside."""
    with _callers.lock:
        if not _callers.count:
            _callers.found = _exchange()
        _callers.count += 1
        own = _exchange()  # All ones by now, except where each thread has a limit of its own.
    try:
        yield
    finally:
        with _callers.lock:
            _callers.count -= 1
            _exchange(own if _callers.count else _callers.found)
