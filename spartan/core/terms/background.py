"""A background: the members' mean as a first guess, and their localised covariance as a term.

    m(u) = slope × x̄(u)
    C(i, j) = variance × Spartan(|u_i − u_j| / length; η1 = 2) × exp(−|t_i − t_j| / time) × (a_i · a_j)

With K members x, a = (x − x̄) / (spread √(K − 1)), so that a_i · a_j is their sample covariance over its mean
at the data. Localisation removes what is chance in it at long lags. Beside the Spartan field, this is the
hybrid covariance of data assimilation.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from spartan.core.model.covariance import Covariance, Structure
from spartan.core.model.parameters import Parameter
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import Shape
from spartan.core.neighbours.plans import Wanted
from spartan.core.options import FitOptions
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Centre, Sites
from spartan.core.space.sample import Sample
from spartan.core.status import Hopeless
from spartan.core.terms.advection import DECAY, decay_at, remembers
from spartan.core.terms.term import (
    LENGTH,
    TIME,
    VARIANCE,
    Manifold,
    Prior,
    Scale,
    Scales,
    Setting,
    ShapePrior,
    Term,
    parameter,
    term,
)

COLUMN = "background"
# The members are left out in so many folds, and each is predicted from the others.
FOLDS = 5
# A spread below this share of the values is rounding, in single precision.
ROUNDING = 1e-7


@dataclass(frozen=True)
class FromBackground(Term):
    """A term that reads the members."""

    group, prefix = "background", "background_"

    scale: Scale | None = None

    @classmethod
    def wanted_by(cls, options: FitOptions) -> bool:
        return options.background

    def on_scale(self, scale: Scale | None) -> Self:
        return replace(self, scale=scale)

    def members(self, sites: Sites) -> Floats:
        """Return the members (rows) on the scale of the Gaussian field."""
        try:
            return self.scale.forward(sites.columns[COLUMN]) if self.scale else sites.columns[COLUMN]
        except Hopeless as error:
            raise Hopeless(f"In the background: {error}", error.verdict.status) from None


@term
class FirstGuess(FromBackground):
    """The slope is found between searches, by `fit/first_guess.py`."""

    rank = 4

    slope: float = parameter("slope of the mean on the background's mean", None, 1.0)

    @classmethod
    def candidates(cls, setting: Setting) -> Sequence[Self]:
        return [cls(setting.scale)]

    def offset(self, sites: Sites) -> Floats | float:
        # Secondaries have no background.
        return self.slope * self.members(sites).mean(axis=0) if COLUMN in sites.columns else 0.0


@term
class Ensemble(FromBackground):
    """The localisation has the anisotropy of the Spartan field, and `length` is the mean of its two axes."""

    rank = 5
    reports = (Parameter("background_weight", "the background's share of the variance", {}, 0.0, used=False),)

    variance: float = parameter(
        "variance of the background's term, on average at the data",
        VARIANCE,
        prior=Prior(1.5, 3.0, size=True),
    )
    length: float = parameter(
        "length of the localisation of the background's covariance",
        LENGTH,
        math.nan,
        name="localisation_length",
    )
    time: float = parameter("time of the decay of the background's term", TIME, math.inf)
    spread: float = parameter("root mean variance of the members at the data", {"value": 1}, math.nan)
    radius: float = math.nan
    """That of the data, on which the prior of the length is centred."""
    timed: bool = False

    @classmethod
    def candidates(cls, setting: Setting) -> Sequence[Self]:
        members = [cls(setting.scale).members(sample.sites) for sample in setting.samples]
        variances = np.concatenate([one.var(axis=0, ddof=len(one) > 1) for one in members])
        if (spread := math.sqrt(variances.mean())) <= ROUNDING * np.abs(members[0][0]).max():
            return []
        points = max(setting.samples, key=len).sites.points(setting.centre)
        radius = math.sqrt(points[:2].var(axis=1).sum() or points.var(axis=1).sum())
        return [cls(setting.scale, spread=spread, radius=radius, timed=bool(setting.steps))]

    def priors(self) -> dict[str, Prior | ShapePrior]:
        return super().priors() | {"length": Prior(0.0, 1.5)} | ({"time": DECAY} if self.timed else {})

    def at(self, found: Mapping[str, Any], scales: Scales) -> Self:
        time = decay_at(found.get("time"), scales.time)
        length = self.radius * math.exp(found["length"][0])
        return replace(super().at(found, scales), length=length, time=time if self.timed else math.inf)

    def extend(self, covariance: Covariance, space: Manifold) -> Covariance:
        field = covariance.structures[0].metric[: space.axes, : space.axes]
        metric = field / (self.length * math.sqrt(field[0, 0] * field[1, 1]))
        sills = np.array([[self.variance]])
        return covariance.plus(Structure(Shape(space.dim, 2.0), metric, sills, 1 / self.time, COLUMN))

    def columns(self, sites: Sites, centre: Centre | None) -> dict[str, Floats]:
        if COLUMN not in sites.columns:
            return {}
        members = self.members(sites)
        anomalies = members - members.mean(axis=0)
        anomalies /= self.spread * math.sqrt(max(len(members) - 1, 1))
        return {COLUMN: anomalies}

    def neighbours(self, wanted: Wanted, model: Spectrum) -> Wanted:
        return wanted._replace(memory=True) if wanted.tick and remembers(self.time, wanted.tick) else wanted

    def analogues(self, sample: Sample) -> list[Sample]:
        """Return each fold of the members as replicates, with the other members as their background."""
        members, found = self.members(sample.sites), []
        count = len(members)
        for fold in range(min(FOLDS, count) if count > 2 and not self.timed else 0):
            out = np.arange(count) % FOLDS == fold
            columns = {**sample.sites.without("noise").columns, COLUMN: sample.sites.columns[COLUMN][~out]}
            found.append(Sample(replace(sample.sites, columns=columns), members[out] - members[~out].mean(0)))
        return found

    def values(self, model: Spectrum, terms: Sequence[Term]) -> dict[str, Any]:
        total = 1 + sum(getattr(each, "variance", 0) for each in terms)
        return super().values(model, terms) | {"background_weight": self.variance / total}
