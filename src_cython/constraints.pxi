# The model's stochastic constraints (the paper's equations 11, 14 and 15), with eta0 = xi = 1.
# Each is a Bessel integral of the spectrum up to X = kc xi, at the step a:
#   E[S0] = c_d * integral of u^(d-1) / Pi(u^2) du,           Pi(v) = 1 + eta1 v + v^2,
#   phi1  = c_d * integral of u^(d-1) / Pi(u^2) F1(u a) du,   F1(t) = c1 D(t),
#   phi2  = c_d * integral of u^(d-1) / Pi(u^2) F2(u a) du,   F2(t) = c2 D(t) - c3 D(sqrt 2 t) - c1 D(2 t),
# where D(t) = 1 - Gamma(d/2) (2/t)^(d/2-1) J_(d/2-1)(t), c1 = 2d, c2 = 8d^2 and c3 = 4d(d-1).
# F1 and F2 depend on no parameter, so they are tabulated once, and a search calls no Bessel function.


cdef struct Constraints:
    double S0, phi1, phi2


cdef inline double curvature(int dim, double one, double diagonal, double two) noexcept nogil:
    """Combine a variogram's values at a, sqrt 2 a and 2 a."""
    return 8 * dim * dim * one - 4 * dim * (dim - 1) * diagonal - 2 * dim * two


cdef double f2_over_fourth(int dim, double t) noexcept nogil:
    """Return F2(t) / t^4. The terms in t^2 cancel, so the series leaves them out and keeps its digits."""
    cdef double total = 0, term = -t * t * wave_term(dim, 1), doubled = 2
    cdef int n
    if t > 2:
        total = curvature(dim, wave_deficit(dim, t), wave_deficit(dim, sqrt(2) * t), wave_deficit(dim, 2 * t))
    for n in range(2, MOMENTS if t <= 2 else 0):
        term *= t * t * wave_term(dim, n)
        doubled *= 2
        total += term * curvature(dim, 1, doubled, doubled * doubled)
    return total / (t * t * t * t)


cdef Piecewise F2_OVER_FOURTH
approximate(&F2_OVER_FOURTH, f2_over_fourth)


cdef void add_integrals(const Spectrum* s, double low, double high, double a,
                        Constraints* sums) noexcept nogil:
    """Add the three integrals from `low` to `high`, by Gauss panels that shrink towards the pole."""
    cdef double middle = (low + high) / 2, half = (high - low) / 2, u, t, weight
    cdef double S0 = 0, phi1 = 0, phi2 = 0
    cdef int i
    if (size(s.pole - middle) < 1.6 * half or 4 * half * a > PANEL_PHASE) and half > 1e-15 * middle:
        add_integrals(s, low, middle, a, sums)
        add_integrals(s, middle, high, a, sums)
        return
    for i in range(GAUSS):
        u = middle + half * GAUSS_NODES[i]
        weight, t = GAUSS_WEIGHTS[i] * density(s, u), u * a
        S0 += weight
        weight *= t * t
        phi1 += weight * look_up(&DEFICIT_OVER_SQUARE, s.dim, t)
        phi2 += weight * (t * t) * look_up(&F2_OVER_FOURTH, s.dim, t)
    sums.S0 += half * S0
    sums.phi1 += half * 2 * s.dim * phi1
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
