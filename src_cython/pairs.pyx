"""The weighted pair sums behind the sample constraints."""
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from tree cimport Tree, choose_isa, require, view_tree


cdef extern from * nogil:
    """
    #define TEMPLATE "pair_sums.h"
    #include "each_isa.h"
    #define sum_pairs DISPATCH(sum_pairs)
    """
    ctypedef struct Pairs:
        const double* values
        const int32_t* ranges
        int64_t count
        int later_only, kernel
        double bandwidths[4]
        double support
        double sums[4][4]
        double pairs

    int sum_pairs(const Tree* tree, Pairs* request)


choose_isa()


def kernel_sums(const double[:, ::1] nodes, const double[:, ::1] points, const double[::1] values,
                const int32_t[:, ::1] ranges, bint later_only, int kernel, double support,
                const double[::1] bandwidths, double[:, ::1] sums):
    """Fill the 4 x 4 `sums` and return the number of pairs. pair_sums.h describes the arguments."""
    cdef Tree tree = view_tree(nodes, points)
    cdef Pairs p
    cdef int failed
    require(points.shape[0] <= 3 and values.shape[0] == points.shape[1], "points and values")
    require(ranges.shape[0] and ranges.shape[1] == 2 and 0 <= kernel < 4
            and bandwidths.shape[0] == sums.shape[0] == sums.shape[1] == 4, "ranges, bandwidths and sums")
    memset(&p, 0, sizeof(p))
    p.values, p.ranges, p.count = &values[0], &ranges[0, 0], ranges.shape[0]
    p.later_only, p.kernel, p.support = later_only, kernel, support
    memcpy(p.bandwidths, &bandwidths[0], sizeof(p.bandwidths))
    with nogil:
        failed = sum_pairs(&tree, &p)
    if failed:
        raise MemoryError
    memcpy(&sums[0, 0], p.sums, sizeof(p.sums))
    return p.pairs
