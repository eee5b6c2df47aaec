"""Hold BLAS to one thread during our work, so that it neither multiplies our threads nor changes rounding."""

import functools
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


class _Keeper:
    """Holds a process-wide limit from the first caller's arrival until the last one leaves.

    Those may be different threads, and threadpoolctl heeds only the thread that set a limit. So the keeper
    sets and lifts it from a thread of its own.
    """

    def __init__(self) -> None:
        self.lock, self.thread = threading.Lock(), ThreadPoolExecutor(1, thread_name_prefix="spartan-blas")
        self.callers, self.limit = 0, ExitStack()

    def count(self, change: int) -> None:
        with self.lock:
            self.callers += change
            if not self.callers:
                self.thread.submit(self.limit.close).result()
            elif self.callers == change == 1:
                self.thread.submit(lambda: self.limit.enter_context(_libraries().limit(limits=1))).result()


_keeper = _Keeper()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Keeper.__init__(_keeper))


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread while any caller is inside."""
    libraries = _libraries()
    try:
        _keeper.count(1)
        # MKL, and OpenBLAS built on OpenMP, have a limit for each thread instead.
        with libraries.limit(limits=1):
            yield
    finally:
        _keeper.count(-1)
