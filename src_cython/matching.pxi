# The paper's inference (its section 7): the distance Phi between the model's constraints and the sample's,
# and its minimum over eta1, log(xi / a) and log(kc a) by the simplex method of Nelder and Mead (1965).
from libc.math cimport NAN, isnan, pow

# The search keeps xi and 1 / kc within e^this of the step, and eta1 below the next figure.
cdef double LOG_RANGE = 12, LARGEST_ETA1 = 1e8
# The first simplex reaches this far along each parameter.
cdef double SIMPLEX = 0.25
# Phi often falls along an endless valley, so only its spread over the simplex decides when to stop.
cdef double SPREAD = 1e-12
# The value of Phi where the spectrum is not positive.
cdef double IMPERMISSIBLE = 1e300


cdef struct Search:
    int dim, evaluations
    double a, beta
    Constraints sample
    const double* fixed  # eta1, xi and kc; NaN for those that are free


cdef struct Vertex:
    double x[3]
    double value


cdef inline double mismatch(double ratio, double beta) noexcept nogil:
    cdef double gap = 1 - min(ratio if beta == 1 else pow(ratio, 1 / beta), 1e87)
    return gap * gap


cdef double Phi(int dim, Constraints model, Constraints sample, double beta) noexcept nogil:
    """Return equation 93. The third term is left out if the sample's curvature is not positive."""
    cdef double total, measure = 2 * M_PI if dim == 1 else 4 * M_PI if dim == 2 else 4 * M_PI * M_PI
    if not (sample.phi1 > 0 and model.phi1 > 0):
        return NAN
    total = mismatch(measure * model.S0, beta)
    total += mismatch(sample.S0 / sample.phi1 * model.phi1 / model.S0, beta)
    if sample.phi2 > 0:
        total += mismatch(sample.phi1 / sample.phi2 * max(model.phi2, 0) / model.phi1, beta)
    return total


cdef inline double largest_cutoff(double eta1) noexcept nogil:
    return INFINITY if eta1 > -2 else sqrt(2 / (sqrt(eta1 * eta1 - 4) - eta1))


cdef void decode(const Search* search, const double* x, double* theta) noexcept nogil:
    """Write eta1, xi and kc."""
    cdef int i
    theta[0] = min(x[0], LARGEST_ETA1)
    theta[1] = exp(min(max(x[1], -LOG_RANGE), LOG_RANGE)) * search.a
    theta[2] = exp(min(max(x[2], -LOG_RANGE), LOG_RANGE)) / search.a
    for i in range(3):
        if not isnan(search.fixed[i]):
            theta[i] = search.fixed[i]


cdef Vertex vertex(Search* search, const double* origin, const double* other, double share) noexcept nogil:
    """Evaluate Phi at this share of the way from `origin` to `other`."""
    cdef Vertex v
    cdef Constraints model
    cdef double[3] theta
    cdef int i
    for i in range(3):
        v.x[i] = (1 - share) * origin[i] + share * other[i]
    decode(search, v.x, theta)
    search.evaluations += 1
    v.value = IMPERMISSIBLE
    if theta[0] > -2 or theta[1] * theta[2] < 0.999 * largest_cutoff(theta[0]):
        model = stochastic_constraints(search.dim, theta[0], theta[1] * theta[2], search.a / theta[1])
        v.value = Phi(search.dim, model, search.sample, search.beta)
    if not v.value < IMPERMISSIBLE:
        v.value = IMPERMISSIBLE
    return v


cdef void start(const Search* search, double* x) noexcept nogil:
    """Start from eta1 = 1, xi = sqrt(S1 / S2) and kc = 2 pi / a, or from a band that a fixed eta1 permits."""
    cdef double[3] theta
    x[0], x[2] = 1, log(2 * M_PI)
    x[1] = log(search.sample.phi1 / search.sample.phi2) / 2 if search.sample.phi2 > 0 else 0
    decode(search, x, theta)
    if theta[0] <= -2:
        x[2 if isnan(search.fixed[2]) else 1] -= max(0, log(
            2 * theta[1] * theta[2] / largest_cutoff(theta[0])))


cdef void step(Search* search, Vertex* simplex, int n) noexcept nogil:
    """Reflect the worst vertex through the others' centre, then expand, contract or shrink."""
    cdef double[3] centre
    cdef Vertex worst = simplex[n], reflected, other
    cdef bint outside
    cdef int i, k
    for i in range(3):
        centre[i] = 0
        for k in range(n):
            centre[i] += simplex[k].x[i]
        centre[i] /= n
    simplex[n] = reflected = vertex(search, centre, worst.x, -1)
    if reflected.value < simplex[0].value:
        other = vertex(search, centre, worst.x, -2)
        if other.value < reflected.value:
            simplex[n] = other
    elif reflected.value >= simplex[n - 1].value:
        outside = reflected.value < worst.value
        simplex[n] = other = vertex(search, centre, worst.x, -0.5 if outside else 0.5)
        if other.value > reflected.value if outside else other.value >= worst.value:
            simplex[n] = worst
            for k in range(1, n + 1):
                simplex[k] = vertex(search, simplex[0].x, simplex[k].x, 0.5)


cdef bint minimise(Search* search, int max_evaluations, double* out) noexcept nogil:
    """Write eta1, xi, kc and Phi at the minimum, and say whether the search converged."""
    cdef Vertex simplex[4]
    cdef double[3] x
    cdef int i, k, n = 0
    search.evaluations = 0
    start(search, x)
    simplex[0] = vertex(search, x, x, 0)
    for i in range(3):
        if isnan(search.fixed[i]):
            n += 1
            x[i] += SIMPLEX
            simplex[n] = vertex(search, x, x, 0)
            x[i] = simplex[0].x[i]
    while True:
        for i in range(1, n + 1):
            k = i
            while k and simplex[k].value < simplex[k - 1].value:
                simplex[k], simplex[k - 1] = simplex[k - 1], simplex[k]
                k -= 1
        if simplex[n].value - simplex[0].value <= SPREAD or search.evaluations >= max_evaluations:
            break
        step(search, simplex, n)
    decode(search, simplex[0].x, out)
    out[3] = simplex[0].value
    return simplex[n].value - simplex[0].value <= SPREAD
