# Fisher scoring within bounds. It takes a handful of steps where a general optimiser takes dozens.
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

cdef enum:
    MAX_RETREATS = 4
    # The curvature learns from this many steps, if each was short ...
    MEMORY = 3

# ... so many squared standard errors or less.
cdef double SHORT = 100
# No step moves a log parameter further than this.
cdef double RADIUS = 1.5


cdef struct Point:
    double value
    double* theta
    double* gradient     # this and the information cover the free parameters
    double* information


cdef class Objective:
    """What is climbed. Of its two points, one is the best so far and the other is being tried."""

    cdef Point points[2]
    cdef Py_ssize_t size, count, linear
    cdef double tolerance
    cdef Py_ssize_t[::1] moved
    cdef double[:, ::1] state

    cdef int open(self, theta, free, Py_ssize_t linear, double tolerance) except -1:
        self.size, self.count, self.linear, self.tolerance = len(theta), len(free), linear, tolerance
        require(0 <= linear <= self.count and all([0 <= position < self.size for position in free]), "free")
        self.moved = np.array(free, np.intp)
        self.state = np.zeros((2, self.size + self.count * (1 + self.count) + 1))
        for slot in range(2):
            self.points[slot].theta = &self.state[slot, 0]
            self.points[slot].gradient = &self.state[slot, self.size]
            self.points[slot].information = &self.state[slot, self.size + self.count]
        for i in range(self.size):
            self.state[0, i] = theta[i]
        return 0

    cdef int evaluate(self, int slot) except -1 nogil:
        """Complete a point from its vector."""
        return 0

    cdef int room(self, int slot, double* low, double* high) except -1 nogil:
        """Write the least and the greatest step of each free parameter."""
        return 0


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef bint factorise(double* matrix, Py_ssize_t n) noexcept nogil:
    """Replace the lower triangle by Cholesky's factor, and say whether there is one."""
    cdef Py_ssize_t i, j
    cdef double entry
    for i in range(n):
        for j in range(i + 1):
            entry = matrix[i * n + j] - dot(matrix + i * n, matrix + j * n, j)
            if i == j and not entry > 0:
                return False
            matrix[i * n + j] = sqrt(entry) if i == j else entry / matrix[j * n + j]
    return True


cdef void solve(const double* factor, Py_ssize_t n, double* x) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        x[i] = (x[i] - dot(factor + i * n, x, i)) / factor[i * n + i]
    for i in range(n - 1, -1, -1):
        x[i] /= factor[i * n + i]
        for j in range(i):
            x[j] -= factor[i * n + j] * x[i]


cdef struct Search:
    Py_ssize_t n, logs
    double* step
    double* low
    double* high
    double* rest
    double* moving
    double* diagonal
    double* curvature
    double* matrix
    double* history      # the latest steps, each followed by the fall of the gradient along it


cdef void boxed(Search* s, const double* gradient, double damping) noexcept nogil:
    """Walk towards Newton's step, holding each parameter at the first bound that it meets."""
    cdef Py_ssize_t i, j, first, n = s.n
    cdef double share, least, added
    for i in range(n):
        s.step[i], s.moving[i] = 0, 1
    while True:
        for i in range(n):
            added = damping if i < s.logs else 0
            for j in range(i):
                s.matrix[i * n + j] = s.curvature[i * n + j] if s.moving[i] and s.moving[j] else 0
            share = s.curvature[i * n + i] + added
            s.matrix[i * n + i] = s.diagonal[i] = share + 1e-10 * fabs(share) + 1e-10 if s.moving[i] else 1
            s.rest[i] = (gradient[i] - dot(s.curvature + i * n, s.step, n) - added * s.step[i]) * s.moving[i]
        if factorise(s.matrix, n):
            solve(s.matrix, n, s.rest)
        else:
            for i in range(n):
                s.rest[i] /= fabs(s.diagonal[i])
        first, least = -1, 1
        for i in range(n):
            share = max(s.high[i] - s.step[i] if s.rest[i] > 0 else s.step[i] - s.low[i], 0)
            share /= fabs(s.rest[i]) + 1e-200
            if s.moving[i] and share < least:
                first, least = i, share
        for i in range(n):
            s.step[i] += least * s.rest[i]
        if first < 0:
            return
        s.moving[first] = 0


cdef double propose(Search* s, const double* gradient, double radius) noexcept nogil:
    """Find Newton's step inside the box, damped until it is within the radius, and return its promise."""
    cdef double damping = 0, promise = 0
    cdef Py_ssize_t i
    boxed(s, gradient, 0)
    while not sqrt(dot(s.step, s.step, s.logs)) <= radius and damping <= 1e12:
        damping = 2.5 * damping + 0.05
        boxed(s, gradient, damping)
    for i in range(s.n):
        promise += s.step[i] * (gradient[i] - dot(s.curvature + i * s.n, s.step, s.n) / 2)
    return promise


