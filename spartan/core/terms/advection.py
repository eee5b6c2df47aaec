"""The advected term: how the Spartan field itself moves and changes.

    C(h, t) = Spartan(|((h − velocity t) / ξ, t / change_time)|) × exp(−|t| / decay_time)

Only a mixture of Gaussians stays a covariance when time joins its lag, so a finite `change_time` needs η1 ≥ 2
and no band limit.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.optimize import brentq

from spartan.core.model.covariance import Covariance
from spartan.core.model.parameters import Parameter
from spartan.core.model.spectrum import Spectrum
from spartan.core.neighbours.plans import Wanted
from spartan.core.options import FitOptions
from spartan.core.space.geometry import GLOBAL_CENTRE
from spartan.core.space.trend import Trend
from spartan.core.terms.term import (
    LENGTH,
    TIME,
    Manifold,
    Prior,
    Scales,
    Setting,
    ShapePrior,
    Term,
    parameter,
    term,
)
from spartan.errors import InputError

# What decays in this many time steps keeps nothing from one to the next.
BRIEF = 1 / 30
# With this change time, in time steps, time no longer enters the Spartan correlation.
NEVER = 1e12
# Lags in space and in time are compared by the variogram at this many spacings: a neighbourhood's radius.
RADIUS = 2.0
DECAY = Prior(2.5, 2.5, memory=True)
"""The prior of the log of a time of decay, in time steps."""
_SPEED = {"length": 1, "time": -1}


def decay_at(log_steps: Sequence[float] | None, tick: float) -> float:
    """Return the time of decay at a point of the search. One that is not searched for is brief."""
    return tick * (BRIEF if log_steps is None else math.exp(log_steps[0]))


def remembers(decay_time: float, tick: float) -> bool:
    """Return whether a term keeps enough through a time step to want neighbours from other times."""
    return decay_time > 2 * BRIEF * tick


class InTime(Term):
    """A term of a model with `time=`."""

    group = "time"

    @classmethod
    def wanted_by(cls, options: FitOptions) -> bool:
        return options.time is not None

    @property
    def passing(self) -> tuple[float, float]:
        """The variance of what changes through time in this term, and the time of its decay."""
        return 0.0, 1.0


@term
class Advection(InTime):
    """The motion of the Spartan field, and the usual steps of the record that it was fitted to."""

    rank = 0
    reports = (Parameter("time_scale", "time in which the correlation falls to 1/e", TIME, used=False),)

    decay_time: float = parameter("time of the field's exponential decay", TIME, math.nan)
    change_time: float = parameter("time that counts as xi in the Spartan lag", TIME, math.nan)
    velocity_x: float = parameter("velocity of the field along x (east)", _SPEED, math.nan)
    velocity_y: float = parameter("velocity of the field along y (north)", _SPEED, math.nan)
    spacing: float = parameter("usual distance between neighbours", LENGTH, math.nan)
    time_step: float = parameter("usual time between neighbours", TIME, math.nan)
    repeated_sites: float = parameter("1 if sites are measured again and again", None, math.nan)
    moving_axes: int = 0
    """Those along which a velocity is searched for."""

    @classmethod
    def candidates(cls, setting: Setting) -> Sequence[Self]:
        steps = setting.steps
        assert steps
        # No one vector describes a flow around the sphere.
        axes = min(setting.samples[0].sites.dim, 2) * (setting.centre != GLOBAL_CENTRE)
        return [
            cls(spacing=steps.spacing, time_step=steps.tick, repeated_sites=steps.repeated, moving_axes=axes)
        ]

    def priors(self) -> dict[str, Prior | ShapePrior]:
        """The change time is searched for as the time that counts as one spacing."""
        return {
            "decay": DECAY,
            "change": Prior(0.5, 2.0, memory=True, rigid=True),
            "velocity": Prior([0.0] * self.moving_axes, 1.5, optional=True, memory=True),
        }

    def at(self, found: Mapping[str, Any], scales: Scales) -> Self:
        field, step, tick = scales
        east, north = [*found.get("velocity", ()), 0.0, 0.0][:2]
        steps = field.xi / math.sqrt(field.anisotropy_ratio) / step
        return replace(
            self,
            decay_time=decay_at(found.get("decay"), tick),
            change_time=tick * (math.exp(found["change"][0]) * steps if "change" in found else NEVER),
            velocity_x=east * step / tick,
            velocity_y=north * step / tick,
        )

    def extend(self, covariance: Covariance, space: Manifold) -> Covariance:
        (field, *rest), moving = covariance.structures, np.zeros((space.axes + 1, space.axes + 1))
        moving[:-1, :-1], moving[-1, -1] = field.metric, 1 / self.change_time
        moving[:-1, -1] = moving[:-1, :2] @ (-self.velocity_x, -self.velocity_y)
        field = field._replace(metric=moving, rate=1 / self.decay_time)
        return covariance._replace(structures=(field, *rest), axes=space.axes + 1)

    def neighbours(self, wanted: Wanted, model: Spectrum) -> Wanted:
        """Stretch time to allow for the decay too."""
        metric, lag = wanted.metric.copy(), RADIUS * self.spacing * math.sqrt(model.anisotropy_ratio)
        lost = -math.log(max(float(model.correlation(lag)), 0.05))
        metric[-1, -1] = math.hypot(metric[-1, -1], lag / model.xi / max(lost, 1e-12) / self.decay_time)
        return wanted._replace(
            metric=metric,
            spacing=self.spacing,
            tick=self.time_step,
            repeated=bool(self.repeated_sites),
            memory=remembers(self.decay_time, self.time_step),
        )

    @property
    def passing(self) -> tuple[float, float]:
        return 1.0, self.decay_time

    def values(self, model: Spectrum, terms: Sequence[Term]) -> dict[str, Any]:
        """Add the time in which the correlation of all that changes falls to 1/e, along the flow."""
        shares, times = np.transpose([each.passing for each in terms if isinstance(each, InTime)])

        def excess(log_time: float) -> float:
            kept = np.exp(-math.exp(log_time) / times)
            kept[0] *= model.correlation(min(math.exp(log_time) / self.change_time, 1e6) * model.xi)
            return float(np.average(kept, weights=shares)) - 1 / math.e

        longest = math.log(times[shares > 0].max()) + 1
        scale = math.exp(brentq(excess, longest - 80, longest, xtol=1e-9))
        return super().values(model, terms) | {"time_scale": scale}

    @classmethod
    def of(cls, named: Mapping[str, Any], model: Spectrum, trend: Trend) -> Self | None:
        if not all(named[name] > 0 for name in ("spacing", "time_step", "decay_time", "change_time")):
            raise InputError("The fit's terms of time are damaged. Pass it whole, or fit again.")
        return super().of(named, model, trend)
