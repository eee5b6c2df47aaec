"""The vector of a search through time: the moving field's, then time's own, then two further layers'."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spartan.core.fit.family import LENGTH, LEVEL, NOISE, SHAPE, SIZE, Family, Trial
from spartan.core.fit.search_space import differences
from spartan.core.model.covariance import Covariance
from spartan.core.model.table import Shape
from spartan.core.runtime.arrays import Floats
from spartan.core.time.cycles import Cycle
from spartan.core.time.dynamics import BRIEF, Dynamics, Layer

DECAY, CHANGE, EAST, NORTH, SLOW_TIME, SITE_TIME, SITE, SITE_NOISE, CYCLE, STATIC = range(SIZE, SIZE + 10)
"""Times are logs, in ticks; CHANGE is of the time that counts as one step. A velocity is in steps a tick.
Variances are logs, over the moving field's variogram at one step. Each layer has a whole spatial vector."""
SLOW = STATIC + SIZE
WHOLE = SLOW + SIZE

# The centre and the width of each weak prior, which is also where the search starts.
PRIORS = {
    DECAY: (2.5, 2.5), CHANGE: (0.5, 2.0), EAST: (0.0, 1.5), NORTH: (0.0, 1.5), SLOW_TIME: (2.5, 2.5),
    SITE_TIME: (1.5, 1.5), SITE: (-1.5, 3.0), SITE_NOISE: (-1.5, 3.0), CYCLE: (-2.0, 3.0),
    STATIC + LEVEL: (-1.5, 3.0), SLOW + LEVEL: (-1.5, 3.0),
}  # fmt: skip
# No parameter strays further than this many widths.
REACH = 5.0
# Where each optional part has its size.
SIZES = {
    "slow": SLOW + LEVEL,
    "cycle": CYCLE,
    "static": STATIC + LEVEL,
    "site noise": SITE_NOISE,
    "site": SITE,
}
# With this change time, in ticks, time no longer enters the Spartan correlation.
NEVER = 1e12


