cdef class Probed:
    cdef int rows_at(self, double t, double* rows) except -1


cdef double stride(double size, double rtol, double weight) noexcept nogil
cdef double fitted(double step, double x, double low, double high) noexcept nogil
cdef int probe_rows(Probed line, int pattern, double* allowed, const double* h, Py_ssize_t m,
                    double* room) except -1
