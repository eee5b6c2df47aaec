from libc.stdint cimport int32_t


cdef extern from "isa.h" nogil:
    enum:
        MAX_LANES

    int isa_level
    void choose_isa()


cdef extern from "tree.h" nogil:
    enum:
        LEAF_SIZE
        MAX_DEPTH

    ctypedef struct Node:
        double low[3]
        double high[3]
        int32_t right, begin, end

    ctypedef struct Tree:
        const Node* nodes
        const double* x
        const double* y
        const double* z
        const double* further[2]


cdef inline int require(bint holds, str names) except -1:
    if not holds:
        raise ValueError(f"The shapes of {names} do not fit.")
    return 0


cdef inline Py_ssize_t tree_size(const double[:, ::1] nodes) except -1:
    """Return the number of points under the root."""
    require(nodes.shape[0] and nodes.shape[1] * sizeof(double) == sizeof(Node), "nodes")
    return (<const Node*> &nodes[0, 0]).end


cdef inline Tree view_tree(const double[:, ::1] nodes, const double[:, ::1] points) except *:
    cdef Tree tree
    cdef int a
    require(2 <= points.shape[0] <= 5 and points.shape[1] >= tree_size(nodes) + MAX_LANES, "nodes and points")
    tree.nodes = <const Node*> &nodes[0, 0]
    tree.x = &points[0, 0]
    tree.y = &points[1, 0]
    tree.z = &points[2, 0] if points.shape[0] > 2 else NULL
    for a in range(2):
        tree.further[a] = &points[3 + a, 0] if points.shape[0] > 3 + a else NULL
    return tree
