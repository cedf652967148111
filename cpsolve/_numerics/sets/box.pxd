cdef class Box:
    cdef readonly object lb, ub
    cdef readonly Py_ssize_t size
    cdef readonly bint bounded
    cdef const double[::1] low, high

    cdef int require(self, Py_ssize_t length) except -1


cdef void without_noise(double* y, const double* x, const double* low, const double* high,
                        Py_ssize_t n) noexcept nogil
