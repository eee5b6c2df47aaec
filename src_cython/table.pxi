# The correlation table: cubics in the squared lag s, as solver.h reads them.
#
# Each octave of s is cut into pieces, on which NODES Chebyshev points capture the variogram, and each
# piece into as many cubic segments as the tolerance asks. Octaves resolve s -> 0 at any roughness.
from libc.math cimport ldexp
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memset

cdef enum:
    NODES = 16
    MAX_WIDTH = 3
    MAX_SEGMENT_BITS = 10
    # Squared lags below 2^LOWEST are within rounding of 0 for any model; 2^HIGHEST keeps s^3 finite.
    LOWEST = -150
    HIGHEST = 200
    # As OCTAVE_COUNT in terms.h.
    OCTAVES = 4096

# The step of the forward differences by log(eta1 + 2) and log(kc xi).
cdef double SHAPE_STEP = 1e-4
# With this much slack, half the nodes capture a model that has no band limit.
cdef double FEW_NODES_SLACK = 1e-7


cdef struct Rule:
    int count
    double phase      # the nodes follow a wave of this many radians
    double nodes[NODES]
    double to_chebyshev[NODES][NODES]
    double fourth_derivative[5][NODES]


cdef Rule rule_of(int count, double phase):
    cdef Rule rule
    nodes, spare = _chebyshev.chebpts1(count), (0, NODES - count)
    fourth = _chebyshev.chebval(np.linspace(-0.95, 0.95, 5), _chebyshev.chebder(np.eye(NODES), 4))
    rule.count, rule.phase, rule.nodes, rule.fourth_derivative = count, phase, np.pad(nodes, spare), fourth.T
    rule.to_chebyshev = np.pad(np.linalg.inv(_chebyshev.chebvander(nodes, count - 1)), spare)
    return rule


