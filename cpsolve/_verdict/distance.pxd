cdef struct Solution:  # of n equations, with their Jacobian by rows
    Py_ssize_t n
    const double* x
    const double* slopes
    const double* start
    const double* peaks


cdef bint has_faint_column(Solution at, const double* held, double* room) noexcept
cdef bint is_negligible(const double* step, Solution at, double rtol, double* room) noexcept
