"""A Spartan model as keywords for PyKrige. Building them does not need PyKrige itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import EARTH_RADIUS
from spartan.interop.export import exportable


def planar_variogram(parameters: Sequence[float], lags: Floats) -> Floats:
    """Return the semivariogram for the parameters (η0, η1, ξ, kc, dim, nugget).

    The nugget counts at lag 0 too, since two measurements at one place differ. PyKrige clears the diagonal.
    """
    eta0, eta1, xi, kc, dim, nugget = parameters
    return Spectrum(eta0, eta1, xi, kc, int(dim)).variogram(lags) + nugget


def geographic_variogram(parameters: Sequence[float], degrees: Floats) -> Floats:
    """Return the semivariogram at the chords of PyKrige's great-circle distances."""
    return planar_variogram(parameters, 2 * EARTH_RADIUS * np.sin(np.radians(degrees) / 2))


def to_pykrige(model: Spectrum, latlon: bool) -> dict[str, Any]:
    """Return keywords for `OrdinaryKriging`, or in three dimensions for `OrdinaryKriging3D`."""
    model = exportable(model, latlon, "PyKrige")
    keywords = {
        "variogram_model": "custom",
        "variogram_function": geographic_variogram if latlon else planar_variogram,
        "variogram_parameters": [model.eta0, model.eta1, model.xi, model.kc, model.dim, model.nugget],
        # The nugget is measurement noise, and is smoothed as `spartan.krige` does by default.
        "exact_values": False,
    }
    if latlon:
        return keywords | {"coordinates_type": "geographic"}
    if model.dim == 3:
        return keywords | {
            "anisotropy_scaling_y": model.anisotropy_ratio,
            "anisotropy_scaling_z": model.vertical_ratio,
            "anisotropy_angle_z": model.anisotropy_angle,
        }
    return keywords | {
        "anisotropy_scaling": model.anisotropy_ratio,
        "anisotropy_angle": model.anisotropy_angle,
    }
