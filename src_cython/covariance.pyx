"""The Spartan covariance with eta0 = xi = 1: its table, its constraints, and their match to a sample's."""
from libc.string cimport memcpy

from tree cimport require

include "variogram.pxi"
include "table.pxi"
include "constraints.pxi"
include "matching.pxi"

# The correlation at the range.
cdef double PRACTICAL = 0.05


cdef double range_of(const Spectrum* s) noexcept nogil:
    """Walk out in steps too short to pass over a hole effect, then close in by the Illinois method."""
    cdef double goal = (1 - PRACTICAL) * s.variance, far = max(1 / s.cutoff, sqrt(max(s.eta1, 1)))
    cdef double near, below, above = variogram(s, far) - goal, lag, excess
    while above >= 0 and far:
        far /= 2
        above = variogram(s, far) - goal
    near, below = far, above
    while above < 0:
        near, below, far = far, above, 1.4 * far
        above = variogram(s, far) - goal
    for _ in range(100):
        lag = far - above * (far - near) / (above - below)
        if not fabs(lag - far) > 1e-12 * far:
            break
        excess = variogram(s, lag) - goal
        near, below = (far, above) if excess * above < 0 else (near, below / 2)
        far, above = lag, excess
    return far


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


def practical_range(int dim, double eta1, double cutoff):
    """Return the lag at which the correlation first falls to 0.05."""
    cdef Spectrum s
    prepare(&s, dim, eta1, cutoff)
    return range_of(&s)


def constraints(int dim, double eta1, double cutoff, double step):
    """Return E[S0], phi1 and phi2."""
    require(1 <= dim <= 3, "the space")
    cdef Constraints model = stochastic_constraints(dim, eta1, cutoff, step)
    return model.S0, model.phi1, model.phi2


def distance(int dim, double eta1, double cutoff, double step, double beta, double S0, double phi1,
             double phi2):
    """Return the distance Phi between a model and these sample constraints."""
    require(1 <= dim <= 3, "the space")
    return Phi(dim, stochastic_constraints(dim, eta1, cutoff, step), Constraints(S0, phi1, phi2), beta)


def match(int dim, double a, double beta, const double[::1] fixed, const double[:, ::1] samples,
          int max_evaluations, double[:, ::1] out):
    """Minimise Phi for each row of `samples`, which holds S0, phi1 and phi2 at the step a.

    `fixed` holds eta1, xi and kc, or NaN for those that are free. A row of `out` gets those three, Phi,
    whether the search converged, the variance for eta0 = 1, and the range.
    """
    cdef Search search
    cdef Spectrum s
    cdef Py_ssize_t row
    cdef double* found
    require(1 <= dim <= 3 and fixed.shape[0] == samples.shape[1] == 3 and out.shape[0] == samples.shape[0]
            and out.shape[1] == 7, "fixed, samples and out")
    search.dim, search.a, search.beta, search.fixed = dim, a, beta, &fixed[0]
    with nogil:
        for row in range(samples.shape[0]):
            search.sample = Constraints(samples[row, 0], samples[row, 1], samples[row, 2])
            found = &out[row, 0]
            found[4] = minimise(&search, max_evaluations, found)
            found[5] = found[6] = NAN
            if found[3] < IMPERMISSIBLE:
                prepare(&s, dim, found[0], found[1] * found[2])
                found[5], found[6] = s.variance, found[1] * range_of(&s)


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
