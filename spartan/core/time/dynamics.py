"""The terms that carry a Spartan model through time."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from spartan.core.model.covariance import Covariance, Term
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import Shape
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Metric, Sites
from spartan.core.space.ordering import Ordering
from spartan.core.time.cycles import Cycle
from spartan.core.time.histories import Histories

# Points closer than this share of the usual spacing are one site.
SAME_SITE = 1e-6
# Lags in space and in time are compared by the variogram at this many spacings: a neighbourhood's radius.
RADIUS = 2.0
# A field that decays in this many ticks keeps nothing from one to the next.
BRIEF = 1 / 30


class Layer(NamedTuple):
    """A further Spartan field with no band limit, which forgets its past in `time`."""

    share: float = 0.0
    eta1: float = 2.0
    xi: float = 1.0
    anisotropy_ratio: float = 1.0
    anisotropy_angle: float = 0.0
    vertical_ratio: float = 1.0
    time: float = math.inf


# A search nudges one parameter at a time, and need not compare the terms that come back the same.
@functools.lru_cache(64)
def _layer_term(layer: Layer, dim: int, spherical: bool, frequency: float = 0.0) -> Term:
    angle = math.radians(layer.anisotropy_angle)
    metric = Metric.of_axes(layer.xi, layer.anisotropy_ratio, angle, layer.vertical_ratio, spherical)
    matrix = metric.matrix(max(dim + spherical, 2))
    return Term(Shape(dim, layer.eta1), matrix, np.array([[layer.share]]), 1 / layer.time, frequency)


@functools.lru_cache(64)
def _site_term(axes: int, radius: float, share: float, time: float) -> Term:
    return Term(None, np.eye(axes) / radius, np.array([[share]]), 1 / time)


ABSENT = Layer()


@dataclass(frozen=True)
class Dynamics:
    """How the model's own field moves and changes, and what else a record holds.

    That field's correlation is C(|(lag − velocity t) / ξ, t / change_time|) exp(−|t| / decay_time).
    Shares are of its variance, and a term with a share of 0 is absent.
    """

    spacing: float
    """The usual distance between neighbours ..."""
    tick: float
    """... and the usual time between them."""
    repeated: bool
    """Whether sites are measured again and again, as stations and grids are and tracks are not."""
    decay_time: float
    change_time: float
    velocity: tuple[float, float] = (0.0, 0.0)
    static: Layer = ABSENT
    slow: Layer = ABSENT
    site_share: float = 0.0
    """What a site always has, and no other shares."""
    site_noise_share: float = 0.0
    site_noise_time: float = math.inf
    cycles: tuple[Cycle, ...] = ()
    cycle_share: float = 0.0
    """How the first cycle differs from place to place. In space this varies as the static layer does."""

    def terms(self, shape: Shape, metric: Metric, spherical: bool) -> tuple[Term, ...]:
        """Return every term, the first of which has this shape and this metric in space."""
        axes = max(shape.dim + spherical, 2)
        moving = np.zeros((axes + 1, axes + 1))
        moving[:-1, :-1], moving[-1, -1] = metric.matrix(axes), 1 / self.change_time
        moving[:-1, -1] = -moving[:-1, :2] @ self.velocity
        terms = [Term(shape, moving, rate=1 / self.decay_time)]
        terms += [
            _layer_term(layer, shape.dim, spherical) for layer in (self.static, self.slow) if layer.share
        ]
        if self.cycle_share:
            pattern = self.static._replace(share=self.cycle_share)
            terms.append(_layer_term(pattern, shape.dim, spherical, 1 / self.cycles[0].period))
        for share, time in (self.site_share, math.inf), (self.site_noise_share, self.site_noise_time):
            terms += [_site_term(axes, SAME_SITE * self.spacing, share, time)] if share else []
        return tuple(terms)

    def covariance(self, model: Spectrum, spherical: bool) -> Covariance:
        """Return the whole covariance, in units of the model's variance."""
        terms = self.terms(Shape(model.dim, model.eta1, model.cutoff), Metric.of(model, spherical), spherical)
        return Covariance(terms, len(terms[0].metric), (model.nugget / model.variance,))

    def metric(self, model: Spectrum, spherical: bool) -> Floats:
        """Return the moving field's map, with time stretched to allow for its decay too."""
        metric = self.covariance(model, spherical).terms[0].metric
        lag = RADIUS * self.spacing * math.sqrt(model.anisotropy_ratio)
        lost = -math.log(max(float(model.correlation(lag)), 0.05))
        metric[-1, -1] = math.hypot(metric[-1, -1], lag / model.xi / max(lost, 1e-12) / self.decay_time)
        return metric

    def sources(
        self, model: Spectrum, ordering: Ordering, points: Floats, metric: Floats, threads: int
    ) -> Histories:
        """Return the automatic neighbourhood."""
        slow = self.slow.share * (self.slow.time > 2 * BRIEF * self.tick)
        lasting = self.static.share + slow + self.site_share > 0
        memory = (
            lasting or self.site_noise_share + self.cycle_share > 0 or self.decay_time > 2 * BRIEF * self.tick
        )
        period = self.cycles[0].period if self.cycle_share else 0.0
        habit = Histories.Habit(self.spacing, self.tick, self.repeated, memory, lasting, period)
        return Histories(ordering, points, metric, habit, bool(model.neighbours), threads)

    def offset(self, sites: Sites) -> Floats | float:
        """Return the cycles that all places share."""
        return sum(cycle.at(sites.columns["time"]) for cycle in self.cycles)

    def time_scale(self, model: Spectrum) -> float:
        """Return the time in which the correlation of all that changes falls to 1/e, along the flow."""
        shares = np.array([1, self.slow.share, self.site_noise_share])
        times = np.array([self.decay_time, self.slow.time, self.site_noise_time])

        def excess(log_time: float) -> float:
            kept = np.exp(-math.exp(log_time) / times)
            kept[0] *= model.correlation(min(math.exp(log_time) / self.change_time, 1e6) * model.xi)
            return float(np.average(kept, weights=shares)) - 1 / math.e

        longest = math.log(times[shares > 0].max()) + 1
        return math.exp(brentq(excess, longest - 80, longest, xtol=1e-9))
