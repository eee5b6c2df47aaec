"""The vector that the likelihood search moves, its bounds and priors, and the model that it stands for."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan._native import covariance
from spartan.core.fit.search_space import STEP
from spartan.core.model.covariance import Covariance, Direction, Term, pack
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import Shape, least_nugget
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Metric
from spartan.core.space.ordering import Ordering

LENGTH, SHAPE, BAND, STRETCH, SHEAR, VERTICAL, LEVEL, NOISE = range(SIZE := 8)
"""With a the step and ξ̄ the geometric mean of the horizontal lengths: log(ξ̄ / a), log(η1 + 2), log(kc a)
for that mean axis, the two components of the log anisotropy matrix, the log vertical ratio to that axis,
the log of the field's variogram at a, and the nugget over that variogram. In these the likelihood's ridges
are nearly straight. The level is searched for only if values have errors of their own."""

LOWER = np.array([-9, -5, -12, -3, -3, -12, -30, 1e-13])
UPPER = np.array([np.inf, 20, 5, 3, 3, 12, 10, 1e5])
# Beyond this many times the data's extent, a longer ξ only costs the table its digits.
LONGEST = 20.0
# Weak priors that steady small samples: centres and widths. The anisotropy's is separate.
SHAPE_PRIOR = (math.log(16), 2.0)
LENGTH_WIDTH = 2.0
VERTICAL_WIDTH = 3.0
# The anisotropy's prior is Student's t: it shrinks a chance stretch, and lets a real one through.
ANISOTROPY_WIDTH, ANISOTROPY_FREEDOM = 0.11, 4.0
# A small sample's likeliest nugget is often exactly 0, and its map overconfident. This power of the
# nugget's share of the variogram leans against that.
NOISE_POWER = 0.3
# A step shrinks the nugget by at most this factor, or grows it by that and this share of the variogram.
NOISE_FACTOR, NOISE_GROWTH = 20.0, 0.3

# The derivatives that the kernels can give, in the order of `Family.jacobian`.
DIRECTIONS = pack([
    Direction("nugget"), Direction("form", 0, 0, 0), Direction("form", 0, 1, 1), Direction("form", 0, 0, 1),
    Direction("shape"), Direction("cutoff"), Direction("form", 0, 2, 2), Direction("form", 0, 3, 3),
    Direction("own"),
])  # fmt: skip


class Trial(NamedTuple):
    """A model in the terms of the kernels. The angle is in radians, the nugget a share of the variance."""

    eta1: float
    xi: float
    cutoff: float
    ratio: float
    angle: float
    vertical: float
    nugget: float
    unit_variance: float
    """The variance for η0 = 1."""
    variance: float | None
    """What the fixed parameters make of the variance, or None if it is free."""
    gamma: float
    """The variogram at one step, as a share of the variance."""
    joint: Any = None
    """The further terms, in a family that has them."""


@dataclass(frozen=True)
class Family:
    """The family of models that a search covers. Fixed variances are in units of the scaled values."""

    dim: int
    spherical: bool
    step: float
    extent: float
    fixed: Mapping[str, float]
    banded: bool = False
    least_eta1: float = -2.0
    own: bool = False
    """Whether values have errors of their own."""
    vertical_unit: float = 1.0
    """The vertical ratio that the search starts from, and that its prior is centred on."""

    @property
    def tolerance(self) -> float:
        """The search stops when a full step promises less than this: a seventh of a standard error."""
        return 0.01

    @property
    def axes(self) -> int:
        """The number of Cartesian axes."""
        return max(self.dim + self.spherical, 2)

    @property
    def linear(self) -> int:
        """1 if the nugget is free, and otherwise 0."""
        return int(NOISE in self.free)

    @functools.cached_property
    def free(self) -> list[int]:
        """The positions in the vector that the search may move."""
        held = self.fixed
        turns = "anisotropy_angle" not in held and held.get("anisotropy_ratio") != 1
        stretches = "anisotropy_ratio" not in held
        flags = (
            "xi" not in held,
            "eta1" not in held,
            self.banded and "kc" not in held,
            turns or stretches,
            turns and stretches,
            "vertical_ratio" not in held,
            self.own and "eta0" not in held and not held.get("nugget"),
            held.get("nugget") != 0 and not ("nugget" in held and "eta0" in held) and "noise" not in held,
        )
        return [position for position, flag in enumerate(flags) if flag]

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest vector."""
        lower, upper = LOWER.astype(float), UPPER.astype(float)
        upper[LENGTH] = math.log(LONGEST * max(self.extent / self.step, 1))
        if self.least_eta1 > -2:
            lower[SHAPE] = math.log(self.least_eta1 + 2)
        if "anisotropy_ratio" in self.fixed:
            lower[STRETCH], upper[STRETCH] = -np.inf, np.inf
        elif "anisotropy_angle" in self.fixed and not self.fixed.get("either_axis"):
            lower[STRETCH] = 0
        return lower, upper

    def room(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest step of each free parameter."""
        (low, high), noise = (bound - theta for bound in self.bounds()), theta[NOISE]
        low[NOISE] = max(low[NOISE], noise / NOISE_FACTOR - noise)
        high[NOISE] = min(high[NOISE], NOISE_FACTOR * noise + NOISE_GROWTH * ("nugget" not in self.fixed))
        return low[self.free], high[self.free]

    def decode(self, theta: list[float]) -> Trial:
        """Return the model of a vector."""
        held = self.fixed
        if "anisotropy_ratio" in held:
            # Only the angle can be free, and the first component is twice that angle.
            stretch, angle = math.log(held["anisotropy_ratio"]) / 2, theta[STRETCH] / 2
        elif "anisotropy_angle" in held:
            stretch, angle = abs(theta[STRETCH]), math.pi / 2 * (theta[STRETCH] < 0)
        else:
            stretch, angle = (
                math.hypot(theta[STRETCH], theta[SHEAR]),
                math.atan2(theta[SHEAR], theta[STRETCH]) / 2,
            )
        if "anisotropy_angle" in held:
            angle += math.radians(held["anisotropy_angle"])
        major = math.exp(stretch)
        xi = held.get("xi") or self.step * math.exp(theta[LENGTH]) * major
        eta1 = held["eta1"] if "eta1" in held else math.exp(theta[SHAPE]) - 2
        kc = held.get("kc") or (math.exp(theta[BAND]) / (self.step * major) if self.banded else math.inf)
        unit, phi1, _ = covariance.constraints(self.dim, eta1, kc * xi, self.step * major / xi)
        gamma = phi1 / (2 * self.dim * unit)
        nugget, variance = theta[NOISE] * gamma + least_nugget(kc), None
        if "eta0" in held:
            variance = held["eta0"] * unit
        elif LEVEL in self.free:
            variance = math.exp(theta[LEVEL]) / gamma
        if "nugget" in held and (variance or not held["nugget"]):
            nugget = held["nugget"] / (variance or 1)
        elif "nugget" in held:
            variance = held["nugget"] / nugget
        nugget = held.get("noise", nugget)
        vertical = held.get("vertical_ratio") or self.vertical_unit * major * math.exp(theta[VERTICAL])
        return Trial(eta1, xi, kc * xi, major * major, angle, vertical, nugget, unit, variance, gamma)

    def metric(self, trial: Trial) -> Metric:
        """Return the map that makes a trial isotropic."""
        return Metric.of_axes(trial.xi, trial.ratio, trial.angle, trial.vertical, self.spherical)

    def covariance(self, trial: Trial) -> Covariance:
        """Return the covariance of a trial, in units of its variance."""
        term = Term(Shape(self.dim, trial.eta1, trial.cutoff), self.metric(trial).matrix(self.axes))
        return Covariance((term,), self.axes, (trial.nugget,), self.own / (trial.variance or 1))

    def nearness(self, trial: Trial) -> Floats:
        """Return the map under which neighbours should be chosen."""
        return self.metric(trial).matrix(self.axes)

    def ordering(
        self, trial: Trial, ordering: Ordering, points: Floats, metric: Floats, threads: int
    ) -> Ordering:
        """Return what chooses the neighbours of points whose tree has this metric."""
        if trial.joint is None:
            return ordering
        return trial.joint.sources(self.model(trial, 1.0), ordering, points, metric, threads)

    def nudged(self, theta: list[float], position: int) -> tuple[list[float], float]:
        """Return the vector after a small step in one parameter, and the step."""
        # A held nugget makes the variance inverse to the noise, so the step must then be small beside it.
        moved, step = (
            theta.copy(),
            STEP * (theta[NOISE] if position == NOISE and "nugget" in self.fixed else 1),
        )
        moved[position] += step
        return moved, step

    def jacobian(self, theta: list[float], trial: Trial) -> tuple[NDArray[np.int32], Floats]:
        """Return directions, and for each free parameter the slopes along them and of the log variance."""
        rows, metric = [], self.metric(trial)
        for position in self.free:
            moved, step = self.nudged(theta, position)
            new = self.decode(moved)
            other = self.metric(new)
            # The new metric, seen from coordinates in which the old one is the identity.
            xx, yy = other.xx / metric.xx, other.yy / metric.yy
            xy = (other.xy - xx * metric.xy) / metric.yy
            growth = new.variance / trial.variance - 1 if new.variance and trial.variance else 0
            changes = (
                new.nugget - trial.nugget,
                xx * xx - 1,
                xy * xy + yy * yy - 1,
                2 * xx * xy,
                (new.eta1 - trial.eta1) / (trial.eta1 + 2 or 1),
                new.cutoff / trial.cutoff - 1 if trial.cutoff < math.inf else 0,
                (other.zz / metric.zz) ** 2 - 1,
                (other.ww / metric.ww) ** 2 - 1,
                -growth / (trial.variance or 1),
                growth,
            )
            rows.append([change / step for change in changes])
        wanted = (True,) * 5 + (trial.cutoff < math.inf, self.axes > 2, self.axes > 3, self.own)
        used = [i for i, flag in enumerate(wanted) if flag]
        return DIRECTIONS[used], np.array(rows).reshape(len(rows), len(wanted) + 1)[:, [*used, -1]]

    def model(self, trial: Trial, variance: float) -> Spectrum:
        """Return the model of a trial, with this variance."""
        return Spectrum(
            eta0=variance / trial.unit_variance,
            eta1=trial.eta1,
            xi=trial.xi,
            kc=self.fixed.get("kc") or trial.cutoff / trial.xi,
            dim=self.dim,
            nugget=trial.nugget * variance,
            anisotropy_ratio=self.fixed.get("anisotropy_ratio") or trial.ratio,
            anisotropy_angle=self.fixed.get("anisotropy_angle", 0)
            if trial.ratio == 1
            else math.degrees(trial.angle),
            vertical_ratio=trial.vertical if self.dim == 3 else 1.0,
        )

    def prior(self, theta: list[float]) -> tuple[float, Floats, Floats]:
        """Return the log prior, its gradient and the diagonal of its precision."""
        centre, precision = np.zeros(SIZE), np.zeros(SIZE)
        if "xi" not in self.fixed:
            centre[LENGTH], precision[LENGTH] = math.log(self.extent / self.step) / 2, LENGTH_WIDTH**-2
        if "eta1" not in self.fixed:
            centre[SHAPE], precision[SHAPE] = SHAPE_PRIOR[0], SHAPE_PRIOR[1] ** -2
        precision[VERTICAL] = VERTICAL_WIDTH**-2
        away = theta - centre
        value = -float(precision @ away**2) / 2
        if "anisotropy_ratio" not in self.fixed:
            spread, power = ANISOTROPY_FREEDOM * ANISOTROPY_WIDTH**2, ANISOTROPY_FREEDOM + 2
            square = theta[STRETCH] ** 2 + theta[SHEAR] ** 2
            value -= power / 2 * math.log1p(square / spread)
            precision[STRETCH] = precision[SHEAR] = power / (spread + square)
        pull = -precision * away
        if NOISE in self.free and "nugget" not in self.fixed:
            noise = theta[NOISE]
            value += NOISE_POWER * math.log(noise / (1 + noise))
            pull[NOISE] = NOISE_POWER / (noise * (1 + noise))
            precision[NOISE] = pull[NOISE] / noise
        return value, pull, precision
