"""Add secondaries to a fitted Gaussian field, if they clearly help to predict its data."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spartan.core.fit import family as single
from spartan.core.fit.likelihood import Evaluation, Likelihood
from spartan.core.fit.optimiser import maximise
from spartan.core.fit.options import FitOptions
from spartan.core.fit.problem import Problem
from spartan.core.model.covariance import Covariance, Term
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import Shape
from spartan.core.predict.field import Field
from spartan.core.runtime.arrays import Floats
from spartan.core.secondary import screening
from spartan.core.secondary.family import Coregional, variogram_share
from spartan.core.secondary.model import Coregionalisation, Scaling
from spartan.core.secondary.stack import Stack
from spartan.core.space.geometry import Metric, Sites, mapped
from spartan.core.space.ordering import label_points
from spartan.core.space.sample import Sample
from spartan.core.space.tree import Tree
from spartan.core.status import Hopeless

# The likelihood has up to so many conditionals of the data, and of a lone secondary. A pool shares them.
CONDITIONALS, FEWEST_CONDITIONALS = (1200, 500), 40
# Screening is cheap, and takes more.
SCREENED = 4000
# So many points of the most useful secondary give the shared term's first shape.
SHAPING_POINTS = 800
# What one site's values share has this share of the data's spacing for its ξ.
SITE = 0.003
# The secondaries stay if the data's log likelihood rises by the first figure, and by the second for each.
GAIN, GAIN_EACH = 2.0, 1.0
# The errors allow for so many parameters having been estimated, and so many more for each secondary.
ESTIMATED, ESTIMATED_EACH = 1.0, 1.0


class Informed(NamedTuple):
    """A coregionalisation, if any helps, and two numbers for each secondary that was given."""

    joint: Coregionalisation | None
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
    scalings = list(screening.scalings_of(samples, chooser))
    if field.model is None or not scalings:
        return Informed(None, np.zeros(given), np.zeros(given))
    data = _Data(samples, field, options, threads)
    screened = data.screen(scalings)
    alone = Informed(None, screened.correlations, np.zeros(given))
    if not screened.scalings:
        return alone
    try:
        family, theta = data.family(screened)
        likelihood = data.likelihood(screened.scalings)
        found = maximise(likelihood, family, theta)[0]
    except Hopeless:
        return alone
    count, gain = data.gain(likelihood, found)
    taken = len(screened.scalings)
    if not gain > GAIN + GAIN_EACH * taken + screened.luck:
        return alone
    estimated = min(ESTIMATED + ESTIMATED_EACH * taken, count / 3)
    joint = data.joint(screened.scalings, found, (count + estimated) / (count - estimated))
    correlations = screened.correlations.copy()
    correlations[[scaling.position for scaling in joint.scalings]] = joint.correlations()
    removed = -math.expm1(-2 * (gain - estimated / 2) / count)
    return Informed(joint, correlations, removed * screened.gains / screened.gains.sum())


class _Data:
    """The data over their deviation, with their own model in that unit."""

    def __init__(self, samples: list[Sample], field: Field, options: FitOptions, threads: int) -> None:
        assert field.model is not None
        self.model, self.centre, self.options, self.threads = field.model, field.centre, options, threads
        self.problem = problem = Problem(samples, options, field.centre, None, threads)
        self.spherical, self.origin = problem.spherical, problem.parts[0].points[:, 0]
        self.variance, self.nugget = (v / problem.scale**2 for v in (self.model.variance, self.model.nugget))
        self.metric = Metric.of(self.model, self.spherical).matrix(len(self.origin))
        self.term = Term(Shape(self.model.dim, self.model.eta1, self.model.cutoff), self.metric)
        self.own_errors, self.step = problem.parts[0].noise is not None, problem.start.step
        lag = self.step * math.sqrt(self.model.anisotropy_ratio) / self.model.xi
        self.share = variogram_share(Shape(self.model.dim, self.model.eta1, self.model.cutoff), lag)
        total = sum(map(len, samples))
        self.shares = [len(sample) / total for sample in samples]

    def _count(self, whole: float, share: float) -> int:
        return max(math.ceil(whole * share), FEWEST_CONDITIONALS)

    def _axes(self, sites: Sites) -> Floats:
        return sites.points(self.centre, self.threads) - self.origin[:, None]

    def _near(self, sites: Sites) -> Floats:
        return mapped(self.metric, self._axes(sites), 0 * self.origin, self.threads)

    def alone(self, variables: int) -> Covariance:
        """Return the data's own covariance, beside variables that have nothing to do with them."""
        others = (1.0,) * (variables - 1)
        term = self.term._replace(sills=np.diag([self.variance, *others]))
        return Covariance((term,), len(self.origin), (self.nugget, *others), float(self.own_errors))

    def screen(self, scalings: list[Scaling]) -> screening.Screened:
        """Choose among the secondaries."""
        parts, columns = self.problem.parts, []
        table = self.alone(1).tabulate(np.max([part.extent for part in parts], axis=0), fitting=True)
        for part, share in zip(parts, self.shares, strict=True):
            sample = part.conditionals(self._count(SCREENED, share), self.problem.neighbours)
            used = np.unique(
                np.concatenate([sample.rows, *(block.nearest.ravel() for block in sample.blocks)])
            )
            used, read = used[used >= 0], np.zeros((2 * len(scalings), part.tree.n))
            places = self._near(part.sample.sites[part.tree.order[used]])
            read[:, used] = screening.read_at(places, part.sample, scalings, self._near)
            columns.append(screening.unpredicted(sample, read, table, self.threads))
        freedom = sum(map(len, columns)) - sum(part.design.terms * len(part.values) for part in parts)
        return screening.select(np.vstack(columns), scalings, len(parts[0].sample.others), max(freedom, 1))

    def family(self, screened: screening.Screened) -> tuple[Coregional, Floats]:
        """Return the models to search among, and the first of them."""
        first = screened.scalings[0]
        other = max((first.apply(part.sample.others) for part in self.problem.parts), key=len)
        if (n := len(other)) > SHAPING_POINTS:
            other = other[np.flatnonzero(label_points(self._axes(other.sites), n)[:n] < SHAPING_POINTS / n)]
        options = FitOptions(anisotropy=self.options.anisotropy)
        problem = Problem([other], options, self.centre, None, self.threads)
        if not problem.scale:
            raise Hopeless("The secondary is constant but for a few values.")
        held = problem.held_anisotropy()
        # Only such models are sure to hold on the sphere.
        found = problem.climb(held, least_eta1=2.0 if self.spherical else 0.0).found
        site = Metric.of_axes(SITE * self.step, 1, 0, self.model.vertical_ratio, self.spherical)
        variogram = self.variance * self.share + self.nugget
        family = Coregional(
            self.term,
            self.share,
            replace(found.family, fixed={**held, "nugget": 0.0}),
            Term(Shape(self.model.dim, 2.0), site.matrix(len(self.origin))),
            self.step,
            screened.moments * variogram,
            self.nugget / variogram,
            self.nugget if "nugget" in self.options.fixed else None,
            self.own_errors,
        )
        return family, family.start(found.theta[: single.SIZE])

    def likelihood(self, scalings: Sequence[Scaling]) -> Likelihood:
        """Return the likelihood of the secondaries, and of the data given them."""
        samples, extents = [], []
        for part, share in zip(self.problem.parts, self.shares, strict=True):
            others = [scaling.apply(part.sample.others) for scaling in scalings]
            if not all(map(len, others)):
                continue
            axes = [self._axes(each.sites) for each in (part.sample, *others)]
            values = [part.residuals / self.problem.scale, *(other.values for other in others)]
            own = None if part.noise is None else part.noise / self.problem.scale**2
            tree = Tree(self._near(part.sample.sites), self.threads)
            stack = Stack(tree, axes, values, own, self.metric, self.threads)
            drift = stack.drift(part.design.matrix(part.sample.sites))
            columns = np.hstack([drift, stack.values[:, : len(stack)].T]).copy()
            data, each = (self._count(n / len(scalings) ** 0.5, share) for n in CONDITIONALS)
            samples.append(
                stack.conditionals(columns, drift.shape[1], data, each, self.options.vecchia_neighbours)
            )
            extents.append(np.ptp(stack.points[: len(self.origin), : len(stack)], axis=1))
        if not samples:
            raise Hopeless("No slice has all the secondaries.")
        return Likelihood(samples, np.max(extents, axis=0), self.threads)

    def gain(self, likelihood: Likelihood, found: Evaluation[Coregional]) -> tuple[int, float]:
        """Return the number of the data's conditionals, and how much likelier the secondaries make them."""
        both = found.family.covariance(found.trial), self.alone(found.family.variables)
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

    def joint(
        self, scalings: Sequence[Scaling], found: Evaluation[Coregional], widening: float
    ) -> Coregionalisation:
        """Return the optimum in the units of the data's own model, with every variance times `widening`."""
        units = np.array([self.variance**-0.5] + [1.0] * len(scalings))
        trial, family = found.trial, found.family
        nuggets = widening * trial.nuggets * units**2
        if family.nugget is not None:
            nuggets[0] /= widening
        shared: Spectrum = replace(family.shared.model(trial.shared, 1.0), eta0=1.0, nugget=0.0)
        sills = widening * trial.sills * np.outer(units, units)
        return Coregionalisation(tuple(scalings), shared, SITE * self.step, sills, tuple(nuggets.tolist()))
