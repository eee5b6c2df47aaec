"""Sort points into cells, and build the tree of boxes over them.

Each stage is a counting sort into at most 256 cells of the points' own bounding box, so clusters get
finer cells. `cuts[i]` is the depth of the binary split between points i - 1 and i, or MAX_DEPTH for none.
"""
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from tree cimport LEAF_SIZE, MAX_DEPTH, Node, require, tree_size

cdef enum:
    STAGE_BITS = 8
    CELLS = 256
    # Below this depth ranges are halved by count, which ends within the 31 bits of an index.
    DEEPEST_STAGE = 200

STAGE_CELLS = CELLS


cdef struct Points:
    double* axis[3]
    int32_t* order
    int dims

cdef struct Stage:
    double low[3]
    double scale[3]
    int last[3]
    uint8_t key[3][CELLS]


cdef inline Points view(const double[:, ::1] points, const int32_t* order) except *:
    cdef Points p
    require(2 <= points.shape[0] <= 3 and points.shape[1], "points")
    memset(&p, 0, sizeof(p))
    p.dims = points.shape[0]
    for a in range(p.dims):
        p.axis[a] = <double*> &points[a, 0]
    p.order = <int32_t*> order
    return p


cdef void bound(const Points* p, Py_ssize_t begin, Py_ssize_t end, double* low, double* high) noexcept nogil:
    cdef double least, most, least2, most2
    cdef const double* x
    cdef Py_ssize_t i
    for a in range(p.dims):
        x = p.axis[a]
        least = most = least2 = most2 = x[end - 1]
        for i in range(begin, end - 1, 2):
            least, least2 = min(least, x[i]), min(least2, x[i + 1])
            most, most2 = max(most, x[i]), max(most2, x[i + 1])
        low[a], high[a] = min(least, least2), max(most, most2)


cdef bint plan(Stage* stage, int dims, const double* low, const double* high, int bits) noexcept nogil:
    """Give each bit of the key to the longest side of the cell so far. Return whether the box has a size."""
    cdef double side[3]
    cdef int owner[STAGE_BITS]
    cdef int a, b, cell, longest
    cdef bint sized = False
    for a in range(dims):
        side[a] = high[a] - low[a]
    for b in range(bits - 1, -1, -1):
        longest = 0
        for a in range(dims):
            if side[a] > side[longest]:
                longest = a
        owner[b] = longest
        side[longest] /= 2
    for a in range(dims):
        stage.key[a][0] = 0
        stage.last[a] = 0
        for b in range(bits):
            if owner[b] == a:
                for cell in range(stage.last[a] + 1):
                    stage.key[a][stage.last[a] + 1 + cell] = stage.key[a][cell] | (1 << b)
                stage.last[a] = 2 * stage.last[a] + 1
        stage.low[a] = low[a]
        stage.scale[a] = 1 / side[a] if side[a] > 1e-300 else 0
        sized |= stage.scale[a] > 0 and stage.last[a] > 0
    return sized


cdef void assign(const Stage* stage, const Points* p, Py_ssize_t begin, Py_ssize_t end, uint8_t* keys,
                 int64_t* counts) noexcept nogil:
    cdef Py_ssize_t i
    cdef int a, key
    for i in range(begin, end):
        key = 0
        for a in range(p.dims):
            key |= stage.key[a][min(<int> ((p.axis[a][i] - stage.low[a]) * stage.scale[a]), stage.last[a])]
        keys[i] = key
        counts[key] += 1


cdef void move(const Points* source, Points* p, Py_ssize_t begin, Py_ssize_t end, const uint8_t* keys,
               int64_t* places) noexcept nogil:
    cdef Py_ssize_t i, place
    cdef int a
    for i in range(begin, end):
        place = places[keys[i]]
        places[keys[i]] += 1
        for a in range(p.dims):
            p.axis[a][place] = source.axis[a][i]
        p.order[place] = source.order[i] if source.order else i


cdef struct Sorter:
    Points points
    Points spare
    uint8_t* keys
    uint8_t* cuts


