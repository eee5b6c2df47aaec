from libc.stdint cimport int32_t


cdef extern from "isa.h" nogil:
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


cdef inline Tree view_tree(const double[:, ::1] nodes, const double[:, ::1] points) noexcept nogil:
    cdef Tree tree
    tree.nodes = <const Node*> &nodes[0, 0]
    tree.x = &points[0, 0]
    tree.y = &points[1, 0]
    tree.z = &points[2, 0] if points.shape[0] == 3 else NULL
    return tree
