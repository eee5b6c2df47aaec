"""The sums behind the sample constraints, for many members at the same sites."""
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from tree cimport MAX_LANES, Tree, choose_isa, require, tree_size, view_tree


cdef extern from * nogil:
    """
    #define TEMPLATE "pair_sums.h"
    #include "each_isa.h"
    #define sum_pairs DISPATCH(sum_pairs)
    #define mean_and_S0 DISPATCH(mean_and_S0)
    #define sum_errors DISPATCH(sum_errors)
    """
    enum:
        WIDEST "TILE"

    ctypedef struct Pairs:
        const double* X
        int64_t tiles, sites, width
        const double* noise
        const int32_t* ranges
        int64_t count
        int later_only, kernel
        double h[4]
        double support
        double sums[4][4]
        double* increments
        double pairs

    int sum_pairs(const Tree* tree, Pairs* request)
    void mean_and_S0(const double* X, const double* weights, int64_t n, double* mean, double* S0)
    void sum_errors(const double* X, int64_t width, const int32_t* rows, const int32_t* near,
                    const double* weights, int64_t count, int64_t k, double* sum, double* greatest)


choose_isa()
TILE = WIDEST


def moments(const double[:, ::1] values, const double[::1] weights, double[::1] mean, double[::1] S0):
    """Write each row's mean and variance. `weights` add up to 1, or are None."""
    cdef Py_ssize_t row, n = values.shape[1]
    cdef const double* given = NULL
    require(n and values.shape[0] == mean.shape[0] == S0.shape[0], "values, mean and S0")
    require(weights is None or weights.shape[0] == n, "values and weights")
    if weights is not None:
        given = &weights[0]
    with nogil:
        for row in range(values.shape[0]):
            mean_and_S0(&values[row, 0], given, n, &mean[row], &S0[row])


def interleave(const double[:, ::1] values, const int32_t[::1] order, Py_ssize_t begin, Py_ssize_t end,
               double[:, :, ::1] X):
    """Lay the members side by side: X[tile, i] gets their values at order[i], for i from begin to end."""
    cdef Py_ssize_t tile, lane, i, width = X.shape[2], members = values.shape[0]
    cdef const double* rows[WIDEST]
    cdef double* out
    require(0 <= begin <= end <= order.shape[0] == X.shape[1] and members and width <= WIDEST, "order and X")
    for i in range(begin, end):
        require(0 <= order[i] < values.shape[1], "order and values")
    with nogil:
        for tile in range(X.shape[0]):
            for lane in range(width):
                rows[lane] = &values[min(tile * width + lane, members - 1), 0]
            for i in range(begin, end):
                out = &X[tile, i, 0]
                if width == WIDEST:
                    for lane in range(WIDEST):
                        out[lane] = rows[lane][order[i]]
                else:
                    for lane in range(width):
                        out[lane] = rows[lane][order[i]]


def kernel_sums(const double[:, ::1] nodes, const double[:, ::1] points, const double[::1] X, int width,
                const double[::1] noise, const int32_t[:, ::1] ranges, bint later_only, int kernel,
                double support, const double[::1] h, double[:, ::1] sums, double[:, :, ::1] increments):
    """Fill `sums`, add to `increments`, and return the number of pairs. pair_sums.h has the details."""
    cdef Tree tree = view_tree(nodes, points)
    cdef Pairs p
    cdef int failed
    memset(&p, 0, sizeof(p))
    p.tiles, p.sites, p.width = increments.shape[0], tree_size(nodes), width
    require(points.shape[0] <= 3 and 0 <= width <= WIDEST and (noise is None or noise.shape[0] >= p.sites)
            and X.shape[0] >= p.tiles * p.sites * width + MAX_LANES, "points, X and noise")
    require(ranges.shape[0] and ranges.shape[1] == 2 and 0 <= kernel < 4 and increments.shape[2] == WIDEST
            and h.shape[0] == sums.shape[0] == sums.shape[1] == increments.shape[1] == 4, "ranges and sums")
    p.X, p.ranges, p.count = &X[0], &ranges[0, 0], ranges.shape[0]
    p.later_only, p.kernel, p.support = later_only, kernel, support
    if p.tiles:
        p.increments = &increments[0, 0, 0]
    if noise is not None:
        p.noise = &noise[0]
    memcpy(p.h, &h[0], sizeof(p.h))
    with nogil:
        failed = sum_pairs(&tree, &p)
    if failed:
        raise MemoryError
    memcpy(&sums[0, 0], p.sums, sizeof(p.sums))
    return p.pairs


def error_sizes(const double[::1] X, Py_ssize_t sites, int width, const int32_t[::1] rows,
                const int32_t[:, ::1] near, const double[:, ::1] weights, double[::1] sums,
                double[::1] greatest):
    """Write each member's sum and greatest of sqrt |z|, for the errors z of predicting `rows` from `near`."""
    cdef Py_ssize_t tile, i, j, tiles = sums.shape[0] // WIDEST, count = rows.shape[0], k = near.shape[1]
    cdef bint inside = True
    require(0 < width <= WIDEST and X.shape[0] >= tiles * sites * width + MAX_LANES
            and greatest.shape[0] == sums.shape[0], "X, sums and greatest")
    require(count and k and near.shape[0] == weights.shape[0] == count and weights.shape[1] == k, "weights")
    for i in range(count):
        inside &= 0 <= rows[i] < sites
        for j in range(k):
            inside &= near[i, j] < sites
    require(inside, "rows, near and X")
    with nogil:
        for tile in range(tiles):
            sum_errors(&X[tile * sites * width], width, &rows[0], &near[0, 0], &weights[0, 0], count, k,
                       &sums[tile * WIDEST], &greatest[tile * WIDEST])
