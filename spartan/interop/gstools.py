"""A Spartan model as a GSTools covariance model."""

import math

import numpy as np
from numpy.typing import ArrayLike

from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import EARTH_RADIUS
from spartan.errors import import_extra
from spartan.interop.export import exportable
from spartan.interop.wavenumbers import distribution

import_extra("gstools", "interop", "Model.to_gstools")

from gstools import CovModel  # noqa: E402


class Spartan(CovModel):
    """The Spartan covariance: `len_scale` is ξ, and `eta1` and `cutoff` (kc ξ) set the shape."""

    eta1: float
    cutoff: float

    def default_opt_arg(self) -> dict[str, float]:
        """Return the shape of the default `spartan.Model`."""
        return {"eta1": 2.0, "cutoff": math.inf}

    def default_opt_arg_bounds(self) -> dict[str, tuple[float, float, str]]:
        """Return each parameter's own bounds. `check_opt_arg` checks the two together."""
        return {"eta1": (-math.inf, math.inf, "oo"), "cutoff": (0.0, math.inf, "oc")}

    def check_opt_arg(self) -> None:
        """Refuse a shape that is not permissible."""
        self._shape()

    def cor(self, h: ArrayLike) -> Floats:
        """Return the correlation at lags in units of ξ."""
        return self._shape().correlation(h)

    def spectral_density(self, k: ArrayLike) -> Floats:
        """Return the transform of the correlation, which in GSTools carries the factor (2π)^−d."""
        if self.latlon:
            # GSTools wants the spectrum in the three dimensions around the sphere, not the plane's.
            return super().spectral_density(k)
        shape, xi = self._shape(), self.len_rescaled
        return shape.spectral_density(np.multiply(xi, k)) * (xi / (2 * math.pi)) ** self.dim / shape.variance

    def spectral_rad_ppf(self, u: ArrayLike) -> Floats:
        """Return quantiles of the wavenumber. Without them `SRF` samples by a chain that misses the band."""
        wavenumbers, shares = distribution(self._shape(), bool(self.latlon))
        return np.interp(np.asarray(u, float), shares, wavenumbers) / self.len_rescaled

    def _shape(self) -> Spectrum:
        return Spectrum(eta1=self.eta1, kc=self.cutoff, dim=2 if self.latlon else self.dim)


def to_gstools(model: Spectrum, latlon: bool) -> Spartan:
    """Return the `CovModel`. On the sphere it takes (latitude, longitude), and measures chords in km."""
    model = exportable(model, latlon, "GSTools")
    axes = {
        "dim": model.dim,
        # GSTools gives each further axis as a share of the first.
        "anis": [1 / model.anisotropy_ratio, 1 / model.vertical_ratio][: model.dim - 1] or 1.0,
        "angles": math.radians(model.anisotropy_angle),
    }
    return Spartan(
        var=model.variance,
        len_scale=model.xi,
        nugget=model.nugget,
        eta1=model.eta1,
        cutoff=model.cutoff,
        **({"latlon": True, "geo_scale": EARTH_RADIUS} if latlon else axes),
    )
