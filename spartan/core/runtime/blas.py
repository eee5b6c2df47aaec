"""Hold BLAS to one thread during our work, so that it neither multiplies our threads nor changes rounding."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


class _Callers:
    """Those now inside, and the limit that the first of them set. A forked child starts with none."""

    def __init__(self) -> None:
        self.lock, self.count = threading.Lock(), 0
        self.limit: Any = None


_callers = _Callers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Callers.__init__(_callers))


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread while any caller is inside."""
    libraries = _libraries()
    with _callers.lock:
        if not _callers.count:
            _callers.limit = libraries.limit(limits=1)
        _callers.count += 1
    try:
        # Some libraries have a limit for each thread. For the others, threadpoolctl heeds only the thread
        # that set the limit, until that thread leaves a `with`; the last caller may be another.
        with libraries.limit(limits=1):
            yield
    finally:
        with _callers.lock:
            _callers.count -= 1
            if not _callers.count:
                with _callers.limit:
                    _callers.limit = None
