"""The linearized computational graph of one call of a function (Bauer, 1974).

Node 0 stands for every constant, and the inputs follow it. Each further node is a number that has
been computed, with an edge to each of its operands. The edge holds the slope in that operand. A
derivative is the sum over all paths of the product of their slopes.

An edge with a slope of zero is left out, so that no infinite slope behind it can make a NaN. Unless
the graph `keeps_nodes`, a number with no edge is a constant, one with a single slope of 1 shares
its operand's node, and a chain of single edges becomes one edge.

Arrays of numbers are *packed*: complex, with the value as the real part and the node as the other.
"""

cimport cython
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.float cimport PyFloat_CheckExact
from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from libc.math cimport isfinite

import numpy as np

cdef enum:
    MOST_AXES = 65  # NumPy's limit, and one to sum over
    MOST_OPERANDS = 4
    LARGEST = 200_000_000  # edges, which take 2.4 GB


class TooLarge(Exception):
    """The graph would have more than 2e8 edges."""


cdef struct Cursor:
    char* at
    Py_ssize_t strides[MOST_AXES]
    double number  # where `at` points if there is no array


cdef int place(Cursor* cursor, array, Py_ssize_t itemsize, Py_ssize_t* shape, int axes) except -1:
    """Put the cursor at the first entry of an array or a float, as broadcast to that shape."""
    cdef Py_buffer view
    cdef int axis, own
    for axis in range(axes):
        cursor.strides[axis] = 0
    if PyFloat_CheckExact(array) and itemsize == sizeof(double):
        cursor.number, cursor.at = array, <char*>&cursor.number
        return 0
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef bint fits = view.itemsize == itemsize and view.ndim <= axes
    for own in range(view.ndim if fits else 0):
        if view.shape[own] != 1:
            axis = axes - view.ndim + own
            cursor.strides[axis] = view.strides[own]
            fits &= view.shape[own] == shape[axis]
    cursor.at = <char*>view.buf
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("an operand or its slopes do not fit the result")
    return 0


cdef void* grown(void* memory, Py_ssize_t size) except NULL:
    if (memory := PyMem_RawRealloc(memory, size)) == NULL:
        raise MemoryError
    return memory


cdef inline void add_edge(Graph graph, double parent, double slope) noexcept:
    if not 1 <= parent < graph.size:
        return
    if slope == 0:
        graph.has_zero_slopes = True
    else:
        graph.parents[graph.edges], graph.slopes[graph.edges] = <int>parent, slope
        graph.edges += 1


cdef inline int close_node(Graph graph) noexcept:
    """The node that has the edges which were added since the last one."""
    cdef int parent, above, first = graph.starts[graph.size]
    if graph.edges - first < 2 and not graph.keeps_nodes:
        if graph.edges == first:
            return 0
        parent = graph.parents[first]
        if graph.slopes[first] == 1:
            graph.edges = first
            return parent
        if graph.starts[parent + 1] - (above := graph.starts[parent]) == 1:
            graph.parents[first] = graph.parents[above]
            graph.slopes[first] *= graph.slopes[above]
    graph.size += 1
    graph.starts[graph.size] = graph.edges
    return graph.size - 1


