"""The neighbour search, and the pseudo-random labels that put points in an order."""
from libc.math cimport fabs, floor, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from tree cimport Tree, choose_isa, isa_level, require, view_tree


cdef extern from * nogil:
    """
    #define TEMPLATE "search.h"
    #include "each_isa.h"
    #define search DISPATCH(search)
    #define find_parents DISPATCH(find_parents)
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
        double* presence
        const double* isolation
        double cell
        double* filled

    int search(const Tree* tree, const Search* request)
    void find_parents(const Tree* tree, const Search* request, int32_t begin, int32_t end)


choose_isa()
INSTRUCTION_SET = ("baseline", "AVX2", "AVX-512")[isa_level]


def nearest(const double[:, ::1] nodes, const double[:, ::1] points, const double[:, ::1] queries,
            const double[::1] nudge, int32_t[:, :] index, double[::1] reach, const int32_t[::1] skip=None,
            const double[::1] labels=None, const double[::1] least=None, const double[::1] limit=None,
            double[:, ::1] presence=None, const double[::1] isolation=None, double cell=0,
            double[::1] filled=None):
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
    s.skip, s.labels, s.presence, s.isolation = NULL, NULL, NULL, NULL
    if isolation is not None:
        require(filled is not None and filled.shape[0] == s.count and isolation.shape[0] >= tree.nodes.end,
                "isolation and filled")
        s.isolation, s.cell, s.filled = &isolation[0], cell, &filled[0]
    if presence is not None:
        require(presence.shape[0] == s.count and presence.shape[1] == s.k, "presence")
        s.presence = &presence[0, 0]
    if skip is not None:
        s.skip = &skip[0]
    if labels is not None:
        s.labels, s.least, s.limit = &labels[0], &least[0], &limit[0]
    with nogil:
        failed = search(&tree, &s)
    if failed:
        raise MemoryError


def parents(const double[:, ::1] nodes, const double[:, ::1] points, const double[::1] nudge,
            const double[::1] labels, const double[::1] least, int32_t begin, int32_t end, int32_t[::1] index,
            double[::1] isolation):
    """Give a block of the points their nearest one with a lower label, and the squared distance to it."""
    cdef Tree tree = view_tree(nodes, points)
    cdef Search s
    require(points.shape[0] <= nudge.shape[0] and labels.shape[0] == points.shape[1]
            and least.shape[0] == nodes.shape[0], "nudge, labels and least")
    require(0 <= begin and end <= min(tree.nodes.end, index.shape[0], isolation.shape[0]), "index")
    for a in range(points.shape[0]):
        s.nudge[a] = nudge[a]
    s.labels, s.least, s.index, s.reach = &labels[0], &least[0], &index[0], &isolation[0]
    with nogil:
        find_parents(&tree, &s, begin, end)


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


def unite(int32_t[:, ::1] index, double[:, ::1] presence):
    """Keep each point once in each row, with its greatest presence, and return the longest row's length.

    The most present come first. Points that are absent are dropped, and the rows are padded with -1.
    """
    cdef Py_ssize_t row, j, i, kept, longest = 0, size = 16
    cdef int32_t point
    cdef int32_t* rows
    cdef double share
    require(index.shape[0] == presence.shape[0] and index.shape[1] == presence.shape[1], "presence")
    while size < 3 * index.shape[1]:
        size *= 2
    cdef int32_t* slots = <int32_t*> malloc(size * sizeof(int32_t))
    if not slots:
        raise MemoryError
    with nogil:
        for row in range(index.shape[0]):
            memset(slots, -1, size * sizeof(int32_t))
            kept, rows = 0, &index[row, 0]
            for j in range(index.shape[1]):
                point, share = rows[j], presence[row, j]
                if point < 0 or not share > 0:
                    continue
                i = (<uint32_t> point * 2654435761U >> 12) & (size - 1)
                while slots[i] >= 0 and rows[slots[i]] != point:
                    i = (i + 1) & (size - 1)
                if slots[i] < 0:
                    slots[i], rows[kept], presence[row, kept] = kept, point, share
                    kept += 1
                presence[row, slots[i]] = max(presence[row, slots[i]], share)
            for j in range(1, kept):
                i, point, share = j, rows[j], presence[row, j]
                while i and presence[row, i - 1] < share:
                    rows[i], presence[row, i] = rows[i - 1], presence[row, i - 1]
                    i -= 1
                rows[i], presence[row, i] = point, share
            for j in range(kept, index.shape[1]):
                rows[j], presence[row, j] = -1, 0
            longest = max(longest, kept)
    free(slots)
    return longest


def absorb(const int32_t[::1] rows, const int32_t[::1] parents, const double[::1] cost, double[::1] precision,
           int32_t[::1] roots):
    """From the last of `rows` back, join each to its parent if its cost times its precision is at most 1.

    Parents come before their children. The precisions add up, and `roots` end at each group's first point.
    """
    cdef Py_ssize_t i, n = roots.shape[0]
    cdef int32_t row
    require(parents.shape[0] == cost.shape[0] == precision.shape[0] == n, "parents, cost and precision")
    for i in range(rows.shape[0] - 1, -1, -1):
        row = rows[i]
        require(0 <= row < n and 0 <= parents[row] < n and 0 <= roots[row] < n, "rows")
        if cost[row] * precision[row] <= 1:
            roots[row] = parents[row]
            precision[parents[row]] += precision[row]
    for i in range(rows.shape[0]):
        roots[rows[i]] = roots[roots[rows[i]]]
