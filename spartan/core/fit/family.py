"""The vector that the likelihood search moves, its bounds, and the model that it stands for.

The arithmetic of a trial and of the priors is in family.pxi.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan._native import likelihood as compiled
from spartan.core.fit.jacobian import changes, every_direction
from spartan.core.model.covariance import Covariance, Structure
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import BAND_LIMITED_JITTER, JITTER, Shape
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Metric
from spartan.core.space.ordering import Ordering
from spartan.core.terms.term import Term

LENGTH, SHAPE, BAND, STRETCH, SHEAR, VERTICAL, LEVEL, NOISE = range(SIZE := 8)
"""With a the step and ξ̄ the geometric mean of the horizontal lengths: log(ξ̄ / a), log(η1 + 2), log(kc a)
for that mean axis, the two components of the log anisotropy matrix, the log vertical ratio to that axis,
the log of the field's variogram at a, and the nugget over that variogram. In these the likelihood's ridges
are nearly straight. The level is searched for only if values have errors of their own."""

LOWER = np.array([-9, -5, -12, -3, -3, -12, -30, 1e-13])
UPPER = np.array([np.inf, 20, 5, 3, 3, 12, 10, 1e5])
# Beyond this many times the data's extent, a longer ξ only costs the table its digits.
LONGEST = 20.0
# A rough search stops at this many times the tolerance.
ROUGHER = 30
# The step of the forward differences that take the kernels' derivatives to the search's.
STEP = 1e-6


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
    terms: tuple[Term, ...] = ()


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
    rough: bool = field(default=False, kw_only=True)
    """Whether the values will change again, so that the top need not be found closely."""

    @functools.cached_property
    def band_limited(self) -> "Family":
        """The same family with a cutoff to search for."""
        return replace(self, banded=True)

    @property
    def tolerance(self) -> float:
        """The search stops when a full step promises less than this: a seventh of a standard error."""
        return 0.01 * (ROUGHER if self.rough else 1)

    @property
    def axes(self) -> int:
        """The number of Cartesian axes."""
        return max(self.dim + self.spherical, 2)

    @functools.cached_property
    def linear(self) -> int:
        """How many of the last free parameters have limits to their steps, in place of the trust radius."""
        pairs = zip(self.free, self.strides, strict=True)
        return sum(position == NOISE or stride < math.inf for position, stride in pairs)

    @property
    def strides(self) -> list[float]:
        """The longest step of each free parameter."""
        return [math.inf] * len(self.free)

    @functools.cached_property
    def limits(self) -> Floats:
        """A row for each free parameter, of its two bounds and its longest step."""
        (lower, upper), pairs = self.box, zip(self.free, self.strides, strict=True)
        return np.array([(lower[at], upper[at], stride) for at, stride in pairs]).reshape(-1, 3)

    @functools.cached_property
    def free(self) -> list[int]:
        """The positions in the vector that the search may move."""
        return self.spatial_free

    @property
    def spatial_free(self) -> list[int]:
        """Those of them that every family has."""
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

    @functools.cached_property
    def space(self) -> compiled.Family:
        """The family as the compiled search reads it."""
        return compiled.Family(self, self.free, (JITTER, BAND_LIMITED_JITTER))

    @functools.cached_property
    def box(self) -> list[list[float]]:
        """The bounds, as the compiled search reads them."""
        return [bound.tolist() for bound in self.bounds()]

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

    def within(self, theta: Floats) -> Floats:
        """Return the nearest vector inside the bounds."""
        return np.minimum(np.maximum(theta, self.box[0]), self.box[1])

    def decode(self, theta: list[float]) -> Trial:
        """Return the model of a vector."""
        return Trial(*self.space.decode(theta))

    def metric(self, trial: Trial) -> Metric:
        """Return the map that makes a trial isotropic."""
        return Metric.of_axes(trial.xi, trial.ratio, trial.angle, trial.vertical, self.spherical)

    def covariance(self, trial: Trial) -> Covariance:
        """Return the covariance of a trial, in units of its variance."""
        structure = Structure(Shape(self.dim, trial.eta1, trial.cutoff), self.metric(trial).matrix(self.axes))
        return Covariance((structure,), self.axes, (trial.nugget,), self.own / (trial.variance or 1))

    def nearness(self, trial: Trial) -> Floats:
        """Return the map under which neighbours should be chosen."""
        return self.metric(trial).matrix(self.axes)

    def ordering(
        self, trial: Trial, ordering: Ordering, points: Floats, metric: Floats, threads: int
    ) -> Ordering:
        """Return what chooses the neighbours of points whose tree has this metric."""
        return ordering

    def nudged(self, theta: list[float], position: int) -> tuple[list[float], float]:
        """Return the vector after a small step in one parameter, and the step."""
        # A held nugget makes the variance inverse to the noise, so the step must then be small beside it.
        moved, step = (
            theta.copy(),
            STEP * (theta[NOISE] if position == NOISE and "nugget" in self.fixed else 1),
        )
        moved[position] += step
        return moved, step

    @functools.cached_property
    def _moving(self) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
        """The directions that the search can move along, found between two arbitrary vectors."""
        theta = 0.1 + 0.2 * (np.sqrt(np.arange(2, 2 + len(self.box[0])) + 0.5) % 1)
        moved = theta + 0.1 * theta[::-1] * np.isin(np.arange(len(theta)), self.free)
        old, new = (self.covariance(self.decode(vector.tolist())) for vector in (theta, moved))
        moving = np.flatnonzero(np.abs(changes(old, [new])[0]) > 1e-13)
        return every_direction(old)[moving], moving

    @property
    def directions(self) -> NDArray[np.int32]:
        """What the kernels are to derive by."""
        return self._moving[0]

    def jacobian(self, theta: list[float]) -> Floats:
        """Return, for each free parameter, the slopes along `directions` and of the log variance."""
        nudges, trial = [self.nudged(theta, position) for position in self.free], self.decode(theta)
        if not nudges:
            return np.zeros((0, 1))
        trials = [self.decode(moved) for moved, _ in nudges]
        along = changes(self.covariance(trial), [self.covariance(new) for new in trials])[:, self._moving[1]]
        growth = [(new.variance or 1) / (trial.variance or 1) - 1 for new in trials]
        return np.column_stack([along, growth]) / [[step] for _, step in nudges]

    def model(self, trial: Trial, variance: float, **others: Any) -> Spectrum:
        """Return the model of a trial, with this variance and any other parameters."""
        own: dict[str, Any] = {
            "eta0": variance / trial.unit_variance,
            "eta1": trial.eta1,
            "xi": trial.xi,
            "kc": self.fixed.get("kc") or trial.cutoff / trial.xi,
            "dim": self.dim,
            "nugget": trial.nugget * variance,
            "anisotropy_ratio": self.fixed.get("anisotropy_ratio") or trial.ratio,
            "anisotropy_angle": self.fixed.get("anisotropy_angle", 0)
            if trial.ratio == 1
            else math.degrees(trial.angle),
            "vertical_ratio": trial.vertical if self.dim == 3 else 1.0,
        }
        return Spectrum(**(own | others))

    def prior(self, theta: list[float]) -> tuple[float, Floats, Floats]:
        """Return the log prior, its gradient and the diagonal of its precision."""
        return self.space.prior(theta)


@functools.lru_cache(16, typed=True)
def shared_family(fixed: tuple[tuple[str, float], ...], **others: Any) -> Family:
    """Return a family that keeps its bounds and its compiled form, for members at the same sites."""
    return Family(fixed=dict(fixed), **others)
