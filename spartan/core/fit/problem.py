"""Samples made ready for a fit, and what both methods do with them."""

import dataclasses
import functools
import math
from collections.abc import Mapping

import numpy as np

from spartan.core.constraints.estimators import Estimator, Increments, kernel_increments
from spartan.core.fit.ascent import Optimum, climb, starting_vector, with_band_limit
from spartan.core.fit.family import Family
from spartan.core.fit.likelihood import Likelihood
from spartan.core.fit.options import FitOptions
from spartan.core.fit.replicates import Replicates
from spartan.core.model.spectrum import Spectrum
from spartan.core.predict.field import Field
from spartan.core.predict.transforms import Transform
from spartan.core.runtime.arrays import Floats, moments
from spartan.core.solve.dense import holds_on_sphere
from spartan.core.space.geometry import GLOBAL_CENTRE, Centre, Metric
from spartan.core.space.sample import Sample
from spartan.core.space.trend import THIN
from spartan.core.status import Hopeless, Status, Verdict

# Residuals below this share of the values are rounding errors.
ROUNDING = 1e-14
# Every point is a conditional up to the first figure; beyond, the second times the root of the points.
ALL_CONDITIONALS, CONDITIONALS_PER_ROOT = 8000, 40
# A pooled sample keeps at least this many.
FEWEST_CONDITIONALS = 300
# Neighbours of a conditional: more for up to this many points, where they cost little.
NEIGHBOURS, SMALL_NEIGHBOURS, SMALL = 20, 30, 1000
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
        transform: Transform | None,
        threads: int,
    ) -> None:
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
        self.own = self._mean([part.own for part in self.parts]) / self.scale**2
        self.arrange()

    def _mean(self, figures: list[float]) -> float:
        return sum(figure * size for figure, size in zip(figures, self.sizes, strict=True)) / sum(self.sizes)

    def arrange(self) -> None:
        """Sort the samples, and choose the size and the start of the likelihood."""
        self.assumed, samples = (
            self.unit_metric,
            [p.sample for p in self.parts],
        )
        for part in self.parts:
            part.arrange(self.scale, self.assumed if self.vertical_unit != 1 else None)
        options = self.options
        points = sum(len(sample) for sample in samples)
        share = max(ALL_CONDITIONALS, CONDITIONALS_PER_ROOT * math.sqrt(points)) / points
        self.counts = [max(math.ceil(share * len(sample)), FEWEST_CONDITIONALS) for sample in samples]
        self.neighbours = options.vecchia_neighbours or (SMALL_NEIGHBOURS if points <= SMALL else NEIGHBOURS)
        self.start = self._rough_increments()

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
        """Maximise the likelihood over the models with no band limit but a fixed one."""
        pairs = zip(self.parts, self.counts, strict=True)
        samples = [part.conditionals(count, self.neighbours) for part, count in pairs]
        likelihood = Likelihood(
            samples, functools.reduce(np.maximum, [part.extent for part in self.parts]), self.threads
        )
        family = dataclasses.replace(self.family(fixed, least_eta1), rough=self.options.stand_ins)
        return climb(
            likelihood, family, starting_vector(family, self.own, self.start), self.counts, self.assumed
        )

    def smoothed(self, base: Optimum) -> Optimum:
        """Return the best model with a band limit if the data support one, and otherwise `base`."""
        return with_band_limit(base)

    def family(self, fixed: Mapping[str, float], least_eta1: float = -2.0) -> Family:
        """Return the family of Spartan models, scaled to these samples."""
        extent = max(part.outline.radius for part in self.parts)
        return Family(
            self.dim, self.spherical, self.start.step, extent, fixed, False, least_eta1,
            "noise" in self.parts[0].sample.sites.columns, self.vertical_unit,
        )  # fmt: skip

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
