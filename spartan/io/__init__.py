"""Read tables and grids, and write results."""

from spartan.io.crs import attach_crs
from spartan.io.reading import read, read_fit, read_target, read_with_report
from spartan.io.request import Reading
from spartan.io.writers.atomic import check_destination, replacing
from spartan.io.writers.writing import check_output, write

__all__ = [
    "Reading",
    "attach_crs",
    "check_destination",
    "check_output",
    "read",
    "read_fit",
    "read_target",
    "read_with_report",
    "replacing",
    "write",
]
