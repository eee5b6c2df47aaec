"""Draws of a field, free or given data, with its trend and transform.

A conditional draw is Z(x) + kriging(data − Z(data) − noise)(x), for a free draw Z.
"""

import math
from dataclasses import replace

import numpy as np

from spartan.core.model.covariance import Covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.predict.field import Field
from spartan.core.predict.kriging import Predictor
from spartan.core.predict.transforms import expected, own_noise
from spartan.core.runtime.arrays import Floats
from spartan.core.simulate.circulant import draw_on_lattice
from spartan.core.simulate.sequential import Sequential
from spartan.core.simulate.structures import draw_structures
from spartan.core.solve.dense import holds_on_sphere, indefinite
from spartan.core.space.geometry import Centre, Metric, Sites
from spartan.core.space.lattice import find_lattice
from spartan.core.space.sample import Sample, require_points
from spartan.core.terms.term import columns_of

# Below this many points Cholesky's factor is as quick as the FFT, and exact at any range.
FFT_POINTS = 400
# The FFT serves points that fill at least one in so many of their grid's nodes.
FFT_SPARSEST = 8
# Draws are conditioned this many at a time, each always in the same place among them, so that not even
# their rounding depends on which other draws were asked for.
CONDITIONED_TOGETHER = 16


def simulate(
    field: Field,
    targets: Sites,
    draws: np.ndarray,
    seed: int,
    given: Sample | None,
    noise: bool,
    threads: int,
) -> Floats:
    """Return a row for each draw number. Targets must have nothing missing."""
    if given is not None:
        require_points(given, 1, "Conditioning", spread=False)
    if not len(targets):
        return np.empty((len(draws), 0))
    generators = [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(k),))) for k in draws]
    model, n = field.model, 0 if given is None else len(given)
    centre = field.centre or (given.sites if given else targets).centre(threads)
    everywhere, others = (
        [given.sites, targets] if given else [targets],
        field.secondaries(given) if given else [],
    )
    if model is None:
        values = np.zeros((len(draws), n + len(targets)))
    elif field.terms:
        values, others = _with_terms(field, everywhere, others, centre, generators, threads)
    else:
        coords = np.hstack([each.coords for each in everywhere]) if given else targets.coords
        values = _draw(model, Sites(coords, targets.spherical, coords[:0]), centre, n, generators, threads)
    values *= math.sqrt(model.variance) if model else 1
    at_data, out = values[:, :n], values[:, n:]
    if given is None:
        out += field.trend.mean(field.coefficients, targets, centre)
        out += field.offset(targets)
    else:
        # The draw's own error of kriging, added to the kriging of the data, has the conditional covariance.
        observed = field.transform.forward(given.values) if field.transform else given.values
        sites, deviation = given.sites, np.sqrt(field.nugget)
        if (own := own_noise(given, field.transform)) is not None:
            sites, deviation = (
                replace(sites, columns={**sites.columns, "noise": own}),
                np.sqrt(field.nugget + own),
            )
        misfits = observed - at_data - deviation * np.array([g.standard_normal(n) for g in generators])
        for group in np.unique(draws // CONDITIONED_TOGETHER):
            rows = np.flatnonzero(draws // CONDITIONED_TOGETHER == group)
            places = draws[rows] % CONDITIONED_TOGETHER
            beside = [Sample(other.sites, _placed(other.values[rows], places)) for other in others]
            together = Sample(sites, _placed(misfits[rows], places))
            predictor = Predictor(together, replace(field, transform=None), "auto", targets, threads, beside)
            out[rows] += predictor.latent(targets).mean[places]
    for row, generator in zip(out, generators, strict=True):
        if noise:
            row += math.sqrt(field.nugget) * generator.standard_normal(len(row))
        if field.transform:
            row[:] = expected(field.transform, row, 0.0 if noise else field.nugget)
    return out


def _with_terms(
    field: Field,
    sites: list[Sites],
    others: list[Sample],
    centre: Centre | None,
    generators: list[np.random.Generator],
    threads: int,
) -> tuple[Floats, list[Sample]]:
    """Return draws of the data's variable at `sites`, and what the same draws miss each secondary by."""
    groups = [*((0, each) for each in sites), *enumerate((other.sites for other in others), 1)]
    columns = [columns_of(field.terms, each, centre) for _, each in groups]
    covariance = field.covariance(sites[0].spherical, columns[0])
    points = [
        covariance.rows(each.axes(centre, threads), own, None, variable)
        for (variable, each), own in zip(groups, columns, strict=True)
    ]
    values = draw_structures(covariance, np.hstack(points), generators, threads)
    own, *drawn = np.split(values, np.cumsum([sum(map(len, sites)), *map(len, others)])[:-1], axis=1)
    misses = []
    for other, at_other, nugget in zip(others, drawn, covariance.nuggets[1:], strict=True):
        noise = nugget**0.5 * np.array([generator.standard_normal(len(other)) for generator in generators])
        misses.append(replace(other, values=other.values - at_other - noise))
    return own, misses


def _placed(rows: Floats, places: np.ndarray) -> Floats:
    together = np.zeros((CONDITIONED_TOGETHER, rows.shape[1]))
    together[places] = rows
    return together


def _draw(
    model: Spectrum,
    sites: Sites,
    centre: Centre | None,
    leading: int,
    generators: list[np.random.Generator],
    threads: int,
) -> Floats:
    if not sites.spherical and len(sites) > FFT_POINTS:
        lattice = find_lattice(sites.coords, sparsest=FFT_SPARSEST)
        if lattice and (drawn := draw_on_lattice(model, lattice, generators, threads)) is not None:
            return drawn
    points = sites.points(centre, threads)
    if sites.spherical and not holds_on_sphere(replace(model, nugget=0.0), points):
        raise indefinite()
    points = Metric.of(model, sites.spherical).apply(points, points[:, 0], threads)
    return Sequential(Covariance.of(model, len(points)), points, leading, threads).draw(generators, threads)