@cython.auto_pickle(False)
cdef class Graph:
    def __cinit__(self, int inputs, bint keeps_nodes=False):
        self.inputs, self.keeps_nodes = inputs, keeps_nodes
        self.reserve(4 * <Py_ssize_t>inputs + 64, 8 * <Py_ssize_t>inputs + 64)
        self.starts[0] = 0
        self.add_leaves(inputs + 1)

    def __dealloc__(self):
        PyMem_RawFree(self.starts)
        PyMem_RawFree(self.parents)
        PyMem_RawFree(self.slopes)

    cdef int reserve(self, Py_ssize_t nodes, Py_ssize_t edges) except -1:
        nodes, edges = nodes + self.size + 1, edges + self.edges
        if max(nodes, edges) > LARGEST:
            raise TooLarge
        if nodes > self.node_room:
            self.starts = <int*>grown(self.starts, 2 * nodes * sizeof(int))
            self.node_room = 2 * nodes
        if edges > self.edge_room:
            self.parents = <int*>grown(self.parents, 2 * edges * sizeof(int))
            self.slopes = <double*>grown(self.slopes, 2 * edges * sizeof(double))
            self.edge_room = 2 * edges
        return 0

    def add_leaves(self, Py_ssize_t count):
        """Nodes with no edges. Returns the first of them."""
        self.reserve(count, 0)
        for _ in range(count):
            self.size += 1
            self.starts[self.size] = self.edges
        return self.size - count

    def add_node(self, int first, double first_slope, int second, double second_slope):
        """The node of a number with two operands."""
        self.reserve(1, 2)
        add_edge(self, first, first_slope)
        add_edge(self, second, second_slope)
        return close_node(self)

    def add_array(self, result, list terms, Py_ssize_t width=-1):
        """Give a new packed array its nodes. `terms` are pairs of a packed operand and its slopes.

        These are broadcast to the result. With a `width`, they have one more axis of that length,
        along which they are summed.
        """
        cdef Cursor[1 + 2 * MOST_OPERANDS] cursors
        cdef Py_ssize_t[MOST_AXES] shape, index
        cdef int axis, k, axes = result.ndim, count = 1 + 2 * len(terms), summed = width >= 0
        cdef Py_ssize_t j, entries = result.size
        if len(terms) > MOST_OPERANDS:
            raise ValueError("there are too many operands")
        for axis, length in enumerate(result.shape):
            shape[axis], index[axis] = length, 0
        shape[axes] = width = width if summed else 1
        place(&cursors[0], result, 2 * sizeof(double), shape, axes)
        for k, (packed, slopes) in enumerate(terms):
            place(&cursors[2 * k + 1], packed, 2 * sizeof(double), shape, axes + summed)
            place(&cursors[2 * k + 2], slopes, sizeof(double), shape, axes + summed)
        for k in range(count if not summed else 0):
            cursors[k].strides[axes] = 0
        if 1.0 * entries * width > LARGEST:
            raise TooLarge
        self.reserve(entries, entries * width * len(terms))
        for _ in range(entries):
            for k in range(1, count, 2):
                for j in range(width):
                    add_edge(
                        self,
                        (<double*>(cursors[k].at + j * cursors[k].strides[axes]))[1],
                        (<double*>(cursors[k + 1].at + j * cursors[k + 1].strides[axes]))[0],
                    )
            (<double*>cursors[0].at)[1] = close_node(self)
            for axis in range(axes - 1, -1, -1):
                index[axis] += 1
                if index[axis] < shape[axis]:
                    for k in range(count):
                        cursors[k].at += cursors[k].strides[axis]
                    break
                index[axis] = 0
                for k in range(count):
                    cursors[k].at -= cursors[k].strides[axis] * (shape[axis] - 1)

    def add_sums(
        self,
        Py_ssize_t count,
        const Py_ssize_t[::1] rows,
        const double[:] parents,
        const double[:] slopes,
    ):
        """The nodes of `count` numbers. Each edge is given with the number to which it belongs."""
        cdef Py_ssize_t row, k, total = rows.shape[0]
        if not total == parents.shape[0] == slopes.shape[0]:
            raise ValueError("the edges' arrays differ in length")
        self.reserve(count, total)
        cdef int[::1] ends = np.zeros(count + 1, np.intc), order = np.empty(total, np.intc)
        cdef double[::1] found = (nodes := np.empty(count))
        for k in range(total):
            if not 0 <= rows[k] < count:
                raise IndexError("an edge belongs to no number")
            ends[rows[k] + 1] += 1
        for row in range(count):
            ends[row + 1] += ends[row]
        for k in range(total):
            order[ends[rows[k]]] = k
            ends[rows[k]] += 1
        for row in range(count):
            for k in range(ends[row - 1] if row else 0, ends[row]):
                add_edge(self, parents[order[k]], slopes[order[k]])
            found[row] = close_node(self)
        return nodes

    def triplets(self):
        """The node, the parent and the slope of each edge."""
        cdef Py_ssize_t[::1] nodes = np.empty(self.edges, np.intp)
        cdef Py_ssize_t[::1] parents = np.empty(self.edges, np.intp)
        cdef double[::1] slopes = np.empty(self.edges)
        cdef int node, e
        for node in range(self.size):
            for e in range(self.starts[node], self.starts[node + 1]):
                nodes[e], parents[e], slopes[e] = node, self.parents[e], self.slopes[e]
        return np.asarray(nodes), np.asarray(parents), np.asarray(slopes)

    def push(self, double[:, ::1] tangents, int begin, int end):
        """Add to the tangents of these nodes what their parents' contribute. Each has a row."""
        cdef int node, e
        cdef Py_ssize_t j, width = tangents.shape[1]
        cdef double slope
        cdef double* own
        cdef double* given
        if not 0 <= begin <= end <= min(self.size, tangents.shape[0]) or width == 0:
            raise IndexError("there are no such nodes")
        for node in range(begin, end):
            own = &tangents[node, 0]
            for e in range(self.starts[node], self.starts[node + 1]):
                given, slope = &tangents[self.parents[e], 0], self.slopes[e]
                if width > 1 and isfinite(slope):
                    for j in range(width):
                        own[j] += slope * given[j]
                else:
                    for j in range(width):
                        if given[j] != 0:
                            own[j] += slope * given[j]

    def pull(self, double[::1] adjoints, int begin, int end):
        """Hand the adjoints of these nodes on to their parents, from the last to the first."""
        cdef int node, e
        if not 0 <= begin <= end <= min(self.size, adjoints.shape[0]):
            raise IndexError("there are no such nodes")
        for node in range(end - 1, begin - 1, -1):
            if adjoints[node] != 0:
                for e in range(self.starts[node], self.starts[node + 1]):
                    adjoints[self.parents[e]] += adjoints[node] * self.slopes[e]
