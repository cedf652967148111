"""Values and exact sparse derivatives of formulas, by one reverse sweep for each.

The nodes are in prefix order. Read backward, they are evaluated on a stack; read forward, each
meets its parent's adjoint ready. Nothing recurses, and a dense row costs no more than its length.
"""

from libc.math cimport fabs
from libc.stdlib cimport qsort

import numpy as np

from cpsolve._derivatives.algebra.rules cimport (
    DIVIDE, MINUS, NEGATE, NUMBER, PLUS, REFERENCE, SUM, TIMES, VARIABLE, apply,
)

MOST_ENTRIES = 2**28


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return (<const int*> a)[0] - (<const int*> b)[0]


cdef class FormulaTape:
    """The formulas `order` of a checked `FormulaTable`, each after those that it refers to.

    `columns` has each variable's column in the Jacobian, or -1 for one that is held constant.
    `starts` and `indices` are the pattern in CSR form, and `degrees` is 0, 1 or 2 for a formula
    that is constant, affine or neither.
    """

    cdef const int[::1] ops, counts, begin, end, linear_starts, linear_variables, order, columns
    cdef const double[::1] numbers, constants, coefficients
    cdef int[::1] place, row_starts, row_indices
    cdef int longest
    cdef readonly object starts, indices, degrees

    def __init__(self, table, order, columns):
        self.ops, self.counts, self.numbers = table.ops, table.counts, table.numbers
        self.begin, self.end, self.constants = table.begin, table.end, table.constants
        self.linear_starts, self.linear_variables, self.coefficients = table.linear
        self.order, self.columns = order, columns
        self.longest = (table.end - table.begin).max(initial=0) + 1
        place = np.full(table.begin.size, -1, np.intc)
        place[order] = np.arange(order.size)
        self.place = place
        self.find_pattern()
        self.find_degrees()

    cdef find_pattern(self):
        cdef int[::1] seen = np.full(self.columns.shape[0], -1, np.intc)
        cdef int[::1] starts = np.zeros(self.order.shape[0] + 1, np.intc), found
        cdef int row, formula, node, k, column, size = 0
        found = room = np.empty(2 * seen.shape[0] + 1, np.intc)
        for row in range(self.order.shape[0]):
            formula = self.order[row]
            if size + seen.shape[0] >= found.shape[0]:
                if size > MOST_ENTRIES:
                    raise ValueError(f"the Jacobian has more than {MOST_ENTRIES} entries")
                found = room = np.concatenate([room, room])
            for k in range(self.linear_starts[formula], self.linear_starts[formula + 1]):
                column = self.columns[self.linear_variables[k]]
                if column >= 0 and seen[column] != row:
                    seen[column], found[size], size = row, column, size + 1
            for node in range(self.begin[formula], self.end[formula]):
                if self.ops[node] == VARIABLE:
                    column = self.columns[self.counts[node]]
                    if column >= 0 and seen[column] != row:
                        seen[column], found[size], size = row, column, size + 1
                elif self.ops[node] == REFERENCE:
                    k = self.place[self.counts[node]]
                    if not 0 <= k < row:
                        raise ValueError("a formula is used before it is defined")
                    for k in range(starts[k], starts[k + 1]):
                        if seen[found[k]] != row:
                            seen[found[k]], found[size], size = row, found[k], size + 1
            qsort(&found[starts[row]], size - starts[row], sizeof(int), ascending)
            starts[row + 1] = size
        self.row_starts = self.starts = np.asarray(starts)
        self.row_indices = self.indices = room[:size].copy()

    cdef find_degrees(self):
        cdef int[::1] degrees = np.zeros(self.order.shape[0], np.intc)
        cdef int[::1] stack = np.zeros(self.longest, np.intc)
        cdef int row, node, op, k, top, degree
        for row in range(self.order.shape[0]):
            top = self.longest
            for node in reversed(range(self.begin[self.order[row]], self.end[self.order[row]])):
                op, degree = self.ops[node], 0
                if op == VARIABLE:
                    degree = self.columns[self.counts[node]] >= 0
                elif op == REFERENCE:
                    degree = degrees[self.place[self.counts[node]]]
                elif op != NUMBER:
                    for k in range(top, top + self.counts[node]):
                        degree = max(degree, stack[k])
                    if op == TIMES or op == DIVIDE:
                        degree = min(stack[top] + stack[top + 1] * (1 + (op == DIVIDE)), 2)
                    elif degree and not (op == PLUS or op == MINUS or op == SUM or op == NEGATE):
                        degree = 2
                    top += self.counts[node]
                top -= 1
                stack[top] = degree
            degree = stack[top] if top < self.longest else 0
            degrees[row] = max(degree, self.row_starts[row + 1] > self.row_starts[row])
        self.degrees = np.asarray(degrees)

    def evaluate(self, const double[::1] x, bint differentiate):
        """The values; and if asked, the Jacobian's entries and each formula's largest term."""
        if x.shape[0] != self.columns.shape[0]:
            raise ValueError("the shapes do not match")
        cdef int rows = self.order.shape[0], longest = self.longest
        result = np.empty(rows), np.zeros(self.indices.size * differentiate), np.zeros(rows)
        cdef double[::1] values = result[0], entries = result[1], terms = result[2]
        # For the nodes of one formula, and for the stack of those that wait for their operator.
        cdef double[:, ::1] work = np.empty((4, longest))
        cdef double *own = &work[0, 0]
        cdef double *adjoints = &work[1, 0]
        cdef double *operands = &work[2, 0]
        cdef double *slopes = &work[3, 0]
        cdef int[::1] parents = np.empty(longest, np.intc), waiting = np.empty(longest, np.intc)
        cdef int[::1] slots = np.empty(x.shape[0] * differentiate, np.intc)
        cdef int row, formula, first, node, op, count, k, top
        cdef double value
        with nogil:
            for row in range(rows):
                formula = self.order[row]
                first, top = self.begin[formula], longest
                for node in reversed(range(self.end[formula] - first)):
                    op, count = self.ops[first + node], self.counts[first + node]
                    if op == NUMBER:
                        value = self.numbers[first + node]
                    elif op == VARIABLE:
                        value = x[count]
                    elif op == REFERENCE:
                        value = values[self.place[count]]
                    else:
                        value = apply(op, count, operands + top, slopes)
                        for k in range(count):
                            parents[waiting[top + k]], adjoints[waiting[top + k]] = node, slopes[k]
                        top += count
                    top -= 1
                    operands[top], waiting[top], own[node] = value, node, value
                value = self.constants[formula] + (operands[top] if top < longest else 0)
                for k in range(self.linear_starts[formula], self.linear_starts[formula + 1]):
                    value += self.coefficients[k] * x[self.linear_variables[k]]
                values[row] = value
                if differentiate:
                    self.sweep(row, x, own, adjoints, parents, slots, entries, terms)
        return result

    cdef void sweep(self, int row, const double[::1] x, const double* own, double* adjoints,
                    const int[::1] parents, int[::1] slots, double[::1] entries,
                    double[::1] terms) noexcept nogil:
        """`adjoints` comes in with each node's slope in its parent."""
        cdef int formula = self.order[row], first = self.begin[formula], node, k, target
        cdef double adjoint, largest = fabs(self.constants[formula])
        for k in range(self.row_starts[row], self.row_starts[row + 1]):
            slots[self.row_indices[k]] = k
        for k in range(self.linear_starts[formula], self.linear_starts[formula + 1]):
            target = self.linear_variables[k]
            largest = max(largest, fabs(self.coefficients[k] * x[target]))
            if self.columns[target] >= 0:
                entries[slots[self.columns[target]]] += self.coefficients[k]
        for node in range(self.end[formula] - first):
            adjoint = adjoints[parents[node]] if node else 1
            # A zero wins over an infinite or undefined slope, as in a branch that is not taken.
            if node and adjoint != 0:
                adjoint = adjoint * adjoints[node] if adjoints[node] != 0 else 0
            adjoints[node], target = adjoint, self.counts[first + node]
            if adjoint == 0:
                continue
            if largest < fabs(adjoint * own[node]) < 1e300:
                largest = fabs(adjoint * own[node])
            if self.ops[first + node] == VARIABLE and self.columns[target] >= 0:
                entries[slots[self.columns[target]]] += adjoint
            elif self.ops[first + node] == REFERENCE:
                target = self.place[target]
                if largest < fabs(adjoint * terms[target]) < 1e300:
                    largest = fabs(adjoint * terms[target])
                for k in range(self.row_starts[target], self.row_starts[target + 1]):
                    if entries[k] != 0:
                        entries[slots[self.row_indices[k]]] += adjoint * entries[k]
        terms[row] = largest
