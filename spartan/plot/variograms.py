"""The fitted variogram over the empirical one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.spatial import cKDTree

from spartan.core.adapt.angles import components
from spartan.core.model.spectrum import Spectrum
from spartan.core.predict.field import Field
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Metric, Sites
from spartan.core.space.sample import Sample, split_by_gaps, usable
from spartan.core.space.trend import Design
from spartan.core.terms.barrier import Barrier
from spartan.declaring import declared
from spartan.errors import InputError
from spartan.keywords import FitKeywords
from spartan.labelled.engine.plan import Operand
from spartan.labelled.inputs.coordinates import Names, listing
from spartan.labelled.inputs.located import Located
from spartan.labelled.inputs.numeric import as_count
from spartan.labelled.inputs.observed import observe
from spartan.labelled.inputs.secondary import without_secondaries
from spartan.labelled.inputs.units import product, unit_of
from spartan.labelled.verbs.fit import model_of
from spartan.plot.canvas import BLUE, GREEN, ORANGE, literal, new_axes, with_unit

# The work is bounded by these. A million pairs leave an error far below that of the field's own sampling.
MOST_PAIRS, MOST_POINTS, MOST_SLICES = 1_000_000, 50_000, 50
# The points from which the number of pairs within reach is judged.
PILOT_POINTS = 1000
# A bin with fewer pairs is noise.
FEWEST_PAIRS = 5
# Below this ratio the axes' curves could not be told apart, and one is drawn.
VISIBLE_RATIO = 1.1
# By default the lags reach this share of the data's diagonal, past which pairs come only from the edges ...
EXTENT_SHARE = 0.4
# ... or twice the lag beyond which the correlation stays under this, if that is shorter.
FADED = 0.05


def variogram(
    data: xr.DataArray,
    model: Any = None,
    *,
    ax: Axes | None = None,
    bins: int = 15,
    max_lag: float | None = None,
    coords: Names = None,
    dim: Names = None,
    **fit_keywords: Any,
) -> Axes:
    """Draw a model's variogram over the data's, after its transform and less its trend.

    With anisotropy each axis has a curve. A pair counts towards the axis that it is nearest to, at the lag
    along that axis at which the model's correlation is the same. A dot's area shows its number of pairs.
    With a barrier, lags go round it.

    Parameters
    ----------
    data : DataArray
        One slice, or the replicates of a pooled model, of which at most 50 are used.
    model : Dataset or Model, optional
        A fit with no ensemble dimensions. With none, the data are fitted first.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    bins : int
        The number of equal classes of lag.
    max_lag : float, optional
        The longest lag; a chord in km on the sphere.
    coords, dim, **fit_keywords
        As for `spartan.krige`.
    """
    bins = as_count(bins, "bins")
    if max_lag is not None and not 0 < max_lag < math.inf:
        raise InputError(f"max_lag must be a positive length, not {max_lag!r}.")
    if not isinstance(data, xr.DataArray):
        raise InputError(f"A variogram needs a DataArray, not {type(data).__name__}. Select one variable.")
    if unknown := set(fit_keywords) - set(declared(FitKeywords)):
        raise TypeError(f"Unexpected keyword argument: {listing(sorted(unknown))}.")
    if fit_keywords.get("background") is not None or "background" in getattr(model, "attrs", ()):
        raise InputError(
            "With background= the covariance differs from place to place, so there is no one variogram. "
            "Use spartan.plot.validation."
        )
    # The variogram is that of the data alone.
    model = without_secondaries(model, data.name)
    fit_keywords.pop("secondary", None)
    observed = observe(data, model, fit_keywords | {"coords": coords, "dim": dim})
    located, given = observed.located, model_of(observed)
    if located.time:
        raise InputError("A variogram is of one instant, so time= does not apply. Use spartan.plot.record.")
    if several := [name for name, size in given.ensemble.items() if size != 1]:
        raise InputError(
            f"There is a model for each {listing(several)}. Select one slice of the data and the fit, "
            "or fit with pool=."
        )
    field = given.only_field()
    samples = usable(
        list(islice(_samples(located, observed.operands.get("domain")), MOST_SLICES)), 2, "A variogram"
    )
    if period := field.adaptation.period:
        # The model is that of the angles' components.
        samples = [replace(s, values=row[None]) for s in samples for row in components(s.values, period)]
    # A constant field has no model, and its variogram is zero at any scale.
    shape = field.model or Spectrum(dim=given.dim)
    longest = max_lag or _longest_lag(samples[0].sites, field)
    axes = _axes_of(shape)
    totals = sum(_binned(s, field, shape, longest, bins, MOST_PAIRS // len(samples)) for s in samples)
    counts, lags, halves = np.reshape(totals, (3, -1, bins))
    ax = ax or new_axes(1, 1, (6.8, 4.4))[0]
    r = np.linspace(0, longest, 401)[1:]
    for axis, (label, stretch, colour) in enumerate(axes):
        if stretch is None:
            continue
        kept = counts[axis] >= min(FEWEST_PAIRS, max(counts.max(), 1))
        pairs = counts[axis, kept]
        area = 8 + 50 * pairs / max(counts.max(), 1)
        ax.scatter(
            lags[axis, kept] / pairs, halves[axis, kept] / pairs, area, colour, alpha=0.7, linewidths=0
        )
        curve = shape.variogram(r * stretch) if field.model else 0 * r
        ax.plot(
            np.r_[0, r],
            np.r_[field.nugget, curve],
            "--" if colour == GREEN else "-",
            color=colour,
            label=label,
        )
    name = "the data" if data.name is None else data.name
    name = f"{given.transform}({name})" if given.transform else name
    trended = ", less its trend" if given.trend.linear or given.trend.drifts else ""
    ax.set_title(literal(f"Variogram of {name}{trended}"), loc="left", fontsize=11)
    ax.set_xlabel(with_unit("lag", located.length_unit))
    ax.set_ylabel(with_unit("semivariance", "1" if given.transform else product((unit_of(data), 2))))
    ax.set(xlim=(0, longest), ylim=(0, None))
    ax.legend(loc="best", title="dots: data; lines: model", fontsize="small", title_fontsize="small")
    return ax


def _samples(located: Located, domain: Operand | None) -> Iterator[Sample]:
    """Yield each slice that has values, thinned at random to MOST_POINTS."""
    operands, space, ensemble = located.operands(), dict(located.space().sizes), located.ensemble
    variables = [*operands["values"].variables, *operands["sites"].variables]
    dim = located.geometry.dim
    for place in np.ndindex(*ensemble.values()):
        at = dict(zip(ensemble, place, strict=True))
        rows = np.array([v.isel(at, missing_dims="ignore").set_dims(space).values.ravel() for v in variables])
        sites = Sites(rows[1 : 1 + dim], located.frame.spherical, rows[1 + dim :])
        sample = next(split_by_gaps(sites, rows[:1])).sample
        if domain and domain.layer and domain.extent:
            mask = domain.variables[0].isel(at, missing_dims="ignore").set_dims(dict(domain.extent.sizes))
            sites = domain.layer(mask.values.reshape(1, -1), sample.sites, "data")
            sample = next(split_by_gaps(sites, sample.values)).sample
        if len(sample) or not any(place):
            yield sample[np.random.default_rng(0).choice(len(sample), min(len(sample), MOST_POINTS), False)]


def _longest_lag(sites: Sites, field: Field) -> float:
    longest = EXTENT_SHARE * float(np.linalg.norm(np.ptp(sites.points(sites.centre()), axis=1)))
    if field.model is None:
        return longest
    # A few classes of lag must hold neighbours, even if the field is all but noise.
    r = np.linspace(min(3 * longest / len(sites) ** (1 / sites.dim), longest), longest, 200)
    felt = r[np.abs(field.model.correlation(r)) > FADED]
    return min(longest, 2 * float(felt.max(initial=r[0])))


def _axes_of(model: Spectrum) -> list[tuple[str, float | None, str]]:
    """Return for the major, minor and vertical axes a label, the factor to a major lag, and a colour.

    An axis without a curve of its own has no factor, and its pairs count towards the major one.
    """
    angle, ratio, vertical = model.anisotropy_angle, model.anisotropy_ratio, model.vertical_ratio
    turned, layered = ratio > VISIBLE_RATIO, abs(math.log(vertical)) > math.log(VISIBLE_RATIO)
    major = f"major axis, {angle:.0f}°" if turned else "horizontal" if layered else "all directions"
    return [
        (major, 1.0, BLUE),
        (f"minor axis, {(angle + 90) % 180:.0f}°", ratio if turned else None, ORANGE),
        # Vertical lags are often a hundredth of the others, and on one scale would vanish.
        (f"vertical, lags × {vertical:.3g}", 1.0 if layered else None, GREEN),
    ]


def _binned(sample: Sample, field: Field, model: Spectrum, longest: float, bins: int, budget: int) -> Floats:
    """Return the pairs' count, summed lag and summed half squared difference, for each axis and bin."""
    sites = sample.sites
    centre = field.centre or sites.centre()
    values = field.transform.forward(sample.values) if field.transform else sample.values
    if (
        any(field.coefficients[1:])
        and np.isfinite(trend := field.trend.mean(field.coefficients, sites, centre)).all()
    ):
        # The fit's own slopes allow for the correlation, and least squares can be far from them.
        residuals = values[0] - trend
    else:
        residuals = Design(field.trend, sites, centre).detrend(sites, values)[1][0]
    points = sites.points(centre)
    isotropic = model.xi * Metric.of(model, sites.spherical).apply(points, points.mean(axis=1)).T
    for barrier in (term for term in field.terms if isinstance(term, Barrier)):
        isotropic = np.hstack([isotropic, math.sqrt(model.anisotropy_ratio) * barrier.detours(sites).T])
    stretches = np.array([stretch or np.nan for _, stretch, _ in _axes_of(model)])
    first, second = _pairs(isotropic, longest * np.nanmax(stretches), budget)
    lags = np.linalg.norm(isotropic[first] - isotropic[second], axis=1)
    steps, angle = points[:, first] - points[:, second], math.radians(model.anisotropy_angle)
    minor = (model.anisotropy_ratio * (math.cos(angle) * steps[1] - math.sin(angle) * steps[0])) ** 2
    vertical = (model.vertical_ratio * steps[2]) ** 2 if sites.dim == 3 else np.zeros(len(lags))
    axis = np.argmax([lags**2 - minor - vertical, minor, vertical], axis=0)
    axis[np.isnan(stretches[axis])] = 0
    lags /= stretches[axis]
    kept = lags < longest
    index = (axis * bins + np.minimum(lags / longest * bins, bins - 1).astype(int))[kept]
    halves = (residuals[first] - residuals[second]) ** 2 / 2
    return np.array([np.bincount(index, weights, 3 * bins) for weights in (None, lags[kept], halves[kept])])


def _pairs(points: Floats, radius: float, budget: int) -> np.ndarray:
    """Return the pairs within `radius` among as many of the shuffled points as give about `budget`."""
    pilot = cKDTree(points[:PILOT_POINTS])
    share = pilot.count_neighbors(pilot, radius) / pilot.n**2
    return cKDTree(points[: int(math.sqrt(2 * budget / share))]).query_pairs(radius, output_type="ndarray").T
