"""A record as its own background: what a fit keeps of it. `fit/own_background.py` has the method.

It changes no covariance. At a gap in one of the record's sites, the prediction moves by `share` towards the
kriging of that instant alone, with the other instants as the members of a background.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

from spartan.core.model.spectrum import Spectrum
from spartan.core.space.trend import Trend
from spartan.core.terms.advection import InTime
from spartan.core.terms.term import LENGTH, Setting, parameter, term


def _own(meaning: str, units: Mapping[str, int] | None = None, default: float = math.nan) -> Any:
    """Declare a variable that older fits lack, and that belongs to the Gaussian field alone."""
    return parameter(f"the record as its own background: {meaning}", units, default, added=True, latent=False)


@term
class OwnBackground(InTime):
    """All but the first two parameters are those of one instant's model, whose η1 is 2."""

    rank, prefix = 90, "record_"

    share: float = _own("its share of the prediction in gaps", None, 0.0)
    error_ratio: float = _own("error in gaps over that without it", None, 1.0)
    weight: float = _own("the other instants' share of an instant's variance")
    localisation_length: float = _own("length of the localisation", LENGTH)
    xi: float = _own("characteristic length of the rest", LENGTH)
    noise: float = _own("nugget over the variance of the rest")
    anisotropy_ratio: float = _own("major length over minor length")
    anisotropy_angle: float = _own("major axis, anticlockwise from +x (east)", {"degree": 1})
    vertical_ratio: float = _own("major length over vertical length")

    @classmethod
    def candidates(cls, setting: Setting) -> Sequence[Self]:
        return []

    @classmethod
    def of(cls, named: Mapping[str, Any], model: Spectrum, trend: Trend) -> Self | None:
        return super().of(named, model, trend) if named["record_share"] > 0 else None
