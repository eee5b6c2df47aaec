"""The likelihood search. For one Spartan term it runs from start to end without Python."""
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc

from kernels cimport Covariance, Direction, Systems, Table, Vecchia, vecchia
from tree cimport choose_isa, require

include "variogram.pxi"
include "table.pxi"
include "optimiser.pxi"
include "family.pxi"

choose_isa()

cdef double UNIT_SILL = 1


cdef struct Block:
    Systems systems
    Vecchia request
    Py_ssize_t sums, innovations, length  # where its results start in a point's, and how many sums it has
    bint last                             # of its sample


cdef struct Totals:
    # The first three are a value followed by its derivatives.
    double log_det[1 + DIRECTIONS]
    double squares[1 + DIRECTIONS]
    double traces[1 + DIRECTIONS]
    double information[DIRECTIONS * DIRECTIONS]
    double freedom


cdef int largest(const int32_t[:, ::1] index) noexcept:
    cdef const int32_t* rows = &index[0, 0]
    cdef int32_t most = 0
    cdef Py_ssize_t i
    for i in range(index.shape[0] * index.shape[1]):
        most = max(most, rows[i])
    return most


cdef void add_sample(Totals* to, const double* sums, int q, int width, int p, double points, double ridge,
                     double* work) noexcept nogil:
    """Profile the trend out of a sample's sums, as Sums.restricted in core/solve/vecchia.py does."""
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


