"""The paper's fit: rescale to isotropy, match the constraints, then choose the nugget."""

import math
from dataclasses import replace

import numpy as np

from spartan.core.constraints import matching
from spartan.core.constraints.estimators import (
    Increments,
    kernel_increments,
    lattice_increments,
    sample_moments,
)
from spartan.core.fit.across_lines import across_lines
from spartan.core.fit.ascent import Optimum
from spartan.core.fit.nugget import cross_validated_nugget
from spartan.core.fit.problem import NO_STRUCTURE, NO_STRUCTURE_NOISE, NOT_CONVERGED, Fit, Problem
from spartan.core.model.spectrum import Spectrum
from spartan.core.space.geometry import Metric
from spartan.core.space.sample import Sample
from spartan.core.status import FINE, Hopeless, Status

# Data have no structure if kriging each from the others leaves this share of their variance.
UNEXPLAINED = 0.97
# Stated errors account for at most this share of a constraint, so that some field is left to match.
MOST_OWN = 0.9


def fit_constraints(problem: Problem, n: int) -> Fit:
    """Return the fit to n values."""
    options, (axes, optimum) = problem.options, _make_isotropic(problem)
    variances = [
        sample_moments(part.points, part.residuals, options.estimator.decluster, problem.threads)[1].mean()
        for part in problem.parts
    ]
    variance, increments = float(np.average(variances, weights=problem.sizes)), _increments(problem)
    if problem.own:
        variance, increments = _less_own_errors(problem, variance, increments)
    # Until kriging has been tried, near neighbours must differ by clearly less than any two points do.
    noise = increments.phi1 / (2 * problem.dim) * problem.scale**2 > (1 - 1 / math.sqrt(n)) * variance
    # The second family holds on the sphere at any range.
    for fixed in options.fixed, {"eta1": 2.0, "kc": math.inf, **options.fixed}:
        shape = matching.match(problem.dim, variance / problem.scale**2, increments, options.beta, fixed)
        model = replace(axes, eta0=1, eta1=shape.eta1, xi=shape.xi, kc=shape.kc, centre=problem.centre)
        eta0 = fixed.get("eta0", variance / model.variance)
        model = replace(model, eta0=eta0, nugget=fixed.get("nugget", 0.0))
        if "nugget" not in fixed:
            own = bool(problem.own) * problem.scale**2 / model.variance
            share, error = cross_validated_nugget(model, problem.parts, own, problem.threads)
            if (noise := error > UNEXPLAINED) and "eta0" not in fixed:
                # Field and nugget then share the variance, which would otherwise be counted twice.
                share = max(share, NO_STRUCTURE_NOISE)
                model = replace(model, eta0=eta0 / (1 + share))
            model = replace(model, nugget=model.variance * share)
        if problem.is_valid(model):
            break
    verdict = increments.verdict() | (FINE if shape.converged else NOT_CONVERGED)
    verdict = NO_STRUCTURE | verdict if noise else verdict
    return replace(problem.result(model, n, verdict), distance=shape.distance, optimum=optimum)


def _less_own_errors(problem: Problem, variance: float, found: Increments) -> tuple[float, Increments]:
    """Take the values' own errors, which are white noise, out of the constraints."""
    dim = problem.dim
    own = min(problem.own, MOST_OWN * found.phi1 / (2 * dim), MOST_OWN * variance / problem.scale**2)
    phi1, phi2 = found.phi1 - 2 * dim * own, found.phi2 - 2 * dim * (2 * dim + 1) * own
    return variance - own * problem.scale**2, replace(found, phi1=phi1, phi2=phi2)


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


def _increments(problem: Problem) -> Increments:
    estimator, parts = problem.options.estimator, problem.parts
    if estimator.step == "lattice":
        found = lattice_increments([Sample(p.sample.sites, p.residuals / problem.scale) for p in parts])
    else:
        found = kernel_increments([part.cloud() for part in parts], problem.dim, estimator, problem.threads)
    if not found.phi1 > 0:
        raise Hopeless(
            'Near neighbours all have equal values, so the constraints say nothing. Use method="likelihood".',
            Status.UNDEFINED_CONSTRAINTS,
        )
    return found
