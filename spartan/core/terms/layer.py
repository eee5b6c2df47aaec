"""A further Spartan field with no band limit, from which several terms are made.

C(h, t) = variance × Spartan(|M h|) × exp(−rate |t|) × (a_i · a_j)
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from spartan.core.model.covariance import Structure
from spartan.core.model.table import Shape
from spartan.core.terms.term import (
    LENGTH,
    SHARE,
    VARIANCE,
    Manifold,
    Prior,
    Scales,
    ShapePrior,
    Term,
    parameter,
)


@dataclass(frozen=True)
class Layer(Term):
    """A term with a correlation of its own. The search moves its variogram at one step, not its variance."""

    longer: ClassVar[float] = 0.5

    variance: float = parameter("{} term: variance", VARIANCE, prior=SHARE)
    eta1: float = parameter("{} term: rigidity coefficient", None, 2.0)
    xi: float = parameter("{} term: characteristic length along the major axis", LENGTH, 1.0)
    anisotropy_ratio: float = parameter("{} term: major length over minor length", None, 1.0)
    anisotropy_angle: float = parameter("{} term: major axis, anticlockwise from +x (east)", {"degree": 1})
    vertical_ratio: float = parameter("{} term: major length over vertical length", None, 1.0)

    def priors(self) -> dict[str, Prior | ShapePrior]:
        return super().priors() | {"shape": ShapePrior(self.longer)}

    def at(self, found: Mapping[str, Any], scales: Scales) -> Self:
        shape = found["shape"]._asdict()
        field = scales.field._replace(gamma=scales.field.gamma / shape.pop("gamma"))
        return replace(super().at(found, scales._replace(field=field)), **shape)

    def structure(self, space: Manifold, variance: float, rate: float = 0.0, vectors: str = "") -> Structure:
        """Return a structure with this correlation."""
        return Structure(
            Shape(space.dim, self.eta1), space.metric(self), np.array([[variance]]), rate, vectors
        )
