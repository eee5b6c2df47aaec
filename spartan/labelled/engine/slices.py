"""Inside a task: group the slices that can share work, run the groups, and report how each went."""

import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from spartan.core.runtime.threads import map_blocks
from spartan.core.space.geometry import Sites
from spartan.core.space.poles import merge_poles
from spartan.core.space.sample import Group, Sample, split_by_gaps
from spartan.core.status import Hopeless, Verdict
from spartan.errors import warn
from spartan.labelled.engine.layers import with_layers
from spartan.labelled.engine.plan import Part

Job = TypeVar("Job")
Members = NDArray[np.intp]

_warned: dict[str, object] = {}
_call: ContextVar[str] = ContextVar("call", default="")
# So many calls are remembered as having warned.
REMEMBERED_CALLS = 1000


@dataclass(frozen=True)
class Geometry:
    """How to read a part that holds coordinates, then time if it is `timed`, and then drifts."""

    dim: int
    spherical: bool
    timed: bool = False
    anchored: bool = False
    """Whether the data are a grid that may be tiled, whose points keep their random order in any tile."""

    def sites(self, part: Part, member: int) -> Sites:
        """Return one slice's sites. A run of slices at the same ones shares what is remembered of them."""
        row, sites = part.latest.get(self, (None, None))
        if sites is None or row != part.rows[member]:
            rows = part[member]
            columns = {"time": rows[self.dim]} if self.timed else {}
            sites = Sites(rows[: self.dim], self.spherical, rows[self.dim + self.timed :], columns)
            part.latest[self] = part.rows[member], sites
        return sites

    def groups(
        self, parts: dict[str, Part], *alike: NDArray, members: Members | None = None
    ) -> Iterator[Group]:
        """Group the slices that have the same sites, columns and gaps, and the same labels in `alike`."""
        values = parts["values"]
        members = np.arange(len(values.rows)) if members is None else members
        columns = parts.get("columns")
        secondaries = [part for name, part in parts.items() if name.startswith("secondary ")]
        layers = [part for part in parts.values() if part.layer]
        alike += tuple(part.rows for part in (columns, *secondaries, *layers) if part)
        for chosen in sharing(members, parts["sites"].rows, *alike):
            rows = values.rows[chosen]
            # A run of rows is a view, which spares a copy of a large slice.
            run = len(rows) == 1 or (np.diff(rows) == 1).all()
            table = values.table[slice(rows[0], rows[-1] + 1) if run else rows, 0]
            sites = self.sites(parts["sites"], chosen[0])
            sites = _with_labels(sites) if self.anchored else sites
            if columns:
                own = dict(zip(columns.names, columns[chosen[0]], strict=True))
                sites = replace(sites, columns={**sites.columns, **own})
            others = tuple(self._secondary(part[chosen[0]]) for part in secondaries)
            for group in split_by_gaps(sites, table):
                kept_rows, sample = group.rows, group.sample
                if layers:
                    covered = with_layers(sample.sites, parts, chosen[0], "data")
                    kept = next(split_by_gaps(covered, sample.values))
                    if not isinstance(kept.rows, slice):
                        kept_rows = np.arange(len(sites))[kept_rows][kept.rows]
                    sample = kept.sample
                if "positions" in parts:
                    # Messages name a value by its place in the whole, and not in the tile or the sample.
                    kept_rows = parts["positions"].table[0, 0, kept_rows]
                if domain := sample.sites.domain:
                    others = tuple(replace(each, sites=replace(each.sites, domain=domain)) for each in others)
                yield Group(chosen[group.members], kept_rows, replace(sample, others=others))

    def _secondary(self, rows: NDArray) -> Sample:
        """Return the valid values of a part that holds coordinates, any time, and then values."""
        columns = {"time": rows[self.dim]} if len(rows) > self.dim + 1 else {}
        sites = Sites(rows[: self.dim], self.spherical, rows[:0], columns)
        return merge_poles(next(split_by_gaps(sites, rows[-1:])).sample)


