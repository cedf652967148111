"""A user's small square function as a compiled loop calls it: counted, and within the limits."""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcmp, memcpy

from time import perf_counter

from numpy import dtype, empty, ndarray
from scipy.sparse import issparse

from cpsolve._base.floats cimport floats

from cpsolve._base.arrays import dense
from cpsolve._base.domain import is_domain_error
from cpsolve._base.inputs import as_matrix, as_real
from cpsolve._base.status import Halt, Status

cdef object FLOAT = dtype(float)


class Unusual(Exception):
    """A value that is left to the general solve, which knows the labels and the messages."""


cdef class Counted(Probed):
    """It counts by itself. Within ``with``, the budget has the counts, and others may add to them.

    `first_value` is what the function returned first.
    """

    cdef int open(self, fun, jac, args, int n, budget) except -1:
        if not 0 < n <= LARGEST:
            raise ValueError("the system is too large")
        self.fun, self.jac, self.args, self.n, self.budget = fun, jac, tuple(args), n, budget
        self.maxiter, self.maxfev, self.maxjev = budget.maxiter, budget.maxfev, budget.maxjev
        self.nit, self.nfev, self.njev = budget.nit, budget.nfev, budget.njev
        self.deadline = budget.deadline
        return 0

    def report(self):
        """Write the counts into the budget."""
        self.budget.nit, self.budget.nfev, self.budget.njev = self.nit, self.nfev, self.njev

    def __enter__(self):
        self.report()

    def __exit__(self, *_):
        self.nfev, self.njev = self.budget.nfev, self.budget.njev

    cdef object vector(self, const double* values):
        result = empty(self.n)
        memcpy(floats(result, FLOAT).at, values, self.n * sizeof(double))
        return result

    cdef double evaluate(self, const double* x, double* f) except -1:
        """The norm of the value, which is infinite where the function is not defined."""
        cdef bint is_first = self.first_value is None
        cdef double total = 0
        cdef int i
        if self.nfev >= self.maxfev and not is_first:
            raise Halt(Status.EVALUATION_LIMIT)
        if self.deadline < INFINITY and not is_first and perf_counter() > self.deadline:
            raise Halt(Status.TIME_LIMIT)
        self.nfev += 1
        try:
            value = self.fun(self.vector(x), *self.args)
            if self.jac is True:
                if not (isinstance(value, (tuple, list)) and len(value) == 2):
                    raise Unusual
                memcpy(self.paired_at, x, self.n * sizeof(double))
                value, self.paired = value
            if is_first:
                self.first_value = value
            read(value, f, self.n)
        except Exception as error:
            if is_first or not is_domain_error(error):
                raise
            f[0] = INFINITY
            return INFINITY
        if is_first:  # the function may write into its array again
            self.first_value = self.vector(f)
        for i in range(self.n):
            total += f[i] * f[i]
        return sqrt(total) if total == total else INFINITY

    cdef int take_jacobian(self, const double* x, double* matrix) except -1:
        """The user's own, by rows."""
        cdef double[LARGEST] f
        cdef int n = self.n
        try:
            if self.jac is not True:
                given = self.jac(self.vector(x), *self.args)
            else:
                if memcmp(x, self.paired_at, n * sizeof(double)):
                    self.evaluate(x, f)
                given = self.paired
            if type(given) is not ndarray or given.dtype is not FLOAT or given.shape != (n, n):
                if not (isinstance(given, (ndarray, list, tuple, float, int)) or issparse(given)):
                    raise Unusual
                given = dense(as_matrix(given, "the Jacobian of fun", (n, n)))
        except Exception as error:
            if not (self.has_slopes and is_domain_error(error)):
                raise
            raise Unusual
        given, self.has_slopes = given.ravel(), True
        memcpy(matrix, floats(given, FLOAT, n * n).at, n * n * sizeof(double))
        return 0


cdef int read(value, double* f, int n) except -1:
    cdef int i
    if type(value) is list or type(value) is tuple:
        if len(value) == n and all([isinstance(entry, float) for entry in value]):
            for i in range(n):
                f[i] = value[i]
            return 0
    elif not (type(value) is ndarray or isinstance(value, float)):
        raise Unusual
    if not (type(value) is ndarray and value.dtype is FLOAT and value.strides == (8,)):
        value = as_real(value, "the value of fun")
        if value.size > 1 and value.size != max(value.shape):
            raise Unusual
        value = value.ravel()
    if len(value) != n:
        raise Unusual
    memcpy(f, floats(value, FLOAT).at, n * sizeof(double))
    return 0
