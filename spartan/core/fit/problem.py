"""Samples made ready for a fit, and what both methods do with them."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from spartan.core.constraints.estimators import Estimator, Increments, kernel_increments
from spartan.core.fit.ascent import Optimum, climb, starting_vector
from spartan.core.fit.family import Family, shared_family
from spartan.core.fit.likelihood import Likelihood
from spartan.core.fit.replicates import Replicates
from spartan.core.fit.sum_family import SumFamily
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.warp import Warp
from spartan.core.options import FitOptions
from spartan.core.predict.field import Field
from spartan.core.runtime.arrays import Floats, moments
from spartan.core.solve.dense import holds_on_sphere
from spartan.core.solve.vecchia import Conditionals
from spartan.core.space.geometry import GLOBAL_CENTRE, Centre, Metric, mapped
from spartan.core.space.sample import Sample
from spartan.core.space.steps import RANK, Steps, steps_of
from spartan.core.space.trend import THIN
from spartan.core.status import Hopeless, Status, Verdict
from spartan.core.terms.term import TERMS, Setting, Term, columns_of, offset_of

# Residuals below this share of the values are rounding errors.
ROUNDING = 1e-14
# Every point is a conditional up to the first figure; beyond, the second times the root of the points.
ALL_CONDITIONALS, CONDITIONALS_PER_ROOT = 8000, 40
# A pooled sample keeps at least this many.
FEWEST_CONDITIONALS = 300
# Neighbours of a conditional: more for up to this many points, where they cost little.
NEIGHBOURS, SMALL_NEIGHBOURS, SMALL = 20, 30, 1000
# Through time they are so many among sites that repeat, and the second figure among tracks.
RECORD_NEIGHBOURS, TRACK_NEIGHBOURS = 32, 22
# The likelihood judges a model by predictions from near neighbours. A band limit that suits those is too
# strict when all the data enforce it, so such a model is kriged from this many ...
BAND_LIMITED_NEIGHBOURS = 32
# ... unless a nugget with this share of the variance loosens it.
LOOSE_NUGGET = 0.01
# So many replicates of each sample give the starting point, and so many samples check a model on the sphere.
STARTING_REPLICATES, CHECKED_SAMPLES = 16, 4
# A volume that is this many times as wide as it is deep, or the reverse, is first taken to be layered so.
FLAT, FLATTEST = 30.0, 1e5
# Where the data show no structure, the nugget is this many times the field's variance.
NO_STRUCTURE_NOISE = 9.0

NOT_CONVERGED = Verdict(
    Status.NOT_CONVERGED,
    "The fit did not converge, so these are the best parameters found. "
    "Check for outliers, or hold some with fixed=.",
)
# A fit needs so many points, and one more for each slope.
FEWEST_POINTS = 8
NO_STRUCTURE = Verdict(
    Status.NO_SPATIAL_STRUCTURE,
    "The data show no spatial structure: they look like independent noise at this spacing, "
    "so a map says little more than their mean.",
)


def vertical_unit(points: Floats) -> float:
    """Return the ratio that makes the last axis as wide as the others, so that its unit cannot matter."""
    variances = moments(points)[1]
    if not (variances[-1] and variances[:-1].max()):
        return 1.0
    # The search may go as far again, and must stay within what a model can hold.
    return min(max(math.sqrt(variances[:-1].max() / variances[-1]), 1 / FLATTEST), FLATTEST)


@dataclasses.dataclass(frozen=True)
class Fit:
    """A fitted field, and how the fit went."""

    field: Field
    mean: float
    n: int
    verdict: Verdict
    distance: float = math.nan
    log_likelihood: float = math.nan
    errors: Mapping[str, float] = dataclasses.field(default_factory=dict)
    latent_mean: float = math.nan
    outliers: int = 0
    cross_correlation: Floats | float = math.nan
    secondary_contribution: Floats | float = math.nan
    optimum: Optimum | None = None
    """The end of the likelihood's search, if there was one."""


