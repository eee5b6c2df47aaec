"""Fit one model to one or more samples, by either method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from spartan.core import matching
from spartan.core.arrays import Floats, moments
from spartan.core.constraints import (
    Estimator,
    Increments,
    kernel_increments,
    lattice_increments,
    sample_moments,
)
from spartan.core.dense import holds_on_sphere
from spartan.core.geometry import GLOBAL_CENTRE, Centre, Metric, Sites
from spartan.core.kriging import Field
from spartan.core.likelihood import Likelihood
from spartan.core.model import Model
from spartan.core.nugget import cross_validated_nugget
from spartan.core.options import FitOptions
from spartan.core.parameters import SHAPE, Space
from spartan.core.replicates import Replicates, estimate_transform, merge_poles
from spartan.core.sample import Sample, usable
from spartan.core.scoring import maximise
from spartan.core.search import Optimum, climb, standard_errors, starting_vector, with_band_limit
from spartan.core.status import FINE, Hopeless, Status, Verdict
from spartan.core.transforms import POWERS, Transform, best_power

FEWEST_POINTS = 8
# Residuals below this share of the values are rounding errors.
ROUNDING = 1e-14
# Every point is a conditional up to the first figure; beyond, the second times the root of the points.
ALL_CONDITIONALS, CONDITIONALS_PER_ROOT = 5000, 40
# A pooled sample keeps at least this many.
FEWEST_CONDITIONALS = 300
# Neighbours of a conditional: more for up to this many points, where they cost little.
NEIGHBOURS, SMALL_NEIGHBOURS, SMALL = 20, 30, 1000
# A model must beat white noise by this much in log likelihood. If it does not, and there are this many
# points to be sure, nine tenths of the variance go to the nugget.
STRUCTURE_GAIN, SURE_POINTS, NO_STRUCTURE_NOISE = 3.5, 40, 9.0
# Points whose cloud is thinner than this share of its length lie on a line.
THIN = 1e-4

NOT_CONVERGED = Verdict(
    Status.NOT_CONVERGED,
    "The fit did not converge, so these are the best parameters found. Check for outliers, or hold some with fixed=.",
)
NO_STRUCTURE = Verdict(
    Status.NO_SPATIAL_STRUCTURE,
    "The data show no spatial structure: they look like independent noise at this spacing, "
    "so a map says little more than their mean.",
)
CONSTANT = Verdict(
    Status.CONSTANT_FIELD, "The field is constant, or is its trend exactly, so its errors are zero."
)


@dataclass(frozen=True)
class Fit:
    """A fitted field, and how the fit went."""

    field: Field
    mean: float
    n: int
    verdict: Verdict
    distance: float = math.nan
    log_likelihood: float = math.nan
    errors: Mapping[str, float] = field(default_factory=dict)


def fit(samples: list[Sample], options: FitOptions, threads: int) -> Fit:
    """Fit one model to every replicate of these samples. Each replicate has a trend of its own."""
    sites = samples[0].sites
    slopes = len(options.trend.drifts) + options.trend.linear * sites.dim
    samples = usable(samples, FEWEST_POINTS + slopes, "A fit")
    n = sum(sample.values.size for sample in samples)
    samples = usable([merge_poles(sample) for sample in samples], 4 + slopes, "Apart from a pole, a fit")
    coords = samples[0].sites.coords if len(samples) == 1 else np.hstack([s.sites.coords for s in samples])
    centre = Sites(coords, sites.spherical, coords[:0]).centre(threads)
    transform = estimate_transform(samples, options, centre)
    problem = _Problem(samples, options, centre, transform, threads)
    if not problem.scale:
        return problem.result(None, n, CONSTANT)
    if options.method == "constraints":
        return problem.by_constraints(n)
    best = problem.search()
    if options.transform == "box-cox" and transform:
        transform = replace(transform, power=best_power(problem.power_profile(best)))
        problem = _Problem(samples, options, centre, transform, threads)
        best = problem.search()
    return problem.by_likelihood(best, n)


class _Problem:
    """Samples made ready: transformed, detrended, and scaled to a variance of 1."""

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
        self.scale = math.sqrt(np.average([part.variance for part in self.parts], weights=self.sizes))
        if self.scale <= max(ROUNDING * max(part.magnitude for part in self.parts), 1e-90):
            self.scale = 0.0
            return
        for part in self.parts:
            part.arrange(self.scale)
        points = sum(len(sample) for sample in samples)
        share = max(ALL_CONDITIONALS, CONDITIONALS_PER_ROOT * math.sqrt(points)) / points
        self.counts = [max(math.ceil(share * len(sample)), FEWEST_CONDITIONALS) for sample in samples]
        self.neighbours = options.vecchia_neighbours or (SMALL_NEIGHBOURS if points <= SMALL else NEIGHBOURS)
        self.start = self._rough_increments()

    def _rough_increments(self) -> Increments:
        clouds = [part.cloud(16) for part in self.parts]
        try:
            return kernel_increments(clouds, self.dim, Estimator(), self.threads, rough=True)
        except Hopeless:
            return Increments(max(part.tree.diameter for part in self.parts) / 10, self.dim, math.nan)

    def _held_anisotropy(self) -> dict[str, float]:
        """Return the parameters of anisotropy that are fixed, not wanted, or not shown by the layout."""
        points = max(self.parts, key=lambda part: part.tree.n).outline()
        spreads = np.linalg.svd((points - points.mean(axis=1, keepdims=True))[:2], compute_uv=False)
        wanted, held = self.options.anisotropy == "auto", dict[str, float]()
        if not wanted or spreads[1] <= THIN * spreads[0]:
            held["anisotropy_ratio"] = 1.0
        elif self.centre == GLOBAL_CENTRE and not {"anisotropy_angle", "anisotropy_ratio"} & set(
            self.options.fixed
        ):
            held |= {"anisotropy_angle": 0.0, "either_axis": 1.0}
        if not wanted or self.dim < 3 or not np.ptp(points[2]) or not spreads[0]:
            held["vertical_ratio"] = 1.0
        return held | {
            name: value for name, value in self.options.fixed.items() if name.endswith(("ratio", "angle"))
        }

    def _likelihood(self) -> Likelihood:
        pairs = zip(self.parts, self.counts, strict=True)
        samples = [part.conditionals(count, self.neighbours) for part, count in pairs]
        return Likelihood(samples, max(part.tree.diameter for part in self.parts), self.threads)

    def _climb(self, fixed: Mapping[str, float], least_eta1: float = -2.0) -> Optimum:
        likelihood = self._likelihood()
        extent = max(part.radius for part in self.parts)
        space = Space(self.dim, self.spherical, self.start.step, extent, fixed, least_eta1=least_eta1)
        return climb(likelihood, space, starting_vector(space, 1.0, self.start), self.counts)

    def _model(self, best: Optimum) -> Model:
        found = best.found
        model = found.space.model(found.trial, found.variance * self.scale**2)
        return replace(model, centre=self.centre, **self.options.fixed)  # type: ignore[arg-type]

    def _is_valid(self, model: Model) -> bool:
        return not self.spherical or all(holds_on_sphere(model, part.points) for part in self.parts[:4])

    def search(self) -> Optimum:
        """Maximise the likelihood."""
        fixed = self.options.fixed
        scaled = {name: fixed[name] / self.scale**2 for name in ("eta0", "nugget") if name in fixed}
        fixed = {**fixed, **scaled, **self._held_anisotropy()}
        base = self._climb(fixed)
        best = with_band_limit(base)
        if self._is_valid(self._model(best)):
            return best
        return (
            base
            if best is not base and self._is_valid(self._model(base))
            else self._climb(fixed, least_eta1=2.0)
        )

    def power_profile(self, best: Optimum) -> Floats:
        """Return the log likelihood at each Box–Cox power, for the correlation of a fit."""
        assert self.transform is not None
        table = best.likelihood.table(best.found.space, best.found.trial)
        metric = best.found.space.metric(best.found.trial)
        squares, slopes, freedom = np.zeros(len(POWERS)), np.zeros(len(POWERS)), 0.0
        for part, count in zip(self.parts, self.counts, strict=True):
            sample = part.conditionals(count, self.neighbours)
            values, terms = part.sample.values.take(part.tree.order, axis=1), sample.terms
            for i, power in enumerate(POWERS):
                transform = replace(self.transform, power=power)
                trial = replace(
                    sample, columns=np.hstack([sample.columns[:, :terms], transform.forward(values).T]).copy()
                )
                squares[i] += trial.total(trial.sums(table, metric, self.threads)).restricted()[1][:, 0].sum()
                slopes[i] += transform.log_slope(values[:, sample.rows])
            freedom += len(values) * len(sample.rows)
        return slopes - freedom / 2 * np.log(np.maximum(squares, 1e-300))

    def by_likelihood(self, best: Optimum, n: int) -> Fit:
        """Finish the likelihood fit."""
        likelihood, found = best.likelihood, best.found
        verdict = FINE if best.converged else NOT_CONVERGED
        freedom = sum(len(part.sample.values) * (part.tree.n - part.design.terms) for part in self.parts)
        if self._gain_over_noise(best) < STRUCTURE_GAIN and not {"xi", "eta0"} & set(self.options.fixed):
            verdict = NO_STRUCTURE
            if (
                n >= SURE_POINTS
                and found.trial.nugget < NO_STRUCTURE_NOISE
                and "nugget" not in self.options.fixed
            ):
                space = replace(
                    found.space, fixed={**found.space.fixed, "noise": NO_STRUCTURE_NOISE}, least_eta1=2.0
                )
                theta = found.theta.copy()
                theta[SHAPE] = max(theta[SHAPE], math.log(4))
                best = Optimum(likelihood, *maximise(likelihood, likelihood.evaluate(space, theta)))
                found = best.found
        model, errors = self._model(best), standard_errors(found)
        for name in "eta0", "nugget", "variance":
            errors[name] *= self.scale**2
        shifts = [
            sample.total(raw).trend() for sample, raw in zip(likelihood.samples, found.sums, strict=True)
        ]
        log_likelihood = likelihood.whole(found) - freedom * math.log(self.scale)
        if self.transform:
            log_likelihood += sum(self.transform.log_slope(part.sample.values) for part in self.parts)
        mean_axis = math.sqrt(model.anisotropy_ratio)
        phi = matching.distance(
            self.dim,
            model.eta1,
            model.xi / mean_axis,
            model.kc * mean_axis,
            1.0,
            self.start,
            self.options.beta,
        )
        result = self.result(model, n, verdict, [shift * self.scale for shift in shifts])
        return replace(result, distance=phi, log_likelihood=log_likelihood, errors=errors)

    def _gain_over_noise(self, best: Optimum) -> float:
        """Return the log likelihood ratio to independent noise, on the same conditionals."""
        squares = determinant = 0.0
        for sample in best.likelihood.samples:
            columns = sample.columns.take(sample.rows, axis=0)
            squares += np.square(columns[:, sample.terms :]).sum()
            determinant += (columns.shape[1] - sample.terms) * sample.terms * math.log(len(columns))
        freedom = best.found.freedom
        noise = -(determinant + freedom * (1 + math.log(2 * math.pi * max(squares, 1e-100) / freedom))) / 2
        return best.found.value - best.found.space.prior(best.found.theta.tolist())[0] - noise

    def by_constraints(self, n: int) -> Fit:
        """Rescale to isotropy, match the constraints, and choose the nugget."""
        options, estimator = self.options, self.options.estimator
        held, lattice = self._held_anisotropy(), estimator.step == "lattice"
        axes = Model(dim=self.dim, **{name: held[name] for name in held if name != "either_axis"})  # type: ignore[arg-type]
        if not lattice and not (held.get("anisotropy_ratio") == 1 and "vertical_ratio" in held):
            found = self._climb(held).found
            axes = replace(found.space.model(found.trial, 1.0), xi=1.0)
        if axes.anisotropy_ratio != 1 or axes.vertical_ratio != 1:
            if lattice:
                raise Hopeless(
                    'step="lattice" is isotropic, so the anisotropy cannot be fixed.', Status.NO_MODEL
                )
            for part in self.parts:
                part.arrange(self.scale, Metric.of(axes, self.spherical))
        variances = [
            sample_moments(part.points, part.residuals, estimator.decluster, self.threads)[1].mean()
            for part in self.parts
        ]
        variance = float(np.average(variances, weights=self.sizes))
        if lattice:
            increments = lattice_increments(
                [Sample(part.sample.sites, part.residuals / self.scale) for part in self.parts]
            )
        else:
            increments = kernel_increments(
                [part.cloud() for part in self.parts], self.dim, estimator, self.threads
            )
        if not increments.phi1 > 0:
            raise Hopeless(
                'Near neighbours all have equal values, so the constraints say nothing. Use method="likelihood".',
                Status.UNDEFINED_CONSTRAINTS,
            )
        for fixed in options.fixed, {"eta1": 2.0, "kc": math.inf, **options.fixed}:
            found_shape = matching.match(self.dim, variance / self.scale**2, increments, options.beta, fixed)
            model = replace(
                axes, eta0=1, eta1=found_shape.eta1, xi=found_shape.xi, kc=found_shape.kc, centre=self.centre
            )
            model = replace(
                model, eta0=fixed.get("eta0", variance / model.variance), nugget=fixed.get("nugget", 0.0)
            )
            if "nugget" not in fixed:
                model = replace(
                    model, nugget=model.variance * cross_validated_nugget(model, self.parts, self.threads)
                )
            if self._is_valid(model):
                break
        verdict = increments.verdict() | (FINE if found_shape.converged else NOT_CONVERGED)
        if increments.phi1 / (2 * self.dim) * self.scale**2 > (1 - 1 / math.sqrt(n)) * variance:
            verdict = NO_STRUCTURE | verdict
        return replace(self.result(model, n, verdict), distance=found_shape.distance)

    def result(
        self, model: Model | None, n: int, verdict: Verdict, shifts: list[Floats] | None = None
    ) -> Fit:
        """Add the trend, averaged over the replicates. `shifts` take it from least squares to the fit's own."""
        rows = []
        for i, part in enumerate(self.parts):
            coefficients = moments(part.coefficients + (shifts[i] if shifts else 0))[0]
            rows.append([coefficients[0], *part.design.in_own_units(coefficients)])
            verdict |= part.design.verdict
        weights = [len(part.sample.values) for part in self.parts]
        mean, *coefficients = (
            rows[0] + np.average(np.subtract(rows, rows[0]), axis=0, weights=weights)
        ).tolist()
        return Fit(
            Field(model, self.options.trend, self.transform, self.centre, tuple(coefficients)),
            mean,
            n,
            verdict,
        )
