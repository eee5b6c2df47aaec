"""The options of a fit, checked once, before any data are read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral

from spartan.core.constraints.estimators import Estimator
from spartan.core.model.spectrum import Spectrum, as_number
from spartan.core.space.trend import Trend
from spartan.errors import InputError, require_choice

PARAMETERS = ("eta0", "eta1", "xi", "kc", "nugget", "anisotropy_ratio", "anisotropy_angle", "vertical_ratio")
ESTIMATES = (*PARAMETERS[:5], "variance", *PARAMETERS[5:])
MAX_VECCHIA_NEIGHBOURS = 500


@dataclass(frozen=True)
class FitOptions:
    """The keywords of `spartan.fit`. A given nugget is among the `fixed`."""

    method: str = "likelihood"
    anisotropy: str | None = "auto"
    trend: Trend = Trend()
    transform: str | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    estimator: Estimator = Estimator()
    beta: float = 1.0
    vecchia_neighbours: int | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("likelihood", "constraints"))
        require_choice("anisotropy", self.anisotropy, ("auto", None))
        require_choice("transform", self.transform, (None, "log", "box-cox"))
        if not 0 < as_number(self.beta, "beta") < math.inf:
            raise InputError(f"beta must be positive, not {self.beta}.")
        count = self.vecchia_neighbours
        if count is not None and not (isinstance(count, Integral) and 1 <= count <= MAX_VECCHIA_NEIGHBOURS):
            raise InputError(f"vecchia_neighbours must be a count from 1 to {MAX_VECCHIA_NEIGHBOURS}.")


def held_parameters(
    fixed: Mapping[str, float] | None, nugget: str | float, dim: int, method: str
) -> dict[str, float]:
    """Return `fixed` and a given `nugget` as one mapping of permissible numbers."""
    if not isinstance(fixed, Mapping | None):
        raise InputError(f'fixed must be a mapping such as {{"eta1": 2}}, not {fixed!r}.')
    held = dict(fixed or {})
    if unknown := [str(name) for name in held if name not in PARAMETERS]:
        raise InputError(f"Cannot fix {', '.join(unknown)}. The parameters are: {', '.join(PARAMETERS)}.")
    held = {name: as_number(value, name) for name, value in held.items()}
    if isinstance(nugget, str):
        require_choice("nugget, unless it is a variance,", nugget, ("auto",))
    elif held.setdefault("nugget", as_number(nugget, "nugget")) != nugget:
        raise InputError(f"The nugget is given twice: nugget={nugget} and fixed with {held['nugget']}.")
    both = "xi" in held and "kc" in held
    if held.get("eta1", 0) <= -2 and not both and (method == "likelihood" or held.get("kc") == math.inf):
        raise InputError("eta1 of -2 or less is permissible only with a small kc * xi, so fix xi and kc too.")
    # Without both lengths, the bounds on their product cannot be checked, and a stand-in keeps within them.
    length = held.get("xi") or (1e-8 / held["kc"] if 0 < held.get("kc", 0) < math.inf else 1.0)
    Spectrum(dim=dim, **({"xi": length, "kc": 1e-8 / length} | held))  # type: ignore[arg-type]
    if dim == 1:
        held.pop("anisotropy_angle", None)
    return held
