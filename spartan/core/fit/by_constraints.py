"""The paper's fit: match the constraints, and scale η0 so that the model has the sample's variance.

`fit_members` does that for a batch of members. `fit_constraints` does it for one model, with what the package
adds around it: pooling, a rescaling to isotropy before, and the choice of a nugget after.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan.core.constraints.estimators import (
    CURVATURE_VERDICTS,
    Constraints,
    Estimator,
    ordering_of,
    sample_constraints,
)
from spartan.core.constraints.matching import match
from spartan.core.constraints.screening import spans_decade, suspicious
from spartan.core.constraints.steps import step_between_sites
from spartan.core.fit.across_lines import across_lines
from spartan.core.fit.ascent import Optimum
from spartan.core.fit.nugget import cross_validated_nugget
from spartan.core.fit.problem import (
    FEWEST_POINTS,
    NO_STRUCTURE,
    NO_STRUCTURE_NOISE,
    NOT_CONVERGED,
    ROUNDING,
    Fit,
    Problem,
)
from spartan.core.model.spectrum import LARGEST_RATIO, Spectrum
from spartan.core.options import FitOptions
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Metric
from spartan.core.space.poles import merge_poles
from spartan.core.space.sample import Sample, require_points
from spartan.core.space.trend import Design
from spartan.core.status import FINE, Hopeless, Status, Verdict

# Data have no structure if kriging each from the others leaves this share of their variance.
UNEXPLAINED = 0.97
# Near neighbours differ mostly by noise if it leaves this share of their semivariance.
MOSTLY_NOISE = 0.75
# Stated errors account for at most this share of a constraint, so that some field is left to match.
MOST_OWN = 0.9
# The options that a batch follows. Any other must be at its default.
BATCH_OPTIONS = (
    "method anisotropy trend fixed estimator beta vecchia_neighbours adapt bounds stated_bounds outliers"
)

VERDICTS = [
    structure | curvature | search
    for structure in (FINE, NO_STRUCTURE)
    for search in (FINE, NOT_CONVERGED)
    for curvature in CURVATURE_VERDICTS
]


class Batch(NamedTuple):
    """The fits of members that share their sites."""

    named: dict[str, Any]
    """The variables of a fit: one number for all the members, or one for each."""
    trend: Floats
    """A row for the intercept, and one for each slope."""
    verdicts: list[Verdict]
    kinds: NDArray[np.intp]
    """Each member's position in `verdicts`, or −1 if it needs a closer look than a batch gives."""


def is_exact(options: FitOptions) -> bool:
    """Say whether these options ask for the paper's own fit, with no anisotropy or nugget to estimate."""
    return (
        options.method == "constraints"
        and (options.anisotropy is None or options.estimator.step == "lattice")
        and "nugget" in options.fixed
        and set(options.fixed) <= {"eta0", "eta1", "xi", "kc", "nugget"}
        and options == FitOptions(**{name: getattr(options, name) for name in BATCH_OPTIONS.split()})
    )


def fit_members(sample: Sample, options: FitOptions, threads: int) -> Batch:
    """Give each member the paper's own fit. One that is constant or may hold outliers is left undone."""
    n, fixed, dim = len(sample), options.fixed, sample.sites.dim
    sample = merge_poles(sample)
    require_points(sample, FEWEST_POINTS + len(options.trend.terms) + options.trend.linear * dim, "A fit")
    sites, centre = sample.sites, sample.sites.centre(threads)
    design, ordering = Design(options.trend, sites, centre), ordering_of(sites, threads)
    coefficients, residuals = design.detrend(sites, sample.values, threads)
    residual = replace(sample, values=residuals)
    found = sample_constraints([residual], options.estimator, threads, [ordering])
    ordinary = np.sqrt(found.S0) > np.maximum(10 * ROUNDING * np.abs(coefficients).max(axis=0), 1e-80)
    if options.outliers != "keep":
        ordinary &= ~(suspicious(residual, threads, ordering) | spans_decade(sample.values))
    found = found.less_own_errors(MOST_OWN)
    shape = match(dim, found, options.beta, fixed, threads)
    eta0 = fixed.get("eta0", found.S0 / shape.unit_variance)
    ordinary &= np.isfinite(shape.unit_variance) & (shape.kc * shape.xi >= 1 / LARGEST_RATIO)
    if sites.spherical:
        # A spectrum that never rises is a covariance in two more dimensions. Any other must be checked.
        ordinary &= shape.eta1 >= 0
    named = shape._asdict() | {
        "eta0": eta0,
        "variance": eta0 * shape.unit_variance,
        "nugget": fixed["nugget"],
    }
    named |= {"anisotropy_ratio": 1, "anisotropy_angle": 0, "vertical_ratio": 1}
    named |= {"mean": coefficients[0], "n": n, "outlier_count": 0}
    named |= dict(zip(("centre_lon", "centre_lat"), centre or (), strict=False))
    if isinstance(options.bounds, tuple):
        ends = zip(("lower_bound", "upper_bound"), options.bounds, strict=True)
        named |= {name: end for name, end in ends if math.isfinite(end)}
    trend = (
        np.transpose([design.in_own_units(c) for c in coefficients.T]) if len(design.origin) else coefficients
    )
    kinds = _kinds(found, shape.converged, _like_noise(found, dim, n))
    return Batch(
        named, trend, [verdict | design.verdict for verdict in VERDICTS], np.where(ordinary, kinds, -1)
    )


