"""The barrier: lags go round what lies outside the domain.

    C(i, j) = Spartan(sqrt(|M (x_i − x_j)|² + m² |v_i − v_j|²))

The further coordinates v are those of `space.paths`, and m is the geometric mean of M's horizontal scales.
The term adds no structure. It lengthens the lags of those before it, which must then hold in any dimension.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from spartan.core.model.covariance import Covariance, Structure
from spartan.core.model.spectrum import Spectrum
from spartan.core.options import FitOptions
from spartan.core.runtime.arrays import Floats
from spartan.core.space.geometry import Centre, Sites
from spartan.core.space.paths import AXES, Window, detours
from spartan.core.space.trend import Trend
from spartan.core.terms.term import LENGTH, Manifold, Prior, Setting, ShapePrior, Term, parameter, term
from spartan.errors import InputError

# Higher costs are not offered, since they leave a basin that has no data at the overall mean.
COSTS = (4.0, 12.0, 40.0)
# No cost counts for more than this, which closes any wall and still leaves digits for the lags in a basin.
CLOSED = 1e4


@term
class Barrier(Term):
    """A cost of steps outside the domain, and the window within which paths were found for the data."""

    group, rank, prefix = "domain", 20, "barrier_"

    cost: float = parameter("how many times as far a step outside the domain counts", None, 1.0)
    window_x: float = parameter("first coordinate of the centre of the paths' window", None, math.nan)
    window_y: float = parameter("second coordinate of the centre of the paths' window", None, math.nan)
    window_radius: float = parameter("radius of the paths' window", LENGTH, math.nan)
    held: bool = False

    @classmethod
    def wanted_by(cls, options: FitOptions) -> bool:
        return options.domain

    @classmethod
    def candidates(cls, setting: Setting) -> Sequence[Self]:
        """Return the held cost, or else each cost if anything stands between the data."""
        sites, held = [sample.sites for sample in setting.samples], setting.options.barrier_cost
        if held == 1 or setting.options.method != "likelihood":
            return []
        coords = np.hstack([each.coords for each in sites])
        window = Window.around(Sites(coords, sites[0].spherical, coords[:0]))
        if held:
            return [cls(held, *window, held=True)]
        found = [cls(cost, *window) for cost in COSTS]
        return found if any(np.ptp(found[0].detours(each), axis=1).any() for each in sites) else []

    @property
    def assumed(self) -> bool:
        return self.held

    @property
    def column(self) -> str:
        """The name of its coordinates."""
        return f"detours at {self.cost:g}"

    @property
    def span(self) -> float:
        """A bound on the length of any path within the window."""
        return 4 * min(self.cost, CLOSED) * self.window_radius

    def priors(self) -> dict[str, Prior | ShapePrior]:
        """It has no number to search for, and is only on or off."""
        return {"on": Prior([], 1.0, size=True, rigid=True)}

    def detours(self, sites: Sites) -> Floats:
        """Return the further coordinates of sites."""
        if sites.domain is None:
            raise InputError(
                "The fit has a barrier, whose domain it does not hold. Pass the same domain= again."
            )
        window = Window(self.window_x, self.window_y, self.window_radius)
        found = detours(sites.domain, window, min(self.cost, CLOSED), sites.coords)
        return found.clip(-self.span / 2, self.span / 2)

    def columns(self, sites: Sites, centre: Centre | None) -> dict[str, Floats]:
        return {self.column: self.detours(sites)}

    def extend(self, covariance: Covariance, space: Manifold) -> Covariance:
        structures = (self._lengthened(each) if each.shape else each for each in covariance.structures)
        return covariance._replace(structures=tuple(structures))

    def _lengthened(self, structure: Structure) -> Structure:
        own, axes = structure.metric, len(structure.metric)
        metric = math.sqrt(own[0, 0] * own[1, 1]) * np.eye(axes + AXES)
        metric[:axes, :axes] = own
        return structure._replace(metric=metric, places=self.column, span=self.span)

    @classmethod
    def of(cls, named: Mapping[str, Any], model: Spectrum, trend: Trend) -> Self | None:
        if (found := super().of(named, model, trend)) is None or found.cost == 1:
            return None
        if not (
            found.cost > 1 and math.isfinite(found.window_x + found.window_y + found.span) and found.span > 0
        ):
            raise InputError("The fit's barrier is damaged. Pass it whole, or fit again with fixed=.")
        if model.eta1 < 2 - 1e-9 or model.kc < math.inf:
            raise InputError("A fit with a barrier needs eta1 of at least 2, and no finite kc. Fit again.")
        return found
