"""Add secondaries to a fitted Gaussian field, if they clearly help to predict its data.

With the data's own model held, the search maximises log p(secondaries) + log p(data | secondaries). They stay
if the second part clearly exceeds log p(data).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spartan.core.fit import screening
from spartan.core.fit.family import LENGTH, SIZE
from spartan.core.fit.likelihood import Evaluation, Likelihood
from spartan.core.fit.problem import Problem
from spartan.core.fit.sum_family import SumFamily
from spartan.core.model.parameters import PARAMETERS
from spartan.core.neighbours.plans import searches
from spartan.core.options import FitOptions
from spartan.core.predict.field import Field
from spartan.core.runtime.arrays import Floats
from spartan.core.solve.observations import Observations, Variable
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import Sites, mapped
from spartan.core.space.sample import Sample
from spartan.core.status import Hopeless
from spartan.core.terms.coregionalisation import Coregionalisation, Guess
from spartan.core.terms.scaling import Scaling
from spartan.core.terms.term import columns_of, wanted_for

# The likelihood has up to so many conditionals of the data, and of a lone secondary.
CONDITIONALS = (1200, 500)
# Screening is cheap, and takes more.
SCREENED = 4000
# The secondaries stay if the data's log likelihood rises by this much, and by 1 for each.
GAIN = 2.0


class Informed(NamedTuple):
    """A coregionalisation, if any helps, and two numbers for each secondary that was given."""

    term: Coregionalisation | None
    correlations: Floats
    contributions: Floats
    """The share of the data's squared errors that it removes."""


def fit(
    samples: list[Sample],
    field: Field,
    options: FitOptions,
    chooser: screening.WarpChooser | None,
    threads: int,
) -> Informed:
    """Fit the coregionalisation of samples that are on the scale of a Gaussian `field`."""
    given = len(samples[0].others)
    scalings = list(screening.scalings_of(samples, field.terms, chooser))
    if field.model is None or not scalings:
        return Informed(None, np.zeros(given), np.zeros(given))
    data = _Data(samples, field, options, threads)
    screened = data.screen(scalings)
    alone = Informed(None, screened.correlations, np.zeros(given))
    if not (taken := len(screened.scalings)):
        return alone
    family, theta = data.family(screened)
    try:
        likelihood = data.likelihood(screened.scalings, family, theta)
    except Hopeless:
        return alone
    found = likelihood.maximise(family, theta)[0]
    count, gain = data.gain(likelihood, found)
    if not gain > GAIN + taken + screened.luck:
        return alone
    # The errors allow for a parameter having been estimated, and one more for each secondary.
    term, estimated = found.trial.terms[-1], min(1 + taken, count / 3)
    assert isinstance(term, Coregionalisation)
    widening, held = (count + estimated) / (count - estimated), "nugget" in options.fixed
    nuggets = (*term.nuggets[:held], *(widening * nugget for nugget in term.nuggets[held:]))
    term = replace(term, guess=None, sills=widening * term.sills, nuggets=nuggets)
    correlations = screened.correlations.copy()
    correlations[[scaling.position for scaling in term.scalings]] = term.correlations()
    removed = -math.expm1(-2 * (gain - estimated / 2) / count)
    return Informed(term, correlations, removed * screened.gains / screened.gains.sum())