@dataclass(frozen=True)
class TimeFamily(Family):
    """Models of a record. `parts` are among those of SIZES, "memory", "velocity" and "change".

    Only a mixture of Gaussians stays a covariance when time joins its lag, so "change" needs η1 ≥ 2.
    """

    tick: float = 1.0
    repeated: bool = True
    cycles: tuple[Cycle, ...] = ()
    parts: frozenset[str] = frozenset()
    layer: Family | None = None
    """The family of each further layer."""

    @functools.cached_property
    def free(self) -> list[int]:
        """The positions in the vector that the search may move, with the nugget last."""
        assert self.layer is not None
        parts, spatial = self.parts, self.layer.free
        own = [
            *[DECAY] * ("memory" in parts),
            *[CHANGE] * ("change" in parts),
            *[EAST, NORTH][: self.dim * ("velocity" in parts)],
        ]
        own += [position for part, position in SIZES.items() if part in parts]
        own += [SITE_TIME] * ("site noise" in parts)
        own += [STATIC + position for position in spatial if parts & {"static", "cycle"}]
        own += (
            [*[SLOW_TIME] * ("memory" in parts), *(SLOW + position for position in spatial)]
            if "slow" in parts
            else []
        )
        return own + self.spatial_free

    @property
    def tolerance(self) -> float:
        """The search stops when a step promises less than this: a fifth of an error in each parameter."""
        return 0.02 * len(self.free)

    def start(self, spatial: Floats) -> Floats:
        """Return a starting vector, given that of the moving field."""
        theta = np.zeros(WHOLE)
        theta[:SIZE] = spatial
        for layer, longer in (STATIC, 0.5), (SLOW, 1.0):
            theta[layer + LENGTH], theta[layer + SHAPE] = spatial[LENGTH] + longer, math.log(8)
        theta[list(PRIORS)] = [centre for centre, _ in PRIORS.values()]
        return np.clip(theta, *self.bounds())

    def swapped(self, theta: Floats) -> Floats:
        """Return a start at which the slow layer has become the moving field, and that field the nugget."""
        new = theta.copy()
        new[list(SIZES.values())] -= theta[SLOW + LEVEL]
        new[:LEVEL], new[LEVEL] = theta[SLOW : SLOW + LEVEL], theta[LEVEL] + theta[SLOW + LEVEL]
        new[NOISE] = (1 + theta[NOISE]) * math.exp(-theta[SLOW + LEVEL])
        fresh = self.start(new[:SIZE])
        new[SLOW:], new[[SLOW_TIME, EAST, NORTH]] = fresh[SLOW:], fresh[[SLOW_TIME, EAST, NORTH]]
        new[DECAY], new[CHANGE] = theta[SLOW_TIME], theta[SLOW_TIME] + 1
        return np.clip(new, *self.bounds())

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest vector."""
        assert self.layer is not None
        box = np.hstack([super().bounds(), np.zeros((2, STATIC - SIZE)), *[self.layer.bounds()] * 2])
        for position, (centre, width) in PRIORS.items():
            box[:, position] = centre - REACH * width, centre + REACH * width
        return box[0], box[1]

    def decode(self, theta: list[float]) -> Trial:
        """Return the model of a vector."""
        trial, parts, tick = super().decode(theta), self.parts, self.tick
        share = {part: math.exp(theta[at]) * trial.gamma * (part in parts) for part, at in SIZES.items()}
        static, static_gamma = self._layer(tuple(theta[STATIC:SLOW]))
        slow, slow_gamma = self._layer(tuple(theta[SLOW:]))
        steps = trial.xi / math.sqrt(trial.ratio) / self.step
        speed = self.step / tick * ("velocity" in parts)
        decay, slow_time = (
            tick * (math.exp(theta[at]) if "memory" in parts else BRIEF) for at in (DECAY, SLOW_TIME)
        )
        dynamics = Dynamics(
            spacing=self.step,
            tick=tick,
            repeated=self.repeated,
            decay_time=decay,
            change_time=tick * (math.exp(theta[CHANGE]) * steps if "change" in parts else NEVER),
            velocity=(speed * theta[EAST], speed * theta[NORTH]),
            static=static._replace(share=share["static"] / static_gamma),
            slow=slow._replace(share=share["slow"] / slow_gamma, time=slow_time),
            site_share=share["site"],
            site_noise_share=share["site noise"],
            site_noise_time=tick * math.exp(theta[SITE_TIME]),
            cycles=self.cycles,
            cycle_share=share["cycle"] / static_gamma,
        )
        return trial._replace(joint=dynamics)

    @functools.cached_property
    def _decoded(self) -> dict[tuple[float, ...], Trial]:
        return {}

    def _layer(self, theta: tuple[float, ...]) -> tuple[Layer, float]:
        """Return a layer's shape, and its variogram at one step as a share of its variance."""
        assert self.layer is not None
        if theta not in self._decoded:
            self._decoded[theta] = self.layer.decode(list(theta))
        found = self._decoded[theta]
        shape = found.eta1, found.xi, found.ratio, math.degrees(found.angle) % 180
        return Layer(0.0, *shape, found.vertical if self.dim == 3 else 1.0), found.gamma

    def covariance(self, trial: Trial) -> Covariance:
        """Return the covariance of a trial, in units of the moving field's variance."""
        terms = trial.joint.terms(
            Shape(self.dim, trial.eta1, trial.cutoff), self.metric(trial), self.spherical
        )
        return Covariance(terms, self.axes + 1, (trial.nugget,), self.own / (trial.variance or 1))

    def nearness(self, trial: Trial) -> Floats:
        """Return the map under which neighbours should be chosen."""
        return trial.joint.metric(self.model(trial, 1.0), self.spherical)

    def jacobian(self, theta: list[float], trial: Trial) -> tuple[NDArray[np.int32], Floats]:
        """Return directions, and for each free parameter the slopes along them and of the log variance."""
        return differences(self, theta, trial)

    def prior(self, theta: list[float]) -> tuple[float, Floats, Floats]:
        """Return the log prior, its gradient and the diagonal of its precision."""
        assert self.layer is not None
        value, pull, precision, free = 0.0, np.zeros(WHOLE), np.zeros(WHOLE), self.free
        for start, prior in (0, super().prior), (STATIC, self.layer.prior), (SLOW, self.layer.prior):
            if not start or start + LENGTH in free:
                own, pull[start : start + SIZE], precision[start : start + SIZE] = prior(
                    theta[start : start + SIZE]
                )
                value += own
        for position in PRIORS.keys() & free:
            centre, width = PRIORS[position]
            precision[position], pull[position] = width**-2, (centre - theta[position]) / width**2
            value -= ((theta[position] - centre) / width) ** 2 / 2
        return value, pull, precision

    def without(self, parts: set[str]) -> "TimeFamily":
        """Return the family less some parts."""
        return replace(self, parts=self.parts - parts)
