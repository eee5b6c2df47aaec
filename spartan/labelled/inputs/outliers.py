"""The warning that names outliers."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spartan.core.space.poles import pole_rows
from spartan.core.space.sample import Group
from spartan.core.status import Verdict
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.measured import place

# So many are named.
NAMED = 5


@dataclass(frozen=True)
class Outliers:
    """Words a warning, from the shape of the sample dimensions."""

    shape: tuple[int, ...] = ()
    dropped: bool = False

    @classmethod
    def of(cls, data: Located, policy: str) -> "Outliers":
        """Return the wording for these data."""
        return cls(tuple(data.space().sizes.values()), policy == "drop")

    def in_group(self, group: Group, found: np.ndarray) -> Verdict:
        """Name the outliers (replicates x points) of a group. A pole's row may count as one point."""
        members, rows = np.nonzero(found)
        if len(rows) and found.shape[1] < len(group.sample):
            rows = np.unique(np.asarray(pole_rows(group.sample.sites)), return_index=True)[1][rows]
        return self.verdict((group, int(i), int(row)) for i, row in zip(members, rows, strict=True))

    def verdict(self, places: Iterable[tuple[Group, int, int]]) -> Verdict:
        """Name each value, given by its group, its replicate and its row there."""
        if not (found := list(places)):
            return Verdict()
        names = []
        for group, member, row in found[:NAMED]:
            position = row if isinstance(group.rows, slice) else group.rows[row]
            index = [int(i) for i in np.unravel_index(position, self.shape)]
            names.append(f"{group.sample.values[member, row]:g} at {place(index)}")
        one = len(found) == 1
        listed = ", ".join(names) + f" and {len(found) - NAMED} more" * (len(found) > NAMED)
        them = "it" if one else "them"
        outcome = (
            f"{'It was' if one else 'They were'} left out."
            if self.dropped
            else f'Check {them}: outliers="drop" leaves {them} out, and outliers="keep" accepts {them}.'
        )
        subject = "An outlier, far from its" if one else "Outliers, far from their"
        return Verdict(message=f"{subject} neighbours' values: {listed} (counted from 0). {outcome}")