cdef class Plain(Objective):
    """The penalised likelihood of one term: what Likelihood.general gives, compiled.

    Residuals are kept for samples of up to `most_shown` numbers. `accuracy` is the table's. If `share` is
    given, it takes a function and a count, and calls the one with each number below the other.
    """

    cdef Space space
    cdef Covariance c
    cdef Direction directions[DIRECTIONS]
    cdef int used[DIRECTIONS + 1]
    cdef double[SIZE] lower, upper
    cdef double extent[4]
    cdef double variance[2]
    cdef double variance_slopes[2][SIZE]
    cdef double freedom, nugget, ridge, table_tolerance, finest, margin, slack
    cdef int piece_bits, slot
    cdef bint derive, shared
    cdef Py_ssize_t block_count
    cdef Block* blocks
    cdef int64_t* octaves
    cdef double* work
    cdef double[:, ::1] results
    cdef object kept, share, places

    def __init__(self, Space space not None, family, theta, samples, extent, bint derive, double tolerance,
                 Py_ssize_t most_shown, double ridge, accuracy, share):
        cdef Py_ssize_t d
        require(len(theta) == SIZE and len(family.free) <= SIZE and not self.size, "theta")
        self.open(theta, family.free, family.linear, tolerance)
        self.space, self.derive, self.ridge, self.share = space, derive, ridge, share
        self.lower = family.box[0]
        self.upper = family.box[1]
        self.table_tolerance, self.finest, self.margin, self.slack, self.piece_bits = accuracy
        for d in range(space.axes):
            self.extent[d] = extent[d]
        for d in space.directions() if derive else ():
            self.used[self.c.derivatives], self.directions[self.c.derivatives] = d, EVERY_DIRECTION[d]
            self.c.derivatives += 1
        self.c.axes, self.c.variables, self.c.count, self.c.fused = space.axes, 1, 1, space.axes <= 3
        self.c.nuggets, self.c.directions = &self.nugget, self.directions
        self.c.terms[0].axes, self.c.terms[0].sills = space.axes, &UNIT_SILL
        self.read(samples, most_shown)
        self.shared = share is not None and self.block_count > 1

    cdef int read(self, samples, Py_ssize_t most_shown) except -1:
        cdef const double[:, ::1] points, columns, targets
        cdef const int32_t[:, ::1] index, rows
        cdef Py_ssize_t q = self.c.derivatives, end = 0, most = 0, length, count, first, middle
        cdef int terms, width, shown
        cdef Block* b
        self.kept, self.places = [], []
        samples = [(sample, tuple(sample.blocks)) for sample in samples]
        self.block_count = sum([len(blocks) for _, blocks in samples])
        b = self.blocks = <Block*> calloc(self.block_count + 1, sizeof(Block))
        self.octaves = <int64_t*> malloc(2 * OCTAVES * sizeof(int64_t))
        if not self.blocks or not self.octaves:
            raise MemoryError
        for sample, blocks in samples:
            points, columns, terms = sample.points, sample.columns, sample.terms
            width, count = columns.shape[1], sum([len(block.rows) for block in blocks])
            require(0 < terms <= width and count and points.shape[0] >= self.c.axes + self.space.own,
                    "sample")
            shown = width if count * width <= most_shown else 0
            length = q * q + (1 + q) * (1 + width * (terms + 1))
            most = max(most, length + terms * (terms + 1))
            first, middle = end, end + len(blocks) * length
            self.places.append((first, middle, middle + count * (1 + shown), length, 1 + shown))
            end = middle
            for block in blocks:
                targets, index, rows = block.targets, block.nearest, block.rows[:, None]
                self.kept.append((points, columns, targets, index, rows))
                require(targets.shape[0] == points.shape[0] and index.shape[1]
                        and 0 < targets.shape[1] == index.shape[0] == rows.shape[0]
                        and max(largest(index), largest(rows)) < min(points.shape[1], columns.shape[0]),
                        "block")
                b.systems.points, b.systems.stride = &points[0, 0], points.strides[0] // sizeof(double)
                b.systems.targets = &targets[0, 0]
                b.systems.target_stride = targets.strides[0] // sizeof(double)
                b.systems.index, b.systems.count, b.systems.k = &index[0, 0], index.shape[0], index.shape[1]
                b.request.columns, b.request.rows = &columns[0, 0], &rows[0, 0]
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

    cdef int room(self, int slot, double* low, double* high) except -1 nogil:
        cdef const double* theta = self.points[slot].theta
        cdef (double, double) steps = self.space.noise_room(theta[NOISE])
        cdef Py_ssize_t i, at
        for i in range(self.count):
            at = self.moved[i]
            low[i], high[i] = self.lower[at] - theta[at], self.upper[at] - theta[at]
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
        require(0 <= i < self.block_count and self.c.terms[0].table.width, "block")
        with nogil:
            failed = self.sum_block(i)
        if failed:
            raise MemoryError

    cdef int sum_blocks(self, const Trial* t) except -1 nogil:
        """Tabulate a trial, as Covariance.tabulate does, and fill the slot's results."""
        cdef Metric m = self.space.metric(t)
        cdef double[4] diagonal = [m.xx, m.yy, m.zz, m.ww]
        cdef double longest = 0
        cdef Builder b
        cdef Py_ssize_t i
        cdef int failed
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
        if self.shared and not failed:
            # After an error here other threads may still be reading the table, so it is left to them.
            with gil:
                self.share(self._sum_block, self.block_count)
        else:
            for i in range(self.block_count):
                failed = failed or self.sum_block(i)
        self.c.terms[0].table.width = 0
        free(b.cubics)
        if failed:
            with gil:
                raise MemoryError
        return 0

    cdef void add_up(self, Totals* totals) noexcept nogil:
        cdef Py_ssize_t i, o, points = 0
        cdef Block* b
        memset(totals, 0, sizeof(Totals))
        for i in range(self.block_count):
            b = self.blocks + i
            for o in range(b.length):
                self.work[o] = (self.work[o] if points else 0) + b.request.log_variance[o]
            points += b.systems.count
            if b.last:
                add_sample(totals, self.work, self.c.derivatives, b.request.width, b.request.terms, points,
                           self.ridge, self.work + b.length)
                points = 0

    cdef int evaluate(self, int slot) except -1 nogil:
        cdef Point* point = &self.points[slot]
        cdef Trial t = self.space.trial(point.theta)
        cdef Totals s
        cdef double[SIZE] pull, precision, coupling
        cdef double[DIRECTIONS + 1] every, bent
        cdef double shape[SIZE][DIRECTIONS]
        cdef double* slopes = self.variance_slopes[slot]
        cdef double variance, cross
        cdef Py_ssize_t i, j, o, n = self.count if self.derive else 0, q = self.c.derivatives
        self.slot = slot
        self.sum_blocks(&t)
        self.add_up(&s)
        variance = self.variance[slot] = t.variance or max(s.squares[0], 1e-100) / s.freedom
        self.freedom, point.value = s.freedom, self.space.penalty(point.theta, pull, precision)
        point.value -= (s.log_det[0] + s.squares[0] / variance + s.freedom * log(2 * M_PI * variance)) / 2
        for i in range(n):
            self.space.slopes(point.theta, &t, self.moved[i], every)
            point.gradient[i] = pull[self.moved[i]]
            for o in range(q):
                shape[i][o] = every[self.used[o]]
                point.gradient[i] -= shape[i][o] * (s.log_det[1 + o] + s.squares[1 + o] / variance) / 2
            # The log variance is one more parameter, with these cross terms and information of its own.
            cross = dot(shape[i], s.traces + 1, q) / 2
            slopes[i] = every[DIRECTIONS] if t.variance else -2 * cross / s.traces[0]
            if t.variance:
                point.gradient[i] += slopes[i] * (s.squares[0] / variance - s.freedom) / 2
            coupling[i] = cross + s.traces[0] * slopes[i] / 4
            for o in range(q):
                bent[o] = dot(s.information + o * q, shape[i], q)
            for j in range(i + 1):
                point.information[i * n + j] = point.information[j * n + i] = (
                    dot(bent, shape[j], q) + slopes[i] * coupling[j] + slopes[j] * coupling[i])
            point.information[i * n + i] += precision[self.moved[i]]
        return 0

    def start(self):
        """Complete the first point."""
        require(self.work != NULL, "objective")
        with nogil:
            self.evaluate(0)

    def point(self, int slot):
        """Return the fields of a point's Evaluation, but for the family and the trial."""
        require(0 <= slot < 2 and self.work != NULL, "slot")
        cdef Py_ssize_t n = self.count if self.derive else 0
        state, results = self.state.base[slot], self.results.base[slot]
        sums = [(results[first:middle].reshape(-1, length), self.c.derivatives,
                 results[middle:end].reshape(-1, width)) for first, middle, end, length, width in self.places]
        return (state[:SIZE], self.variance[slot], self.points[slot].value, sums, state[SIZE:SIZE + n],
                state[SIZE + n:SIZE + n + n * n].reshape(n, n),
                np.array([self.variance_slopes[slot][i] for i in range(n)]), self.freedom)
