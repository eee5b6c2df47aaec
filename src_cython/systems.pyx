"""Small systems, filled by a covariance and solved side by side: kriging weights and Vecchia's likelihood.

The headers that systems.h names describe the arguments.
"""
from cpython.pycapsule cimport PyCapsule_New
from libc.stdint cimport int32_t, int64_t

from kernels cimport (CUTOFF, FORM, MAX_AXES, MAX_TERMS, NUGGET, OWN, RATE, SHAPE, SILL, Covariance,
                      Direction, Kriging, Systems, Table, Term, Vecchia, cross, krige, vecchia)
from tree cimport MAX_LANES, choose_isa, require

choose_isa()
KINDS = {"form": FORM, "shape": SHAPE, "cutoff": CUTOFF, "rate": RATE, "sill": SILL, "nugget": NUGGET,
         "own": OWN}


cdef class Filler:
    """A covariance as terms.h holds it.

    A term is (octaves, cubics, metric, sills, rate, places, vectors); the last two are ranges of rows.
    """

    cdef Covariance c
    # The arrays into which `c` points.
    cdef object kept
    cdef Py_ssize_t rows

    def __init__(self, terms, int axes, const double[::1] nuggets, double own,
                 const int32_t[:, ::1] directions=None, bint fuse=True):
        cdef Covariance* c = &self.c
        cdef Direction d
        self.kept = terms = tuple(terms), nuggets, directions
        require(2 <= axes <= 5 and 0 < len(terms[0]) <= MAX_TERMS and nuggets.shape[0] > 0, "terms")
        c.axes, c.variables, c.count, c.own = axes, nuggets.shape[0], len(terms[0]), own
        c.nuggets, self.rows = &nuggets[0], axes + (c.variables > 1) + (own != 0)
        for t in range(c.count):
            self.read(&c.terms[t], terms[0][t])
        c.fused = (fuse and c.count == c.variables == 1 and c.terms[0].axes == c.terms[0].leading == axes <= 3
                   and c.terms[0].sills[0] == 1 and not (c.terms[0].rate or c.terms[0].length))
        if directions is not None and directions.shape[0]:
            require(directions.shape[1] == 4, "directions")
            c.derivatives, c.directions = directions.shape[0], <const Direction*> &directions[0, 0]
        for p in range(c.derivatives):
            d = c.directions[p]
            require(0 <= d.kind <= OWN and 0 <= d.term < c.count and 0 <= d.a <= d.b
                    and d.b < (c.terms[d.term].axes if d.kind == FORM else c.variables)
                    and (d.kind > CUTOFF or c.terms[d.term].table.width > 1 + (d.kind == CUTOFF)),
                    "directions")
            c.fused &= d.kind != RATE and d.kind != SILL and not (d.a < d.b == 2)

    cdef int read(self, Term* term, given) except -1:
        cdef const int64_t[:, ::1] octaves = given[0]
        cdef const double[:, :, ::1] cubics = given[1]
        cdef const double[:, :] metric = given[2]
        cdef const double[:, ::1] sills = given[3]
        places, vectors = given[5], given[6]
        term.axes, term.leading, term.rate = metric.shape[0], metric.shape[0] - len(places), given[4]
        term.places, term.vectors, term.length = places.start, vectors.start, len(vectors)
        self.rows = max(self.rows, term.places + len(places), term.vectors + term.length)
        require(metric.shape[1] == term.axes != 1 and 0 <= term.leading <= self.c.axes
                and self.c.axes + len(places) <= MAX_AXES and min(term.places, term.vectors) >= 0, "metric")
        require(sills.shape[0] == sills.shape[1] == self.c.variables, "sills")
        term.sills = &sills[0, 0]
        for a in range(term.axes):
            for b in range(a, term.axes):
                term.metric[a][b] = metric[a, b]
        if octaves is not None:
            require(octaves.shape[0] == 2 and octaves.shape[1] == 4096 and cubics is not None
                    and 0 < cubics.shape[1] <= 3 and cubics.shape[2] == 4, "table")
            term.table = Table(&octaves[0, 0], &cubics[0, 0, 0], cubics.shape[1])
        return 0

    def capsule(self):
        """Return the covariance for another module's compiled code, and the rows that points must have."""
        return PyCapsule_New(&self.c, "Covariance", NULL), self.rows

    cdef Systems view(self, const double[:, ::1] points, const double[:, ::1] targets) except *:
        cdef Systems s
        require(self.c.count and points.shape[1] and targets.shape[1]
                and min(points.shape[0], targets.shape[0]) >= self.rows, "points and targets")
        s.points, s.stride = &points[0, 0], points.strides[0] // sizeof(double)
        s.targets, s.target_stride = &targets[0, 0], targets.strides[0] // sizeof(double)
        s.count = targets.shape[1]
        return s

    cdef Systems batch(self, const double[:, ::1] points, const double[:, ::1] targets,
                       const int32_t[:, ::1] index) except *:
        cdef Systems s = self.view(points, targets)
        require(index.shape[0] == s.count and index.shape[1], "targets and index")
        s.index, s.k = &index[0, 0], index.shape[1]
        return s


