"""What a term declares, and what a list of terms adds up to.

A model is a Spartan field and a list of terms. Each term changes the covariance that those before it have
made, mostly by adding a structure to it, and may add a known part to the mean. The search's vector, the saved
fit, the neighbours and the draws all follow from what a term declares here.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar, dataclass_transform

import numpy as np

from spartan.core.model.covariance import Covariance, Structure
from spartan.core.model.parameters import Parameter, declare
from spartan.core.model.spectrum import Spectrum
from spartan.core.model.table import Shape
from spartan.core.neighbours.plans import Wanted
from spartan.core.options import FitOptions
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Centre, Metric, Sites
from spartan.core.space.sample import Sample
from spartan.core.space.steps import Steps
from spartan.core.space.trend import Trend

VARIANCE, LENGTH, TIME = {"value": 2}, {"length": 1}, {"time": 1}
"""Units. A term holds its variances as shares of the Spartan field's, and a fit in the data's own unit."""
# A tree searches along at most this many coordinates.
SEARCHED = 5


class Prior(NamedTuple):
    """Some numbers in the search's vector, which starts at the centre of their prior."""

    centre: Any
    width: Any
    size: bool = False
    """They say how large the term is. It is absent when all such numbers are switched off."""
    optional: bool = False
    """They are switched off unless they are clearly not zero."""
    memory: bool = False
    """They are switched off if one instant says nothing of another."""
    rigid: bool = False
    """They need a Spartan field that holds in any dimension, with η1 ≥ 2 and no band limit."""
    freedom: float = math.inf
    """That of Student's t, which shrinks what is chance and lets what is real through."""
    stride: float = math.inf
    """The longest step of each. By default, the search's trust radius limits them together."""


class ShapePrior(NamedTuple):
    """A Spartan correlation of a term's own, with the field's priors. `found` holds it as a `Spatial`."""

    longer: float
    """The log of how many times as long as the field it starts."""


SHARE = Prior(-1.5, 3.0, size=True)
"""The usual prior of a term's log variance."""


class Spatial(NamedTuple):
    """A Spartan correlation in a search, with its variogram at one step as a share of its variance."""

    eta1: float
    xi: float
    anisotropy_ratio: float
    anisotropy_angle: float
    vertical_ratio: float
    gamma: float


class Scales(NamedTuple):
    """The units of a search: the field's variogram at one step, that step, and the usual step in time."""

    field: Spatial
    length: float
    time: float


class Scale(Protocol):
    """A transform or a warp."""

    def forward(self, values: Floats) -> Floats:
        """Return the Gaussian field behind the values."""


class Setting(NamedTuple):
    """What a fit knows before its search. The samples hold what the trend leaves of the values."""

    samples: list[Sample]
    options: FitOptions
    centre: Centre | None
    steps: Steps | None
    """None, unless the samples have times."""
    scale: Scale | None = None
    """What has made the values Gaussian, if anything."""


class Manifold(NamedTuple):
    """Where a field lives."""

    dim: int
    spherical: bool

    @property
    def axes(self) -> int:
        """The number of Cartesian axes."""
        return max(self.dim + self.spherical, 2)

    def metric(self, of: Any) -> Floats:
        """Return the map that makes isotropic anything that has a ξ and the parameters of anisotropy."""
        return Metric.of(of, self.spherical).matrix(self.axes)


def parameter(
    meaning: str,
    units: Mapping[str, int] | None = None,
    default: Any = 0.0,
    *,
    prior: Prior | None = None,
    name: str = "",
    added: bool = False,
    **more: Any,
) -> Any:
    """Declare a field of a term as a variable of the fit, which holds `default` where the term is absent.

    A `prior` is of its log, in the units of `Scales`. `more` are further fields of its `Parameter`.
    A saved fit may lack a variable that was `added` to its group later.
    """
    more.setdefault("default", default if added else None)
    declared = Parameter(name, meaning, units or {}, **more)
    return dataclasses.field(default=default, metadata={"parameter": declared, "prior": prior})