cdef double CUBIC_NODES[4]
cdef double TO_CUBIC[4][4]
_chebyshev = np.polynomial.chebyshev
cdef Rule FINE = rule_of(NODES, 3.5), COARSE = rule_of(NODES // 2, 1.5)
CUBIC_NODES = _chebyshev.chebpts1(4)
TO_CUBIC = np.linalg.inv(np.vander(_chebyshev.chebpts1(4), increasing=True))


cdef struct Builder:
    Spectrum spectra[MAX_WIDTH]
    const Rule* rule
    int width
    double tolerance  # the error allowed, which shrinks with the variogram ...
    double slack      # ... but not below this, which a nugget hides
    double* pieces    # Chebyshev coefficients: piece x width x NODES
    double* cubics    # segment x width x 4
    Py_ssize_t segments, room


cdef void sample(const Builder* b, double s, double* out) noexcept nogil:
    """Write the variogram over the variance, and its derivatives by the shape parameters."""
    cdef double h = sqrt(s)
    out[0] = variogram(&b.spectra[0], h) / b.spectra[0].variance
    for c in range(1, b.width):
        out[c] = (variogram(&b.spectra[c], h) / b.spectra[c].variance - out[0]) / SHAPE_STEP


cdef double capture(Builder* b, double start, int pieces) noexcept nogil:
    """Find the Chebyshev coefficients of an octave's pieces, and return the largest last one."""
    cdef double values[NODES][MAX_WIDTH]
    cdef double* coefficients
    cdef double total, tail = 0
    cdef int piece, i, n, c, count = b.rule.count
    for piece in range(pieces):
        for i in range(count):
            sample(b, start * (1 + (piece + (1 + b.rule.nodes[i]) / 2) / pieces), values[i])
        coefficients = b.pieces + piece * b.width * NODES
        for c in range(b.width):
            for n in range(count):
                total = 0
                for i in range(count):
                    total += b.rule.to_chebyshev[n][i] * (values[i][c] - values[0][c])
                coefficients[c * NODES + n] = total + (0 if n else values[0][c])
        tail = max(tail, fabs(coefficients[count - 1]), fabs(coefficients[count - 2]))
    return tail


cdef int segment_bits(const Builder* b, int pieces, double tolerance) noexcept nogil:
    """A cubic through four Chebyshev points errs by f'''' w^4 / 192 on a half-width w."""
    cdef double total, error = 0
    cdef int piece, i, n, bits = 0
    for piece in range(pieces):
        for i in range(5):
            total = 0
            for n in range(b.rule.count):
                total += b.rule.fourth_derivative[i][n] * b.pieces[piece * b.width * NODES + n]
            error = max(error, fabs(total) / 192)
    while bits < MAX_SEGMENT_BITS and error > tolerance:
        bits, error = bits + 1, error / 16
    return bits


cdef void write_cubic(const double* chebyshev, int count, double centre, double half, double middle,
                      double radius, double* out) noexcept nogil:
    """Write, in powers of s, minus the cubic that follows a Chebyshev series on centre +- half of its
    own variable, which is middle +- radius in s."""
    cdef double[4] x, newer, older, c
    cdef double inverse = 1 / radius, m = middle / radius
    cdef int i, n
    for i in range(4):
        x[i], newer[i], older[i] = 2 * (centre + half * CUBIC_NODES[i]), 0, 0
    for n in range(count - 1, 0, -1):
        for i in range(4):
            newer[i], older[i] = x[i] * newer[i] + (chebyshev[n] - older[i]), newer[i]
    for i in range(4):
        x[i] = older[i] - x[i] / 2 * newer[i]
    for n in range(4):
        c[n] = TO_CUBIC[n][0] * x[0] + TO_CUBIC[n][1] * x[1] + TO_CUBIC[n][2] * x[2] + TO_CUBIC[n][3] * x[3]
    out[0] = c[0] - m * (c[1] - m * (c[2] - m * c[3])) - chebyshev[0]
    out[1] = (c[1] - m * (2 * c[2] - 3 * m * c[3])) * inverse
    out[2] = (c[2] - 3 * m * c[3]) * inverse * inverse
    out[3] = c[3] * inverse * inverse * inverse


cdef bint add_octave(Builder* b, double start, int piece_bits, int bits) noexcept nogil:
    cdef Py_ssize_t segment, count = <Py_ssize_t> 1 << (piece_bits + bits)
    cdef double half = ldexp(1, -bits), radius = start / (2 * count)
    cdef double* out
    cdef int c
    if b.segments + count > b.room:
        b.room = 2 * (b.segments + count)
        out = <double*> realloc(b.cubics, b.room * b.width * 4 * sizeof(double))
        if not out:
            return False
        b.cubics = out
    for segment in range(count):
        out = b.cubics + (b.segments + segment) * b.width * 4
        for c in range(b.width):
            write_cubic(b.pieces + ((segment >> bits) * b.width + c) * NODES, b.rule.count,
                        (2 * (segment & ((1 << bits) - 1)) + 1) * half - 1, half,
                        start + (2 * segment + 1) * radius, radius, out + 4 * c)
        out[0] += 1
    b.segments += count
    return True


cdef int lowest_octave(const Builder* b) noexcept nogil:
    """Find where the variogram has become linear in s."""
    cdef double[MAX_WIDTH] upper, lower
    cdef int exponent = 0
    while exponent > LOWEST:
        sample(b, ldexp(1, exponent), upper)
        sample(b, ldexp(1, exponent - 2), lower)
        if fabs(upper[0] / 4 - lower[0]) < max(1e-3 * b.tolerance, 0.1 * b.slack):
            break
        exponent -= 3
    return exponent


cdef bint build(Builder* b, double longest, int max_piece_bits, int64_t* octaves) noexcept nogil:
    """Segment 0 is the zero correlation beyond the table, and segment 2 the line that starts it."""
    cdef const Spectrum* s = &b.spectra[0]
    cdef double frequency = s.cutoff if s.cutoff < INFINITY else s.pole.real, start, tolerance, tail
    cdef double values[MAX_WIDTH]
    cdef int c, exponent, bits, piece_bits = 0, lowest = lowest_octave(b)
    cdef bint resolved
    sample(b, ldexp(1, lowest), values)
    memset(b.cubics, 0, 3 * b.width * 4 * sizeof(double))
    b.cubics[2 * b.width * 4], b.segments = 1, 3
    for c in range(b.width):
        b.cubics[(2 * b.width + c) * 4 + 1] = -ldexp(values[c], -lowest)
    for exponent in range(OCTAVES):
        octaves[exponent], octaves[OCTAVES + exponent] = 2 if exponent < 1023 + lowest else 0, 63
    for exponent in range(lowest, HIGHEST):
        start = ldexp(1, exponent)
        if start > longest * longest:
            break
        while True:
            tail = capture(b, start, 1 << piece_bits)
            resolved = (tail < max(b.tolerance, b.slack)
                        or ldexp(0.42 * sqrt(start) * frequency, -piece_bits) < b.rule.phase)
            if resolved or piece_bits == max_piece_bits:
                break
            piece_bits += 1
        if not resolved:
            break
        # Near s = 0 the error must shrink with the variogram, which sets the scale of the pivots.
        tolerance = max(b.tolerance * min(max(10 * b.pieces[0], 1e-2), 1), b.slack, 1e-14)
        bits = segment_bits(b, 1 << piece_bits, tolerance)
        if not bits and fabs(b.pieces[0] - 1) + fabs(b.pieces[1]) + fabs(b.pieces[2]) < 1e-2 * tolerance:
            break
        octaves[1023 + exponent] = b.segments - (<int64_t> (1023 + exponent) << (piece_bits + bits))
        octaves[OCTAVES + 1023 + exponent] = 52 - piece_bits - bits
        if not add_octave(b, start, piece_bits, bits):
            return False
    return True


cdef bint tabulate(Builder* b, int dim, double eta1, double cutoff, double longest, int max_piece_bits,
                   bint derive, int64_t* octaves) noexcept nogil:
    """Build a table to the builder's tolerance and slack. The caller frees `cubics`, even on failure."""
    cdef bint built
    cdef int c
    b.width, b.room = 1 if not derive else 2 if cutoff == INFINITY else 3, 256
    b.rule = &COARSE if b.slack >= FEW_NODES_SLACK and cutoff == INFINITY else &FINE
    b.pieces = <double*> malloc((sizeof(double) * b.width * NODES) << max_piece_bits)
    b.cubics = <double*> malloc(sizeof(double) * b.width * 4 * b.room)
    for c in range(b.width):
        prepare(&b.spectra[c], dim, eta1 + (c == 1) * SHAPE_STEP * (eta1 + 2),
                cutoff * (1 + (c == 2) * SHAPE_STEP))
    built = b.pieces != NULL and b.cubics != NULL and build(b, longest, max_piece_bits, octaves)
    free(b.pieces)
    return built
