"""What surrounds every subcommand: exit codes, warnings, Ctrl-C and the dask scheduler."""

import os
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from spartan.cli.settings import Settings
from spartan.cli.terminal import Terminal
from spartan.errors import InputError, SpartanWarning, import_extra

BAD_INPUT, INTERRUPTED = 2, 130
# Seconds that an orderly stop gets after Ctrl-C: enough to unwind, and too short to seem a hang.
GRACE = 1.0
# Seconds to wait for a scheduler. A running one answers at once, and dask's own default is 30.
CONNECT_TIMEOUT = 10


@contextmanager
def running(settings: Settings) -> Iterator[Terminal]:
    """Yield the terminal, and turn the expected failures into a message and an exit code."""
    terminal = Terminal(settings.quiet)
    try:
        with _prompt_interrupts(), warnings.catch_warnings():
            warnings.simplefilter("always", SpartanWarning)
            warnings.showwarning = terminal.warning
            with _scheduler(settings):
                yield terminal
        return
    except KeyboardInterrupt:
        terminal.note("Interrupted.")
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        # The reader of stdout has left, which click ends quietly.
        raise
    except InputError as error:
        terminal.error(error)
    except OSError as error:
        terminal.error(f"{error.filename}: {error.strerror}." if error.filename else error)
    except MemoryError:
        terminal.error("There is not enough memory. Use a coarser grid, or fewer --threads.")
    sys.exit(BAD_INPUT)


@contextmanager
def _scheduler(settings: Settings) -> Iterator[None]:
    import dask

    from spartan.core.runtime.threads import available_threads

    if settings.scheduler is None:
        with dask.config.set(num_workers=settings.threads or available_threads()):
            yield
        return
    distributed = import_extra("distributed", "distributed", "--scheduler")
    try:
        client = distributed.Client(settings.scheduler, timeout=CONNECT_TIMEOUT)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {settings.scheduler} ({error}). "
            "Give the address that 'dask scheduler' prints, or leave --scheduler out."
        ) from error
    with client:
        yield


@contextmanager
def _prompt_interrupts() -> Iterator[None]:
    """Watch for Ctrl-C from a thread.

    KeyboardInterrupt alone waits for compiled code to return and for dask's threads to finish their tasks,
    and can leave a NetCDF lock held. The wake-up socket hears of the signal whatever the main thread does.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heard, told = socket.socketpair()
    told.setblocking(False)
    threading.Thread(target=_watch, args=(heard,), daemon=True).start()
    earlier = signal.set_wakeup_fd(told.fileno())
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier)
        told.close()


def _watch(heard: socket.socket) -> None:
    with heard:
        while (number := heard.recv(1)) != bytes([signal.SIGINT]):
            if not number:
                return
    time.sleep(GRACE)
    try:
        # If the writers were never loaded there are no drafts, and loading them now could block.
        if writers := sys.modules.get("spartan.io.writers.atomic"):
            writers.discard_drafts()
        if os.isatty(2):
            # A progress bar hides the cursor.
            os.write(2, b"\x1b[?25h\n")
    finally:
        os._exit(INTERRUPTED)
