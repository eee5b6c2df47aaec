"""The penalised restricted likelihood of any sum of terms, and its search. One term needs no Python."""
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc

from kernels cimport Covariance, Direction, Systems, Table, Vecchia, vecchia
from tree cimport choose_isa, require

include "variogram.pxi"
include "table.pxi"
include "optimiser.pxi"
include "family.pxi"
include "innovations.pxi"

choose_isa()

cdef double UNIT_SILL = 1


cdef struct Block:
    Systems systems
    Vecchia request
    Py_ssize_t sums, innovations, length  # where its results start in a point's, and how many sums it has
    bint last                             # of its sample


cdef struct Totals:
    # The first three are a value followed by its derivatives.
    double* log_det
    double* squares
    double* traces
    double* information
    double freedom


cdef bint all_below(const int32_t[:, ::1] index, Py_ssize_t count) noexcept:
    cdef const int32_t* rows = &index[0, 0]
    cdef int32_t beyond = 0, last = min(count, 0x7FFFFFFF) - 1
    cdef Py_ssize_t i
    for i in range(index.shape[0] * index.shape[1]):
        beyond |= rows[i] > last
    return not beyond


cdef void add_sample(Totals* to, const double* sums, int q, int width, int p, double points, double ridge,
                     double* work) noexcept nogil:
    """Profile the trend out of a sample's sums, and add them to the totals."""
    cdef Py_ssize_t every = 1 + q, row = (p + 1) * every, i, j, o, m
    cdef const double* products = sums + every + q * q
    cdef const double* own
    cdef double* x = work + p * p
    cdef double replicates = width - p, fitted
    for i in range(p):
        for j in range(p):
            work[i * p + j] = products[i * row + j * every] + (ridge * products[0] if i == j and p > 1 else 0)
    if not factorise(work, p):
        to.log_det[0] = NAN
    for i in range(p):
        to.log_det[0] += replicates * 2 * log(work[i * p + i])
        for j in range(p):
            x[j] = i == j
        solve(work, p, x)
        for j in range(p):
            for o in range(1, every):
                to.log_det[o] += replicates * x[j] * products[i * row + j * every + o]
    for m in range(p, width):
        own = products + m * row
        for j in range(p):
            x[j] = own[j * every]
        solve(work, p, x)
        for o in range(every):
            to.squares[o] += own[p * every + o]
            for i in range(p):
                fitted = 0
                for j in range(p):
                    fitted += x[j] * products[i * row + j * every + o]
                to.squares[o] += x[i] * (fitted - 2 * own[i * every + o])
    for o in range(every):
        to.log_det[o] += replicates * sums[o]
        to.traces[o] += replicates * (sums[o] if o else points)
    for o in range(q * q):
        to.information[o] += replicates * sums[every + o]
    to.freedom += replicates * (points - p)


