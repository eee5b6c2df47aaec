"""The coregionalisations that the search moves among, and the prior that steadies them.

In each term, a variable is a regression on those before it plus a part of its own; the data come last.
So every matrix is positive definite. The prior draws each term's slopes towards slopes that all share.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spartan._native import covariance
from spartan.core.fit import family as single
from spartan.core.fit.search_space import STEP
from spartan.core.model.covariance import Covariance, Direction, Term, pack
from spartan.core.model.table import Shape
from spartan.core.runtime.arrays import Floats

# Priors are Student's t, which shrinks what is chance and lets what is real through.
FREEDOM = 4.0
# Their widths: for the log of a variance, for a shared slope, and for each term's departure from it.
VARIANCE_WIDTH, SLOPE_WIDTH, DEPARTURE_WIDTHS = 0.9, 1.0, (0.15, 0.15, 0.25)
# The search starts with these shares of a variable's own variogram in the three terms and the nugget ...
SECONDARY_SHARES = (0.25, 0.55, 0.1, 0.1)
# ... and, for the data, with this share of their model moved to the shared term, and at least this nugget.
MOVED, LEAST_NUGGET = 0.3, 0.05
# No variance is searched for below this share of the variable's own, and no step is longer than these.
LEAST_VARIANCE, LOG_STEP, SLOPE_STEP = 1e-10, 1.5, 0.5


class Trial(NamedTuple):
    """The shared term's correlation, and every variance."""

    shared: single.Trial
    sills: Floats
    nuggets: Floats
    variance: float = 1.0


def variogram_share(shape: Shape, lag: float) -> float:
    """Return the share of its sill that a term's variogram has reached at a lag in units of ξ."""
    unit, phi1, _ = covariance.constraints(*shape, lag)
    return float(phi1 / (2 * shape.dim * unit))