class Problem:
    """Samples transformed, detrended, and scaled to a variance of 1. A constant field has a `scale` of 0."""

    def __init__(
        self,
        samples: list[Sample],
        options: FitOptions,
        centre: Centre | None,
        transform: Warp | None,
        threads: int,
        known: Field | None = None,
    ) -> None:
        """A `known` field gives the terms, and its model the scale. Otherwise the samples do."""
        self.options, self.centre, self.transform, self.threads = options, centre, transform, threads
        self.dim, self.spherical = samples[0].sites.dim, samples[0].sites.spherical
        self.parts = [Replicates(sample, options.trend, centre, transform, threads) for sample in samples]
        self.sizes = [part.sample.values.size for part in self.parts]
        self.scale = math.sqrt(self._mean([part.variance for part in self.parts]))
        if self.scale <= max(ROUNDING * max(part.magnitude for part in self.parts), 1e-90):
            self.scale = 0.0
            return
        self.axes = max(self.dim + self.spherical, 2)
        self.vertical_unit = vertical_unit(self.parts[0].points[: self.axes]) if self.dim == 3 else 1.0
        if not self.spherical and 1 / FLAT < self.vertical_unit < FLAT:
            self.vertical_unit = 1.0
        self.unit_metric = Metric.of_axes(1, 1, 0, self.vertical_unit, self.spherical).matrix(self.axes)
        self.steps = self._steps() if "time" in samples[0].sites.columns else None
        self.terms = known.terms if known else self._candidates()
        self.columns: dict[str, int] = {}
        if self.terms:
            self._take_terms()
        left = math.sqrt(self._mean([part.variance for part in self.parts]))
        # A known mean may explain all but rounding.
        self.scale = (
            math.sqrt(known.model.variance) if known and known.model else max(left, 1e-6 * self.scale)
        )
        self.own = self._mean([part.own for part in self.parts]) / self.scale**2
        self._arrange()

    def _take_terms(self) -> None:
        """Give the samples the terms' offsets and columns. Zeros fill a vector that is shorter in one."""
        columns = [columns_of(self.terms, part.sample.sites, self.centre) for part in self.parts]
        self.columns = longest = {name: max(len(own[name]) for own in columns) for name in columns[0]}
        for part, own in zip(self.parts, columns, strict=True):
            for name in (name for name, rows in own.items() if len(rows) < longest[name]):
                own[name] = np.pad(own[name], ((0, longest[name] - len(own[name])), (0, 0)))
            part.take_terms(offset_of(self.terms, part.sample.sites), own)

    def _steps(self) -> Steps:
        largest, like = max(self.parts, key=lambda part: len(part.sample)), self.options.like
        space = mapped(self.unit_metric, largest.points, largest.points[:, 0])
        steps = steps_of(space, largest.points[-1], largest.residuals.mean(axis=0), self.threads)
        # An earlier optimum is in units of its own steps.
        return like.family.steps._replace(cycles=steps.cycles) if like else steps

    def _candidates(self) -> tuple[Term, ...]:
        if not (kinds := [kind for kind in TERMS if kind.wanted_by(self.options)]):
            return ()
        samples = [dataclasses.replace(part.sample, values=part.residuals) for part in self.parts]
        setting = Setting(
            samples, self.options, self.centre, self.steps, self.transform or self.options.scale
        )
        return tuple(term for kind in kinds for term in kind.candidates(setting))

    def _mean(self, figures: list[float]) -> float:
        return sum(figure * size for figure, size in zip(figures, self.sizes, strict=True)) / sum(self.sizes)

    def _arrange(self) -> None:
        """Sort the samples, and choose the size and the start of the likelihood."""
        self.assumed, steps, options = self.unit_metric, self.steps, self.options
        sizes = [len(part.sample) for part in self.parts]
        neighbours = SMALL_NEIGHBOURS if sum(sizes) <= SMALL else NEIGHBOURS
        if sum(sizes) <= SMALL and max(sizes) <= SMALL / 2:
            # Such samples are kriged whole. Few neighbours would not show where an ensemble runs out of rank.
            neighbours += min(self.columns.get("background", 0), SMALL_NEIGHBOURS)
        if steps:
            # At first, one step in time counts as one spacing.
            self.assumed = np.diag([*self.assumed.diagonal(), steps.spacing / steps.tick])
            self.assumed = like.family.nearness(like.trial) if (like := options.like) else self.assumed
            neighbours = RECORD_NEIGHBOURS if steps.repeated else TRACK_NEIGHBOURS
        for part in self.parts:
            part.arrange(self.scale, self.assumed if steps or self.vertical_unit != 1 else None)
        share = max(ALL_CONDITIONALS, CONDITIONALS_PER_ROOT * math.sqrt(sum(sizes))) / sum(sizes)
        self.counts = [max(math.ceil(share * size), FEWEST_CONDITIONALS) for size in sizes]
        self.neighbours = options.vecchia_neighbours or neighbours
        self.start = self._increments_in_time(steps) if steps else self._rough_increments()

    def shared_out(self, count: float) -> list[int]:
        """Return each sample's share of so many conditionals, and enough to set its own trend."""
        total = sum(len(part.sample) for part in self.parts)
        return [int(count * len(part.sample) / total) + NEIGHBOURS for part in self.parts]

    def _increments_in_time(self, steps: Steps) -> Increments:
        largest = max(self.parts, key=lambda part: len(part.sample))
        rows, tree, values = largest.ordering.first(SMALL / 2), largest.tree, largest.values[0]
        index = tree.nearest(tree.at(rows), RANK, rows)
        roughness = float(np.square(values[index] - values[rows, None])[index >= 0].mean())
        return Increments(steps.spacing, self.dim * roughness, math.nan)

    def _rough_increments(self) -> Increments:
        clouds = [part.cloud(STARTING_REPLICATES) for part in self.parts]
        try:
            return kernel_increments(clouds, self.dim, Estimator(), self.threads, rough=True)
        except Hopeless:
            return Increments(max(part.tree.diameter for part in self.parts) / 10, self.dim, math.nan)

    def held_anisotropy(self) -> dict[str, float]:
        """Return the parameters of anisotropy that are fixed, not wanted, or not shown by the layout."""
        points, _, spreads = max(self.parts, key=lambda part: part.tree.n).outline
        given = {name: v for name, v in self.options.fixed.items() if name.endswith(("ratio", "angle"))}
        wanted, held = self.options.anisotropy == "auto", dict[str, float]()
        if not wanted or spreads[1] <= THIN * spreads[0]:
            held["anisotropy_ratio"] = 1.0
        elif self.centre == GLOBAL_CENTRE and not {"anisotropy_angle", "anisotropy_ratio"} & set(given):
            held |= {"anisotropy_angle": 0.0, "either_axis": 1.0}
        if not wanted or self.dim < 3 or not np.ptp(points[self.axes - 1]) or not spreads[0]:
            held["vertical_ratio"] = 1.0
        return held | given

    def climb(self, fixed: Mapping[str, float], least_eta1: float = -2.0) -> Optimum:
        """Maximise the likelihood over the Spartan models with no band limit but a fixed one."""
        family = self.family(fixed, least_eta1)
        theta = starting_vector(family, self.own, self.start)
        return climb(self.likelihood(family, theta, self.counts), family, theta, self.counts, self.assumed)

    def likelihood(
        self, family: Family, theta: Floats, counts: list[int], earlier: Likelihood | None = None
    ) -> Likelihood:
        """Return the likelihood with the neighbours that a model wants, on the trees of an `earlier` one."""
        trial, threads = family.decode(theta.tolist()), self.threads
        metric, tables = self.assumed, [(part.ordering, part.rows, part.columns) for part in self.parts]
        if earlier:
            metric, tables = earlier.metric, [(s.ordering, s.points, s.columns) for s in earlier.samples]
        samples = []
        for (ordering, rows, columns), part, count in zip(tables, self.parts, counts, strict=True):
            ordering, terms = family.ordering(trial, ordering, rows, metric, threads), part.design.terms
            samples.append(
                Conditionals.choose(
                    ordering, rows, columns, terms, count, self.neighbours, threads, own=part.own_row
                )
            )
        extent = functools.reduce(np.maximum, [part.extent for part in self.parts])
        return Likelihood(samples, extent, threads, metric)

    def family(self, fixed: Mapping[str, float], least_eta1: float = -2.0) -> Family:
        """Return the family of Spartan models, scaled to these samples."""
        extent = self.steps.radius if self.steps else max(part.outline.radius for part in self.parts)
        return shared_family(
            tuple(fixed.items()), dim=self.dim, spherical=self.spherical, step=self.start.step, extent=extent,
            least_eta1=least_eta1, own="noise" in self.parts[0].sample.sites.columns,
            vertical_unit=self.vertical_unit, rough=self.options.imputed,
        )  # fmt: skip

    def sum_family(self, family: Family, least_eta1: float = 2.0, **terms: Any) -> SumFamily:
        """Return a family with every candidate term, of which those that are not assumed are switched off.

        `least_eta1` is that of the terms' own correlations, and `terms` are further fields of the family.
        """
        held = {**self.held_anisotropy(), "nugget": 0.0}
        layer = dataclasses.replace(family, fixed=held, own=False, least_eta1=least_eta1)
        terms = {"terms": self.terms, **terms}
        whole = SumFamily.around(family, layer=layer, columns=self.columns, steps=self.steps, **terms)
        waiting = [key for key in whole.flagged("size") if not whole.terms[key[0]].assumed]
        return whole.without(waiting if whole.may_be_rigid else waiting + whole.flagged("rigid"))

    def model(self, best: Optimum) -> Spectrum:
        """Return the Spartan field of an optimum, in the data's own units."""
        family, trial = best.found.family, best.found.trial
        return family.model(
            trial,
            best.found.variance * self.scale**2,
            centre=self.centre,
            neighbours=BAND_LIMITED_NEIGHBOURS if family.banded and trial.nugget < LOOSE_NUGGET else None,
            **self.options.fixed,
        )

    def is_valid(self, model: Spectrum) -> bool:
        """Say whether a model is a covariance at these locations, which only the sphere can prevent."""
        parts = self.parts[:CHECKED_SAMPLES]
        return not self.spherical or all(holds_on_sphere(model, part.points[: self.axes]) for part in parts)

    def result(
        self, model: Spectrum | None, n: int, verdict: Verdict, shifts: list[Floats] | None = None
    ) -> Fit:
        """Add the replicates' mean trend. `shifts` take it from least squares to the fit's own."""
        rows = []
        for i, part in enumerate(self.parts):
            each = part.coefficients + shifts[i] if shifts else part.coefficients
            coefficients = moments(each)[0] if each.shape[1] > 1 else each[:, 0]
            rows.append(np.concatenate([coefficients[:1], part.design.in_own_units(coefficients)]))
            verdict |= part.design.verdict
        if rows[1:]:
            weights = [len(part.sample.values) for part in self.parts]
            rows[0] += np.average(np.subtract(rows, rows[0]), axis=0, weights=weights)
        mean, *trend = rows[0].tolist()
        known = Field(model, self.options.trend, self.transform, self.centre, tuple(trend))
        return Fit(known, mean, n, verdict)