cdef void halve(uint8_t* cuts, Py_ssize_t begin, Py_ssize_t end, int depth) noexcept nogil:
    cdef Py_ssize_t middle = (begin + end) // 2
    if end - begin > LEAF_SIZE:
        cuts[middle] = depth
        halve(cuts, begin, middle, depth + 1)
        halve(cuts, middle, end, depth + 1)


cdef void descend(Sorter* s, const int64_t* edges, int cells, int depth) noexcept nogil:
    cdef int half = cells // 2
    if edges[cells] - edges[0] <= LEAF_SIZE:
        return
    if cells == 1:
        sort_range(s, edges[0], edges[1], depth)
        return
    if edges[0] < edges[half] < edges[cells]:
        s.cuts[edges[half]] = depth
    descend(s, edges, half, depth + 1)
    descend(s, edges + half, half, depth + 1)


cdef void sort_range(Sorter* s, Py_ssize_t begin, Py_ssize_t end, int depth) noexcept nogil:
    cdef double low[3]
    cdef double high[3]
    cdef int64_t edges[CELLS + 2]
    cdef Stage stage
    cdef Py_ssize_t count = end - begin
    cdef int a, cell, bits = 1
    while bits < STAGE_BITS and count >> bits > LEAF_SIZE // 4:
        bits += 1
    bound(&s.points, begin, end, low, high)
    if depth > DEEPEST_STAGE or not plan(&stage, s.points.dims, low, high, bits):
        halve(s.cuts, begin, end, depth)
        return
    for a in range(s.points.dims):
        memcpy(s.spare.axis[a], s.points.axis[a] + begin, count * sizeof(double))
    memcpy(s.spare.order, s.points.order + begin, count * sizeof(int32_t))
    memset(edges, 0, (2 + (1 << bits)) * sizeof(int64_t))
    assign(&stage, &s.spare, 0, count, s.keys, edges + 2)
    edges[0] = edges[1] = begin
    for cell in range(1 << bits):
        edges[cell + 2] += edges[cell + 1]
    move(&s.spare, &s.points, 0, count, s.keys, edges + 1)
    descend(s, edges, 1 << bits, depth)


def count_cells(const double[:, ::1] source, const double[:, ::1] box, Py_ssize_t begin, Py_ssize_t end,
                uint8_t[::1] keys, int64_t[::1] counts):
    """Find the first stage's cell for each point of a block, and count them."""
    cdef Stage stage
    cdef Points p = view(source, NULL)
    require(box.shape[0] == 2 and box.shape[1] == p.dims and counts.shape[0] == CELLS
            and 0 <= begin and end <= min(source.shape[1], keys.shape[0]), "source, box, keys and counts")
    with nogil:
        plan(&stage, p.dims, &box[0, 0], &box[1, 0], STAGE_BITS)
        assign(&stage, &p, begin, end, &keys[0], &counts[0])


def scatter(const double[:, ::1] source, Py_ssize_t begin, Py_ssize_t end, const uint8_t[::1] keys,
            int64_t[::1] places, double[:, ::1] points, int32_t[::1] order):
    """Copy a block of points to their cells, each of which is next free at `places`."""
    cdef Points given = view(source, NULL), p = view(points, &order[0])
    require(given.dims == p.dims and places.shape[0] == CELLS and 0 <= begin
            and end <= keys.shape[0] == source.shape[1] == order.shape[0] <= points.shape[1], "cells")
    with nogil:
        move(&given, &p, begin, end, &keys[0], &places[0])


