"""Read tables and grids, and write results."""

from spartan.io.crs import attach_crs
from spartan.io.reading import (
    from_frame,
    read,
    read_bounds,
    read_fit,
    read_regions,
    read_target,
    read_with_report,
)
from spartan.io.request import Reading
from spartan.io.writers.atomic import check_destination, replacing
from spartan.io.writers.cf import with_bounds
from spartan.io.writers.writing import check_output, write

__all__ = [
    "Reading",
    "attach_crs",
    "check_destination",
    "check_output",
    "from_frame",
    "read",
    "read_bounds",
    "read_fit",
    "read_regions",
    "read_target",
    "read_with_report",
    "replacing",
    "with_bounds",
    "write",
]