cdef void bend(Search* s, const double* step) noexcept nogil:
    """Bend the expected curvature towards that seen along a step, by a damped BFGS update.

    The two differ where the model does not suit the data, and scoring alone then crawls or zigzags.
    """
    cdef Py_ssize_t i, j, n = s.n
    cdef double* expected = s.rest
    cdef double* change = s.diagonal
    cdef double seen = dot(step, step + n, n), foreseen, bounded, share
    for i in range(n):
        expected[i] = dot(s.curvature + i * n, step, n)
    foreseen = dot(step, expected, n)
    if not 0 < foreseen < SHORT:
        return
    bounded = min(max(seen, 0.25 * foreseen), 8 * foreseen)
    share = 1 if bounded == seen else (bounded - foreseen) / (seen - foreseen)
    for i in range(n):
        change[i] = expected[i] + (step[n + i] - expected[i]) * share
    for i in range(n):
        for j in range(n):
            s.curvature[i * n + j] += change[i] * change[j] / bounded - expected[i] * expected[j] / foreseen


cdef double climb(Objective f, Search* s, double needed, int most_steps, int* best) except -1 nogil:
    """Climb from the point `best`, and return what is still promised if the search stalls, or else 0.

    It gives up once `needed` is out of reach. If it runs out of steps, the promise is infinite.
    """
    cdef Py_ssize_t i, n = s.n
    cdef int steps, retreat
    cdef double radius = RADIUS, promise, slope, share
    cdef double* latest
    cdef Point* found
    cdef Point* new
    for steps in range(most_steps if n else 0):
        found, new = &f.points[best[0]], &f.points[1 - best[0]]
        memcpy(s.curvature, found.information, n * n * sizeof(double))
        for i in range(max(steps - MEMORY, 0), steps):
            bend(s, s.history + i % MEMORY * 2 * n)
        f.room(best[0], s.low, s.high)
        promise = propose(s, found.gradient, radius)
        # Short of the top, the promise of one step can understate the climb several times over.
        if promise < f.tolerance or found.value + 4 * promise + 1 < needed:
            return 0
        if not isfinite(promise):
            return INFINITY
        for retreat in range(MAX_RETREATS):
            memcpy(new.theta, found.theta, f.size * sizeof(double))
            for i in range(n):
                new.theta[f.moved[i]] += s.step[i]
            f.evaluate(1 - best[0])
            if new.value > found.value and all_finite(new.information, n * n):
                radius = max(radius / 3, 0.1) if retreat else min(RADIUS, 2 * radius)
                break
            slope = dot(s.step, found.gradient, n)
            share = slope / (2 * (slope + found.value - new.value))
            for i in range(n):
                s.step[i] *= share if share > 0.1 else 0.1
        else:
            return promise
        latest = s.history + steps % MEMORY * 2 * n
        for i in range(n):
            latest[i], latest[n + i] = s.step[i], found.gradient[i] - new.gradient[i]
        best[0] = 1 - best[0]
    return INFINITY if n else 0


cdef bint all_finite(const double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if not isfinite(values[i]):
            return False
    return True


def maximise(Objective objective not None, double needed, int most_steps):
    """Climb from the objective's first point. Return the best point's slot, and what `climb` returns."""
    cdef Py_ssize_t n = objective.count
    cdef double[::1] work = np.empty(n * (6 + 2 * n + 2 * MEMORY) + 1)
    cdef double* w = &work[0]
    cdef Search s = Search(n, n - objective.linear, w, w + n, w + 2 * n, w + 3 * n, w + 4 * n, w + 5 * n,
                           w + 6 * n, w + (6 + n) * n, w + (6 + 2 * n) * n)
    cdef int best = 0
    cdef double promise
    require(objective.size, "objective")
    with nogil:
        objective.evaluate(0)
        promise = climb(objective, &s, needed, most_steps, &best)
    return best, promise


def spread(const double[:, ::1] information, const double[:, ::1] slopes, double least_pivot):
    """Return each column's s' inv(information) s, or None if a pivot is too small beside its diagonal."""
    cdef Py_ssize_t i, j, n = information.shape[0]
    require(n and information.shape[1] == slopes.shape[0] == n, "information and slopes")
    cdef double[::1] work = np.empty(n * (n + 2))
    cdef double* factor = &work[0]
    cdef double* column = factor + n * n
    cdef double* solved = column + n
    memcpy(factor, &information[0, 0], n * n * sizeof(double))
    if not factorise(factor, n):
        return None
    for i in range(n):
        if not factor[i * n + i] > least_pivot * sqrt(information[i, i]):
            return None
    variances = []
    for j in range(slopes.shape[1]):
        for i in range(n):
            column[i] = solved[i] = slopes[i, j]
        solve(factor, n, solved)
        variances.append(dot(column, solved, n))
    return variances
