"""The vector of a search over a Spartan field and a list of terms.

It is the field's vector, followed by a block for each prior that a term declares. A block keeps its place
when it is switched off, so that one vector serves all the models that are compared.
"""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from spartan.core.fit.family import LENGTH, NOISE, SHAPE, SIZE, Family, Trial
from spartan.core.model.covariance import Covariance
from spartan.core.neighbours.plans import Wanted, searches
from spartan.core.runtime.arrays import Floats
from spartan.core.space.ordering import Ordering
from spartan.core.space.steps import Steps
from spartan.core.terms.term import Manifold, Prior, Scales, ShapePrior, Spatial, Term, extended, wanted_for

Key = tuple[int, str]
"""The position of a term, and the name of one of its priors."""
# No number strays further than this many widths of a normal prior, or the square of that under Student's t.
REACH = 5.0
# A term's own correlation starts at this rigidity.
START_ETA1 = 6.0


class Segment(NamedTuple):
    """A prior, and where its numbers are in the vector."""

    prior: Prior | ShapePrior
    at: slice


@dataclass(frozen=True)
class SumFamily(Family):
    """Models with terms."""

    layer: Family = field(kw_only=True)
    """The family of each correlation that a term has of its own."""
    terms: tuple[Term, ...] = ()
    off: frozenset[Key] = frozenset()
    columns: Mapping[str, int] = field(default_factory=dict)
    steps: Steps | None = None
    held: tuple[Term, ...] = ()
    """Terms that come first, and are taken as they are."""
    guide: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """A further normal prior for some positions in the vector: its centre and its variance."""

    @classmethod
    def around(cls, family: Family, **terms: Any) -> "SumFamily":
        """Return the family of a Spartan field, with terms."""
        return cls(**{f.name: getattr(family, f.name) for f in fields(Family)}, **terms)

    @functools.cached_property
    def blocks(self) -> dict[Key, Segment]:
        """Every block, switched on or not."""
        blocks, end = {}, SIZE
        for number, term in enumerate(self.terms):
            for name, prior in term.priors().items():
                size = SIZE if isinstance(prior, ShapePrior) else np.size(prior.centre)
                blocks[number, name], end = Segment(prior, slice(end, end + size)), end + size
        return blocks

    def flagged(self, flag: str) -> list[Key]:
        """Return the blocks whose priors have one of the flags of `Prior`."""
        return [key for key, block in self.blocks.items() if getattr(block.prior, flag, False)]

    @functools.cached_property
    def present(self) -> list[int]:
        """The positions of the terms that the models have."""
        sizes = self.flagged("size")
        absent = {number for number, _ in sizes} - {key[0] for key in sizes if key not in self.off}
        return [number for number in range(len(self.terms)) if number not in absent]

    @functools.cached_property
    def on(self) -> dict[Key, Segment]:
        """The blocks that the search moves."""
        return {k: block for k, block in self.blocks.items() if k not in self.off and k[0] in self.present}

    @property
    def rigid(self) -> bool:
        """Whether the Spartan field must hold in any dimension."""
        return any(key in self.on for key in self.flagged("rigid"))

    @property
    def may_be_rigid(self) -> bool:
        """Whether the parameters that are held allow that."""
        return self.fixed.get("eta1", 2) >= 2 and self.fixed.get("kc", math.inf) == math.inf

    def without(self, keys: Iterable[Key]) -> "SumFamily":
        """Return the family with more blocks switched off."""
        return replace(self, off=self.off.union(keys))

    @functools.cached_property
    def _strides(self) -> dict[int, float]:
        strides: dict[int, float] = {}
        for prior, at in self.on.values():
            if isinstance(prior, ShapePrior):
                strides |= dict.fromkeys((at.start + position for position in self.layer.free), math.inf)
            else:
                strides |= dict.fromkeys(range(at.start, at.stop), prior.stride)
        return dict.fromkeys(self.spatial_free, math.inf) | strides

    @functools.cached_property
    def free(self) -> list[int]:
        strides = self._strides
        return sorted(strides, key=lambda position: position == NOISE or strides[position] < math.inf)

    @property
    def strides(self) -> list[float]:
        return [self._strides[position] for position in self.free]

    @property
    def tolerance(self) -> float:
        """The search stops when a step promises less than this: a fifth of an error in each parameter."""
        return 0.02 * max(len(self.free), 1)

    def start(self, spatial: Floats) -> Floats:
        """Return a starting vector, given that of the Spartan field."""
        theta = np.append(spatial[:SIZE], np.zeros(len(self.box[0]) - SIZE))
        for prior, at in self.blocks.values():
            if isinstance(prior, ShapePrior):
                theta[at][[LENGTH, SHAPE]] = spatial[LENGTH] + prior.longer, math.log(START_ETA1 + 2)
            else:
                theta[at] = prior.centre
        return self.within(theta)

    def bounds(self) -> tuple[Floats, Floats]:
        boxes = [np.array(super().bounds())]
        if self.rigid:
            boxes[0][0, SHAPE] = math.log(4)
        for prior, _ in self.blocks.values():
            if isinstance(prior, ShapePrior):
                boxes.append(np.array(self.layer.box))
            else:
                reach = np.multiply(prior.width, REACH if prior.freedom == math.inf else REACH**2)
                boxes.append(np.reshape([prior.centre - reach, prior.centre + reach], (2, -1)))
        lower, upper = np.hstack(boxes)
        return lower, upper

    def _spatial(self, trial: Trial) -> Spatial:
        vertical = trial.vertical if self.dim == 3 else 1.0
        return Spatial(
            trial.eta1, trial.xi, trial.ratio, math.degrees(trial.angle) % 180, vertical, trial.gamma
        )

    @functools.cached_property
    def _decoded(self) -> dict[Any, Term]:
        """The terms of vectors so far, since a derivative moves one number, and leaves most terms alone."""
        return {}

    @functools.cached_property
    def _own_blocks(self) -> dict[int, dict[str, Segment]]:
        return {n: {name: b for (number, name), b in self.on.items() if number == n} for n in self.present}

    def decode(self, theta: list[float]) -> Trial:
        trial, terms = super().decode(theta), []
        scales = Scales(self._spatial(trial), self.step, self.steps.tick if self.steps else 1.0)
        for number, blocks in self._own_blocks.items():
            key = number, scales, *(x for _, at in blocks.values() for x in theta[at])
            if key not in self._decoded:
                found = {
                    name: self._spatial(self.layer.decode(theta[at]))
                    if type(prior) is ShapePrior
                    else theta[at]
                    for name, (prior, at) in blocks.items()
                }
                self._decoded[key] = self.terms[number].at(found, scales)
            terms.append(self._decoded[key])
        return trial._replace(terms=(*self.held, *terms))

    def covariance(self, trial: Trial) -> Covariance:
        alone = super().covariance(trial)._replace(columns=self.columns)
        return extended(alone, trial.terms, Manifold(self.dim, self.spherical))

    def wanted(self, trial: Trial) -> Wanted:
        """Return what the choice of neighbours must allow for."""
        return wanted_for(self.model(trial, 1.0), trial.terms, self.covariance(trial))

    def nearness(self, trial: Trial) -> Floats:
        return self.wanted(trial).metric

    def ordering(
        self, trial: Trial, ordering: Ordering, points: Floats, metric: Floats, threads: int
    ) -> Ordering:
        return searches(self.wanted(trial)._replace(metric=metric), ordering, points, threads)

    def prior(self, theta: list[float]) -> tuple[float, Floats, Floats]:
        pull, precision = np.zeros((2, len(theta)))
        value, pull[:SIZE], precision[:SIZE] = super().prior(theta)
        for prior, at in self.on.values():
            if isinstance(prior, ShapePrior):
                own, pull[at], precision[at] = self.layer.prior(theta[at])
                value += own
                continue
            away, spread = np.subtract(theta[at], prior.centre), np.square(prior.width)
            squares, freedom = away**2 / spread, min(prior.freedom, 1e12)
            precision[at] = (freedom + 1) / (freedom + squares) / spread
            pull[at] = -precision[at] * away
            value -= (freedom + 1) / 2 * float(np.log1p(squares / freedom).sum())
        for position, (centre, variance) in self.guide.items():
            value -= (theta[position] - centre) ** 2 / variance / 2
            pull[position] -= (theta[position] - centre) / variance
            precision[position] += 1 / variance
        return value, pull, precision
