# Special functions for the covariance. K0 is written out because it fills every table of a fit, and
# because SciPy's complex version returns NaN at large arguments.
from libc.math cimport M_PI, atan2, cos, exp, fabs, hypot, log, sin, sqrt

import numpy as np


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
    cdef number[20] terms
    cdef int n
    if size(z) < ASYMPTOTIC_LIMIT:
        # Apart from their sum, the terms can be found in vectors.
        for n in range(20):
            terms[n] = inverse_root(2 * z + (n * TRAPEZOID_STEP) ** 2)
        for n in range(20):
            total = total + TRAPEZOID[n] * terms[n]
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
    if z < 1:
        for n in range(10, 0, -1):
            total = (total + 1) * z * z * wave_term(dim, n)
        return -total
    return 1 - (cos(z) if dim == 1 else j0(z) if dim == 2 else sin(z) / z)


# Functions of the phase t that are needed thousands of times are polynomials, on pieces of a radian.
cdef enum:
    TERMS = 8
    PIECES_PER_RADIAN = 8
    # The pieces reach this phase, and one more allows for rounding.
    LONGEST_PHASE = 40
    PIECES = LONGEST_PHASE * PIECES_PER_RADIAN + 1

ctypedef double (*Smooth)(int dim, double t) noexcept nogil


cdef struct Piecewise:
    double coefficients[3][PIECES][TERMS]  # for each dimension


cdef void approximate(Piecewise* table, Smooth function):
    cdef const double[::1] nodes = np.polynomial.chebyshev.chebpts1(TERMS) / 2
    cdef const double[:, :] to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    cdef double[TERMS] values
    cdef double* c
    cdef int dim, piece, i, n
    for dim in range(1, 4):
        for piece in range(PIECES):
            c = table.coefficients[dim - 1][piece]
            for i in range(TERMS):
                values[i] = function(dim, (piece + 0.5 + nodes[i]) / PIECES_PER_RADIAN)
            for n in range(TERMS):
                c[n] = 0 if n else values[0]
                for i in range(1, TERMS):
                    c[n] += to_powers[n, i] * (values[i] - values[0])


cdef inline double look_up(const Piecewise* table, int dim, double t) noexcept nogil:
    cdef int piece = <int> (t * PIECES_PER_RADIAN)
    cdef const double* c = table.coefficients[dim - 1][piece]
    cdef double x = t * PIECES_PER_RADIAN - piece - 0.5, square = x * x
    return (c[0] + x * c[1] + square * (c[2] + x * c[3])
            + square * square * (c[4] + x * c[5] + square * (c[6] + x * c[7])))


cdef double deficit_over_square(int dim, double t) noexcept nogil:
    return wave_deficit(dim, t) / (t * t)


cdef Piecewise DEFICIT_OVER_SQUARE
approximate(&DEFICIT_OVER_SQUARE, deficit_over_square)