@dataclasses.dataclass(frozen=True)
class Term:
    """A part of a model. A subclass is decorated with `term`, and overrides only what it needs."""

    group: ClassVar[str]
    """Terms of one group are saved together, by the fits whose options they are `wanted_by`."""
    rank: ClassVar[int] = 50
    """Terms extend the covariance in this order."""
    prefix: ClassVar[str] = ""
    """What the names of its variables begin with."""
    reports: ClassVar[tuple[Parameter, ...]] = ()
    """Further variables, which its own `values` works out."""

    @classmethod
    def wanted_by(cls, options: FitOptions) -> bool:
        """Say whether a fit with these options may have this term."""
        raise NotImplementedError

    @classmethod
    def candidates(cls, setting: Setting) -> Sequence[Self]:
        """Return the forms of this term that the data could show."""
        return [cls()]

    @property
    def assumed(self) -> bool:
        """Whether a search starts with it. Otherwise the likeliest candidate joins if it gains clearly."""
        return True

    def priors(self) -> dict[str, Prior | ShapePrior]:
        """Return what the search moves, by name."""
        return {name: prior for name, (_, prior, _) in _declared(type(self)).items() if prior}

    def at(self, found: Mapping[str, Any], scales: Scales) -> Self:
        """Return the term at a point of the search. `found` lacks whatever is switched off."""
        units, moved = {"value": scales.field.gamma**0.5, "length": scales.length, "time": scales.time}, {}
        for name, (declared, prior, default) in _declared(type(self)).items():
            if prior:
                unit = math.prod(units[base] ** power for base, power in declared.units.items())
                moved[name] = unit * math.exp(found[name][0]) if name in found else default
        return dataclasses.replace(self, **moved)

    def extend(self, covariance: Covariance, space: Manifold) -> Covariance:
        """Return the covariance with this term in it."""
        return covariance

    def columns(self, sites: Sites, centre: Centre | None) -> dict[str, Floats]:
        """Return the vectors and coordinates that its structures name. Those left out are zero."""
        return {}

    def offset(self, sites: Sites) -> Floats | float:
        """Return its known part of the mean. Only a term that is `assumed` may have one."""
        return 0.0

    def on_scale(self, scale: Scale | None) -> Self:
        """Return the term for values on this scale, if it reads anything in the data's own unit."""
        return self

    def analogues(self, sample: Sample) -> list[Sample]:
        """Return further samples at these sites, of mean 0, that should have the data's covariance."""
        return []

    def neighbours(self, wanted: Wanted, model: Spectrum) -> Wanted:
        """Return what the choice of neighbours must allow for, with this term."""
        return wanted

    def variables(self, others: Sequence[Sample], terms: Sequence["Term"]) -> list[Sample]:
        """Return the secondaries that it joins to the data, in units of its own."""
        return []

    @classmethod
    def axes(cls, options: FitOptions) -> dict[str, Sequence[Any]]:
        """Return the labels along the dimensions that its variables have."""
        return {}

    def values(self, model: Spectrum, terms: Sequence["Term"]) -> dict[str, Any]:
        """Return its variables of the fit, by name. `terms` are all those of the model."""
        return {
            p.name: getattr(self, name) * model.variance if p.units == VARIANCE else getattr(self, name)
            for name, (p, _, _) in _declared(type(self)).items()
        }

    @classmethod
    def of(cls, named: Mapping[str, Any], model: Spectrum, trend: Trend) -> Self | None:
        """Return the term that a fit's variables describe, or None if all its variances are zero."""
        declared = {name: p for name, (p, _, _) in _declared(cls).items()}
        shares = {name: named[p.name] / model.variance for name, p in declared.items() if p.units == VARIANCE}
        if shares and not any(share > 0 for share in shares.values()):
            return None
        return cls(**({name: named[p.name] for name, p in declared.items()} | shares))


TERMS: list[type[Term]] = []
"""Every kind of term, in the order of their ranks."""
ABSENT: dict[str, Any] = {}
"""What a fit holds for the terms that its model does not have."""
_FIELDS: dict[type, dict[str, tuple[Parameter, Prior | None, Any]]] = {}
Kind = TypeVar("Kind", bound=type[Term])


@dataclass_transform(frozen_default=True)
def term(cls: Kind) -> Kind:
    """Make a subclass of `Term` a frozen dataclass, and make it known to the search and the saved fit."""
    dataclasses.dataclass(frozen=True)(cls)
    declared = _declared(cls).values()
    declare(*(p for p, _, _ in declared), *(dataclasses.replace(p, group=cls.group) for p in cls.reports))
    ABSENT.update({p.name: default for p, _, default in declared})
    TERMS.append(cls)
    TERMS.sort(key=lambda kind: kind.rank)
    return cls


def _declared(cls: type[Term]) -> dict[str, tuple[Parameter, Prior | None, Any]]:
    """Return each declared field's variable, its prior and its default."""
    if cls in _FIELDS:
        return _FIELDS[cls]
    found = _FIELDS[cls] = {}
    for field in dataclasses.fields(cls):
        if p := field.metadata.get("parameter"):
            meaning = p.meaning.format(cls.prefix.strip("_"))
            p = dataclasses.replace(
                p, name=p.name or cls.prefix + field.name, meaning=meaning, group=cls.group
            )
            found[field.name] = p, field.metadata["prior"], field.default
    return found


def extended(covariance: Covariance, terms: Iterable[Term], space: Manifold) -> Covariance:
    """Return the covariance of the Spartan field with these terms in it."""
    for each in terms:
        covariance = each.extend(covariance, space)
    return covariance


def covariance_of(
    model: Spectrum, terms: Iterable[Term], spherical: bool, columns: Mapping[str, Floats]
) -> Covariance:
    """Return a whole model's covariance, in units of the Spartan field's variance, for these `columns`."""
    space = Manifold(model.dim, spherical)
    field = Structure(Shape(model.dim, model.eta1, model.cutoff), space.metric(model))
    counts = {name: len(rows) for name, rows in columns.items()}
    return extended(
        Covariance((field,), space.axes, (model.nugget / model.variance,), 0, counts), terms, space
    )


def columns_of(terms: Iterable[Term], sites: Sites, centre: Centre | None) -> dict[str, Floats]:
    """Return the vectors and coordinates of all the terms."""
    return {name: rows for each in terms for name, rows in each.columns(sites, centre).items()}


def offset_of(terms: Iterable[Term], sites: Sites) -> Floats | float:
    """Return the known part of the mean."""
    return sum(each.offset(sites) for each in terms)


def wanted_for(model: Spectrum, terms: Iterable[Term], covariance: Covariance) -> Wanted:
    """Return what the choice of neighbours must allow for. A structure's own coordinates get a search."""
    first, others = covariance.structures[0], {}
    for structure in reversed(covariance.structures):
        if structure.places:
            metric = np.zeros((len(structure.metric), covariance.rows_of(structure.places).stop))
            metric[:, covariance.coordinates(structure)] = structure.metric
            others[structure.places] = metric[:SEARCHED]
    axes = len(first.metric) - len(covariance.rows_of(first.places))
    wanted = Wanted(first.metric[:axes, :axes], tuple(others.values()), strict=bool(model.neighbours))
    for each in terms:
        wanted = each.neighbours(wanted, model)
    return wanted
