"""Secondary variables join the Gaussian field behind the values, each with a warp of its own."""

from dataclasses import replace

import numpy as np

from spartan.core.adapt import warps
from spartan.core.adapt.latent import gaussian_field
from spartan.core.fit.options import FitOptions
from spartan.core.fit.problem import Fit
from spartan.core.predict.kriging import Field
from spartan.core.predict.warp import Warp
from spartan.core.runtime.arrays import Floats
from spartan.core.secondary import fitting
from spartan.core.secondary.model import Coregionalisation
from spartan.core.space.sample import Sample
from spartan.core.status import FINE, Status


def informed(found: Fit, samples: list[Sample], options: FitOptions, threads: int) -> Fit:
    """Add the secondaries that help. `samples` are on the scale of the fit's Gaussian field."""
    chooser = _by_histogram if options.adapts or options.transform else None
    joint, correlations, contributions = fitting.fit(
        samples, gaussian_field(found.field), options, chooser, threads
    )
    found = replace(found, cross_correlation=correlations, secondary_contribution=contributions)
    if joint is None:
        return found
    # Data that look like noise alone are no longer mapped by their mean.
    verdict = FINE if found.verdict.status == Status.NO_SPATIAL_STRUCTURE else found.verdict
    return replace(found, field=found.field.joined(joint), verdict=verdict)


def _by_histogram(values: Floats) -> Warp | None:
    choices = warps.candidates(values, float(values.min()), float(values.max()))
    return warps.by_histogram(values, np.zeros(len(values)), choices)


def alone(field: Field) -> Field:
    """Return the model of the data by themselves."""
    return field.joined(None) if isinstance((field.latent or field).joint, Coregionalisation) else field