cdef int require_rows(const int32_t[:, ::1] index, Py_ssize_t n) except -1:
    cdef const int32_t* rows = &index[0, 0] if index.shape[0] and index.shape[1] else NULL
    cdef int32_t largest = 0
    cdef Py_ssize_t i
    for i in range(index.shape[0] * index.shape[1]):
        largest = max(largest, rows[i])
    return require(largest < n, "index and points")


def cross_covariance(Filler filler not None, const double[:, ::1] points, const double[:, ::1] targets,
                     double[:, ::1] out):
    """Fill `out` with the covariance of each target (row) with each of the padded points (column)."""
    cdef Systems s = filler.view(points, targets)
    cdef int failed
    require(out.shape[0] == s.count and 0 < out.shape[1] <= points.shape[1] - MAX_LANES, "points and out")
    with nogil:
        failed = cross(&filler.c, &s, out.shape[1], &out[0, 0])
    if failed:
        raise MemoryError


def kriging_weights(Filler filler not None, const double[:, ::1] points, const double[:, ::1] targets,
                    const int32_t[:, ::1] index, double[:, ::1] weights, double[::1] variance,
                    const double[:, ::1] drift=None, const double[:, ::1] target_drift=None,
                    const double[:, ::1] precision=None, bint local=False, double novelty=1,
                    const double[:, ::1] presence=None):
    """Fill `weights`, and the `variance` that is left. With no drift this is simple kriging."""
    cdef Systems s = filler.batch(points, targets, index)
    cdef Kriging r
    cdef int failed
    require(weights.shape[0] == variance.shape[0] == s.count and weights.shape[1] == s.k, "weights")
    require_rows(index, points.shape[1] if drift is None else min(points.shape[1], drift.shape[0]))
    r.terms, r.local, r.weights, r.variance = 0, local, &weights[0, 0], &variance[0]
    r.novelty, r.presence = novelty, NULL
    if presence is not None:
        require(presence.shape[0] == s.count and presence.shape[1] == s.k, "presence")
        r.presence = &presence[0, 0]
    if drift is not None:
        require(target_drift is not None and precision is not None and target_drift.shape[0] >= s.count
                and drift.shape[1] == target_drift.shape[1] == precision.shape[1] <= precision.shape[0],
                "drift, target_drift and precision")
        r.terms, r.drift = drift.shape[1], &drift[0, 0]
        r.target_drift, r.precision = &target_drift[0, 0], &precision[0, 0]
    with nogil:
        failed = krige(&filler.c, &s, &r)
    if failed:
        raise MemoryError


def vecchia_sums(Filler filler not None, const double[:, ::1] points, const double[:, ::1] targets,
                 const int32_t[:, ::1] index, const int32_t[:, ::1] rows, const double[:, ::1] columns,
                 int terms, double[::1] sums, double[:, ::1] innovations, const double[::1] shares=None):
    """Fill `sums` with the log variances, the information and the products, one after the other."""
    cdef Systems s = filler.batch(points, targets, index)
    cdef Vecchia v
    cdef Py_ssize_t q = filler.c.derivatives
    cdef int failed
    v.width, v.terms, v.shown = columns.shape[1], terms, innovations.shape[1] - 1
    require(0 < terms <= v.width and sums.shape[0] == q * q + (1 + q) * (1 + v.width * (terms + 1)), "sums")
    require(rows.shape[0] == innovations.shape[0] == s.count and rows.shape[1] == 1
            and 0 <= v.shown <= v.width, "rows and innovations")
    require_rows(index, min(points.shape[1], columns.shape[0]))
    require_rows(rows, columns.shape[0])
    v.shares = NULL
    if shares is not None:
        require(shares.shape[0] >= columns.shape[0], "shares")
        v.shares = &shares[0]
    v.columns, v.rows, v.innovations = &columns[0, 0], &rows[0, 0], &innovations[0, 0]
    v.log_variance, v.information, v.products = &sums[0], &sums[1 + q], &sums[1 + q + q * q]
    with nogil:
        failed = vecchia(&filler.c, &s, &v)
    if failed:
        raise MemoryError


def accumulate(const int32_t[:, ::1] index, const double[:, ::1] weights, const double[:, ::1] values,
               double[:, ::1] out):
    """Add the weighted `values` of each row's neighbours to `out`, row after row.

    If `out` is a part of `values`, each row sees the rows before it: that is sequential simulation.
    """
    cdef Py_ssize_t row, j, column, width = values.shape[1]
    cdef const double* source
    cdef double* sums
    cdef double weight, total
    require(weights.shape[0] == index.shape[0] == out.shape[0] and weights.shape[1] == index.shape[1]
            and out.shape[1] == width, "index, weights, values and out")
    require_rows(index, values.shape[0])
    with nogil:
        for row in range(index.shape[0]):
            if width == 1:
                total = out[row, 0]
                for j in range(index.shape[1]):
                    total += weights[row, j] * values[max(index[row, j], 0), 0]
                out[row, 0] = total
                continue
            sums = &out[row, 0]
            for j in range(index.shape[1]):
                source, weight = &values[max(index[row, j], 0), 0], weights[row, j]
                for column in range(width):
                    sums[column] += weight * source[column]