def _with_labels(sites: Sites) -> Sites:
    """Return sites whose place in the random order is a hash of their own coordinates and time.

    Tiles that overlap then thin their data alike, and so choose the same far neighbours.
    """
    bits = np.zeros(len(sites), np.uint64)
    for row in (*sites.coords, *([sites.columns["time"]] if "time" in sites.columns else [])):
        bits += np.asarray(row + 0.0, np.float64).view(np.uint64)
        # The mixing steps of SplitMix64.
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            bits ^= bits >> np.uint64(shift)
            bits *= np.uint64(factor)
    labels = ((bits >> np.uint64(12)) + 0.5) / 2.0**52
    return replace(sites, columns={**sites.columns, "label": labels})


def sharing(members: Members, *labels: NDArray) -> list[Members]:
    """Split slices into the groups that agree in every label."""
    if len(members) <= 1:
        return [members] * len(members)
    varying = [own for own in (label[members] for label in labels) if (own != own[0]).any()]
    if not varying:
        return [members]
    order = np.lexsort(varying[::-1])
    return np.split(members[order], np.flatnonzero(np.diff(np.array(varying)[:, order]).any(axis=0)) + 1)


@dataclass(frozen=True)
class Reporter:
    """Gives one call's one warning, whichever of its tasks first has cause."""

    alone: bool
    """With no ensemble, hopeless data are an error."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    tiled: bool = False
    """Whether the task has only a tile or a stretch of each slice. It is no error if that is empty."""

    def __dask_tokenize__(self) -> tuple[str, bool]:
        # Which call a task came from is no part of its work.
        return "Reporter", self.alone

    @classmethod
    def of_call(cls, alone: bool) -> "Reporter":
        """Return a reporter that shares the one warning of the verb that called, if any did."""
        token = _call.get()
        return cls(alone, token) if token else cls(alone)

    @staticmethod
    @contextmanager
    def one_call() -> Iterator[str]:
        """Make the verbs inside share one warning, and give its token."""
        token = _call.get() or uuid.uuid4().hex
        earlier = _call.set(token)
        try:
            yield token
        finally:
            _call.reset(earlier)

    def run(
        self,
        work: Callable[[Job, int], Verdict],
        jobs: Sequence[Job],
        members: Sequence[Members],
        threads: int,
        task: str,
    ) -> NDArray[np.int8]:
        """Do each job, for its `members`, and return each slice's status. Many jobs take a thread each."""
        outer = threads if len(jobs) >= 2 * threads else 1

        def attempt(block: slice) -> Verdict:
            try:
                return work(jobs[block.start], threads // outer)
            except Hopeless as error:
                if self.alone and not self.tiled:
                    raise
                return error.verdict

        verdicts = map_blocks(attempt, len(jobs), 1, outer, task)
        status = np.zeros(sum(map(len, members)), np.int8)
        for chosen, verdict in zip(members, verdicts, strict=True):
            status[chosen] = verdict.status
        if messages := [verdict.message for verdict in verdicts if verdict.message]:
            if self.tiled:
                self.warn(f"A tile or a stretch of time needs a look, and others may too. {messages[0]}")
            else:
                self.warn(messages[0] if self.alone else _summary(verdicts, members))
        return status

    def warn(self, message: str) -> None:
        """Give this warning, unless the call has had its one."""
        # setdefault is atomic, so of two tasks that arrive together only one warns.
        if _warned.setdefault(self.token, mine := object()) is not mine:
            return
        for token in list(_warned)[:-REMEMBERED_CALLS]:
            _warned.pop(token, None)
        warn(message)


def _summary(verdicts: list[Verdict], members: Sequence[Members]) -> str:
    counts, examples = Counter[str](), {}
    for chosen, verdict in zip(members, verdicts, strict=True):
        if verdict.message:
            counts[verdict.status.name.lower() if verdict.status else "with outliers"] += len(chosen)
            examples[verdict.status] = verdict.message
    found = ", ".join(f"{count} {name}" for name, count in counts.items())
    return f"Some slices need a look; see `status` (so far: {found}). {' '.join(examples.values())}"
