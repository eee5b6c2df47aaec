# Special functions for the covariance. K0 is written out because it fills every table of a fit, and
# because SciPy's complex version returns NaN at large arguments.
from libc.math cimport M_PI, atan2, cos, exp, fabs, hypot, log, sin, sqrt


cdef extern from "<math.h>" nogil:
    double j0(double)


ctypedef fused number:
    double
    double complex

cdef double EULER = 0.5772156649015329
# K0 comes from its power series up to the first size, and from its asymptotic series beyond the second.
cdef double SERIES_LIMIT = 3, ASYMPTOTIC_LIMIT = 20
# Between them, a trapezoid rule with this step is exact to rounding anywhere in the right half plane.
cdef double TRAPEZOID_STEP = 0.31

cdef double TRAPEZOID[20]
cdef double RECIPROCAL[40]
for _n in range(20):
    TRAPEZOID[_n] = (2 if _n else 1) * TRAPEZOID_STEP * exp(-(_n * TRAPEZOID_STEP) ** 2)
for _n in range(1, 40):
    RECIPROCAL[_n] = 1.0 / _n


cdef inline double size(number z) noexcept nogil:
    if number is double:
        return fabs(z)
    else:
        return sqrt(z.real * z.real + z.imag * z.imag)


cdef inline number exponential(number z) noexcept nogil:
    if number is double:
        return exp(z)
    else:
        return exp(z.real) * (cos(z.imag) + 1j * sin(z.imag))


cdef inline number logarithm(number z) noexcept nogil:
    if number is double:
        return log(z)
    else:
        return log(hypot(z.real, z.imag)) + 1j * atan2(z.imag, z.real)


cdef inline number inverse_root(number z) noexcept nogil:
    """Return 1 / sqrt(z) in the right half plane."""
    cdef double modulus = size(z), scale
    if number is double:
        return 1 / sqrt(z)
    else:
        scale = 1 / (modulus * sqrt(2 * (modulus + z.real)))
        return (modulus + z.real) * scale - 1j * (z.imag * scale)


cdef number scaled_k0(number z) noexcept nogil:
    """Return exp(z) K0(z), the integral of 2 exp(-t^2) / sqrt(2z + t^2), beyond SERIES_LIMIT."""
    cdef number total = 0, step
    cdef int n
    if size(z) < ASYMPTOTIC_LIMIT:
        for n in range(20):
            total = total + TRAPEZOID[n] * inverse_root(2 * z + (n * TRAPEZOID_STEP) ** 2)
        return total
    step = -0.125 / z
    for n in range(16 if size(z) < 100 else 8, 0, -1):
        total = (total + 1) * step * ((2 * n - 1) * (2 * n - 1) * RECIPROCAL[n])
    return (total + 1) * sqrt(M_PI / 2) * inverse_root(z)


cdef number k0_remainder(number z) noexcept nogil:
    """Return K0(z) + ln(z / 2) + Euler's constant, which vanishes at 0."""
    cdef number shift = logarithm(0.5 * z) + EULER, quarter = 0.25 * z * z, term = 1, total = 0
    cdef double harmonic = 0, bound = 1, growth = size(quarter)
    cdef int n
    if growth > SERIES_LIMIT ** 2 / 4:
        return shift + exponential(-z) * scaled_k0(z)
    for n in range(1, 39):
        term = term * quarter * RECIPROCAL[n] ** 2
        harmonic += RECIPROCAL[n]
        total = total + term * (harmonic - shift)
        bound *= growth * RECIPROCAL[n + 1] ** 2
        if bound < 1e-17:
            break
    return total


cdef number exp_remainder(number z) noexcept nogil:
    """Return exp(-z) - 1 + z."""
    cdef number total = 1
    cdef double modulus = size(z)
    cdef int n
    if modulus > 0.5:
        return exponential(-z) - 1 + z
    for n in range(16 if modulus > 1e-3 else 7, 2, -1):
        total = 1 - total * z * RECIPROCAL[n]
    return 0.5 * z * z * total


cdef inline double wave_term(int dim, int n) noexcept nogil:
    """Return the ratio of the n-th to the (n - 1)-th Taylor coefficient of the radial wave, in z^2."""
    return -1.0 / (2 * n * (2 * n + dim - 2))


cdef double wave_deficit(int dim, double z) noexcept nogil:
    """Return 1 minus the radial wave: cos z, J0(z) or sin(z) / z."""
    cdef double total = 0
    cdef int n
    if z < 0.25:
        for n in range(6, 0, -1):
            total = (total + 1) * z * z * wave_term(dim, n)
        return -total
    return 1 - (cos(z) if dim == 1 else j0(z) if dim == 2 else sin(z) / z)
