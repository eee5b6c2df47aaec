"""The Spartan covariance with eta0 = xi = 1, and its table."""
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
