"""The neighbour search, and the pseudo-random labels that put points in an order."""
from libc.math cimport fabs, floor, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t

from tree cimport Tree, choose_isa, isa_level, view_tree


cdef extern from * nogil:
    """
    #define TEMPLATE "search.h"
    #include "each_isa.h"
    #define search DISPATCH(search)
    """
    ctypedef struct Search:
        int64_t count, stride
        int k
        const double* at[3]
        double nudge[3]
        const double* labels
        const double* least
        const double* limit
        const int32_t* skip
        double* reach
        int32_t* index

    int search(const Tree* tree, const Search* request)


choose_isa()
INSTRUCTION_SET = ("baseline", "AVX2", "AVX-512")[isa_level]


def nearest(const double[:, ::1] nodes, const double[:, ::1] points, const double[:, ::1] queries,
            const double[::1] nudge, int32_t[:, :] index, double[::1] reach, const int32_t[::1] skip=None,
            const double[::1] labels=None, const double[::1] least=None, const double[::1] limit=None):
    """Fill `index` with the nearest points of each query. search.h describes the arguments."""
    cdef Tree tree = view_tree(nodes, points)
    cdef Search s
    cdef int failed
    s.count, s.k, s.stride = index.shape[0], index.shape[1], index.strides[0] // sizeof(int32_t)
    if not s.count or not s.k:
        return
    for a in range(points.shape[0]):
        s.at[a], s.nudge[a] = &queries[a, 0], nudge[a]
    s.index, s.reach = &index[0, 0], &reach[0]
    s.skip, s.labels = NULL, NULL
    if skip is not None:
        s.skip = &skip[0]
    if labels is not None:
        s.labels, s.least, s.limit = &labels[0], &least[0], &limit[0]
    with nogil:
        failed = search(&tree, &s)
    if failed:
        raise MemoryError


cdef inline uint64_t scramble(uint64_t x) noexcept nogil:
    """The finaliser of the SplitMix64 generator."""
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL
    return x ^ (x >> 31)


cdef inline uint64_t level(double x, double levels) noexcept nogil:
    """Round onto a ladder whose rungs miss the round numbers at which lattices lie."""
    return <uint64_t> <int64_t> (x * levels + 1e12 + 0.3183)


def label(const double[:, ::1] points, Py_ssize_t begin, Py_ssize_t end, const double[::1] centre,
          double scale, bint radial, const double[::1] ties, double[::1] labels):
    """Give a block of points labels in (0, 1), with 26 bits from the radius, 14 from a projection and
    12 from `ties`, which are standardised values. Unless `radial`, the projection replaces the radius."""
    cdef double[3] direction = [0.5698402909980532, 0.7548776662466927, 0.3247179572447460]
    cdef double radius, along, offset
    cdef uint64_t bits
    cdef Py_ssize_t i
    with nogil:
        for i in range(begin, end):
            radius = along = 0
            for a in range(points.shape[0]):
                offset = (points[a, i] - centre[a]) / scale
                radius += offset * offset
                along += offset * direction[a]
            bits = scramble(level(sqrt(radius) if radial else along, 1 << 20)) >> 38 << 26
            bits |= scramble(level(along, 1 << 19)) >> 50 << 12
            if ties is None:
                bits |= i & 4095
            else:
                bits |= <uint64_t> floor(2047.3 + 2047 * ties[i] / (1 + fabs(ties[i])))
            labels[i] = (<int64_t> bits + 0.5) / 4503599627370496.0
