"""A linear model of coregionalisation. Variable 0 is the data, and the secondaries that help them follow.

    C(i, j) = Σ_s B_s[v_i, v_j] ρ_s(i, j)

The correlations ρ are those of the data's own model, whatever its terms; one that is fitted to all the
variables; and one of almost no range, for what values from one sample share. In each matrix B a variable is a
regression on those before it plus a part of its own, with the data last, so every B is positive definite. The
prior draws the slopes of each matrix towards slopes that all share.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, Self

import numpy as np

from spartan.core.model.covariance import MAX_STRUCTURES, Covariance, Structure
from spartan.core.model.parameters import Parameter
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import Shape
from spartan.core.model.warp import Warp
from spartan.core.options import FitOptions
from spartan.core.runtime.arrays import Floats
from spartan.core.space.sample import Sample
from spartan.core.space.trend import Trend
from spartan.core.terms.advection import BRIEF, DECAY, Advection
from spartan.core.terms.scaling import Scaling
from spartan.core.terms.term import (
    LENGTH,
    TERMS,
    TIME,
    Manifold,
    Prior,
    Scales,
    Setting,
    ShapePrior,
    Spatial,
    Term,
    term,
)
from spartan.errors import InputError

LABELS = ("data", "shared", "site")
"""The first matrices. Those of the further structures of the data's own model follow."""
SHARED, SITE = 1, 2
# The structure of one sample has this share of the data's spacing for its ξ.
SITE_LENGTH = 0.003
# The widths of the priors: for the log of a variance, for a shared slope, and for a departure from that ...
VARIANCE_WIDTH, SLOPE_WIDTH, DEPARTURE_WIDTHS = 0.9, 1.0, (0.15, 0.15, 0.25)
# ... which are Student's t.
FREEDOM = 4.0
# The search starts with these shares of a secondary's variogram in the three matrices and the nugget ...
SECONDARY_SHARES = (0.25, 0.55, 0.1, 0.1)
# ... and, for the data, with this share of their model moved to the shared one, and at least this nugget.
MOVED, LEAST_NUGGET = 0.3, 0.05

_SCALING = {
    "mean": "mean of the warped secondary",
    "deviation": "standard deviation of the warped secondary",
    "fence": "deviations beyond which a lone value of the secondary is passed over",
    "warp_power": "power of the secondary's warp",
    "warp_width": "shift of the secondary's warp",
    "warp_low": "value below which the secondary's warp is straight",
    "warp_high": "value above which the secondary's warp is straight",
}
_SHAPE = {
    "eta1": ("rigidity coefficient", {}),
    "xi": ("characteristic length along the major axis", LENGTH),
    "anisotropy_ratio": ("major length over minor length", {}),
    "anisotropy_angle": ("major axis, anticlockwise from +x (east)", {"degree": 1}),
    "vertical_ratio": ("major length over vertical length", {}),
}
_EACH, _ROWS = ("secondary",), ("coregional_term", "coregional_row", "coregional_column")
_PARAMETERS = (
    Parameter("cross_correlation", "correlation with the data at one place", dims=_EACH, used=False),
    Parameter("secondary_contribution", "share of the squared error that it removes", dims=_EACH, used=False),
    *(
        Parameter(f"secondary_{k}", f"{v}; NaN if it is not used", {}, None, dims=_EACH)
        for k, v in _SCALING.items()
    ),
    Parameter(
        "secondary_slope", "slope of the warped secondary on the data's known mean", {}, 0.0, dims=_EACH
    ),
    *(
        Parameter(f"coregional_{k}", f"{v}, of the shared term", units, None)
        for k, (v, units) in _SHAPE.items()
    ),
    Parameter("coregional_time", "time of the shared term's decay", TIME, math.inf),
    Parameter("coregional_site_xi", "characteristic length of the site term", LENGTH, None),
    Parameter("coregional_site_time", "time of the site term's decay", TIME, math.inf),
    Parameter("coregional_sill", "relative covariance of the data (0) and secondaries", {}, None, dims=_ROWS),
    Parameter("coregional_nugget", "relative variance of the noise", {}, None, dims=_ROWS[1:2]),
)


