# The model's stochastic constraints (the paper's equations 11, 14 and 15), with eta0 = xi = 1.
# Each is a Bessel integral of the spectrum up to X = kc xi, at the step a:
#   E[S0] = c_d * integral of u^(d-1) / Pi(u^2) du,           Pi(v) = 1 + eta1 v + v^2,
#   phi1  = c_d * integral of u^(d-1) / Pi(u^2) F1(u a) du,   F1(t) = c1 D(t),
#   phi2  = c_d * integral of u^(d-1) / Pi(u^2) F2(u a) du,   F2(t) = c2 D(t) - c3 D(sqrt 2 t) - c1 D(2 t),
# where D(t) = 1 - Gamma(d/2) (2/t)^(d/2-1) J_(d/2-1)(t), c1 = 2d, c2 = 8d^2 and c3 = 4d(d-1).
# F1 and F2 depend on no parameter, so they are tabulated once, and a search calls no Bessel function.

cdef enum:
    # F1 / t^2 and F2 / t^4 are polynomials of so many terms, on pieces of this many to the radian ...
    TERMS = 8
    PIECES_PER_RADIAN = 8
    # ... up to RULE_PHASE, and one more for rounding.
    PIECES = 40 * 8 + 1

cdef double FILTERS[3][PIECES][TERMS][2]


cdef struct Constraints:
    double S0, phi1, phi2


cdef inline double curvature(int dim, double one, double diagonal, double two) noexcept nogil:
    """Combine a variogram's values at a, sqrt 2 a and 2 a."""
    return 8 * dim * dim * one - 4 * dim * (dim - 1) * diagonal - 2 * dim * two


cdef double curvature_filter(int dim, double t) noexcept nogil:
    """Return F2(t). Its terms in t^2 cancel exactly, so the series leaves them out and keeps its digits."""
    cdef double total = 0, term = -t * t * wave_term(dim, 1), doubled = 2
    cdef int n
    if t > 2:
        return curvature(dim, wave_deficit(dim, t), wave_deficit(dim, sqrt(2) * t), wave_deficit(dim, 2 * t))
    for n in range(2, MOMENTS):
        term *= t * t * wave_term(dim, n)
        doubled *= 2
        total += term * curvature(dim, 1, doubled, doubled * doubled)
    return total


cdef void tabulate_filters(const double[::1] nodes, const double[:, ::1] to_powers) noexcept:
    cdef double values[TERMS][2]
    cdef double t
    cdef int dim, piece, i, n, which
    for dim in range(1, 4):
        for piece in range(PIECES):
            for i in range(TERMS):
                t = (piece + 0.5 + nodes[i]) / PIECES_PER_RADIAN
                values[i][0] = 2 * dim * wave_deficit(dim, t) / (t * t)
                values[i][1] = curvature_filter(dim, t) / (t * t * t * t)
            for which in range(2):
                FILTERS[dim - 1][piece][0][which] = values[0][which]
                for n in range(TERMS):
                    for i in range(1, TERMS):
                        FILTERS[dim - 1][piece][n][which] += (
                            to_powers[n, i] * (values[i][which] - values[0][which]))


_nodes = np.polynomial.chebyshev.chebpts1(TERMS) / 2
tabulate_filters(_nodes, np.linalg.inv(np.vander(_nodes, increasing=True)))


cdef void add_integrals(const Spectrum* s, double low, double high, double a,
                        Constraints* sums) noexcept nogil:
    """Add the three integrals from `low` to `high`, by Gauss panels that shrink towards the pole."""
    cdef double middle = (low + high) / 2, half = (high - low) / 2, u, t, x, square, weight
    cdef double S0 = 0, phi1 = 0, phi2 = 0
    cdef double[2] F
    cdef const double* c
    cdef int i, k, piece
    if (size(s.pole - middle) < 1.6 * half or 4 * half * a > PANEL_PHASE) and half > 1e-15 * middle:
        add_integrals(s, low, middle, a, sums)
        add_integrals(s, middle, high, a, sums)
        return
    for i in range(GAUSS):
        u = middle + half * GAUSS_NODES[i]
        weight, t = GAUSS_WEIGHTS[i] * density(s, u), u * a
        piece = <int> (t * PIECES_PER_RADIAN)
        x, c = t * PIECES_PER_RADIAN - piece - 0.5, FILTERS[s.dim - 1][piece][0]
        square = x * x
        for k in range(2):
            F[k] = (c[k] + x * c[2 + k] + square * (c[4 + k] + x * c[6 + k])
                    + square * square * (c[8 + k] + x * c[10 + k] + square * (c[12 + k] + x * c[14 + k])))
        S0 += weight
        weight *= t * t
        phi1 += weight * F[0]
        phi2 += weight * (t * t) * F[1]
    sums.S0 += half * S0
    sums.phi1 += half * phi1
    sums.phi2 += half * phi2


cdef Constraints stochastic_constraints(int dim, double eta1, double cutoff, double a) noexcept nogil:
    cdef Constraints model = Constraints(0, 0, 0)
    cdef Spectrum s
    cdef double one
    find_pole(&s, dim, eta1, cutoff)
    if 0 <= s.cutoff * a <= RULE_PHASE:
        add_integrals(&s, 0, cutoff, a, &model)
        return model
    # Beyond the tables, the variogram is the closed form with no cutoff, less the tail that is cut off.
    if s.cutoff < INFINITY:
        find_tail(&s)
        if not s.wide:
            add_integrals(&s, 0, cutoff, 0, &model)
        s.variance = unbounded_variance(dim, eta1) - s.beyond if s.wide else model.S0
    one = variogram(&s, a)
    return Constraints(s.variance, 2 * dim * one,
                       curvature(dim, one, variogram(&s, sqrt(2) * a), variogram(&s, 2 * a)))