def sort(double[:, ::1] points, int32_t[::1] order, uint8_t[::1] cuts, const int64_t[::1] edges):
    """Sort each of the first stage's cells between `edges`, and mark the cuts inside it."""
    cdef Sorter s
    cdef Py_ssize_t a, cell, size = 1
    require(edges.shape[0]
            and edges[edges.shape[0] - 1] <= min(points.shape[1], order.shape[0], cuts.shape[0]),
            "points, order, cuts and edges")
    for cell in range(edges.shape[0] - 1):
        size = max(size, edges[cell + 1] - edges[cell])
    s.points = view(points, &order[0])
    s.spare.dims = s.points.dims
    cdef double* memory = <double*> malloc((s.spare.dims + 1) * size * sizeof(double))
    if not memory:
        raise MemoryError
    for a in range(s.spare.dims):
        s.spare.axis[a] = memory + a * size
    s.spare.order = <int32_t*> (memory + s.spare.dims * size)
    s.keys = <uint8_t*> (s.spare.order + size)
    s.cuts = &cuts[0]
    with nogil:
        for cell in range(edges.shape[0] - 1):
            descend(&s, &edges[cell], 1, STAGE_BITS)
    free(memory)


cdef int32_t link(const int64_t* edges, const uint8_t* depths, Py_ssize_t first, Py_ssize_t last,
                  Node* nodes, int32_t at, int32_t* leaves) noexcept nogil:
    cdef Py_ssize_t leaf, middle = first + 1
    cdef uint8_t least = MAX_DEPTH
    nodes[at].begin, nodes[at].end, nodes[at].right = edges[first], edges[last], 0
    if last - first == 1:
        leaves[first] = at
        return at + 1
    for leaf in range(first + 1, last):
        least = min(least, depths[leaf])
    while depths[middle] != least:
        middle += 1
    nodes[at].right = link(edges, depths, first, middle, nodes, at + 1, leaves)
    return link(edges, depths, middle, last, nodes, nodes[at].right, leaves)


def link_nodes(const int64_t[::1] edges, const uint8_t[::1] depths, double[:, ::1] nodes,
               int32_t[::1] leaves):
    """Join the leaves between `edges` into a tree, and note each leaf's node in `leaves`."""
    require(edges.shape[0] == depths.shape[0] == leaves.shape[0] + 1
            and nodes.shape[0] == 2 * leaves.shape[0] - 1 and nodes.shape[1] * sizeof(double) == sizeof(Node),
            "edges, depths, nodes and leaves")
    with nogil:
        link(&edges[0], &depths[0], 0, leaves.shape[0], <Node*> &nodes[0, 0], 0, &leaves[0])


def bound_leaves(const double[:, ::1] points, double[:, ::1] nodes, const int32_t[::1] leaves):
    """Set the boxes of these leaves."""
    cdef Points p = view(points, NULL)
    cdef Node* node
    cdef Py_ssize_t i
    require(tree_size(nodes) <= points.shape[1], "nodes and points")
    for i in range(leaves.shape[0]):
        require(0 <= leaves[i] < nodes.shape[0], "nodes and leaves")
    with nogil:
        for i in range(leaves.shape[0]):
            node = <Node*> &nodes[leaves[i], 0]
            node.low[2] = node.high[2] = 0
            bound(&p, node.begin, node.end, node.low, node.high)


def bound_branches(double[:, ::1] nodes):
    """Set the box of every branch from those of the leaves."""
    cdef Node* tree = <Node*> &nodes[0, 0]
    cdef Py_ssize_t i
    tree_size(nodes)
    with nogil:
        for i in range(nodes.shape[0] - 1, -1, -1):
            if tree[i].right:
                for a in range(3):
                    tree[i].low[a] = min(tree[i + 1].low[a], tree[tree[i].right].low[a])
                    tree[i].high[a] = max(tree[i + 1].high[a], tree[tree[i].right].high[a])


def least_labels(const double[:, ::1] nodes, const double[::1] labels, double[::1] least):
    """Set `least` to the smallest label under each node."""
    cdef const Node* tree = <const Node*> &nodes[0, 0]
    cdef Py_ssize_t i, j
    cdef double smallest
    require(tree_size(nodes) <= labels.shape[0] and least.shape[0] == nodes.shape[0], "nodes and labels")
    with nogil:
        for i in range(nodes.shape[0] - 1, -1, -1):
            smallest = INFINITY
            if tree[i].right:
                smallest = min(least[i + 1], least[tree[i].right])
            else:
                for j in range(tree[i].begin, tree[i].end):
                    smallest = min(smallest, labels[j])
            least[i] = smallest
