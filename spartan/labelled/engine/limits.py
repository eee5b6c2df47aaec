"""The memory and the cores that a job may use, and the refusal of work that cannot fit."""

import functools
import math
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from spartan.core.runtime.threads import available_threads
from spartan.errors import InputError
from spartan.labelled.engine.plan import Plan

# Results may take this share of the memory, since they are copied as they are labelled, sent or written.
RESULT_SHARE = 0.4
# Assumed where the system does not say.
DEFAULT_MEMORY = 16 << 30
# Work of so few bytes fits wherever Python does, so nobody is asked.
TRIFLE = 1 << 26

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's control group and its parents, in either version.

    A batch system sets them on the job's group. Dask reads only those of the root, as in a container.
    """
    lines: list[str] = []
    with suppress(OSError):
        lines = OWN_CGROUPS.read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        own, names = Path(path.lstrip("/")), ["memory.max", "memory.high"]
        for group in (own, *own.parents):
            for name in ["memory.limit_in_bytes"] if controllers else names:
                with suppress(OSError, ValueError):
                    yield int((CGROUPS / controllers / group / name).read_text())


def process_memory() -> int:
    """Return the least of the machine's memory, the control groups' limits and the resource limits."""
    limits = list(_cgroup_limits())
    try:
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError):
        limits.append(DEFAULT_MEMORY)
    if sys.platform != "win32":
        import resource

        kinds = resource.RLIMIT_AS, resource.RLIMIT_DATA, resource.RLIMIT_RSS
        limits += [resource.getrlimit(kind)[0] for kind in kinds]
    return min(limit for limit in limits if limit > 0)


def _workers() -> list[tuple[int, int]]:
    """Return the memory and the threads of the workers of the current dask client, if there is one."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            workers = distributed.default_client().scheduler_info().get("workers", {}).values()
            return [(each["memory_limit"], each["nthreads"]) for each in workers if each.get("memory_limit")]
    return []


@functools.cache
def _cpu_quota() -> int:
    from dask.system import cpu_count

    return int(cpu_count())


def default_threads() -> int:
    """Return the threads that the CPU affinity, OMP_NUM_THREADS and the CPU quota allow."""
    return min(available_threads(), _cpu_quota())


def task_memory(lazy: bool) -> int:
    """Return the bytes that a task can count on, while others run beside it if it is lazy."""
    if not lazy:
        return process_memory()
    return min(memory // threads for memory, threads in _workers() or [(process_memory(), default_threads())])


def task_bytes(plan: Plan, slices: int, points: Mapping[str, int], lazy: bool) -> int:
    """Return what a task takes for so many slices, with so many `points` in the spaces that are not whole."""
    sizes = {name: points.get(name, plan.points(name)) for name in plan.spaces}
    results = 8 * slices * sum(math.prod(sizes[s] for s in out.spaces) for out in plan.outputs.values())
    pool, held = math.prod(plan.pooled.values()), 0
    for name, op in plan.operands.items():
        if name == "values" or name.startswith("secondary "):
            # Slices are worked on one after another, but those of a pool together.
            held += pool * sizes[op.space or ""] * (plan.work + 16 * (slices - 1) * lazy)
        elif op.space and op.space != "sample":
            held += 8 * len(op.variables) * sizes[op.space]
    return int(max(results / RESULT_SHARE, results + held))


def require_bytes(needed: int, lazy: bool, advice: str) -> None:
    """Refuse work that this process cannot hold or, if it is lazy, that no worker can."""
    if needed <= TRIFLE:
        return
    workers = _workers() if lazy else []
    if needed > (limit := max(workers)[0] if workers else process_memory()):
        raise InputError(
            f"This needs about {1e-9 * needed:,.1f} GB{' in one task' * lazy}, past the limit of "
            f"{1e-9 * limit:,.1f} GB {'of a worker' if workers else 'here'}. {advice}"
        )


WHOLE = "One slice or draw cannot be split further by chunks=, so use a coarser or smaller grid."
EAGER = "Pass chunks= to krige or simulate, or chunk the data, for a lazy result; or ask for less."


def require_memory(numbers: int, lazy: bool = False) -> None:
    """Refuse a result of so many float64 numbers, if it will not fit."""
    require_bytes(int(8 * numbers / RESULT_SHARE), lazy, WHOLE if lazy else EAGER)


def require_room(plan: Plan, slices: int, points: Mapping[str, int], lazy: bool) -> None:
    """Refuse a task that will not fit, with advice on whatever makes it large."""
    if (needed := task_bytes(plan, slices, points, lazy)) <= TRIFLE:
        return
    read = {op.space for name, op in plan.operands.items() if op.space not in (None, "target")}
    largest = max(read, key=lambda space: points.get(space or "", plan.points(space or "")), default=None)
    if largest is None or 2 * task_bytes(plan, slices, {**points, largest: 0}, lazy) > needed:
        advice = "Ask for smaller chunks=, or for less." if lazy else EAGER
    else:
        sizes = {**plan.pooled, **plan.spaces[largest].sizes}
        shape = ", ".join(f"{dim}: {size:,}" for dim, size in sizes.items())
        advice = (
            f"The {'data' if largest == 'sample' else largest} ({shape}) must be held together for this. "
            "Select a shorter range along one of those dimensions, or ask for more memory."
        )
        if largest == "sample" and not plan.cut:
            advice += (
                " Only fit, fill_gaps and krige split data. For krige they must be a long record, or a grid "
                "with axes, and the target must be points whose coordinates are in memory."
            )
    require_bytes(needed, lazy, advice)
