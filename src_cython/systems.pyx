"""Small systems, solved side by side: kriging weights and Vecchia's likelihood.

solver.h, kriging.h and vecchia.h describe the arguments.
"""
from libc.stdint cimport int32_t, int64_t

from tree cimport choose_isa


cdef extern from * nogil:
    """
    #define TEMPLATE "systems.h"
    #include "each_isa.h"
    #define krige DISPATCH(krige)
    #define cross DISPATCH(cross)
    #define vecchia DISPATCH(vecchia)
    """
    enum:
        PARAMETERS

    ctypedef struct Table:
        const int64_t* octaves
        const double* cubics
        int width

    ctypedef struct Systems:
        Table table
        const double* points[3]
        const double* targets[3]
        int dims, k
        int64_t count
        const int32_t* index
        double metric[4]
        double nugget

    ctypedef struct Kriging:
        int terms, local
        double novelty
        const double* drift
        const double* target_drift
        const double* precision
        double* weights
        double* variance

    ctypedef struct Vecchia:
        const double* columns
        const int32_t* rows
        int width, terms, derive
        double* log_variance
        double* products
        double* information

    int krige(const Systems* systems, const Kriging* request)
    int cross(const Systems* systems, int64_t n, double* out)
    int vecchia(const Systems* systems, const Vecchia* request)


choose_isa()
PARAMETER_COUNT = PARAMETERS


cdef Systems view(const int64_t[:, ::1] octaves, const double[:, :, ::1] cubics, const double[:, ::1] points,
                  const double[:, ::1] targets) noexcept:
    cdef Systems s
    s.table.octaves, s.table.cubics, s.table.width = &octaves[0, 0], &cubics[0, 0, 0], cubics.shape[1]
    s.dims, s.count = points.shape[0], targets.shape[1]
    for a in range(s.dims):
        s.points[a], s.targets[a] = &points[a, 0], &targets[a, 0]
    s.metric[:] = [1, 0, 1, 1]
    return s


def cross_correlation(const int64_t[:, ::1] octaves, const double[:, :, ::1] cubics,
                      const double[:, ::1] points, const double[:, ::1] targets, double[:, ::1] out):
    """Fill `out` with the correlation of each target (row) with each of the padded points (column)."""
    cdef Systems s = view(octaves, cubics, points, targets)
    cdef int failed
    with nogil:
        failed = cross(&s, out.shape[1], &out[0, 0])
    if failed:
        raise MemoryError


def kriging_weights(const int64_t[:, ::1] octaves, const double[:, :, ::1] cubics,
                    const double[:, ::1] points, const double[:, ::1] targets, const int32_t[:, ::1] index,
                    double nugget, double[:, ::1] weights, double[::1] variance,
                    const double[:, ::1] drift=None, const double[:, ::1] target_drift=None,
                    const double[:, ::1] precision=None, bint local=False, double novelty=1):
    """Fill `weights`, and `variance` as a share of the field's. With no drift this is simple kriging."""
    cdef Systems s = view(octaves, cubics, points, targets)
    cdef Kriging r
    cdef int failed
    s.index, s.k, s.nugget = &index[0, 0], index.shape[1], nugget
    r.terms, r.local, r.weights, r.variance = 0, local, &weights[0, 0], &variance[0]
    r.novelty = novelty
    if drift is not None:
        r.terms, r.drift = drift.shape[1], &drift[0, 0]
        r.target_drift, r.precision = &target_drift[0, 0], &precision[0, 0]
    with nogil:
        failed = krige(&s, &r)
    if failed:
        raise MemoryError


def vecchia_sums(const int64_t[:, ::1] octaves, const double[:, :, ::1] cubics, const double[:, ::1] points,
                 const double[:, ::1] targets, const int32_t[:, ::1] index, const int32_t[::1] rows,
                 metric, double nugget, const double[:, ::1] columns, int terms, double[::1] sums):
    """Fill `sums` with the log variances, the information and the products, one after the other.

    Derivatives are found if the table holds any.
    """
    cdef Systems s = view(octaves, cubics, points, targets)
    cdef Vecchia v
    cdef int failed
    s.index, s.k, s.nugget, s.metric = &index[0, 0], index.shape[1], nugget, metric
    v.columns, v.rows, v.width, v.terms = &columns[0, 0], &rows[0], columns.shape[1], terms
    v.derive = s.table.width > 1
    v.log_variance, v.information = &sums[0], &sums[1 + PARAMETERS]
    v.products = &sums[1 + PARAMETERS + PARAMETERS * PARAMETERS]
    with nogil:
        failed = vecchia(&s, &v)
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
