# The variogram of the Spartan model with eta0 = xi = 1:
#   gamma(h) = c_d * integral from 0 to X of u^(d-1) (1 - wave(u h)) / (1 + eta1 u^2 + u^4) du,  X = kc xi.
from libc.math cimport INFINITY

include "bessel.pxi"

cdef enum:
    GAUSS = 16
    LAGUERRE = 8
    # Nodes in u^2 that interpolate the wave to rounding while X h stays below RULE_PHASE.
    RULE = 40
    MOMENTS = 20

# By X h: a power series up to the first, the interpolation rule up to the second, then a contour.
cdef double SERIES_PHASE = 5, RULE_PHASE = LONGEST_PHASE
# The contour starts at X, and needs the poles this many radians away from there.
cdef double CONTOUR_CLEARANCE = 30
# A Gauss panel spans at most this many radians.
cdef double PANEL_PHASE = 14
# The two real roots cancel just above eta1 = 2; within this distance the variogram is linear in eta1.
cdef double DOUBLE_ROOT = 1e-6

cdef double GAUSS_NODES[GAUSS]
cdef double GAUSS_WEIGHTS[GAUSS]
cdef double LAGUERRE_NODES[LAGUERRE]
cdef double LAGUERRE_WEIGHTS[LAGUERRE]
cdef double RULE_NODES[RULE]
cdef double RULE_COSINES[RULE][RULE]
GAUSS_NODES = np.polynomial.legendre.leggauss(GAUSS)[0]
GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(GAUSS)[1]
LAGUERRE_NODES = np.polynomial.laguerre.laggauss(LAGUERRE)[0]
LAGUERRE_WEIGHTS = np.polynomial.laguerre.laggauss(LAGUERRE)[1]
_angles = (np.arange(RULE) + 0.5) * np.pi / RULE
RULE_NODES = np.cos(_angles / 2)
RULE_COSINES = np.cos(np.outer(_angles, np.arange(RULE)))


cdef struct Spectrum:
    int dim
    double eta1, cutoff, constant, variance
    double complex pole     # of the integrand: the one nearest to the positive real axis
    double rule[RULE]       # weights of (1 - wave(u h)) / (u / X)^2 at u = X * RULE_NODES
    double series[MOMENTS]  # coefficients of (X h)^2, (X h)^4, ...
    bint wide               # the poles lie far inside the band, so the variance beyond it is small ...
    double beyond           # ... and this is it


cdef double unbounded_variance(int dim, double eta1) noexcept nogil:
    cdef double gap = sqrt(fabs(eta1 - 2) * (eta1 + 2))
    if dim != 2:
        return 1 / ((2 if dim == 1 else 4 * M_PI) * sqrt(eta1 + 2))
    if eta1 < 2:
        return atan2(gap, eta1) / (2 * M_PI * gap)
    if eta1 - 2 < DOUBLE_ROOT:
        return (1 - (eta1 - 2) / 6 + (eta1 - 2) ** 2 / 30) / (4 * M_PI)
    return log((eta1 + gap) / 2) / (2 * M_PI * gap)


cdef inline number root_term(int dim, number w, double h, bint far) noexcept nogil:
    """Return one root's share of the variogram; if `far`, of the covariance."""
    cdef number z = h * w
    if far and dim == 2:
        return exponential(-z) * scaled_k0(z) / (2 * M_PI)
    if dim == 2:
        return k0_remainder(z) / (2 * M_PI)
    z = exponential(-z) if far else exp_remainder(z)
    return z / (2 * w) if dim == 1 else z / (4 * M_PI * h)


cdef double unbounded_variogram(int dim, double eta1, double h) noexcept nogil:
    cdef double gap, w, share, difference
    cdef double complex root
    cdef bint far
    if eta1 > 2 and eta1 < 2 + DOUBLE_ROOT:
        share = (eta1 - 2) / DOUBLE_ROOT
        return ((1 - share) * unbounded_variogram(dim, 2, h)
                + share * unbounded_variogram(dim, 2 + DOUBLE_ROOT, h))
    if eta1 > 2:
        gap = sqrt((eta1 - 2) * (eta1 + 2))
        w = sqrt((eta1 + gap) / 2)
        far = h / w > SERIES_LIMIT
        difference = root_term(dim, w, h, far) - root_term(dim, 1 / w, h, far)
    else:
        # The roots are conjugate, and an imaginary part does not cancel however small it is.
        root = sqrt(2 + eta1) / 2 + 1j * max(sqrt(2 - eta1) / 2, 1e-9)
        gap = 4 * root.real * root.imag
        far = h > SERIES_LIMIT
        difference = 2 * root_term(dim, root, h, far).imag
    return difference / gap + (unbounded_variance(dim, eta1) if far else 0)


cdef inline number density(const Spectrum* s, number u) noexcept nogil:
    # This form of the denominator keeps its digits at the peak as eta1 nears -2.
    cdef number bend = (u - 1) * (u + 1)
    cdef number measure = 1 if s.dim == 1 else u if s.dim == 2 else u * u
    return s.constant * measure / (bend * bend + (s.eta1 + 2) * u * u)


