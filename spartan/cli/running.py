"""What surrounds every subcommand: exit codes, warnings, signals and the dask scheduler."""

import logging
import os
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from spartan.cli.settings import Settings
from spartan.cli.terminal import Terminal
from spartan.errors import InputError, SpartanWarning, import_extra

BAD_INPUT = 2
# As in a shell, the exit code after a signal is this plus the signal's number.
SIGNALLED = 128
# Ctrl-C, a batch system's time limit, and a terminal that closes.
STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
# Seconds that an orderly stop gets after a signal: enough to unwind, and too short to seem a hang.
GRACE = 1.0
# Seconds to wait for a scheduler. A running one answers at once, and dask's own default is 30.
CONNECT_TIMEOUT = 10


@contextmanager
def running(settings: Settings) -> Iterator[tuple[Settings, Terminal]]:
    """Yield the settings with their checkpoint, and the terminal. Expected failures end in one message."""
    terminal, code = Terminal(settings.quiet), BAD_INPUT
    try:
        with _prompt_stops(), warnings.catch_warnings(), ExitStack() as stack:
            warnings.simplefilter("always", SpartanWarning)
            warnings.showwarning = terminal.warning
            settings = _with_checkpoint(settings, terminal, stack)
            with _scheduler(settings):
                yield settings, terminal
        return
    except KeyboardInterrupt as stop:
        terminal.note("Interrupted.")
        code = SIGNALLED + (stop.args[0] if stop.args else signal.SIGINT)
    except BrokenPipeError:
        # The reader of stdout has left, which click ends quietly.
        raise
    except InputError as error:
        terminal.error(error)
    except OSError as error:
        terminal.error(f"{error.filename}: {error.strerror}." if error.filename else error)
    except MemoryError:
        terminal.error("There is not enough memory. Use a coarser grid, or fewer --threads.")
    if settings.checkpoint and settings.checkpoint.kept:
        terminal.note(f"What was finished is in {settings.checkpoint.folder.name}. Add --resume to continue.")
    sys.exit(code)


def _with_checkpoint(settings: Settings, terminal: Terminal, stack: ExitStack) -> Settings:
    if settings.command in ("demo", "paper") or not (settings.output or "").rstrip("/").lower().endswith(
        ".zarr"
    ):
        if settings.resume:
            raise InputError(
                "--resume continues only a job that writes Zarr. End the output's name in .zarr."
            )
        return settings
    from spartan.cli.resuming import Checkpoint

    assert settings.output is not None
    checkpoint = Checkpoint(settings.output, settings.decisive, settings.inputs, settings.resume)
    if settings.resume:
        terminal.note("Resuming the stopped job." if checkpoint.resumed else "No stopped job; starting anew.")
    return replace(settings, checkpoint=stack.enter_context(checkpoint))


@contextmanager
def _scheduler(settings: Settings) -> Iterator[None]:
    import dask

    from spartan.labelled.engine.limits import default_threads

    if settings.scheduler is None:
        with dask.config.set(num_workers=settings.threads or default_threads()):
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
    # The client and its event loop log tracebacks for the failures and stops that are reported here.
    logging.disable(logging.ERROR)
    try:
        with client:
            yield
    except distributed.KilledWorker as error:
        raise InputError(
            f"One task killed each worker that tried it, last {error.last_worker.address}; most often they "
            "lack memory. See their logs, and give them more memory or fewer threads."
        ) from error
    except CancelledError as error:
        raise InputError(f"The scheduler at {settings.scheduler} stopped, or cancelled the work.") from error
    finally:
        logging.disable(logging.NOTSET)


@contextmanager
def _prompt_stops() -> Iterator[None]:
    """Make each signal to stop act as Ctrl-C, and watch for them from a thread.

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
    # A signal that is ignored, as under nohup, stays so.
    taken = [number for number in STOPS if signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, _interrupt)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        signal.set_wakeup_fd(earlier)
        told.close()


def _interrupt(number: int, frame: Any) -> None:
    raise KeyboardInterrupt(number)


def _watch(heard: socket.socket) -> None:
    with heard:
        while (number := heard.recv(1)) and number[0] not in STOPS:
            pass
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
        os._exit(SIGNALLED + number[0])
