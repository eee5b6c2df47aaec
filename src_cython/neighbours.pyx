"""The neighbour search, and the pseudo-random labels that put points in an order."""
from libc.math cimport fabs, floor, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t

from tree cimport Tree, choose_isa, isa_level, require, view_tree


cdef extern from * nogil:
    """
    #define TEMPLATE "search.h"
    #include "each_isa.h"
    #define search DISPATCH(search)
    """
    ctypedef struct Search:
        int64_t count, stride
        int k
        const double* at[5]
        double nudge[5]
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
    require(queries.shape[0] >= points.shape[0] <= nudge.shape[0] and index.strides[1] == sizeof(int32_t)
            and queries.shape[1] == reach.shape[0] == s.count, "queries, nudge, index and reach")
    require(skip is None or skip.shape[0] == s.count, "skip")
    require(labels is None or (labels.shape[0] == points.shape[1] and least is not None and limit is not None
                               and least.shape[0] == nodes.shape[0] and limit.shape[0] == s.count), "labels")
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


def merge(const int32_t[:, ::1] found, int32_t[:, ::1] index, const int32_t[::1] skip=None):
    """Fill each row of `index` with the first different points in that of `found`, but for its `skip`."""
    cdef Py_ssize_t row, j, i, kept
    cdef int32_t point
    cdef int seen
    require(found.shape[0] == index.shape[0] and (skip is None or skip.shape[0] == index.shape[0]), "found")
    with nogil:
        for row in range(index.shape[0]):
            kept = 0
            for j in range(found.shape[1]):
                point = found[row, j]
                seen = point < 0 or kept == index.shape[1] or (skip is not None and point == skip[row])
                for i in range(kept):
                    seen |= index[row, i] == point
                if not seen:
                    index[row, kept] = point
                    kept += 1
            for i in range(kept, index.shape[1]):
                index[row, i] = -1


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
    cdef double[5] direction = [0.5698402909980532, 0.7548776662466927, 0.3247179572447460,
                                0.4301597090019468, 0.6823278038280193]
    cdef double radius, along, offset
    cdef uint64_t bits
    cdef Py_ssize_t i
    require(points.shape[0] <= min(5, centre.shape[0]) and 0 <= begin
            and end <= min(points.shape[1], labels.shape[0], end if ties is None else ties.shape[0]),
            "labels")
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
