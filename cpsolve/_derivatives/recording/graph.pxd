cdef class Graph:
    cdef readonly int inputs, size
    cdef readonly Py_ssize_t edges
    cdef readonly bint has_zero_slopes
    cdef bint keeps_nodes
    cdef int* starts
    cdef int* parents
    cdef double* slopes
    cdef Py_ssize_t node_room, edge_room

    cdef int reserve(self, Py_ssize_t nodes, Py_ssize_t edges) except -1
