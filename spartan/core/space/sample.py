"""Valid data, with the slices that share their gaps side by side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spartan.core.runtime.arrays import Floats, bounds
from spartan.core.runtime.caching import remembered
from spartan.core.space.geometry import Sites
from spartan.core.status import Hopeless, Status
from spartan.errors import InputError

# Positions are 32-bit integers.
MAX_POINTS = 2**31 - 64
# Locations that differ by less than this share of their size are one location, to rounding.
SAME_PLACE = 1e-14


@dataclass(frozen=True)
class Sample:
    """Sites and values with nothing missing. `values` has a row for each replicate."""

    sites: Sites
    values: Floats
    others: tuple["Sample", ...] = ()
    """The secondary variables, as measured. Each has one row of values, or one for each replicate."""

    def __len__(self) -> int:
        return len(self.sites)

    def __getitem__(self, rows: NDArray) -> "Sample":
        return replace(self, sites=self.sites[rows], values=self.values.take(rows, axis=1))


@dataclass(frozen=True)
class Group:
    """The slices, and the points of them, that make a sample."""

    members: NDArray[np.intp]
    rows: NDArray[np.intp] | slice
    sample: Sample


def split_by_gaps(sites: Sites, values: Floats) -> Iterator[Group]:
    """Leave out what is missing, and group the slices (rows of `values`) whose gaps are the same."""
    if len(sites) > MAX_POINTS:
        raise InputError(
            f"{len(sites):,} points in one slice is past the limit of {MAX_POINTS:,}. Use tiles."
        )
    if not np.isnan(
        sum(part.sum() for part in (values, sites.coords, sites.drifts, *sites.columns.values()))
    ):
        yield Group(np.arange(len(values)), slice(None), Sample(sites, values))
        return
    valid = ~np.isnan(values) & sites.known()
    patterns: dict[bytes, list[int]] = {}
    for member, pattern in enumerate(np.packbits(valid, axis=1)):
        patterns.setdefault(pattern.tobytes(), []).append(member)
    for members in map(np.array, patterns.values()):
        rows = np.flatnonzero(valid[members[0]])
        yield Group(members, rows, Sample(sites[rows], values[np.ix_(members, rows)]))


def require_points(sample: Sample, needed: int, purpose: str, spread: bool = True) -> None:
    """Refuse a sample that is empty, too small or, if it must be `spread`, all in one place."""
    need = f"{purpose} needs at least {needed} point{'s' * (needed > 1)}"
    if not len(sample):
        raise Hopeless(
            f"There are no valid values: every value, or its location, is missing. {need}.",
            Status.NO_VALID_VALUES,
        )
    if spread and len(sample) > 1 and not _spread(sample.sites):
        raise Hopeless(
            f"All {len(sample)} values are at one location. "
            f"{need} at different locations; check the coordinates.",
            Status.ONE_LOCATION,
        )
    if len(sample) < needed:
        raise Hopeless(
            f"Too few points: {len(sample)} valid, and {need[0].lower()}{need[1:]}.", Status.TOO_FEW_POINTS
        )


def usable(samples: list[Sample], needed: int, purpose: str) -> list[Sample]:
    """Return the pooled samples that pass `require_points`, or the error of the largest if none does."""
    kept, errors = [], []
    for sample in samples:
        try:
            require_points(sample, needed, purpose)
            kept.append(sample)
        except Hopeless as error:
            errors.append((len(sample), error))
    if not kept:
        raise max(errors, key=lambda item: item[0])[1]
    return kept


@remembered
def _spread(sites: Sites) -> bool:
    return not (_in_one_place(sites[:64]) and _in_one_place(sites))


def _in_one_place(sites: Sites) -> bool:
    box = bounds(sites.points(None))
    # Squared distances below the last bound would underflow in the kernels.
    return bool(np.ptp(box, axis=0).max() <= max(SAME_PLACE * np.abs(box).max(), 1e-60))
