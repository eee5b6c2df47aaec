"""Joint draws of the data's variable and its secondaries."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats
from spartan.core.secondary.model import Coregionalisation, Scaling
from spartan.core.simulate.terms import draw_terms
from spartan.core.space.geometry import Centre, Sites
from spartan.core.space.sample import Sample


def draw_variables(
    joint: Coregionalisation,
    model: Spectrum,
    sites: Sites,
    centre: Centre | None,
    others: Sequence[Sample],
    generators: list[np.random.Generator],
    threads: int,
) -> tuple[Floats, tuple[Sample, ...], Coregionalisation]:
    """Return draws at `sites`, in units of the model's deviation, and what they miss each secondary by.

    The last result is the coregionalisation that takes those misses as they are.
    """
    variables = joint.variables(others)
    axes = [each.points(centre, threads) for each in (sites, *(other.sites for other in variables))]
    sizes = [len(sites), *map(len, variables)]
    points = np.vstack([np.hstack(axes), np.repeat(np.arange(len(sizes)), sizes)])
    values = draw_terms(joint.covariance(model, sites.spherical), points, generators, threads)
    own, *drawn = np.split(values, np.cumsum(sizes)[:-1], axis=1)
    misses = []
    for other, field, nugget in zip(variables, drawn, joint.nuggets[1:], strict=True):
        noise = nugget**0.5 * np.array([generator.standard_normal(len(other)) for generator in generators])
        misses.append(replace(other, values=other.values - field - noise))
    return own, tuple(misses), replace(joint, scalings=tuple(map(Scaling, range(len(misses)))))
