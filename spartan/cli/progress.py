"""Find out how much of a step dask has done, in this process or on a cluster."""

import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

# Seconds between questions to a scheduler.
POLL = 0.5


@contextmanager
def following_dask(report: Callable[[int, int], None], warn: Callable[[str], None]) -> Iterator[None]:
    """Report the number of tasks that are finished, and of all, while the block runs."""
    if (client := _client()) is None:
        from dask.callbacks import Callback

        def after_task(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
            done = len(state["finished"])
            report(done, done + sum(len(state[name]) for name in ("ready", "waiting", "running")))

        with Callback(posttask=after_task):
            yield
        return
    with sys.modules["distributed"].span(f"spartan-{uuid.uuid4().hex}") as span:
        # A nested function is sent whole, so the scheduler does not need this package.
        def count(dask_scheduler: Any) -> tuple[dict[str, int], int]:
            return dict(dask_scheduler.extensions["spans"].spans[span].states), len(dask_scheduler.workers)

        def ask() -> None:
            # There is no span before the first task, and a lost scheduler is for the work itself to report.
            with suppress(Exception):
                states, workers = client.run_on_scheduler(count)
                left = sum(states[name] for name in ("waiting", "queued", "no-worker", "processing"))
                report(sum(states.values()) - left, sum(states.values()))
                if left and not workers:
                    warn("The cluster has no workers. The job waits for one.")

        with repeating(ask, lambda: POLL):
            yield
        ask()


@contextmanager
def repeating(action: Callable[[], None], pause: Callable[[], float]) -> Iterator[None]:
    """Call `action` from a thread while the block runs, after each pause of so many seconds."""
    ended = threading.Event()

    def repeat() -> None:
        while not ended.wait(pause()):
            action()

    threading.Thread(target=repeat, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _client() -> Any:
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].default_client()
    return None
