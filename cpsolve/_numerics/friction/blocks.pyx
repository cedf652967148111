"""W by contacts: Gauss-Seidel sweeps, and the matrix of a Newton step.

A sweep solves each contact exactly, with the others held. With b its velocity at zero impulse, it
parts if ``b_N >= 0``. Otherwise ``u_N = 0`` gives r_N from r_T, and leaves ``u_T = S r_T + g``. It
sticks if ``u_T = 0`` gives an impulse in the cone. If not, ``u_T = -a r_T`` for the a > 0 at which
``mu r_N / |r_T| = 1``. That ratio is nearly linear in a, as in a trust region's subproblem, so
Newton's method finds a in two or three steps, and a bracket keeps it safe. With an infinite mu, it
is the a at which r_N is zero.
"""

from libc.math cimport INFINITY, fabs, sqrt

from numpy import dtype, empty, intc, zeros

from cpsolve._base.floats cimport floats

cdef object FLOAT = dtype(float)
cdef double FLOOR = 1e-13  # of the compliance, on the diagonal, since a contact's block may be singular


cdef inline void solve_contact(const double* w, const double* b, double mu, double* r,
                               double* drag) noexcept nogil:
    """`w` is of order 3. `drag` holds the last a, which is a good first guess."""
    r[0] = r[1] = r[2] = 0
    if not b[0] < 0:
        return
    cdef double free = -b[0] / w[0], n1 = w[1] / w[0], n2 = w[2] / w[0]
    cdef double s11 = w[4] - w[3] * n1, s12 = w[5] - w[3] * n2, g1 = b[1] + w[3] * free
    cdef double s21 = w[7] - w[6] * n1, s22 = w[8] - w[6] * n2, g2 = b[2] + w[6] * free
    cdef double a = 0, low = 0, high = INFINITY, inverse, slide, miss, d1, d2, slope
    cdef int turn
    cdef bint is_rough = mu == INFINITY
    r[0] = free
    for turn in range(60 if mu > 0 else 0):
        inverse = 1 / ((s11 + a) * (s22 + a) - s12 * s21)
        r[1], r[2] = (s12 * g2 - (s22 + a) * g1) * inverse, (s21 * g1 - (s11 + a) * g2) * inverse
        r[0], slide = free - n1 * r[1] - n2 * r[2], sqrt(r[1] * r[1] + r[2] * r[2])
        miss = r[0] if is_rough else mu * r[0] - slide
        if turn == 0 and miss >= 0:
            return
        if fabs(miss) <= 1e-13 * slide:
            break
        low, high = (low, a) if miss > 0 else (a, high)
        d1 = (s12 * r[2] - (s22 + a) * r[1]) * inverse
        d2 = (s21 * r[1] - (s11 + a) * r[2]) * inverse
        slope = -(n1 * d1 + n2 * d2 + r[0] * (r[1] * d1 + r[2] * d2) / (slide * slide))
        slope *= 1 if is_rough else mu
        a = drag[0] if turn == 0 and drag[0] > 0 else a - miss / slope
        if not low < a < high:
            a = (low + high) / 2 if high < INFINITY else 4 * low + w[0]
    drag[0], r[0], slide = a, max(r[0], 0), sqrt(r[1] * r[1] + r[2] * r[2])
    if is_rough:
        r[0] = 0
    elif slide > 0:
        r[1], r[2] = mu * r[0] * (r[1] / slide), mu * r[0] * (r[2] / slide)


