cdef extern from "cpsolve/_numerics/pivoting/vectors.h" nogil:
    void apply_etas(double* v, const double* etas, const int* rows, int count, int n)
    void add_multiple(double* out, double factor, const double* v, int n)
    void set_multiple(double* out, double factor, const double* v, int n)
    void ratios(double* out, const double* v, const double* value, const double* low,
                const double* high, double sign, int n)
    double largest(const double* v, int n)
    int place_of(double value, const double* v, int n)
    void affine(double* f, const double* M, const double* x, const double* q, int n)
    void prefetch(const double* v, Py_ssize_t count)


cdef struct Lcp:
    int n, count, limit
    bint steady  # whether to give up unless t falls at each pivot, as on a P-matrix
    const double *M
    const double *lb
    const double *ub
    double *x  # the variables that are not basic
    double *value  # of each row's basic variable, which stays between `low` and `high`
    double *low
    double *high
    double *column
    double *speeds
    double *etas
    int *basic
    int *rows


cdef class Workspace:
    cdef Lcp lcp
    cdef double* spare  # two vectors


cdef bint pivot_from(Lcp* p, const double* q, double* first) noexcept nogil
cdef int reload(Lcp* p, const double* first) noexcept nogil
cdef bint pivot_on(Lcp* p) noexcept nogil
