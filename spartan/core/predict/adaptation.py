"""What stands between a Gaussian field and the measured values."""

import math
from dataclasses import dataclass

import numpy as np

from spartan.core.model.warp import Warp
from spartan.core.runtime.arrays import Floats


@dataclass(frozen=True)
class Adaptation:
    """How predictions depart from a stationary Gaussian field's. The default is not at all."""

    warp: Warp | None = None
    lower: float = -math.inf
    upper: float = math.inf
    bounds_given: bool = False
    """Whether the user gave the bounds. Those that a fit took by itself yield to data that break them."""
    piled: bool = False
    """Whether a value on a bound says only that the Gaussian field is somewhere beyond it."""
    scale_neighbours: int = 0
    """How many leave-one-out errors set the local scale of the errors. With 0 there is none."""
    scale_factor: float = 1.0
    """f of the error scale, whose formula is in adapt/scale.py. So are the next four."""
    scale_power: float = 1.0
    gap_factor: float = 1.0
    gap_power: float = math.nan
    """NaN in fits of formats 1 and 2, whose scale takes no account of gaps."""
    slice_power: float = 0.0
    slice_variance: float = 0.0
    """The variance of the latent field's level from one pooled slice to the next, for unconditional draws."""
    variance_inflation: float = 1.0
    """A factor on the variance of every error, for the parameters having been estimated."""
    nugget_doubt: float = 0.0
    """The share of the nugget that may be the field's own variation, and so counts towards its error."""
    tail_weight: float = 0.0
    """δ of `stretch`."""
    period: float = 0.0
    """The period of angles, or 0."""
    period_start: float = 0.0
    outliers: str = "keep"
    """Whether a prediction looks for outliers among its data, to "warn" of them or to "drop" them."""

    @property
    def bounded(self) -> bool:
        """Whether either end is closed."""
        return self.lower > -math.inf or self.upper < math.inf


UNADAPTED = Adaptation()


def _tail_norm(weight: float) -> float:
    return math.sqrt(math.expm1(2 * weight**2) / 2)


def stretch(scores: Floats, weight: float) -> Floats:
    """Give normal scores u heavier tails: sinh(δu), scaled to a variance of 1. This is Johnson's S_U."""
    return np.sinh(weight * scores) / _tail_norm(weight) if weight else scores


def unstretch(errors: Floats, weight: float) -> Floats:
    """Return the normal scores of standardised errors."""
    return np.arcsinh(errors * _tail_norm(weight)) / weight if weight else errors


def log_density(errors: Floats, weight: float) -> Floats:
    """Return the log density of standardised errors, less that of a standard normal at 0."""
    if not weight:
        return -(errors**2) / 2
    norm = _tail_norm(weight)
    return math.log(norm / weight) - (unstretch(errors, weight) ** 2 + np.log1p((norm * errors) ** 2)) / 2
