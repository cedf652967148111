cimport cython


@cython.final
cdef class MatrixRows:
    cdef Py_ssize_t height, width
    cdef bint dense
    cdef object flat
    cdef const double[::1] data
    cdef const int[::1] starts, columns
    cdef const double* values

    cdef inline Py_ssize_t begin(self, Py_ssize_t i) noexcept nogil:
        return i * self.width if self.dense else self.starts[i]

    cdef inline Py_ssize_t column(self, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
        return k - i * self.width if self.dense else self.columns[k]

    cdef int require(self, Py_ssize_t height, Py_ssize_t width) except -1


cpdef double field_floor(double count) noexcept nogil
