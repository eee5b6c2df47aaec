"""The vector that the likelihood search moves, its bounds and priors, and the model that it stands for."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spartan._native import covariance
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import least_nugget
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Metric

LENGTH, SHAPE, BAND, STRETCH, SHEAR, VERTICAL, NOISE = range(7)
"""With a the step and ξ̄ the geometric mean of the horizontal lengths: log(ξ̄ / a), log(η1 + 2), log(kc a)
for that mean axis, the two components of the log anisotropy matrix, the log vertical ratio to that axis,
and the nugget over the field's variogram at a. In these the likelihood's ridges are nearly straight."""

LOWER = np.array([-9, -5, -12, -3, -3, -12, 1e-13])
UPPER = np.array([np.inf, 20, 5, 3, 3, 12, 1e5])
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
        nugget, variance = theta[NOISE] * phi1 / (2 * self.dim * unit) + least_nugget(kc), None
        if "eta0" in held:
            variance = held["eta0"] * unit
        if "nugget" in held and (variance or not held["nugget"]):
            nugget = held["nugget"] / (variance or 1)
        elif "nugget" in held:
            variance = held["nugget"] / nugget
        nugget = held.get("noise", nugget)
        vertical = held.get("vertical_ratio") or major * math.exp(theta[VERTICAL])
        return Trial(eta1, xi, kc * xi, major * major, angle, vertical, nugget, unit, variance)

    def metric(self, trial: Trial) -> Metric:
        """Return the map that makes a trial isotropic."""
        return Metric.of_axes(trial.xi, trial.ratio, trial.angle, None if self.spherical else trial.vertical)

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
        centre, precision = np.zeros(7), np.zeros(7)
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
