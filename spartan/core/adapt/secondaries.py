"""Secondary variables join the Gaussian field behind the values, each with a warp of its own."""

from dataclasses import replace

from spartan.core.adapt import warps
from spartan.core.adapt.latent import gaussian_field
from spartan.core.fit import secondaries
from spartan.core.fit.options import FitOptions
from spartan.core.fit.problem import Fit
from spartan.core.predict.field import Field
from spartan.core.space.sample import Sample
from spartan.core.status import FINE, Status


def informed(found: Fit, samples: list[Sample], options: FitOptions, threads: int) -> Fit:
    """Add the secondaries that help. `samples` are on the scale of the fit's Gaussian field."""
    chooser = warps.warp_for if options.adapts or options.transform else None
    joint, correlations, contributions = secondaries.fit(
        samples, gaussian_field(found.field), options, chooser, threads
    )
    found = replace(found, cross_correlation=correlations, secondary_contribution=contributions)
    if joint is None:
        return found
    # Data that look like noise alone are no longer mapped by their mean.
    verdict = FINE if found.verdict.status == Status.NO_SPATIAL_STRUCTURE else found.verdict
    return replace(found, field=found.field.joined(joint), verdict=verdict)


def alone(field: Field) -> Field:
    """Return the model of the data by themselves."""
    return field.joined(None)
