"""A second fit for data along lines, which is judged by how each line predicts the others.

The ordinary likelihood mostly predicts a point from its own line. A level error that a line shares then looks
like a short range across the lines, and an instrument's smoothing like a band limit.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from spartan.core.fit.ascent import Optimum, climb, starting_vector
from spartan.core.fit.family import SHEAR, STRETCH, Family
from spartan.core.fit.gain import clear_gain
from spartan.core.fit.likelihood import Likelihood
from spartan.core.fit.problem import FEWEST_CONDITIONALS, Problem
from spartan.core.fit.replicates import Replicates
from spartan.core.neighbours.tracks import OtherLines, Tracks, along_lines
from spartan.core.runtime.arrays import Floats
from spartan.core.solve.vecchia import Conditionals

# Conditionals are of two kinds, at most this many of each. This share of the first tells of long ranges.
CONDITIONALS, EARLY_SHARE = 3000, 1 / 8
# One faulty line is best kept to itself by an endless stretch along it. Each conditional holds that back with
# this times the fourth power of the log anisotropy, which a ratio of 3 hardly feels.
STIFFNESS = 0.025
# Smoother models carry the slope between two crossing lines, which is their error, far into the gaps.
LEAST_ETA1 = 2.0


@dataclass(frozen=True)
class _Across(Conditionals):
    """Conditionals of points on those of other lines. `step` points of a line span the way to the next."""

    step: float = 1.0

    def realigned(self, *_: Any, **__: Any) -> Conditionals:
        """Keep the neighbours, which surround a point on several lines whatever the metric."""
        return self


@dataclass(frozen=True)
class _Stiff(Family):
    """A family with a further penalty on strong anisotropy."""

    stiffness: float = 0.0

    def prior(self, theta: list[float]) -> tuple[float, Floats, Floats]:
        """Return the log prior, its gradient and the diagonal of its precision."""
        value, pull, precision = super().prior(theta)
        stretch, axes = np.zeros(len(theta)), [STRETCH, SHEAR]
        if "anisotropy_ratio" not in self.fixed:
            stretch[axes] = theta[STRETCH], theta[SHEAR]
        square = float(stretch @ stretch)
        spring = 4 * self.stiffness * square
        precision[axes] += spring + 8 * self.stiffness * stretch[axes] ** 2
        return value - self.stiffness * square**2, pull - spring * stretch, precision


def _across(part: Replicates, tracks: Tracks, count: int, k: int, threads: int) -> _Across:
    """Condition thinned points on earlier ones, for the ranges, and any points on all around them.

    Only the latter come close to another line, where the difference between the two shows the nugget.
    """
    others, n = OtherLines(tracks, k, threads), tracks.ordering.tree.n
    sparse, positions = others.thinned
    chosen = Conditionals.choose(
        sparse, sparse.tree.points, part.columns, part.design.terms, count, 2 * k, threads, EARLY_SHARE
    )
    last = np.flatnonzero(tracks.ordering.labels[:n] > 1 - len(chosen.rows) / n).astype(np.int32)
    parts = [(rows := positions[b.rows], others.among(rows, positions[b.nearest])) for b in chosen.blocks]
    parts += [(rows, others.around(rows)) for rows in np.array_split(last, len(parts)) if len(rows)]
    blocks = [
        chosen.blocks[0]._replace(rows=rows, targets=part.rows.take(rows, axis=1), nearest=index, weight=1.0)
        for rows, index in parts
    ]
    return _Across(part.ordering, part.rows, part.columns, part.design.terms, blocks, step=n / tracks.count)


def _samples(problem: Problem, first: Optimum) -> list[Conditionals]:
    """Return conditionals across the lines, if any sample lies along lines that cover an area."""
    if not along_lines(max(problem.parts, key=lambda part: part.tree.n).ordering):
        return []
    samples, share = list(first.likelihood.samples), CONDITIONALS / sum(part.tree.n for part in problem.parts)
    for i, part in enumerate(problem.parts):
        if 0 < (tracks := Tracks.of(part.ordering, problem.threads)).count < part.tree.n:
            count = max(math.ceil(share * part.tree.n), FEWEST_CONDITIONALS)
            samples[i] = _across(part, tracks, count, problem.neighbours, problem.threads)
    return samples if any(isinstance(sample, _Across) for sample in samples) else []


def across_lines(problem: Problem, first: Optimum) -> Optimum:
    """Return the fit across the lines if there are lines and `first` fails there, and otherwise `first`."""
    # A model with further terms, such as one in time, has neighbours of its own kind.
    if (
        type(first.found.family) is not Family
        or problem.dim == 1
        or not (samples := _samples(problem, first))
    ):
        return first
    likelihood = replace(first.likelihood, samples=samples)
    family = replace(first.found.family, banded=False, least_eta1=LEAST_ETA1)
    theta = starting_vector(family, problem.own, problem.start)
    score, freedom = _score(likelihood, first)
    terms = {field.name: getattr(family, field.name) for field in fields(family)}
    stiff = _Stiff(**terms, stiffness=STIFFNESS * freedom)
    second = climb(likelihood, stiff, theta, problem.counts, problem.assumed)
    # Points that are closer along a line than the lines are apart tell much the same of the other lines.
    independent = sum(
        len(s.columns) / getattr(s, "step", 1) * (s.columns.shape[1] - s.terms) for s in samples
    )
    gain = (_score(likelihood, second)[0] - score) * min(independent / freedom, 1)
    if not gain > len(family.free) * clear_gain(0):
        return first
    # The stiffness is no knowledge, and must not narrow the errors of the parameters.
    found = likelihood.evaluate(family, second.found.theta)
    return Optimum(likelihood, found, second.converged, first.likelihood)


def line_step(optimum: Optimum | None) -> int:
    """Return how many points of a line span the way to the next, if the fit is across lines, or else 0."""
    samples = optimum.likelihood.samples if optimum else []
    return max((math.ceil(sample.step) for sample in samples if isinstance(sample, _Across)), default=0)


def _score(likelihood: Likelihood, optimum: Optimum) -> tuple[float, float]:
    """Return the log likelihood of a model, with its own variance and no penalty, and the values counted."""
    family, theta = optimum.found.family, optimum.found.theta
    found = likelihood.evaluate(family, theta, False)
    ratio = found.variance / optimum.found.variance
    loss = family.prior(theta.tolist())[0] + found.freedom * (ratio - 1 - math.log(ratio)) / 2
    return found.value - loss, found.freedom
