"""The sparse Jacobian of a graph, by eliminating its inner nodes (Griewank and Reese, 1991).

A node's gradient is the sum of its parents', each times the slope. Forming it for every node would
copy long rows again and again, as a sum grows term by term. So a gradient is stored only for a node
that is used more than once. Any other is walked through, and a node that no output needs is never
visited. The work is then about that of writing the stored rows and the Jacobian.
"""

cimport cython

import numpy as np

from cpsolve._derivatives.recording.graph cimport Graph

cdef enum:
    MOST_USES = 1 << 30  # so that their sum fits an int


@cython.final
cdef class _Rows:
    """Sparse rows that are written one after the other."""

    cdef int[::1] columns
    cdef double[::1] values
    cdef Py_ssize_t size

    def __init__(self, Py_ssize_t room):
        self.columns, self.values = np.empty(room + 1, np.intc), np.empty(room + 1)

    cdef int reserve(self, Py_ssize_t count) except -1:
        if self.size + count > self.values.shape[0]:
            columns, values = self.arrays()
            _Rows.__init__(self, 2 * (self.size + count))
            self.columns.base[:self.size], self.values.base[:self.size] = columns, values
        return 0

    cdef tuple arrays(self):
        return self.columns.base[:self.size], self.values.base[:self.size]


@cython.final
cdef class _Elimination:
    cdef Graph graph
    cdef _Rows stored
    cdef int[::1] uses, begins, ends  # for each node. A stored one has an end.
    cdef int[::1] marks, touched, pending
    cdef double[::1] sums, factors
    cdef int mark, count
    cdef Py_ssize_t work

    def __init__(self, Graph graph):
        self.graph, self.stored = graph, _Rows(graph.edges)
        self.uses, self.ends = np.zeros((2, graph.size), np.intc)
        self.begins = np.empty(graph.size, np.intc)
        self.marks, self.touched = np.zeros((2, graph.inputs + 1), np.intc)
        self.sums = np.empty(graph.inputs + 1)
        self.pending, self.factors = np.empty(graph.edges + 1, np.intc), np.empty(graph.edges + 1)
        self.stored.size = 1  # so that no end is zero

    cdef void count_uses(self, const int[::1] outputs) noexcept:
        """A node with one edge is never stored, so its uses are its parent's."""
        cdef int node, e, first, last, more
        cdef int* uses = &self.uses[0]
        for e in range(outputs.shape[0]):
            uses[outputs[e]] += 1
        for node in range(self.graph.size - 1, self.graph.inputs, -1):
            if uses[node]:
                first, last = self.graph.starts[node], self.graph.starts[node + 1]
                more = uses[node] if last - first == 1 else 1
                for e in range(first, last):
                    uses[self.graph.parents[e]] = min(
                        uses[self.graph.parents[e]] + more, MOST_USES - 1
                    )

    cdef void begin_row(self) noexcept:
        self.mark, self.count = self.mark + 1, 0

    cdef inline void add(self, int column, double value) noexcept:
        if self.marks[column] == self.mark:
            self.sums[column] += value
        else:
            self.marks[column], self.sums[column] = self.mark, value
            self.touched[self.count] = column
            self.count += 1

    cdef void add_gradient(self, int node) noexcept:
        cdef int e, parent, top = 1, inputs = self.graph.inputs
        cdef const int* starts = self.graph.starts
        cdef const int* parents = self.graph.parents
        cdef const double* slopes = self.graph.slopes
        cdef const int* columns = &self.stored.columns[0]
        cdef const double* values = &self.stored.values[0]
        cdef double factor
        if node <= inputs:
            if node:
                self.add(node - 1, 1.0)
            return
        self.pending[0], self.factors[0] = node, 1.0
        while top:
            top -= 1
            node, factor = self.pending[top], self.factors[top]
            if self.ends[node]:
                self.work += self.ends[node] - self.begins[node]
                for e in range(self.begins[node], self.ends[node]):
                    self.add(columns[e], factor * values[e])
                continue
            for e in range(starts[node], starts[node + 1]):
                if (parent := parents[e]) <= inputs:
                    self.add(parent - 1, factor * slopes[e])
                else:
                    self.pending[top], self.factors[top] = parent, factor * slopes[e]
                    top += 1

    cdef int write_row(self, _Rows rows, bint with_zeros) except -1:
        cdef int k, column
        cdef Py_ssize_t size = rows.size
        rows.reserve(self.count)
        for k in range(self.count):
            column = self.touched[k]
            rows.columns[size], rows.values[size] = column, self.sums[column]
            size += with_zeros or self.sums[column] != 0
        rows.size = size
        return 0

    cdef bint store_shared(self, Py_ssize_t most_work, Py_ssize_t most_copies) except -1:
        """False as soon as it is clear that the work would be too much."""
        cdef int node
        cdef Py_ssize_t copies
        for node in range(self.graph.inputs + 1, self.graph.size):
            if self.uses[node] > 1 and self.graph.starts[node + 1] - self.graph.starts[node] > 1:
                self.begin_row()
                self.add_gradient(node)
                self.begins[node] = self.stored.size
                copies = <Py_ssize_t>self.count * self.uses[node]
                if not 0 < most_copies < copies:
                    if self.work + copies > most_work:
                        return False
                    self.write_row(self.stored, False)
                self.ends[node] = self.stored.size
        return True


def eliminate(
    Graph graph,
    const int[::1] outputs,
    Py_ssize_t most_work,
    known=None,
    Py_ssize_t most_copies=0,
):
    """The values, columns and row starts of the outputs' gradients, and whether they are sorted.

    It is None if more than `most_work` entries would have to be copied. The entries of a `known`
    CSR matrix are all kept, if need be as zeros. Their order spares the sorting.
    A node whose gradient would be copied in more than `most_copies` entries counts as a constant.
    """
    cdef Py_ssize_t row, height = outputs.shape[0]
    cdef int e, before
    cdef bint is_sorted = True
    cdef const int[::1] known_starts, known_columns
    if height and not 0 <= np.min(outputs) <= np.max(outputs) < graph.size:
        raise IndexError("there is no such node")
    if known is None:
        known_starts = known_columns = np.zeros(height + 1, np.intc)
    elif known.shape == (height, graph.inputs):
        known_starts, known_columns = known.indptr, known.indices
    else:
        raise ValueError("the known matrix has another shape")
    most_work = min(most_work, MOST_USES)
    cdef _Elimination elimination = _Elimination(graph)
    elimination.count_uses(outputs)
    if not elimination.store_shared(most_work, most_copies):
        return None
    cdef _Rows rows = _Rows(known_starts[height] or graph.edges + height)
    cdef int[::1] starts = np.zeros(height + 1, np.intc)
    for row in range(height):
        elimination.begin_row()
        for e in range(known_starts[row], known_starts[row + 1]):
            elimination.add(known_columns[e], 0.0)
        before = elimination.count
        elimination.add_gradient(outputs[row])
        if elimination.work > most_work:
            return None
        is_sorted &= elimination.count == before
        elimination.write_row(rows, True)
        starts[row + 1] = rows.size
    columns, values = rows.arrays()
    return values, columns, starts.base, is_sorted