cdef class BlockMatrix:
    """W in square blocks of order `d`, from a checked CSR matrix. Each diagonal block is there."""

    cdef readonly object starts, columns, values
    cdef const int[::1] first, column
    cdef double[::1] value
    cdef int[::1] own
    cdef int d, count

    def __init__(self, const int[::1] indptr, const int[::1] indices, const double[::1] data, int d):
        cdef int c, j, k, i, filled = 0
        self.d, self.count = d, (indptr.shape[0] - 1) // d
        self.starts, found = zeros(self.count + 1, intc), empty(data.shape[0] + self.count, intc)
        cdef int[::1] first = self.starts, column = found, place = empty(self.count, intc)
        place[:] = -1
        for c in range(self.count):
            for k in range(indptr[d * c] - 1, indptr[d * c + d]):
                j = c if k < indptr[d * c] else indices[k] // d
                if place[j] < first[c]:
                    place[j], i, filled = filled, filled, filled + 1
                    while i > first[c] and column[i - 1] > j:
                        column[i], i = column[i - 1], i - 1
                    column[i] = j
            first[c + 1] = filled
        self.first, self.own = self.starts, empty(self.count, intc)
        self.column = self.columns = found[:filled].copy()
        self.value = self.values = zeros(d * d * <Py_ssize_t> filled)
        for c in range(self.count):
            for k in range(first[c], first[c + 1]):
                place[column[k]] = k
            self.own[c] = place[c]
            for i in range(d):
                for k in range(indptr[d * c + i], indptr[d * c + i + 1]):
                    j = indices[k] // d
                    self.value[(<Py_ssize_t> place[j] * d + i) * d + indices[k] - d * j] += data[k]

    def diagonal(self):
        """That of W."""
        result = empty(self.d * self.count)
        cdef double* entry = floats(result, FLOAT).at
        cdef int c, i, d = self.d
        for c in range(self.count):
            for i in range(d):
                entry[d * c + i] = self.value[(<Py_ssize_t> self.own[c] * d + i) * d + i]
        return result

    def times(self, impulses, offset):
        """``W r + offset``."""
        result = offset.copy()
        cdef const double* r = floats(impulses, FLOAT, self.d * self.count).at
        cdef double* u = floats(result, FLOAT, self.d * self.count).at
        cdef int c
        for c in range(self.count):
            self.add_row(c, r, u + self.d * c, -1)
        return result

    cdef inline void add_row(self, int c, const double* r, double* u, int skipped) noexcept nogil:
        cdef double a = u[0], b = u[1], e = u[2] if self.d == 3 else 0
        cdef const double* w
        cdef const double* x
        cdef Py_ssize_t k
        for k in range(self.first[c], self.first[c + 1]):
            w, x = &self.value[self.d * self.d * k], r + self.d * self.column[k]
            if k == skipped:
                continue
            if self.d == 2:
                a, b = a + (w[0] * x[0] + w[1] * x[1]), b + (w[2] * x[0] + w[3] * x[1])
            elif x[0] != 0 or x[1] != 0 or x[2] != 0:
                a += w[0] * x[0] + w[1] * x[1] + w[2] * x[2]
                b += w[3] * x[0] + w[4] * x[1] + w[5] * x[2]
                e += w[6] * x[0] + w[7] * x[1] + w[8] * x[2]
        u[0], u[1] = a, b
        if self.d == 3:
            u[2] = e

    def sweep(self, impulses, offset, mu, compliance, drags, int sweeps, double enough):
        """Sweep in place, until no velocity is changed by `enough`. Returns the last change."""
        cdef int c, i, j, d = self.d
        cdef double* r = floats(impulses, FLOAT, d * self.count).at
        cdef const double* q = floats(offset, FLOAT, d * self.count).at
        cdef const double* friction = floats(mu, FLOAT, self.count).at
        cdef const double* scale = floats(compliance, FLOAT, self.count).at
        cdef double* drag = floats(drags, FLOAT, self.count).at
        cdef double w[9]
        cdef double b[3]
        cdef double found[3]
        cdef double change = INFINITY
        for i in range(9):
            w[i] = b[i // 3] = 0
        with nogil:
            while sweeps > 0 and change > enough:
                sweeps, change = sweeps - 1, 0
                for c in range(self.count):
                    w[8] = scale[c]
                    for i in range(d):
                        b[i] = q[d * c + i] - FLOOR * scale[c] * r[d * c + i]
                        for j in range(d):
                            w[3 * i + j] = self.value[(<Py_ssize_t> self.own[c] * d + i) * d + j]
                        w[4 * i] += FLOOR * scale[c]
                    self.add_row(c, r, b, self.own[c])
                    solve_contact(w, b, friction[c], found, drag + c)
                    for i in range(d):
                        change = max(change, scale[c] * fabs(found[i] - r[d * c + i]))
                        r[d * c + i] = found[i]
        return change

    def pattern(self):
        """The columns and the starts of a CSR matrix with all entries of all blocks."""
        cdef int c, i, j, k, filled = 0, d = self.d
        indices, indptr = empty(self.value.shape[0], intc), zeros(d * self.count + 1, intc)
        cdef int[::1] column = indices, first = indptr
        for c in range(self.count):
            for i in range(d):
                for k in range(self.first[c], self.first[c + 1]):
                    for j in range(d):
                        column[filled], filled = d * self.column[k] + j, filled + 1
                first[d * c + i + 1] = filled
        return indices, indptr

    def combined(self, const double[:, :, ::1] alone, const double[:, :, ::1] factors):
        """The entries of ``alone + factors W`` in that pattern, for block diagonal matrices."""
        cdef int c, i, j, m, d = self.d
        cdef Py_ssize_t k, filled = 0
        cdef double total
        if not (alone.shape[0] == factors.shape[0] == self.count
                and alone.shape[1] == alone.shape[2] == factors.shape[1] == factors.shape[2] == d):
            raise ValueError("the shapes do not match")
        result = empty(self.value.shape[0])
        cdef double[::1] out = result
        for c in range(self.count):
            for i in range(d):
                for k in range(self.first[c], self.first[c + 1]):
                    for j in range(d):
                        total = alone[c, i, j] if k == self.own[c] else 0
                        for m in range(d):
                            total += factors[c, i, m] * self.value[(k * d + m) * d + j]
                        out[filled], filled = total, filled + 1
        return result