@dataclass(frozen=True)
class Coregional:
    """A `SearchSpace`. Its vector is that of `shared`, the logs of the variances, and then the slopes.

    A variance is a variogram at the lag `step`, which the data show better than a sill.
    """

    own: Term
    """The correlation of the data's own model."""
    own_share: float
    shared: single.Family
    site: Term
    step: float
    moments: Floats
    """A first guess at the variables' variograms and cross-variograms at `step`."""
    noise_share: float
    """The nugget's share of the variogram of the data's own model."""
    nugget: float | None
    """The data's nugget, if it is held."""
    own_errors: bool
    tolerance: float = 0.1

    @property
    def variables(self) -> int:
        """The number of variables, with the data."""
        return len(self.moments)

    @functools.cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each variable, with each that it is a regression on."""
        order = np.roll(np.arange(self.variables), -1)
        later, earlier = np.tril_indices(self.variables, -1)
        return order[later], order[earlier]

    @property
    def _logs(self) -> slice:
        return slice(single.SIZE, single.SIZE + 4 * self.variables)

    @functools.cached_property
    def _guess(self) -> tuple[Floats, Floats]:
        """The logs of the variances (terms and nugget x variables) and the slopes that suit `moments`."""
        order = np.roll(np.arange(self.variables), -1)
        moments = self.moments + 1e-8 * np.diag(self.moments.diagonal())
        factor = np.linalg.cholesky(moments[np.ix_(order, order)])
        slopes = -np.linalg.inv(factor / factor.diagonal())[np.tril_indices(self.variables, -1)]
        noise = min(max(self.noise_share, LEAST_NUGGET), 1 - LEAST_NUGGET)
        shares = np.tile(SECONDARY_SHARES, (self.variables, 1)).T
        shares[:, 0] = (1 - noise) * (1 - MOVED), (1 - noise) * MOVED, 1, noise
        return np.log(shares * np.roll(factor.diagonal(), 1) ** 2), slopes

    def start(self, shared: Floats) -> Floats:
        """Return the first vector, given that of the shared term."""
        logs, slopes = self._guess
        return np.concatenate([shared, logs.ravel(), slopes, np.zeros(3 * len(slopes))])

    @functools.cached_property
    def free(self) -> list[int]:
        """The positions in the vector that the search may move."""
        first, m = single.SIZE, self.variables
        # What the data's noise does not share with a secondary is their nugget.
        held = [first + 2 * m] + [first + 3 * m] * (self.nugget is not None)
        rest = range(first, self._logs.stop + 4 * len(self._pairs[0]))
        return self.shared.free + [position for position in rest if position not in held]

    @property
    def linear(self) -> int:
        """All the steps are limited by `room` alone."""
        return len(self.free)

    def room(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest step of each free parameter."""
        reach = np.where(np.arange(len(theta)) < self._logs.stop, LOG_STEP, SLOPE_STEP)
        reach[single.STRETCH : single.SHEAR + 1] = SLOPE_STEP
        low, high = np.full((2, len(theta)), [[-np.inf], [np.inf]])
        low[: single.SIZE], high[: single.SIZE] = self.shared.bounds()
        low[self._logs] = np.tile(np.log(LEAST_VARIANCE * self.moments.diagonal()), 4)
        return np.clip(low - theta, -reach, 0)[self.free], np.clip(high - theta, 0, reach)[self.free]

    def _share(self, trial: single.Trial) -> float:
        shape = Shape(self.shared.dim, trial.eta1, trial.cutoff)
        return variogram_share(shape, self.step * math.sqrt(trial.ratio) / trial.xi)

    def _matrices(self, thetas: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """Return the sills and the nuggets of many vectors, whose shared terms have these `_share`s."""
        count, m = len(thetas), self.variables
        variances = np.exp(thetas[:, self._logs]).reshape(count, 4, m)
        variances[:, 0] /= self.own_share
        variances[:, 1] /= shares[:, None]
        variances[:, 2, 0] = 0
        if self.nugget is not None:
            variances[:, 3, 0] = self.nugget
        slopes = thetas[:, self._logs.stop :].reshape(count, 4, -1)
        mixing = np.tile(np.eye(m), (count, 3, 1, 1))
        mixing[:, :, *self._pairs] = -(slopes[:, :1] + slopes[:, 1:])
        loadings = np.linalg.inv(mixing) * np.sqrt(variances[:, :3, None])
        return loadings @ loadings.swapaxes(2, 3), variances[:, 3]

    def decode(self, theta: list[float]) -> Trial:
        """Return the trial of a vector."""
        shared = self.shared.decode(theta[: single.SIZE])
        sills, nuggets = self._matrices(np.array([theta]), np.array([self._share(shared)]))
        return Trial(shared, sills[0], nuggets[0])

    def covariance(self, trial: Trial) -> Covariance:
        """Return the covariance of a trial."""
        terms = self.own, self.shared.covariance(trial.shared).terms[0], self.site
        filled = tuple(term._replace(sills=sills) for term, sills in zip(terms, trial.sills, strict=True))
        return Covariance(filled, self.shared.axes, tuple(trial.nuggets), float(self.own_errors))

    def nudged(self, theta: list[float], position: int) -> tuple[list[float], float]:
        """Return the vector after a small step in one parameter, and the step."""
        return [*theta[:position], theta[position] + STEP, *theta[position + 1 :]], STEP

    def jacobian(self, theta: list[float], trial: Trial) -> tuple[NDArray[np.int32], Floats]:
        """Return directions, and for each free parameter the slopes along them and of the log variance."""
        thetas, shaping = theta + STEP * np.eye(len(theta))[self.free], len(self.shared.free)
        shares = np.full(len(thetas), self._share(trial.shared))
        shares[:shaping] = [
            self._share(self.shared.decode(row[: single.SIZE].tolist())) for row in thetas[:shaping]
        ]
        sills, nuggets = self._matrices(thetas, shares)
        upper = np.triu_indices(self.variables)
        directions = [Direction("sill", t, a, b) for t in range(3) for a, b in np.transpose(upper).tolist()]
        directions += [Direction("nugget", 0, v, v) for v in range(self.variables)]
        # Those of one variable begin with its nugget, and end with its variance.
        forms, slopes = self.shared.jacobian(theta[: single.SIZE], trial.shared)
        by_form = np.zeros((len(thetas), len(forms)))
        by_form[:shaping, :-1] = slopes[:, 1:-1]
        changes = [(sills - trial.sills)[:, :, *upper].reshape(len(thetas), -1), nuggets - trial.nuggets]
        every = np.vstack([pack(directions), forms[1:] + np.array([0, 1, 0, 0], np.int32)])
        return every, np.hstack([np.hstack(changes) / STEP, by_form])

    def prior(self, theta: list[float]) -> tuple[float, Floats, Floats]:
        """Return the log prior, its gradient and the diagonal of its precision."""
        value, pull, precision = self.shared.prior(theta[: single.SIZE])
        logs = self._guess[0]
        away = np.array(theta[single.SIZE :])
        away[: logs.size] -= logs.ravel()
        # A slope is judged against the ratio of the two variables' variograms.
        later, earlier = self.moments.diagonal()[np.array(self._pairs)]
        widths = np.outer([SLOPE_WIDTH, *DEPARTURE_WIDTHS], np.sqrt(later / earlier))
        spread = FREEDOM * np.append(np.full(logs.size, VARIANCE_WIDTH), widths) ** 2
        own = (FREEDOM + 1) / (spread + away**2)
        value -= (FREEDOM + 1) / 2 * float(np.log1p(away**2 / spread).sum())
        return value, np.append(pull, -own * away), np.append(precision, own)
