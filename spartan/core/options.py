"""The options of a fit, checked once, before any data are read."""

import math
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any, cast

import numpy as np

from spartan.core.constraints.estimators import Estimator
from spartan.core.model.parameters import PARAMETERS
from spartan.core.model.spectrum import Spectrum, as_number
from spartan.core.space.trend import Trend
from spartan.declaring import declared
from spartan.errors import InputError, require_choice
from spartan.keywords import FitKeywords

MAX_VECCHIA_NEIGHBOURS = 500
OUTLIERS = ("warn", "drop", "keep")


@dataclass(frozen=True)
class FitOptions:
    """The keywords of `spartan.fit`. A field that has a keyword's name gets its value."""

    method: str = "likelihood"
    anisotropy: str | None = "auto"
    trend: Trend = Trend()
    transform: str | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    """With the nugget, if that is given."""
    estimator: Estimator = Estimator()
    beta: float = 1.0
    vecchia_neighbours: int | None = None
    time: str | None = None
    adapt: bool = True
    bounds: str | tuple[float, float] | None = "auto"
    stated_bounds: tuple[float, float] = (-math.inf, math.inf)
    """Those that the data's attributes state."""
    period: float | None = None
    outliers: str = "warn"
    imputed: bool = False
    """Some values are imputed, so their likelihood says nothing of whether there is structure."""
    like: Any = None
    """The optimum for the same points with values on another scale, from which a search may start."""
    secondary: tuple[str, ...] = ()
    """The names of the secondary variables."""
    domain: bool = False
    """Whether the sites have one."""
    barrier_cost: float | None = None
    """The one that `fixed=` holds, if any."""
    background: bool = False
    """Whether the sites have a background."""
    scale: Any = None
    """The warp or transform that the values have been through, which a background must go through too."""

    @classmethod
    def of(cls, keywords: Mapping[str, Any], trend: Trend, dim: int) -> "FitOptions":
        """Check all the keywords of `spartan.fit`, for a space of this dimension."""
        own = {f.name: keywords[f.name] for f in fields(cls) if f.name in keywords}
        own |= {name: keywords[name] is not None for name in ("domain", "background")}
        own["barrier_cost"], fixed = _held_barrier(keywords)
        fixed = held_parameters(fixed, keywords["nugget"], dim, keywords["method"])
        estimator = Estimator(**{f.name: keywords[f.name] for f in fields(Estimator)})
        own.update(trend=trend, fixed=fixed, estimator=estimator, bounds=as_bounds(keywords["bounds"]))
        return cls(**own)

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("likelihood", "constraints"))
        require_choice("anisotropy", self.anisotropy, ("auto", None))
        require_choice("transform", self.transform, (None, "log", "box-cox"))
        if not isinstance(self.adapt, bool | np.bool_):
            raise InputError(f"adapt must be True or False, not {self.adapt!r}.")
        require_choice("outliers", self.outliers, OUTLIERS)
        clashes = {"angles (period=)": self.period, 'method="constraints"': self.method == "constraints"}
        for other, given in clashes.items():
            if self.secondary and given:
                raise InputError(f"secondary= does not work with {other}. Leave one out.")
        if not 0 < as_number(self.beta, "beta") < math.inf:
            raise InputError(f"beta must be positive, not {self.beta}.")
        if self.time is not None and self.method == "constraints":
            raise InputError('time= does not work with method="constraints". Leave one out.')
        count = self.vecchia_neighbours
        if count is not None and not (isinstance(count, Integral) and 1 <= count <= MAX_VECCHIA_NEIGHBOURS):
            raise InputError(f"vecchia_neighbours must be a count from 1 to {MAX_VECCHIA_NEIGHBOURS}.")

    @property
    def adapts(self) -> bool:
        """Whether predictions may depart from those of the one Gaussian model."""
        return (
            bool(self.adapt)
            and self.method == "likelihood"
            and not self.transform
            and "eta0" not in self.fixed
        )

    @property
    def warps(self) -> bool:
        """Whether they may come from a second model. A held nugget is that of the values themselves."""
        return self.adapts and not self.period and not self.fixed.get("nugget")

    @property
    def takes_bounds(self) -> bool:
        """Whether bounds are to be found in the data."""
        return self.bounds == "auto" and self.adapts and not self.period

    def idle(self, given: Mapping[str, Any], dim: int) -> Iterator[tuple[list[str], str]]:
        """Yield the keywords that were changed from their defaults to no effect, each lot with the reason."""
        known = declared(FitKeywords)
        lattice = self.method == "constraints" and self.estimator.step == "lattice"
        unused = [name for name, keyword in known.items() if keyword.method not in (None, self.method)]
        # The constraints method uses the likelihood only to find the anisotropy.
        isotropic = self.method == "constraints" and (lattice or self.anisotropy is None or dim == 1)
        for names, reason in (
            (unused, f'with method="{self.method}"'),
            (["kernel", "bandwidth"] * lattice, 'with step="lattice"'),
            (["vecchia_neighbours"] * isotropic, 'with method="constraints" and no anisotropy to estimate'),
        ):
            if found := changed(given, names):
                yield found, reason
        barred = self.fixed.get("eta1", 2) < 2 or self.fixed.get("kc", math.inf) < math.inf
        if barred and self.domain and self.barrier_cost is None and self.method == "likelihood":
            reason = "with eta1 below 2 or a finite kc, which allow no barrier, so it is only a mask"
            yield ["domain"], f"{reason}. Free them, or fix barrier_cost at 1"
        if dim == 1 and (given.get("fixed") or {}).get("anisotropy_angle"):
            yield ["anisotropy_angle in fixed"], "along a line"


