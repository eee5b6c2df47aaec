"""Refuse at once what could not fit in memory."""

import functools
import os
from pathlib import Path

from spartan.errors import InputError

# A result may take this share of the memory, since the work on it takes about as much again.
MEMORY_SHARE = 0.4
# Assumed where the system does not say.
DEFAULT_MEMORY = 16 << 30


@functools.cache
def memory() -> int:
    """Return the bytes of the machine, or of this container if that is less."""
    try:
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        size = DEFAULT_MEMORY
    try:
        return min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return size


def require_memory(numbers: int, lazy: bool = False) -> None:
    """Refuse to hold so many float64 numbers at once, if they will not fit."""
    if 8 * numbers > (limit := MEMORY_SHARE * memory()):
        advice = (
            "One slice or draw cannot be split further by chunks=, so use a coarser or smaller grid."
            if lazy
            else "Pass chunks= to krige or simulate, or chunk the data, for a lazy result; or ask for less."
        )
        raise InputError(
            f"This needs {8e-9 * numbers:,.1f} GB, past the limit of {1e-9 * limit:.1f} GB here. {advice}"
        )
