"""How a secondary becomes a variable of the model: z = (warp(y) − mean − slope × known mean) / deviation."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spartan.core.model.warp import Warp
from spartan.core.space.geometry import GLOBAL_CENTRE
from spartan.core.space.sample import Sample
from spartan.core.space.tree import Tree
from spartan.core.terms.term import Term, offset_of

# An extreme value of a secondary is real if most of so many neighbours are extreme too.
WITNESSES = 4


class Scaling(NamedTuple):
    """How one of the secondaries that were given becomes a variable of the model."""

    position: int
    warp: Warp | None = None
    mean: float = 0.0
    deviation: float = 1.0
    fence: float = math.inf
    """A lone value beyond so many deviations is taken for a gross error."""
    slope: float = 0.0
    """How it follows the known part of the data's mean, such as their seasons."""

    def apply(self, others: Sequence[Sample], terms: Sequence[Term]) -> Sample:
        """Return the secondary warped and standardised, without its gross errors. `terms` are the data's."""
        other = others[self.position]
        values = self.warp.forward(other.values) if self.warp else other.values
        values = (
            values - self.mean - (self.slope and self.slope * offset_of(terms, other.sites))
        ) / self.deviation
        other, far = replace(other, values=values), np.flatnonzero(np.abs(values[0]) > self.fence)
        if not len(far) or len(other) <= WITNESSES:
            return other
        points = other.sites.points(GLOBAL_CENTRE)
        tree = Tree(points)
        around = values[0, tree.order[tree.nearest(points.take(far, axis=1), WITNESSES + 1)]]
        lone = np.abs(values[0, far] - np.median(around, axis=1)) > self.fence * 2 / 3
        return other[np.delete(np.arange(len(other)), far[lone])]
