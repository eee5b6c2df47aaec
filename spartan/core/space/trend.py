"""The trend's columns, made orthonormal so that units and offsets cannot matter.

The mean is β₀ + Σ β_k f_k(x), where the f are the axes and the drifts, after Gram and Schmidt's process.
"""

from dataclasses import dataclass

import numpy as np

from spartan.core.runtime.arrays import Floats, moments
from spartan.core.space.geometry import GLOBAL_CENTRE, Centre, Sites
from spartan.core.status import FINE, Status, Verdict

# A column is constant if its deviation is below this share of its mean ...
CONSTANT = 1e-12
# ... and collinear if the columns before it leave less than this share of its variance.
COLLINEAR = 1e-10
# Points lie on a line, with no slope or anisotropy across it, if they stray by less than this share of it.
THIN = 1e-3


@dataclass(frozen=True)
class Trend:
    """What the mean depends on, besides a constant."""

    linear: bool = False
    drifts: tuple[str, ...] = ()
    factors: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """The drifts that are classes, each with its levels once those are known."""

    @property
    def terms(self) -> list[tuple[str, str | None]]:
        """The drift of each row of `Sites.drifts`. A factor has a row of 1 and 0 for each of its levels."""
        levels = dict(self.factors)
        return [(name, level) for name in self.drifts for level in levels.get(name, [None])]

    def mean(self, coefficients: tuple[float, ...], sites: Sites, centre: Centre | None) -> Floats:
        """Return the fitted trend at sites. A level that had no data has no slope, and gives NaN."""
        slopes, columns = np.array(coefficients[1:]), self.columns(sites, centre)
        if not len(slopes):
            return np.broadcast_to(coefficients[0], len(sites))
        unknown = columns[np.isnan(slopes)].any(axis=0)
        return np.where(unknown, np.nan, coefficients[0] + np.nan_to_num(slopes) @ columns)

    def columns(self, sites: Sites, centre: Centre | None) -> Floats:
        """Return a row for each slope: the axes (on the sphere from east, north and up), then the drifts."""
        if not self.linear:
            return sites.drifts
        axes = sites.points(centre) if sites.spherical else sites.coords
        if sites.spherical and centre != GLOBAL_CENTRE:
            # A region's trend is a plane in its tangent frame.
            axes[2] = 0
        return np.vstack([axes, sites.drifts])


class Design:
    """The basis of the trend at the data: a constant, then orthonormal columns of variance 1."""

    spare = 0
    """So many columns of zeros follow, for the means of other variables."""

    def __init__(self, trend: Trend, sites: Sites, centre: Centre | None) -> None:
        self.trend, self.centre = trend, centre
        raw = trend.columns(sites, centre)
        self.origin, self.basis, self.verdict = np.zeros(0), np.zeros((0, 0)), FINE
        terms = dict(enumerate(trend.terms, len(raw) - len(sites.drifts)))
        levels = [row for row, (_, level) in terms.items() if level is not None]
        self.absent = {row: terms[row] for row in levels if not raw[row].any()}
        if not len(raw):
            return
        self.origin, variances = moments(raw)
        # The constant is the mean of each factor's first level.
        first = {terms[row][0]: row for row in reversed(levels) if row not in self.absent}
        idle = [*self.absent, *first.values()]
        variances[idle] = 0
        varies = np.sqrt(variances) > CONSTANT * np.abs(self.origin)
        scales = np.where(varies, 1 / np.sqrt(np.where(varies, variances, 1)), 0)
        flat = 2 if trend.linear and sites.dim > 1 else 0
        if flat:
            # The two horizontal axes share a unit, and so a scale.
            scales[:2] = varies[:2] / (np.sqrt(variances[:2].max()) or 1)
        standard = (raw - self.origin[:, None]) * scales[:, None]
        gram, kept = standard @ standard.T / len(sites), np.zeros((len(raw), 0))
        dropped, columns = [], np.eye(len(raw))
        if flat:
            columns[:2, :2] = np.linalg.eigh(gram[:2, :2])[1].T[::-1]
        for row, column in enumerate(columns):
            column = column - kept @ (kept.T @ gram @ column)
            if (left := column @ gram @ column) > (THIN**2 if row < flat else COLLINEAR) and kept.shape[
                1
            ] + 1 < len(sites):
                kept = np.column_stack([kept, column / np.sqrt(left)])
            elif row in terms and row not in idle:
                dropped.append("=".join(filter(None, terms[row])))
        self.basis = scales[:, None] * kept
        if dropped:
            self.verdict = Verdict(
                Status.COLLINEAR_DRIFT,
                f"The drift {', '.join(dropped)} is constant, or collinear with the rest of the trend, "
                "and was left out.",
            )

    @property
    def terms(self) -> int:
        """The number of columns, the constant included."""
        return 1 + self.basis.shape[1]

    def matrix(self, sites: Sites) -> Floats:
        """Return the columns at any sites: a row for each site."""
        matrix = np.ones((len(sites), self.terms))
        if self.terms > 1:
            matrix[:, 1:] = (self.trend.columns(sites, self.centre).T - self.origin) @ self.basis
        return np.pad(matrix, ((0, 0), (0, self.spare))) if self.spare else matrix

    def unseen(self, sites: Sites) -> np.ndarray:
        """Return where sites have a level of a factor that none of the data have."""
        rows = np.array(list(self.absent), int) - len(self.origin)
        return (sites.drifts[rows] > 0).any(axis=0)

    def judge(self, targets: Sites) -> Verdict:
        """Count the targets whose mean the data cannot tell."""
        if not self.absent or not (count := np.count_nonzero(self.unseen(targets))):
            return FINE
        wanted = [
            term for row, term in self.absent.items() if (targets.drifts[row - len(self.origin)] > 0).any()
        ]
        levels = ", ".join(f"{name}={level}" for name, level in wanted)
        return Verdict(
            Status.UNSEEN_LEVEL,
            f"A level with no valid data ({levels}) gives NaN at {count:,} of the places.",
        )

    def detrend(self, sample_sites: Sites, values: Floats, threads: int = 1) -> tuple[Floats, Floats]:
        """Return the least-squares coefficients (terms x replicates), and the residuals."""
        coefficients = np.zeros((self.terms, len(values)))
        coefficients[0] = moments(values, threads)[0]
        residuals = values - coefficients[0][:, None]
        if self.terms > 1:
            matrix = self.matrix(sample_sites)
            slopes = np.linalg.solve(matrix.T @ matrix, (residuals @ matrix).T)
            residuals -= slopes.T @ matrix.T
            coefficients += slopes
        return coefficients, residuals

    def in_own_units(self, coefficients: Floats) -> Floats:
        """Return the intercept, and a slope for each row of `Trend.columns`."""
        slopes = self.basis @ coefficients[1:]
        intercept = coefficients[0] - slopes @ self.origin
        slopes[list(self.absent)] = np.nan
        return np.concatenate([[intercept], slopes])