def changed(given: Mapping[str, Any], names: list[str]) -> list[str]:
    """Return those of these keywords of `spartan.fit` that were given, and not at their defaults."""
    return [name for name in names if name in given and given[name] != declared(FitKeywords)[name].default]


def as_bounds(bounds: Any) -> str | tuple[float, float] | None:
    """Read the `bounds` keyword. An open end is infinite."""
    if bounds is None or (isinstance(bounds, str) and bounds == "auto"):
        return bounds
    if isinstance(bounds, str | Mapping) or not isinstance(bounds, Sized) or len(bounds) != 2:
        raise InputError(
            f'bounds must be "auto", None or (low, high) with None for an open end, not {bounds!r}.'
        )
    ends = zip(cast(Any, bounds), (-math.inf, math.inf), strict=True)
    low, high = (open_end if end is None else as_number(end, "Each end of bounds") for end, open_end in ends)
    if not low < high:
        raise InputError(f"bounds must be (low, high) with low below high, not ({low:g}, {high:g}).")
    return low, high


def _held_barrier(keywords: Mapping[str, Any]) -> tuple[float | None, Any]:
    """Take `barrier_cost` out of `fixed`. Return it, and the rest with what a barrier needs."""
    if not isinstance(fixed := keywords["fixed"], Mapping) or "barrier_cost" not in fixed:
        return None, fixed
    rest = dict(fixed)
    if not (cost := as_number(rest.pop("barrier_cost"), "barrier_cost")) >= 1:
        raise InputError(f"barrier_cost must be at least 1, which is no barrier, not {cost:g}.")
    if keywords["domain"] is None:
        raise InputError("barrier_cost is the cost of a step outside a domain. Give domain= too.")
    if cost > 1 and (
        keywords["method"] == "constraints"
        or as_number(rest.get("eta1", 2), "eta1") < 2
        or as_number(rest.setdefault("kc", math.inf), "kc") < math.inf
    ):
        raise InputError(
            'A barrier_cost above 1 needs method="likelihood", eta1 of at least 2 and no finite kc.'
        )
    return cost, rest


def held_parameters(
    fixed: Mapping[str, float] | None, nugget: str | float, dim: int, method: str
) -> dict[str, float]:
    """Return `fixed` and a given `nugget` as one mapping of permissible numbers."""
    if not isinstance(fixed, Mapping | None):
        raise InputError(f'fixed must be a mapping such as {{"eta1": 2}}, not {fixed!r}.')
    held = dict(fixed or {})
    if unknown := [str(name) for name in held if name not in PARAMETERS]:
        raise InputError(
            f"Cannot fix {', '.join(unknown)}. The parameters are: {', '.join(PARAMETERS)}, "
            "and with domain= barrier_cost."
        )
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