@dataclass(frozen=True)
class Guess:
    """Where a search starts. Its variances are variograms at one step, which data show better than sills."""

    own: Covariance
    """That of the data's own model ..."""
    gamma: float
    """... and the variogram of its Spartan field at one step."""
    moments: Floats
    """The covariance of what that model cannot predict of each variable, over what it expects of the data."""
    changing: Sequence[bool]
    """Which variables have times. The others are in no structure that changes through time."""
    held_nugget: bool

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each variable, with each that it is a regression on."""
        later, earlier = np.tril_indices(m := len(self.moments), -1)
        return (later + 1) % m, earlier + 1

    def priors(self) -> dict[str, Prior | ShapePrior]:
        """Return the priors of the log variances (matrices and nugget x variables), and of the slopes."""
        m, further, nugget = len(self.moments), len(self.own.structures) - 1, self.own.nuggets[0]
        moments, order = self.moments * (self.gamma + nugget), np.roll(np.arange(m), -1)
        factor = np.linalg.cholesky((moments + 1e-8 * np.diag(moments.diagonal()))[np.ix_(order, order)])
        slopes = -np.linalg.inv(factor / factor.diagonal())[np.tril_indices(m, -1)]
        noise = min(max(nugget / (self.gamma + nugget), LEAST_NUGGET), 1 - LEAST_NUGGET)
        shares = np.tile(SECONDARY_SHARES, (m, 1)).T
        shares[:, 0] = (1 - noise) * (1 - MOVED), (1 - noise) * MOVED, 1, noise
        logs = np.log(shares * np.roll(factor.diagonal(), 1) ** 2)[[0, 1, 2, *[0] * further, 3]]
        # A slope is judged against the ratio of the two variables' variograms.
        later, earlier = moments.diagonal()[np.array(self.pairs)]
        widths = np.outer(
            [SLOPE_WIDTH, *DEPARTURE_WIDTHS, *DEPARTURE_WIDTHS[:1] * further], (later / earlier) ** 0.5
        )
        centres = np.append(slopes, np.zeros(widths[1:].size))
        priors: dict[str, Prior | ShapePrior] = {
            "shape": ShapePrior(0.5),
            "variances": Prior(logs.ravel(), VARIANCE_WIDTH, freedom=FREEDOM, stride=1.5),
            "slopes": Prior(centres, widths.ravel(), freedom=FREEDOM, stride=0.5),
        }
        return priors | {"time": DECAY} if self.changing[1] else priors

    def matrices(self, found: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """Return the sills and the nuggets at a point of the search."""
        (first, *further), m = self.own.structures, len(self.moments)
        variances = np.exp(found["variances"]).reshape(-1, m)
        units = [1 / self.gamma, 1 / found["shape"].gamma, 1, *(s.sills[0, 0] / self.gamma for s in further)]
        rates = [first.rate, self.changing[1], self.changing[1], *(each.rate for each in further)]
        present = np.logical_or.outer(np.equal(rates, 0), self.changing)
        nuggets, variances = variances[-1], variances[:-1] * np.array(units)[:, None] * present
        # What the data's noise does not share with a secondary is their nugget.
        variances[SITE, 0] = 0
        if self.held_nugget:
            nuggets[0] = self.own.nuggets[0]
        slopes, (later, earlier) = np.reshape(found["slopes"], (len(units) + 1, -1)), self.pairs
        mixing = np.tile(np.eye(m), (len(units), 1, 1))
        mixing[:, later, earlier] = -(slopes[:1] + slopes[1:]) * present[:, later]
        loadings = np.linalg.inv(mixing) * np.sqrt(variances[:, None])
        return loadings @ loadings.swapaxes(1, 2), nuggets


@term
class Coregionalisation(Term):
    """Its variances are in units of that of the data's Spartan field, and of each standardised secondary."""

    group, rank = "secondary", 100
    reports = tuple(replace(p, latent=False) for p in _PARAMETERS)

    scalings: tuple[Scaling, ...]
    given: int
    """The number of secondaries, used or not."""
    guess: Guess | None = None
    shared: Spatial = Spatial(2.0, 1.0, 1.0, 0.0, 1.0, 1.0)
    time: float = math.inf
    site: Spatial = shared
    site_time: float = math.inf
    sills: Any = None
    """Matrices x variables x variables."""
    nuggets: tuple[float, ...] = ()

    @classmethod
    def wanted_by(cls, options: FitOptions) -> bool:
        return bool(options.secondary)

    @classmethod
    def candidates(cls, setting: Setting) -> Sequence[Self]:
        """Return none: `fit.secondaries` screens the secondaries under the data's own finished model."""
        return []

    def priors(self) -> dict[str, Prior | ShapePrior]:
        return self.guess.priors() if self.guess else {}

    def at(self, found: Mapping[str, Any], scales: Scales) -> Self:
        assert self.guess
        (sills, nuggets), timed = self.guess.matrices(found), "time" in found
        return replace(
            self,
            shared=found["shape"],
            time=scales.time * math.exp(found["time"][0]) if timed else math.inf,
            site=self.site._replace(
                xi=SITE_LENGTH * scales.length, vertical_ratio=scales.field.vertical_ratio
            ),
            site_time=BRIEF * scales.time if timed else math.inf,
            sills=sills,
            nuggets=tuple(nuggets.tolist()),
        )

    def extend(self, covariance: Covariance, space: Manifold) -> Covariance:
        own = [
            Structure(Shape(space.dim, shape.eta1), space.metric(shape), rate=1 / time)
            for shape, time in ((self.shared, self.time), (self.site, self.site_time))
        ]
        pairs = zip((covariance.structures[0], *own, *covariance.structures[1:]), self.sills, strict=False)
        structures = tuple(structure._replace(sills=sills) for structure, sills in pairs)
        return covariance._replace(structures=structures, nuggets=self.nuggets)

    def variables(self, others: Sequence[Sample], terms: Sequence[Term]) -> list[Sample]:
        found, timed = [s.apply(others, terms) for s in self.scalings], isinstance(terms[0], Advection)
        for sill, other in zip(self.sills[0].diagonal()[1:], found, strict=True):
            if timed and sill and "time" not in other.sites.columns:
                raise InputError("A secondary was fitted through time, but now has none. Give it its times.")
        return found

    def correlations(self) -> Floats:
        """Return the correlation of a datum with a value of each secondary from the same site."""
        total = self.sills.sum(axis=0) + np.diag(self.nuggets)
        return np.asarray(total[0, 1:] / np.sqrt(total[0, 0] * total.diagonal()[1:]))

    @classmethod
    def axes(cls, options: FitOptions) -> dict[str, Sequence[Any]]:
        variables = list(range(len(options.secondary) + 1))
        further = any(kind is not cls and kind.wanted_by(options) for kind in TERMS)
        labels = (*LABELS, *(f"further {i + 1}" for i in range(further * (MAX_STRUCTURES - len(LABELS)))))
        return dict(
            zip((*_EACH, *_ROWS), (list(options.secondary), labels, variables, variables), strict=True)
        )

    def values(self, model: Spectrum, terms: Sequence[Term]) -> dict[str, Any]:
        """Return its variables, which are NaN for a secondary that it leaves out."""
        table, used, m = np.full((len(_SCALING), self.given), np.nan), [0], self.given + 1
        slopes, sills, nuggets = (
            np.zeros(self.given),
            np.full((MAX_STRUCTURES, m, m), np.nan),
            np.full(m, np.nan),
        )
        for position, warp, mean, deviation, fence, slopes[position] in self.scalings:
            numbers = (mean, deviation, fence, *(astuple(warp) if warp else ()))
            table[: len(numbers), position] = numbers
            used.append(position + 1)
        sills[np.ix_(range(len(self.sills)), used, used)], nuggets[used] = self.sills, self.nuggets
        own = {name: getattr(self.shared, name) for name in _SHAPE} | {"sill": sills, "nugget": nuggets}
        own |= {"time": self.time, "site_xi": self.site.xi, "site_time": self.site_time}
        each = dict(zip(_SCALING, table, strict=True)) | {"slope": slopes}
        return {f"coregional_{k}": v for k, v in own.items()} | {f"secondary_{k}": v for k, v in each.items()}

    @classmethod
    def of(cls, named: Mapping[str, Any], model: Spectrum, trend: Trend) -> Self | None:
        table = np.column_stack([named[f"secondary_{name}"] for name in ("slope", *_SCALING)]).tolist()
        scalings = tuple(
            Scaling(position, None if math.isnan(warp[0]) else Warp(*warp), mean, deviation, fence, slope)
            for position, (slope, mean, deviation, fence, *warp) in enumerate(table)
            if not math.isnan(mean)
        )
        if not scalings:
            return None
        used = [0, *(scaling.position + 1 for scaling in scalings)]
        return cls(
            scalings,
            len(table),
            shared=cls.shared._replace(**{name: named[f"coregional_{name}"] for name in _SHAPE}),
            time=named["coregional_time"],
            site=cls.site._replace(xi=named["coregional_site_xi"], vertical_ratio=model.vertical_ratio),
            site_time=named["coregional_site_time"],
            sills=np.ascontiguousarray(named["coregional_sill"][:, *np.ix_(used, used)]),
            nuggets=tuple(named["coregional_nugget"][used].tolist()),
        )
