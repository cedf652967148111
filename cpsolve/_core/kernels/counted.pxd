from cpsolve._verdict.probes cimport Probed

cdef enum:
    LARGEST = 64  # variables; beyond this the function's own time hides the driver's


cdef class Counted(Probed):
    cdef object fun, jac, budget, paired
    cdef tuple args
    cdef readonly object first_value
    cdef int n
    cdef readonly long long nit, nfev, njev
    cdef double maxiter, maxfev, maxjev, deadline
    cdef bint has_slopes
    cdef double[LARGEST] paired_at

    cdef int open(self, fun, jac, args, int n, budget) except -1
    cdef object vector(self, const double* values)
    cdef double evaluate(self, const double* x, double* f) except -1
    cdef int take_jacobian(self, const double* x, double* matrix) except -1
