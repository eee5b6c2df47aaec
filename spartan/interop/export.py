"""What a model must satisfy before another library can krige with it."""

import math
from dataclasses import replace

from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import least_nugget
from spartan.errors import InputError


def exportable(model: Spectrum, latlon: bool, library: str) -> Spectrum:
    """Return the model that kriging here really uses, or refuse one that `library` cannot express."""
    if latlon and model.dim != 2:
        raise InputError(
            f"A model on the sphere has dim=2, but this one has dim={model.dim}. Use latlon=False."
        )
    if latlon and model.anisotropy_ratio != 1:
        raise InputError(
            f"{library} has no anisotropy in longitude and latitude, but anisotropy_ratio is "
            f"{model.anisotropy_ratio:.6g}. Fit with anisotropy=None, or project the data to a plane first."
        )
    if model.kc == math.inf:
        return model
    # Without this floor, a band-limited model makes the other library's system singular.
    return replace(model, nugget=max(model.nugget, least_nugget(model.cutoff) * model.variance))