cdef double integrate(const Spectrum* s, double low, double high, double h, double* chebyshev) noexcept nogil:
    """Integrate by Gauss panels that shrink towards the pole: the variogram at h, or, with `chebyshev`,
    the variance and into it the Chebyshev moments of u^2 times the density."""
    cdef double middle = (low + high) / 2, half = (high - low) / 2, total = 0
    cdef double[GAUSS] x, older, newer
    cdef double u, weight, moment
    cdef int i, n
    if (size(s.pole - middle) < 1.6 * half or 2 * half * h > PANEL_PHASE) and half > 1e-15 * middle:
        return integrate(s, low, middle, h, chebyshev) + integrate(s, middle, high, h, chebyshev)
    for i in range(GAUSS):
        u = middle + half * GAUSS_NODES[i]
        weight = half * GAUSS_WEIGHTS[i] * density(s, u)
        total += weight if chebyshev else weight * wave_deficit(s.dim, u * h)
        x[i] = 2 * (u / s.cutoff) ** 2 - 1
        older[i] = weight * (u / s.cutoff) ** 2
        newer[i] = older[i] * x[i]
    for n in range(RULE if chebyshev else 0):
        moment = 0
        for i in range(GAUSS):
            moment += older[i]
            older[i], newer[i] = newer[i], 2 * x[i] * newer[i] - older[i]
        chebyshev[n] += moment
    return total


cdef void find_pole(Spectrum* s, int dim, double eta1, double cutoff) noexcept nogil:
    """Start a spectrum. With an infinite cutoff, it needs nothing more."""
    cdef double t
    # The dimension is an index into tables.
    s.dim, s.eta1, s.cutoff = min(max(dim, 1), 3), eta1, cutoff
    s.constant = 1 / (M_PI if dim == 1 else 2 * M_PI if dim == 2 else 2 * M_PI * M_PI)
    if fabs(eta1) < 2:
        s.pole = sqrt(2 - eta1) / 2 + 1j * sqrt(2 + eta1) / 2
    else:
        t = sqrt(2 / (fabs(eta1) + sqrt((eta1 - 2) * (eta1 + 2))))
        s.pole = 1j * t if eta1 > 0 else t
    # A cutoff this far out changes nothing that a double can hold.
    if cutoff * size(s.pole) > 1e17:
        s.cutoff, s.variance = INFINITY, unbounded_variance(dim, eta1)


cdef void find_tail(Spectrum* s) noexcept nogil:
    cdef double t
    cdef int i
    s.wide, s.beyond = s.cutoff * size(s.pole) > 2, 0
    for i in range(GAUSS if s.wide else 0):
        t = (1 + GAUSS_NODES[i]) / 2
        s.beyond += GAUSS_WEIGHTS[i] / 2 * density(s, s.cutoff / t) * s.cutoff / (t * t)


cdef void prepare(Spectrum* s, int dim, double eta1, double cutoff) noexcept nogil:
    cdef double chebyshev[RULE]
    cdef double weight, coefficient = -1
    cdef int i, n
    find_pole(s, dim, eta1, cutoff)
    if s.cutoff == INFINITY:
        return
    for n in range(RULE):
        chebyshev[n] = 0
    s.variance = integrate(s, 0, cutoff, RULE_PHASE / cutoff, chebyshev)
    for n in range(MOMENTS):
        s.series[n] = 0
    for i in range(RULE):
        weight = chebyshev[0] / RULE
        for n in range(1, RULE):
            weight += chebyshev[n] * RULE_COSINES[i][n] * (2.0 / RULE)
        s.rule[i] = weight
        for n in range(MOMENTS):
            s.series[n] += weight
            weight *= RULE_NODES[i] ** 2
    for n in range(MOMENTS):
        coefficient *= wave_term(dim, n + 1)
        s.series[n] *= coefficient
    find_tail(s)


cdef double power_series(const Spectrum* s, double phase) noexcept nogil:
    """Sum the variogram's series in the phase X h."""
    cdef double total = 0
    cdef int n
    for n in range(MOMENTS - 1, -1, -1):
        total = (total + s.series[n]) * phase * phase
    return total


cdef double edge_ripple(const Spectrum* s, double h) noexcept nogil:
    """Integrate the density times the outgoing wave from X straight up, where the wave decays."""
    cdef double complex u, wave, total = 0
    cdef int i
    for i in range(LAGUERRE):
        u = s.cutoff + 1j * (LAGUERRE_NODES[i] / h)
        if s.dim == 1:
            wave = 1j
        elif s.dim == 2:
            wave = (2 / M_PI) * scaled_k0(-1j * u * h)
        else:
            wave = 1 / (u * h)
        total = total + LAGUERRE_WEIGHTS[i] * density(s, u) * wave
    wave = 1j * (s.cutoff * h)
    return (total * exponential(wave)).real / h


cdef double variogram(const Spectrum* s, double h) noexcept nogil:
    cdef double total = 0, phase = s.cutoff * h
    cdef int i
    if not h >= 1e-140:
        return h - h
    if h > 1e140:
        return s.variance
    if s.cutoff == INFINITY:
        return unbounded_variogram(s.dim, s.eta1, h)
    if phase <= SERIES_PHASE:
        return power_series(s, phase)
    if phase <= RULE_PHASE:
        for i in range(RULE):
            total += s.rule[i] * look_up(&DEFICIT_OVER_SQUARE, s.dim, phase * RULE_NODES[i])
        return total * phase * phase
    if size(s.pole - s.cutoff) * h < CONTOUR_CLEARANCE:
        return integrate(s, 0, s.cutoff, h, NULL)
    if s.pole.real >= s.cutoff:
        return s.variance + edge_ripple(s, h)
    total = s.beyond if s.wide else unbounded_variance(s.dim, s.eta1) - s.variance
    return unbounded_variogram(s.dim, s.eta1, h) - total + edge_ripple(s, h)
