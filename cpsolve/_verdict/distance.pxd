cdef bint is_negligible(const double* step, const double* x, const double* start,
                        const double* peaks, Py_ssize_t n, double share) noexcept
