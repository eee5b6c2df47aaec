"""A polygon's part of each cell of the unit lattice.

By Green's theorem, a piece of an edge adds to its own cell and to every one to the left of it. Clipping each
cell with Shapely would take longer than the kriging.
"""
from libc.math cimport fabs, floor
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc, qsort

from tree cimport require

import numpy as np

# A part of a cell that is smaller than this share of the largest part is rounding, or does not matter.
cdef double SLIVER = 1e-7
# No coordinate may be beyond this, so that a cell's number fits its integer.
cdef double FURTHEST = 1 << 30


cdef struct Cell:
    # Its row times the lattice's width plus its column, and the whole cells that follow it.
    int64_t key, whole
    # The size and the two first moments that its edges give it, and that they give each cell to its left.
    double own[3]
    double passed[3]


cdef Py_ssize_t add_piece(Cell* cells, Py_ssize_t count, int64_t width, const double* start,
                          const double* end) noexcept nogil:
    """Add a piece that lies in one cell, and return the new count of cells."""
    cdef double x = max(floor((start[0] + end[0]) / 2), 0), y = max(floor((start[1] + end[1]) / 2), 0)
    cdef double u0 = start[0] - x, v0 = start[1] - y, u1 = end[0] - x, v1 = end[1] - y, rise = v1 - v0
    cdef int64_t key = <int64_t> y * width + <int64_t> x
    if not count or cells[count - 1].key != key:
        cells[count].key = key
        for i in range(3):
            cells[count].own[i] = cells[count].passed[i] = 0
        count += 1
    cdef Cell* cell = cells + count - 1
    cell.own[0] += rise * (u0 + u1) / 2
    cell.own[1] += rise * (u0 * u0 + u0 * u1 + u1 * u1) / 6
    cell.own[2] += rise * (u0 * (2 * v0 + v1) + u1 * (v0 + 2 * v1)) / 6
    cell.passed[0] += rise
    cell.passed[1] += rise / 2
    cell.passed[2] += rise * (v0 + v1) / 2
    return count


cdef Py_ssize_t add_edge(Cell* cells, Py_ssize_t count, int64_t width, const double* edge) noexcept nogil:
    """Cut an edge where it crosses a line of the lattice, and add the pieces."""
    cdef double[2] start, end, line, left, share
    cdef int a
    for a in range(2):
        start[a], left[a] = edge[a], fabs(floor(edge[2 + a]) - floor(edge[a]))
        line[a] = floor(edge[a]) + (edge[2 + a] > edge[a])
    while left[0] or left[1]:
        for a in range(2):
            share[a] = (line[a] - edge[a]) / (edge[2 + a] - edge[a]) if left[a] else 2
        a = not left[0] or share[1] < share[0]
        end[a], end[1 - a] = line[a], edge[1 - a] + share[a] * (edge[3 - a] - edge[1 - a])
        count = add_piece(cells, count, width, start, end)
        start[0], start[1] = end[0], end[1]
        line[a] += 1 if edge[2 + a] > edge[a] else -1
        left[a] -= 1
    return add_piece(cells, count, width, start, edge + 2)


cdef int by_key(const void* first, const void* second) noexcept nogil:
    cdef int64_t gap = (<const Cell*> first).key - (<const Cell*> second).key
    return (gap > 0) - (gap < 0)


cdef Py_ssize_t gather(Cell* cells, Py_ssize_t count) noexcept nogil:
    """Leave each cell once, with all that it owns, and return their count."""
    cdef Py_ssize_t i, j, kept = 0
    cdef double[3] beyond = [0, 0, 0]
    qsort(cells, count, sizeof(Cell), by_key)
    for i in range(count):
        if not kept or cells[kept - 1].key != cells[i].key:
            cells[kept] = cells[i]
            kept += 1
            continue
        for j in range(3):
            cells[kept - 1].own[j] += cells[i].own[j]
            cells[kept - 1].passed[j] += cells[i].passed[j]
    # A whole row passes on nothing, so the sum need not start again with each.
    for i in range(kept):
        for j in range(3):
            beyond[j] -= cells[i].passed[j]
            cells[i].own[j] += beyond[j]
        cells[i].whole = cells[i + 1].key - cells[i].key - 1 if i + 1 < kept and beyond[0] > 0.5 else 0
    return kept


def covered(const double[:, :] edges):
    """Return the centre and the size of a polygon's part of each cell that it touches.

    `edges` has rows for x and y of the starts, and then of the ends. The inside is to their left.
    """
    cdef Py_ssize_t e, i, j, at = 0, count = 0, room = edges.shape[1], parts = 0
    cdef int64_t key, width = 2
    cdef double largest = 0
    cdef double[4] edge
    cdef double[:, ::1] out
    require(edges.shape[0] == 4 and room, "edges")
    for e in range(edges.shape[1]):
        for j in range(4):
            require(-1 < edges[j, e] < FURTHEST, "edges")
        for j in range(2):
            room += <Py_ssize_t> fabs(floor(edges[2 + j, e]) - floor(edges[j, e]))
            width = max(width, <int64_t> edges[2 * j, e] + 2)
    cdef Cell* cells = <Cell*> malloc(room * sizeof(Cell))
    if not cells:
        raise MemoryError
    try:
        for e in range(edges.shape[1]):
            for j in range(4):
                edge[j] = edges[j, e]
            count = add_edge(cells, count, width, edge)
        count = gather(cells, count)
        for i in range(count):
            largest = max(largest, cells[i].own[0])
        for i in range(count):
            parts += (cells[i].own[0] > SLIVER * largest) + cells[i].whole
        out = result = np.empty((3, parts))
        for i in range(count):
            key = cells[i].key
            if cells[i].own[0] > SLIVER * largest:
                out[0, at] = key % width + min(max(cells[i].own[1] / cells[i].own[0], 0), 1)
                out[1, at] = key // width + min(max(cells[i].own[2] / cells[i].own[0], 0), 1)
                out[2, at] = cells[i].own[0]
                at += 1
            for j in range(1, 1 + cells[i].whole):
                out[0, at], out[1, at], out[2, at] = (key + j) % width + 0.5, (key + j) // width + 0.5, 1
                at += 1
    finally:
        free(cells)
    return result[:2], result[2]
