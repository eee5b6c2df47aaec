"""The Spartan covariance with eta0 = xi = 1, and its table."""
from libc.string cimport memcpy

from tree cimport require

include "variogram.pxi"
include "table.pxi"


def variance(int dim, double eta1, double cutoff):
    """Return the variance."""
    cdef Spectrum s
    prepare(&s, dim, eta1, cutoff)
    return s.variance


def fill_variogram(int dim, double eta1, double cutoff, const double[::1] lags, double[::1] out):
    """Write the variogram at each lag to `out`."""
    cdef Spectrum s
    cdef Py_ssize_t i
    require(lags.shape[0] == out.shape[0], "lags and out")
    with nogil:
        prepare(&s, dim, eta1, cutoff)
        for i in range(lags.shape[0]):
            out[i] = variogram(&s, lags[i])


def constraints(int dim, double eta1, double cutoff, double step):
    """Return E[S0], phi1 and phi2."""
    cdef Spectrum s
    cdef double[3] weights = [8 * dim * dim, -4 * dim * (dim - 1), -2 * dim]
    cdef double[3] lags = [step, sqrt(2) * step, 2 * step]
    cdef double phi2 = 0
    prepare(&s, dim, eta1, cutoff)
    for i in range(3):
        # The quadratic terms cancel exactly, so the series leaves them out and keeps its digits.
        if s.cutoff * lags[2] <= SERIES_PHASE:
            phi2 += weights[i] * power_series(&s, s.cutoff * lags[i], 1)
        else:
            phi2 += weights[i] * variogram(&s, lags[i])
    return s.variance, 2 * dim * variogram(&s, step), phi2


def build_table(int dim, double eta1, double cutoff, double longest, double tolerance, double slack,
                int max_piece_bits, bint derive):
    """Return the octaves and cubics of the correlation up to the lag `longest`, in units of xi.

    With `derive`, add its derivatives by log(eta1 + 2) and, if that is finite, by log(kc xi).
    """
    cdef Builder b
    cdef bint built
    octaves = np.empty((2, OCTAVES), dtype=np.int64)
    cdef int64_t[:, ::1] rows = octaves
    cdef double[:, :, ::1] copy
    b.tolerance, b.slack, b.cubics = tolerance, slack, NULL
    try:
        with nogil:
            built = tabulate(&b, dim, eta1, cutoff, longest, max_piece_bits, derive, &rows[0, 0])
        if not built:
            raise MemoryError
        copy = cubics = np.empty((b.segments, b.width, 4))
        memcpy(&copy[0, 0, 0], b.cubics, sizeof(double) * b.width * 4 * b.segments)
        return octaves, cubics
    finally:
        free(b.cubics)
