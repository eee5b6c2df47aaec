"""All that the command prints: results on stdout; notes, warnings and progress on stderr."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from spartan.cli.progress import following_dask, repeating
from spartan.cli.wording import for_the_command

Report = Callable[[str, int, int], None]

# Seconds. In a log, the pause between lines of progress doubles from the first of these to the second.
FIRST_LINE, LONGEST_SILENCE = 5.0, 600.0

# Control characters, marks that reorder or break a line, and the stand-ins for a file name's invalid bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Spell out whatever a terminal would obey and not show."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


class Terminal:
    """The two streams. Text from files and arguments is never taken for markup."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._console = Console(stderr=True, soft_wrap=True)
        self._warned: set[str] = set()

    def result(self, *lines: str) -> None:
        """Print lines of the result."""
        text = "\n".join(map(printable, lines))
        print(_encodable(text, sys.stdout.encoding), flush=True)

    def note(self, *lines: str) -> None:
        """Say what is being done."""
        for line in () if self.quiet else lines:
            self._say("", "", line)

    def warning(self, message: object, *source: Any, **more: Any) -> None:
        """Warn, once for each message. This stands in for `warnings.showwarning`."""
        if str(message) not in self._warned:
            self._warned.add(str(message))
            self._say("Warning: ", "bold yellow", message)

    def error(self, message: object) -> None:
        """Say why the command stops."""
        self._say("Error: ", "bold red", message)

    def _say(self, label: str, style: str, message: object) -> None:
        text = _encodable(printable(for_the_command(message)), self._console.encoding)
        self._console.print(Text.assemble((label, style), text))

    @contextmanager
    def stage(self, title: str) -> Iterator[Report | None]:
        """Show how far a step is, with a bar on a terminal, and elsewhere with an occasional line."""
        if self.quiet:
            yield None
            return
        from spartan.core.runtime.threads import progress

        with (self._bars if sys.stderr.isatty() else self._lines)(title) as report:
            earlier = progress.set(report)
            try:
                with following_dask(partial(report, title), self.warning):
                    yield report
            finally:
                progress.reset(earlier)

    @contextmanager
    def _bars(self, title: str) -> Iterator[Report]:
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
        bars = Progress(*columns, TimeElapsedColumn(), console=self._console, transient=True)
        whole, parts = bars.add_task(title, total=None), {}

        def report(task: str, done: int, total: int) -> None:
            if task == title:
                bars.update(whole, completed=done, total=total)
                return
            if task not in parts:
                parts[task] = bars.add_task(f"  {task}")
            bars.update(parts[task], completed=done, total=total, visible=done < total)

        with bars:
            yield report

    @contextmanager
    def _lines(self, title: str) -> Iterator[Report]:
        start, share = time.monotonic(), ""

        def report(task: str, done: int, total: int) -> None:
            nonlocal share
            part = "" if task == title else f"{task}, "
            share = f"{part}{100 * done // max(total, 1)}% done, "

        def say() -> None:
            self.note(f"{title}: {share}{timedelta(seconds=round(time.monotonic() - start))} so far.")

        with repeating(say, lambda: min(max(time.monotonic() - start, FIRST_LINE), LONGEST_SILENCE)):
            yield report


def _encodable(text: str, encoding: str | None) -> str:
    return text.encode(encoding or "utf-8", "backslashreplace").decode(encoding or "utf-8")