class _Data:
    """The data over the deviation of their Spartan field, with their own model in that unit."""

    def __init__(self, samples: list[Sample], field: Field, options: FitOptions, threads: int) -> None:
        model = field.model
        assert model
        self.field, self.model, self.threads = field, model, threads
        self.problem = problem = Problem(
            samples, replace(options, like=None), field.centre, None, threads, field
        )
        held = {name: getattr(model, name) for name in PARAMETERS}
        held |= {name: held[name] / model.variance for name in ("eta0", "nugget")}
        # Only a rigidity of 2 or more is sure to hold on the sphere.
        self.alone = problem.sum_family(
            problem.family(held), 2.0 * problem.spherical, terms=(), held=field.terms
        )
        self.trial = self.alone.decode([0.0] * SIZE)
        self.own = self.alone.covariance(self.trial)
        self.wanted, self.origin = wanted_for(model, field.terms, self.own), problem.parts[0].points[:, 0]

    def _near(self, sites: Sites, axes: int) -> Floats:
        return mapped(self.wanted.metric[:axes, :axes], sites.axes(self.field.centre), self.origin)

    def screen(self, scalings: list[Scaling]) -> screening.Screened:
        """Choose among the secondaries."""
        problem, columns, threads = self.problem, [], self.threads
        table = self.own.tabulate(np.max([part.extent for part in problem.parts], axis=0), fitting=True)
        for part, count in zip(problem.parts, problem.shared_out(SCREENED), strict=True):
            part.arrange(problem.scale, self.wanted.metric)
            ordering, terms = searches(self.wanted, part.ordering, part.rows, threads), part.design.terms
            sample = Conditionals.choose(
                ordering, part.rows, part.columns, terms, count, problem.neighbours, threads
            )
            used = np.unique(
                np.concatenate([sample.rows, *(block.nearest.ravel() for block in sample.blocks)])
            )
            used, read = used[used >= 0], np.zeros((2 * len(scalings), part.tree.n))
            others = [scaling.apply(part.sample.others, self.field.terms) for scaling in scalings]
            read[:, used] = screening.read_at(part.sample.sites[part.tree.order[used]], others, self._near)
            columns.append(screening.unpredicted(sample, read, table, threads))
        freedom = sum(map(len, columns)) - sum(part.design.terms * len(part.values) for part in problem.parts)
        return screening.select(np.vstack(columns), scalings, len(part.sample.others), max(freedom, 1))

    def family(self, screened: screening.Screened) -> tuple[SumFamily, Floats]:
        """Return the models to search among, and the first of them."""
        sample, model = self.problem.parts[0].sample, self.model
        each = [sample, *(sample.others[scaling.position] for scaling in screened.scalings)]
        changing, held = ["time" in one.sites.columns for one in each], "nugget" in self.problem.options.fixed
        guess = Guess(self.own, self.trial.gamma, screened.moments, changing, held)
        family = replace(
            self.alone, terms=(Coregionalisation(tuple(screened.scalings), len(sample.others), guess),)
        )
        spatial = np.zeros(SIZE)
        spatial[LENGTH] = math.log(model.xi / math.sqrt(model.anisotropy_ratio) / family.step)
        return family, np.append(np.zeros(SIZE), family.start(spatial)[SIZE:])

    def likelihood(self, scalings: Sequence[Scaling], family: SumFamily, theta: Floats) -> Likelihood:
        """Return the likelihood of the secondaries, and of the data given them."""
        problem, centre, terms, samples, extents = self.problem, self.field.centre, self.field.terms, [], []
        covariance = family.covariance(family.decode(theta.tolist()))
        counts = (problem.shared_out(count / len(scalings) ** 0.5) for count in CONDITIONALS)
        for part, data, each in zip(problem.parts, *counts, strict=True):
            others = [scaling.apply(part.sample.others, terms) for scaling in scalings]
            if not all(map(len, others)):
                continue
            noise, axes = None if part.noise is None else part.noise / problem.scale**2, part.points
            variables = [
                Variable(axes - self.origin[:, None], part.vectors, noise, part.residuals / problem.scale)
            ]
            variables += [
                Variable.secondary(
                    one, columns_of(terms, one.sites, centre), one.sites.axes(centre), self.origin
                )
                for one in others
            ]
            table = Observations(covariance, self.wanted, variables, None, self.threads)
            drift = table.drift(part.design.matrix(part.sample.sites))
            columns = np.hstack([drift, table.values[:, : len(table)].T]).copy()
            samples.append(
                table.conditionals(columns, drift.shape[1], data, each, problem.options.vecchia_neighbours)
            )
            extents.append(np.ptp(table.points[: covariance.axes, : len(table)], axis=1))
        if not samples:
            raise Hopeless("No slice has all the secondaries.")
        return Likelihood(samples, np.max(extents, axis=0), self.threads, self.wanted.metric)

    def gain(self, likelihood: Likelihood, found: Evaluation) -> tuple[int, float]:
        """Return the number of the data's conditionals, and how much likelier the secondaries make them."""
        joint = found.family.covariance(found.trial)
        ones = [1.0] * (len(joint.nuggets) - 1)
        apart = tuple(each._replace(sills=np.diag([each.sills[0, 0], *ones])) for each in self.own.structures)
        both = joint, self.own._replace(structures=apart, nuggets=(*self.own.nuggets, *ones))
        tables = [covariance.tabulate(likelihood.extent, fitting=True) for covariance in both]
        count, gain = 0, 0.0
        for sample in likelihood.samples:
            rows = sample.rows < sample.ordering.tree.n
            count += int(rows.sum()) * (sample.columns.shape[1] - sample.terms)
            for sign, table in zip((1, -1), tables, strict=True):
                sums = sample.sums(table, self.threads, residuals=True)
                variance, columns = sums.innovations[rows, :1], sums.innovations[rows, 1:]
                errors = columns[:, sample.terms :] - columns[:, : sample.terms] @ sample.total(sums).trend()
                gain -= sign * float((np.log(variance) + errors**2 / variance).sum()) / 2
        return count, gain
