"""Joint draws of the data's variable and its secondaries, as sums of independent fields of one variable."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats
from spartan.core.secondary.model import Coregionalisation, Scaling
from spartan.core.space.geometry import Sites
from spartan.core.space.sample import Sample

Draw = Callable[[], Floats]
"""Gives a new field of variance 1 for each generator."""


def draw_variables(
    joint: Coregionalisation,
    model: Spectrum,
    sites: Sites,
    others: Sequence[Sample],
    generators: list[np.random.Generator],
    sampler: Callable[[Spectrum, Sites], Draw],
) -> tuple[Floats, tuple[Sample, ...], Coregionalisation]:
    """Return draws at `sites`, in units of the model's deviation, and what they miss each secondary by.

    The last result is the coregionalisation that takes those misses as they are.
    """
    variables = joint.variables(others)
    coords = np.hstack([sites.coords, *(other.sites.coords for other in variables)])
    # Each place is drawn once, in the order in which it first comes.
    _, first, inverse = np.unique(coords, axis=1, return_index=True, return_inverse=True)
    places = Sites(coords.take(np.sort(first), axis=1), sites.spherical, np.zeros((0, len(first))))
    place = np.argsort(np.argsort(first))[inverse.ravel()]
    sizes = [len(sites), *map(len, variables)]
    variable, values = np.repeat(np.arange(len(sizes)), sizes), np.zeros((len(generators), len(place)))
    for spectrum, sills in zip(joint.spectra(model), joint.sills, strict=True):
        draw, (variances, vectors) = sampler(spectrum, places), np.linalg.eigh(sills)
        for loadings in (vectors * np.sqrt(np.maximum(variances, 0))).T:
            values += loadings[variable] * draw()[:, place]
    own, *drawn = np.split(values, np.cumsum(sizes)[:-1], axis=1)
    misses = []
    for other, field, nugget in zip(variables, drawn, joint.nuggets[1:], strict=True):
        noise = nugget**0.5 * np.array([generator.standard_normal(len(other)) for generator in generators])
        misses.append(replace(other, values=other.values - field - noise))
    plain = tuple(Scaling(position, None, 0.0, 1.0) for position in range(len(misses)))
    return own, tuple(misses), replace(joint, scalings=plain)