cdef class Reml(Objective):
    """The objective, with the trend and, unless it is held, the variance profiled out.

    Without `describe`, the model is the one term of the family's `space`. Otherwise that takes a vector, and
    returns the Filler, the variance or 0, the log prior, and the rows of `guide`.
    Residuals are kept for samples of up to `most_shown` numbers. `accuracy` is the table's. If `share` is
    given, it takes a function and a count, and calls the one with each number below the other.
    """
    cdef Family space
    cdef Covariance c
    cdef Direction directions[DIRECTIONS]
    cdef int used[DIRECTIONS + 1]
    cdef double extent[4]
    cdef double variance[2]
    cdef double freedom, nugget, ridge, table_tolerance, finest, margin, slack
    cdef int piece_bits, slot
    cdef bint derive, shared, described, ready
    cdef Py_ssize_t block_count, rows
    cdef Block* blocks
    cdef int64_t* octaves
    cdef double* work
    cdef double* totals
    # The bounds and the longest step of each free parameter.
    cdef const double[:, ::1] limits
    # For each free parameter: its slopes along the directions and of the log variance, and then the
    # prior's gradient and precision.
    cdef double[:, ::1] guide
    cdef double[:, ::1] results, variance_slopes
    cdef object kept, share, places, describe, filler

    def __init__(self, family, theta, samples, extent, bint derive, double tolerance, Py_ssize_t most_shown,
                 double ridge, accuracy, share, describe):
        cdef Family space = <Family?> family.space
        cdef Py_ssize_t d, q
        require(len(theta) >= SIZE and not self.size, "theta")
        self.open(theta, family.free, family.linear, tolerance)
        self.space, self.derive, self.ridge, self.share = space, derive, ridge, share
        self.limits, self.describe, self.described = family.limits, describe, describe is not None
        require(self.limits.shape[0] == self.count and self.limits.shape[1] == 3, "limits")
        if self.described:
            self.c.derivatives = len(family.directions) if derive else 0
        else:
            require(self.size == SIZE, "theta")
            self.table_tolerance, self.finest, self.margin, self.slack, self.piece_bits = accuracy
            for d in range(space.axes):
                self.extent[d] = extent[d]
            for d in space.directions() if derive else ():
                self.used[self.c.derivatives], self.directions[self.c.derivatives] = d, EVERY_DIRECTION[d]
                self.c.derivatives += 1
            self.c.axes, self.c.variables, self.c.count, self.c.fused = space.axes, 1, 1, space.axes <= 3
            self.c.nuggets, self.c.directions = &self.nugget, self.directions
            self.c.terms[0].axes = self.c.terms[0].leading = space.axes
            self.c.terms[0].sills = &UNIT_SILL
        q = self.c.derivatives
        self.guide, self.variance_slopes = np.empty((self.count, q + 3)), np.empty((2, self.count))
        self.totals = <double*> malloc((4 * (1 + q) + q * q + self.count) * sizeof(double))
        if not self.totals:
            raise MemoryError
        self.read(samples, most_shown)
        self.shared = share is not None and self.block_count > 1

    cdef int read(self, samples, Py_ssize_t most_shown) except -1:
        cdef const double[:, ::1] points, columns, targets
        cdef const int32_t[:, ::1] index, rows
        cdef Py_ssize_t q = self.c.derivatives, end = 0, most = 0, length, count, first, middle, size
        cdef const double[::1] shares
        cdef int terms, width, shown
        cdef Block* b
        self.kept, self.places, self.rows = [], [], 1 << 30
        samples = [(sample, tuple(sample.blocks)) for sample in samples]
        self.block_count = sum([len(blocks) for _, blocks in samples])
        b = self.blocks = <Block*> calloc(self.block_count + 1, sizeof(Block))
        self.octaves = <int64_t*> malloc(2 * OCTAVES * sizeof(int64_t))
        if not self.blocks or not self.octaves:
            raise MemoryError
        for sample, blocks in samples:
            (points, columns, shares), terms = sample.merged, sample.terms
            require(shares is None or shares.shape[0] >= columns.shape[0], "shares")
            width, count = columns.shape[1], sum([len(block.rows) for block in blocks])
            require(0 < terms <= width and count and points.shape[0] >= self.c.axes + self.space.own,
                    "sample")
            self.rows = min(self.rows, points.shape[0])
            size = min(points.shape[1], columns.shape[0])
            shown = width if count * width <= most_shown else 0
            length = q * q + (1 + q) * (1 + width * (terms + 1))
            most = max(most, length + terms * (terms + 1))
            first, middle = end, end + len(blocks) * length
            self.places.append((first, middle, middle + count * (1 + shown), length, 1 + shown))
            end = middle
            for block in blocks:
                targets, index, rows = block.targets, block.nearest, block.rows[:, None]
                self.kept.append((points, columns, shares, targets, index, rows))
                require(targets.shape[0] == points.shape[0] and index.shape[1]
                        and 0 < targets.shape[1] == index.shape[0] == rows.shape[0]
                        and all_below(index, size) and all_below(rows, size), "block")
                b.systems.points, b.systems.stride = &points[0, 0], points.strides[0] // sizeof(double)
                b.systems.targets = &targets[0, 0]
                b.systems.target_stride = targets.strides[0] // sizeof(double)
                b.systems.index, b.systems.count, b.systems.k = &index[0, 0], index.shape[0], index.shape[1]
                b.request.columns, b.request.rows = &columns[0, 0], &rows[0, 0]
                if shares is not None:
                    b.request.shares = &shares[0]
                b.request.width, b.request.terms, b.request.shown = width, terms, shown
                b.sums, b.innovations, b.length = first, end, length
                first, end = first + length, end + index.shape[0] * (1 + shown)
                b.last = first == middle
                b += 1
        self.results, self.work = np.empty((2, end)), <double*> malloc((most + 1) * sizeof(double))
        if not self.work:
            raise MemoryError
        return 0

    def __dealloc__(self):
        free(self.blocks)
        free(self.octaves)
        free(self.work)
        free(self.totals)

    cdef int room(self, int slot, double* low, double* high) except -1 nogil:
        cdef const double* theta = self.points[slot].theta
        cdef (double, double) steps = self.space.noise_room(theta[NOISE])
        cdef Py_ssize_t i, at
        for i in range(self.count):
            at = self.moved[i]
            low[i] = max(self.limits[i, 0] - theta[at], -self.limits[i, 2])
            high[i] = min(self.limits[i, 1] - theta[at], self.limits[i, 2])
            if at == NOISE:
                low[i], high[i] = max(low[i], steps[0]), min(high[i], steps[1])
        return 0

    cdef int sum_block(self, Py_ssize_t i) noexcept nogil:
        cdef Block* b = self.blocks + i
        cdef int q = self.c.derivatives
        b.request.log_variance = &self.results[self.slot, b.sums]
        b.request.information = b.request.log_variance + 1 + q
        b.request.products = b.request.information + q * q
        b.request.innovations = &self.results[self.slot, b.innovations]
        return vecchia(&self.c, &b.systems, &b.request)

    def _sum_block(self, Py_ssize_t i):
        cdef int failed
        require(0 <= i < self.block_count and self.ready, "block")
        with nogil:
            failed = self.sum_block(i)
        if failed:
            raise MemoryError

    cdef int sum_blocks(self) except -1 nogil:
        """Fill the slot's results, and say whether that failed."""
        cdef Py_ssize_t i
        cdef int failed = 0
        self.ready = True
        if self.shared:
            # After an error here other threads may still be reading the table, so it is left to them.
            with gil:
                self.share(self._sum_block, self.block_count)
        else:
            for i in range(self.block_count):
                failed = failed or self.sum_block(i)
        self.ready = False
        return failed != 0

    cdef int ask(self, int slot) except -1:
        """Take the covariance and the guide of a point from `describe`."""
        cdef const double[:, :] guide
        theta = self.state.base[slot, :self.size].tolist()
        self.filler, self.variance[slot], self.points[slot].value, guide = self.describe(theta)
        capsule, rows = self.filler.capsule()
        cdef const Covariance* given = <const Covariance*> PyCapsule_GetPointer(capsule, "Covariance")
        require(rows <= self.rows and given.derivatives == self.c.derivatives, "covariance")
        self.c = given[0]
        if self.derive:
            self.guide[:, :] = guide
        return 0

    cdef int sum_one_term(self, int slot) except -1 nogil:
        """Do without Python what `ask` does, fill the slot's results, and say whether that failed."""
        cdef const double* theta = self.points[slot].theta
        cdef Trial t = self.space.trial(theta)
        cdef Metric m = self.space.metric(&t)
        cdef double[SIZE] pull, precision
        cdef double[DIRECTIONS + 1] every
        cdef double[4] diagonal = [m.xx, m.yy, m.zz, m.ww]
        cdef double longest = 0
        cdef Builder b
        cdef Py_ssize_t i, o, q = self.c.derivatives
        cdef int failed
        self.variance[slot], self.points[slot].value = t.variance, self.space.penalty(theta, pull, precision)
        for i in range(self.count if self.derive else 0):
            self.space.slopes(theta, &t, self.moved[i], every)
            for o in range(q):
                self.guide[i, o] = every[self.used[o]]
            self.guide[i, q] = every[DIRECTIONS]
            self.guide[i, q + 1], self.guide[i, q + 2] = pull[self.moved[i]], precision[self.moved[i]]
        for i in range(self.c.axes):
            self.c.terms[0].metric[i][i] = diagonal[i]
            longest += (diagonal[i] * self.extent[i] + (0 if i else fabs(m.xy) * self.extent[1])) ** 2
        self.c.terms[0].metric[0][1], self.c.own = m.xy, self.space.own / (t.variance or 1.0)
        self.nugget = max(t.nugget, self.space.jitter[t.cutoff < INFINITY])
        b.tolerance, b.slack = self.table_tolerance, self.slack * min(self.nugget, t.gamma)
        if t.cutoff < INFINITY:
            b.tolerance = min(b.tolerance, max(self.margin * self.nugget, self.finest))
        failed = not tabulate(&b, self.space.dim, t.eta1, t.cutoff, sqrt(longest), self.piece_bits,
                              self.derive, self.octaves)
        self.c.terms[0].table = Table(self.octaves, b.cubics, b.width)
        failed = failed or self.sum_blocks()
        free(b.cubics)
        return failed

    cdef Totals add_up(self) noexcept nogil:
        cdef Py_ssize_t i, o, points = 0, q = self.c.derivatives
        cdef double* at = self.totals
        cdef Totals totals = Totals(at, at + (1 + q), at + 2 * (1 + q), at + 3 * (1 + q), 0)
        cdef Block* b
        memset(at, 0, (3 * (1 + q) + q * q) * sizeof(double))
        for i in range(self.block_count):
            b = self.blocks + i
            for o in range(b.length):
                self.work[o] = (self.work[o] if points else 0) + b.request.log_variance[o]
            points += b.systems.count
            if b.last:
                add_sample(&totals, self.work, q, b.request.width, b.request.terms, points,
                           self.ridge, self.work + b.length)
                points = 0
        return totals

    cdef int evaluate(self, int slot) except -1 nogil:
        cdef Point* point = &self.points[slot]
        cdef Py_ssize_t i, j, o, n = self.count if self.derive else 0, q = self.c.derivatives
        cdef double* bent = self.totals + 3 * (1 + q) + q * q
        cdef double* coupling = bent + q
        cdef double* slopes = &self.variance_slopes[slot, 0] if n else NULL
        cdef const double* own
        cdef double variance, cross
        self.slot = slot
        if self.described:
            with gil:
                self.ask(slot)
        if self.sum_blocks() if self.described else self.sum_one_term(slot):
            with gil:
                raise MemoryError
        cdef Totals s = self.add_up()
        cdef bint profiled = not self.variance[slot]
        variance = self.variance[slot] = self.variance[slot] or max(s.squares[0], 1e-100) / s.freedom
        self.freedom = s.freedom
        point.value -= (s.log_det[0] + s.squares[0] / variance + s.freedom * log(2 * M_PI * variance)) / 2
        for i in range(n):
            own = &self.guide[i, 0]
            point.gradient[i] = own[q + 1]
            for o in range(q):
                point.gradient[i] -= own[o] * (s.log_det[1 + o] + s.squares[1 + o] / variance) / 2
                bent[o] = dot(s.information + o * q, own, q)
            # The log variance is one more parameter, with these cross terms and information of its own.
            cross = dot(own, s.traces + 1, q) / 2
            slopes[i] = -2 * cross / s.traces[0] if profiled else own[q]
            if not profiled:
                point.gradient[i] += slopes[i] * (s.squares[0] / variance - s.freedom) / 2
            coupling[i] = cross + s.traces[0] * slopes[i] / 4
            for j in range(i + 1):
                point.information[i * n + j] = point.information[j * n + i] = (
                    dot(bent, &self.guide[j, 0], q) + slopes[i] * coupling[j] + slopes[j] * coupling[i])
            point.information[i * n + i] += own[q + 2]
        return 0

    def start(self):
        """Complete the first point."""
        require(self.work != NULL, "objective")
        with nogil:
            self.evaluate(0)

    def value_at(self, theta):
        """Move the first point to another vector, and return its value."""
        require(self.work != NULL and len(theta) == self.size, "objective and theta")
        for i in range(self.size):
            self.state[0, i] = theta[i]
        self.start()
        return self.points[0].value

    def point(self, int slot):
        """Return the fields of a point's Evaluation, but for the family and the trial."""
        require(0 <= slot < 2 and self.work != NULL, "slot")
        cdef Py_ssize_t n = self.count if self.derive else 0
        state, results = self.state.base[slot], self.results.base[slot]
        sums = [(results[first:middle].reshape(-1, length), self.c.derivatives,
                 results[middle:end].reshape(-1, width)) for first, middle, end, length, width in self.places]
        theta, state = state[:self.size], state[self.size:]
        return (theta, self.variance[slot], self.points[slot].value, sums, state[:n],
                state[n:n + n * n].reshape(n, n),
                self.variance_slopes.base[slot, :n], self.freedom)
