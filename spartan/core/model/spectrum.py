"""The Spartan model: its parameters, spectrum, covariance and stochastic constraints.

    S(k) = η0 ξ^d / (1 + η1 (kξ)² + (kξ)⁴) for k ≤ kc, and 0 beyond

The covariance is its inverse Fourier transform, which variogram.pxi evaluates.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spartan._native import covariance
from spartan.core.runtime.arrays import Floats
from spartan.errors import InputError

# Parameters stay within these factors of 1, so that their powers neither overflow nor vanish.
LARGEST_LENGTH = 1e80
LARGEST_RATIO = 1e12
# Beyond this, the two lengths of the model differ by more than a double resolves.
LARGEST_ETA1 = 1e15
# A local system's cost grows as the cube of its neighbours; beyond this, one global system is quicker.
MAX_NEIGHBOURS = 1024


class Constraints(NamedTuple):
    """The stochastic constraints E[S0], φ1 and φ2."""

    S0: float
    phi1: float
    phi2: float


def as_number(value: Any, name: str) -> float:
    """Return a parameter as a float, or say that it is not one."""
    try:
        if not isinstance(value, str | bytes) and not math.isnan(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a number, not {value!r}.")


def largest_cutoff(eta1: float) -> float:
    """Return the bound on kc ξ that keeps the spectrum positive: infinite for η1 > −2."""
    return math.inf if eta1 > -2 else math.sqrt(2 / (math.sqrt(eta1 * eta1 - 4) - eta1))


def sphere_measure(dim: int) -> float:
    """Return 2^d π^(d/2) Γ(d/2), which turns the normalisation S0′ into a variance."""
    return 2**dim * math.pi ** (dim / 2) * math.gamma(dim / 2)


@dataclass(frozen=True, repr=False)
class Spectrum:
    """The mathematics of `spartan.Model`, which documents the parameters."""

    eta0: float = 1.0
    eta1: float = 2.0
    xi: float = 1.0
    kc: float = math.inf
    dim: int = 2
    nugget: float = 0.0
    anisotropy_ratio: float = 1.0
    anisotropy_angle: float = 0.0
    vertical_ratio: float = 1.0
    centre: tuple[float, float] | None = None
    neighbours: int | None = None

    def __post_init__(self) -> None:
        if self.dim not in (1, 2, 3):
            raise InputError(f"dim must be 1, 2 or 3, not {self.dim!r}.")
        object.__setattr__(self, "dim", int(self.dim))
        for name, low, high in (
            ("eta0", 1e-200, 1e200),
            ("eta1", -LARGEST_ETA1, LARGEST_ETA1),
            ("xi", 1 / LARGEST_LENGTH, LARGEST_LENGTH),
            ("kc", 1 / LARGEST_LENGTH, math.inf),
            ("nugget", 0, 1e200),
            ("anisotropy_ratio", 1, LARGEST_RATIO),
            ("anisotropy_angle", -1e6, 1e6),
            ("vertical_ratio", 1 / LARGEST_RATIO, LARGEST_RATIO),
        ):
            value = as_number(getattr(self, name), name)
            if not low <= value <= high:
                rule = "positive, " if 0 < low < 1 else ""
                raise InputError(
                    f"{name} = {value:g} is not permissible: it must be {rule}from {low:g} to {high:g}."
                )
            object.__setattr__(self, name, value)
        object.__setattr__(self, "anisotropy_angle", self.anisotropy_angle % 180 % 180)
        if self.centre is not None:
            if np.shape(self.centre) != (2,):
                raise InputError(f"centre must be a longitude and a latitude, not {self.centre!r}.")
            lon, lat = (as_number(angle, "centre") for angle in self.centre)
            object.__setattr__(self, "centre", (lon, lat))
        if self.neighbours is not None:
            if self.neighbours not in range(1, MAX_NEIGHBOURS + 1):
                raise InputError(f"neighbours must be from 1 to {MAX_NEIGHBOURS}, not {self.neighbours!r}.")
            object.__setattr__(self, "neighbours", int(self.neighbours))
        if self.eta1 <= -2 and self.cutoff >= largest_cutoff(self.eta1):
            raise InputError(
                f"eta1 = {self.eta1:g} is not permissible with kc * xi = {self.cutoff:g}. "
                f"Raise eta1 above -2, or keep kc * xi below {largest_cutoff(self.eta1):.6g}."
            )
        if self.cutoff < 1 / LARGEST_RATIO:
            raise InputError(
                f"kc * xi = {self.cutoff:g} leaves no spectrum; keep it above {1 / LARGEST_RATIO:g}."
            )
        if self.dim == 1 and self.anisotropy_ratio != 1:
            raise InputError("anisotropy_ratio needs two or three dimensions, but dim is 1.")
        if self.dim < 3 and self.vertical_ratio != 1:
            raise InputError(f"vertical_ratio needs three dimensions, but dim is {self.dim}.")

    @property
    def cutoff(self) -> float:
        """The band limit without units, kc ξ."""
        return self.kc * self.xi

    @property
    def variance(self) -> float:
        """The variance of the field, without the nugget."""
        return self.eta0 * covariance.variance(self.dim, self.eta1, self.cutoff)

    @property
    def range(self) -> float:
        """The distance along the major axis at which the correlation first falls to 0.05."""
        return self.xi * covariance.practical_range(self.dim, self.eta1, self.cutoff)

    @property
    def normalisation(self) -> float:
        """S0′, the integral of v^(d/2 − 1) / (1 + η1 v + v²) up to (kc ξ)². The paper's fit aims at 1."""
        return sphere_measure(self.dim) * self.variance / self.eta0

    def spectral_density(self, k: ArrayLike) -> Floats:
        """Return η0 ξ^d / (1 + η1 (kξ)² + (kξ)⁴) up to kc, and 0 beyond."""
        k = np.abs(np.asarray(k, dtype=np.float64))
        v = np.minimum(np.minimum(k, self.kc) * self.xi, 1e70) ** 2
        return (self.eta0 * self.xi**self.dim / ((v - 1) ** 2 + (self.eta1 + 2) * v) * (k <= self.kc))[()]

    def covariance(self, r: ArrayLike) -> Floats:
        """Return the covariance at lags along the major axis, without the nugget."""
        return self.variance - self._field_variogram(r)

    def correlation(self, r: ArrayLike) -> Floats:
        """Return the covariance over the variance."""
        return self.covariance(r) / self.variance

    def variogram(self, r: ArrayLike) -> Floats:
        """Return the semivariogram, with the nugget at every lag but 0."""
        return self._field_variogram(r) + self.nugget * (np.asarray(r) != 0)

    def constraints(self, step: float) -> Constraints:
        """Return the field's E[S0], φ1 = c1 γ(a) and φ2 = c2 γ(a) − c3 γ(√2 a) − c1 γ(2a) at the step a."""
        if not 0 < (length := as_number(step, "step")) < math.inf:
            raise InputError(f"step must be a positive length, not {length:g}.")
        unit = covariance.constraints(self.dim, self.eta1, self.cutoff, length / self.xi)
        return Constraints(*(self.eta0 * value for value in unit))

    def _field_variogram(self, r: ArrayLike) -> Floats:
        lags = np.asarray(r, dtype=np.float64)
        out = np.empty(lags.size)
        covariance.fill_variogram(self.dim, self.eta1, self.cutoff, np.abs(lags.ravel()) / self.xi, out)
        return self.eta0 * out.reshape(lags.shape)[()]