def fit_constraints(problem: Problem, n: int) -> Fit:
    """Return the one model of n values."""
    axes, optimum = _make_isotropic(problem)
    estimator = problem.options.estimator
    fit, idle = _matched(problem, axes, estimator, n)
    if idle and estimator.step in ("neighbours", "median", "rms"):
        # Near neighbours that are readings of one site differ by noise alone, and say nothing of the field.
        ordering = max((part.ordering for part in problem.parts), key=len)
        if step := step_between_sites(ordering, problem.dim, str(estimator.step), idle, problem.threads):
            fit, _ = _matched(problem, axes, replace(estimator, step=step), n)
    return replace(fit, optimum=optimum)


def _matched(problem: Problem, axes: Spectrum, estimator: Estimator, n: int) -> tuple[Fit, float]:
    """Return the fit, and its step if kriging explains little of the differences at that step, or else 0."""
    options, found = problem.options, _pooled_constraints(problem, estimator)
    variance, noise = found.S0.item(), _like_noise(found, problem.dim, n).item()
    error = 0.0
    # The second family holds on the sphere at any range.
    for fixed in options.fixed, {"eta1": 2.0, "kc": math.inf, **options.fixed}:
        shape = match(problem.dim, found, options.beta, fixed, 1)
        eta1, xi, kc, distance, _, unit_variance, _ = (column.item() for column in shape)
        model = replace(axes, eta1=eta1, xi=xi, kc=kc, nugget=fixed.get("nugget", 0.0), centre=problem.centre)
        model = replace(model, eta0=fixed.get("eta0", variance / unit_variance))
        if "nugget" not in fixed:
            own = bool(problem.own) * problem.scale**2 / model.variance
            share, error = cross_validated_nugget(model, problem.parts, own, problem.threads)
            if (noise := error > UNEXPLAINED) and "eta0" not in fixed:
                # Field and nugget then share the variance, which would otherwise be counted twice.
                share = max(share, NO_STRUCTURE_NOISE)
                model = replace(model, eta0=model.eta0 / (1 + share))
            model = replace(model, nugget=model.variance * share)
        if problem.is_valid(model):
            break
    verdict = VERDICTS[_kinds(found, shape.converged, noise).item()]
    idle = found.step * (error > MOSTLY_NOISE * found.phi1.item() / (2 * problem.dim))
    return replace(problem.result(model, n, verdict), distance=distance), idle


def _like_noise(found: Constraints, dim: int, n: int) -> NDArray[np.bool_]:
    """Until kriging has been tried, near neighbours must differ by clearly less than any two points do."""
    return found.phi1 / (2 * dim) > (1 - 1 / math.sqrt(n)) * found.S0


def _kinds(found: Constraints, converged: Floats, noise: NDArray[np.bool_] | bool) -> NDArray[np.intp]:
    """Return each member's position in VERDICTS."""
    return found.curvature() + len(CURVATURE_VERDICTS) * ((converged == 0) + 2 * np.asarray(noise))


def _make_isotropic(problem: Problem) -> tuple[Spectrum, Optimum | None]:
    """Map the samples so that they have no anisotropy. Return a model that holds it, and its search."""
    held, lattice = problem.held_anisotropy(), problem.options.estimator.step == "lattice"
    axes = Spectrum(dim=problem.dim, **{name: held[name] for name in held if name != "either_axis"})  # type: ignore[arg-type]
    optimum = None
    if not lattice and not (held.get("anisotropy_ratio") == 1 and "vertical_ratio" in held):
        optimum = across_lines(problem, problem.climb(held))
        found = optimum.found
        axes = replace(found.family.model(found.trial, 1.0), xi=1.0)
    if axes.anisotropy_ratio != 1 or axes.vertical_ratio != 1:
        if lattice:
            raise Hopeless('step="lattice" is isotropic, so the anisotropy cannot be fixed.', Status.NO_MODEL)
        for part in problem.parts:
            part.arrange(problem.scale, Metric.of(axes, problem.spherical).matrix(len(part.points)))
    return axes, optimum


def _pooled_constraints(problem: Problem, estimator: Estimator) -> Constraints:
    """Return the constraints of all the replicates together, as those of one member."""
    samples = [
        Sample(replace(p.sample.sites, columns={} if p.noise is None else {"noise": p.noise}), p.residuals)
        for p in problem.parts
    ]
    orderings = [part.ordering for part in problem.parts]
    found = sample_constraints(samples, estimator, problem.threads, orderings)
    S0, phi1, phi2 = (each.mean(keepdims=True) for each in (found.S0, found.phi1, found.phi2))
    if not phi1 > 0:
        raise Hopeless(
            'Near neighbours all have equal values, so the constraints say nothing. Use method="likelihood".',
            Status.UNDEFINED_CONSTRAINTS,
        )
    return replace(found, S0=S0, phi1=phi1, phi2=phi2).less_own_errors(MOST_OWN)
