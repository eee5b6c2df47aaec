"""Kriging with every point at once.

With the trend's columns F and its generalised least-squares coefficients β:

    mean = f' β + c' C⁻¹ (y − F β)
    variance = c₀ − c' C⁻¹ c + g' (F' C⁻¹ F)⁻¹ g,  where g = f − F' C⁻¹ c
"""

import numpy as np

from spartan.core.model.covariance import Covariance, Tabulated
from spartan.core.model.spectrum import Spectrum
from spartan.core.runtime.arrays import Floats
from spartan.core.runtime.lapack import factorise, inverted
from spartan.core.space.geometry import EARTH_RADIUS, Metric
from spartan.core.space.ordering import label_points
from spartan.core.status import Hopeless, Status

# "all" holds one matrix of the points squared: 1.8 GB here.
MAX_GLOBAL_POINTS = 15_000
# Where rounding spoils a factorisation, the nugget grows a hundredfold at a time, up to this share.
LARGEST_JITTER = 1e-5
# The triangular product runs in this many panels, which skips most of its zeros.
PANELS = 4
# A model on the sphere is checked on this many points, unless the data span less than this angle.
CHECK_POINTS, FLAT_ANGLE = 600, 0.02


def cholesky(table: Tabulated, points: Floats) -> Floats:
    """Return the lower factor of the covariance matrix with its noise."""
    jitter = 0.0
    while jitter <= LARGEST_JITTER:
        if (factor := factorise(table.among(points, jitter=jitter))) is not None:
            return factor
        jitter = max(100 * jitter, 1e-11)
    raise indefinite()


def indefinite() -> Hopeless:
    """Return the error for a covariance that is not one at these points."""
    return Hopeless(
        "The model is not positive definite at these locations. On the sphere a long range needs eta1 >= 0; "
        "otherwise, add a nugget.",
        Status.NOT_POSITIVE_DEFINITE,
    )


def holds_on_sphere(model: Spectrum, points: Floats) -> bool:
    """Say whether a plane's model, taken over chords, is a covariance on a fair sample of these points."""
    extent = np.ptp(points[:3, :: max(1, points.shape[1] // 10_000)], axis=1).max()
    # A spectrum that never rises is a mixture of uniform balls, and so a covariance in two more dimensions.
    if model.eta1 >= 0 or extent < FLAT_ANGLE * EARTH_RADIUS:
        return True
    if (n := points.shape[1]) > CHECK_POINTS:
        points = points.take(
            np.argpartition(label_points(points, n)[:n], CHECK_POINTS)[:CHECK_POINTS], axis=1
        )
    points = Metric.of(model, True).apply(points, points[:, 0])
    matrix = Covariance.of(model, len(points)).tabulate(np.ptp(points, axis=1)).among(points, 0.5, 1e-9)
    return factorise(matrix) is not None


class DenseKriging:
    """Universal kriging from one factorisation."""

    def __init__(
        self, table: Tabulated, points: Floats, drift: Floats, values: Floats, within: Floats | None = None
    ) -> None:
        """`within` are further rows of the drift and the values, with a unit noise and no field."""
        self.table, self.points = table, points
        self.whitener = inverted(cholesky(table, points))
        whitened, terms = self.whitener @ np.hstack([drift, values]), drift.shape[1]
        whitened = whitened if within is None else np.vstack([whitened, within])
        basis, self.triangle = np.linalg.qr(whitened[:, :terms])
        self.basis, projection = basis[: len(drift)], basis.T @ whitened[:, terms:]
        self.coefficients = np.linalg.solve(self.triangle, projection)
        self.residuals = whitened[: len(drift), terms:] - self.basis @ projection
        self.unmix = np.linalg.inv(self.triangle)

    def predict(self, targets: Floats, drift: Floats) -> tuple[Floats, Floats]:
        """Return the mean (targets x replicates) and the variance of the field."""
        solved = self.table.between(targets, self.points)
        edges = [panel * solved.shape[1] // PANELS for panel in range(PANELS + 1)]
        for begin, end in zip(edges[-2::-1], edges[:0:-1], strict=True):
            solved[:, begin:end] = solved[:, :end] @ self.whitener[begin:end, :end].T
        gap = drift @ self.unmix - solved @ self.basis
        left = np.maximum(self.table.covariance.variance(targets) - np.einsum("ij,ij->i", solved, solved), 0)
        variance = left + np.einsum("ij,ij->i", gap, gap)
        return drift @ self.coefficients + solved @ self.residuals, variance

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Return each datum minus its prediction from the others, and the variance of that difference."""
        own = np.einsum("ij,ij->j", self.whitener, self.whitener)
        precision = own - ((self.basis.T @ self.whitener) ** 2).sum(axis=0)
        # A point that alone sets a term of the trend cannot be predicted without itself.
        precision = np.where(precision > 1e-12 * own, precision, np.nan)
        return self.whitener.T @ self.residuals / precision[:, None], 1 / precision
