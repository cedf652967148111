"""The tree of fronts that an order of elimination gives, and where each entry goes in them.

Front s eliminates the variables ``order[firsts[s] : firsts[s + 1]]``, and passes an update for its
other `rows` on to its parent. All indices here count in that order.
"""

import numpy as np

# These are empirical. Passing on an entry of an update takes as long as so many dense operations.
cdef double PASSING_COST = 4
cdef int TALL = 100  # other rows, from which that counts
cdef double CROWDED = 64  # times a child's update: all that its parent would be passed


cdef class _Tree:
    cdef int[::1] rank, front_of, parents, counts

    def __init__(self, const int[::1] order, const int[::1] firsts):
        cdef int s, i, fronts = firsts.shape[0] - 1
        self.rank, self.front_of = np.empty((2, order.shape[0]), np.intc)
        self.parents, self.counts = np.full(fronts, -1, np.intc), np.zeros(fronts, np.intc)
        for s in range(fronts):
            for i in range(firsts[s], firsts[s + 1]):
                self.rank[order[i]], self.front_of[i] = i, s

    cdef void climb(self, const int[::1] starts, const int[::1] neighbours, const int[::1] order,
                    int[::1] seen, long long* places, int* rows) noexcept nogil:
        """Row i is in every front on the way from a neighbour's up to its own."""
        cdef int i, k, s, own
        for i in range(order.shape[0]):
            own = self.front_of[i]
            for k in range(starts[order[i]], starts[order[i] + 1]):
                s = self.front_of[self.rank[neighbours[k]]]
                while s < own and seen[s] != i:
                    if self.parents[s] < 0:
                        self.parents[s] = own
                    if rows != NULL:
                        rows[places[s] + self.counts[s]] = i
                    seen[s] = i
                    self.counts[s] += 1
                    s = self.parents[s]


def arrange(const int[::1] starts, const int[::1] neighbours, const int[::1] order,
            const int[::1] firsts):
    """Merge fronts where that adds few zeros, and put children right before their parents.

    Returns the new `order` and `firsts`, and the number of other rows in each front.
    """
    cdef _Tree tree = _Tree(order, firsts)
    cdef int s, p, i, done = 0, fronts = 0, count = firsts.shape[0] - 1
    tree.climb(starts, neighbours, order, np.full(count, -1, np.intc), NULL, NULL)
    cdef int[:, ::1] work = np.zeros((5, count + 1), np.intc)
    cdef int[::1] width = work[0], host = work[1], span = work[2], place = work[3], cursor = work[4]
    cdef double[::1] zeros = np.zeros(count), pile = np.zeros(count)
    cdef double added, size, update, more_work
    cdef bint is_thin
    for s in range(count):
        width[s] = firsts[s + 1] - firsts[s]
        if tree.parents[s] >= 0:
            pile[tree.parents[s]] += <double> tree.counts[s] * tree.counts[s]
    for s in range(count):
        p, host[s] = tree.parents[s], s
        if p >= 0:
            added = <double> width[s] * (width[p] + tree.counts[p] - tree.counts[s])
            added += zeros[s] + zeros[p]
            size = <double> (width[s] + width[p]) * (tree.counts[p] + (width[s] + width[p]) / 2.0)
            # A dense block off the diagonal gives many thin siblings, whose updates would pile up.
            update = <double> tree.counts[s] * tree.counts[s]
            more_work = width[s] * ((<double> width[p] + tree.counts[p]) ** 2 - update)
            is_thin = tree.counts[s] >= TALL and more_work <= PASSING_COST * update
            if (is_thin and pile[p] >= CROWDED * update) or added <= (0.2 if width[s] + width[p] <= 16 else 0.05) * size:
                host[s], zeros[p] = p, added
                width[p] += width[s]
    for s in reversed(range(count)):
        host[s] = host[host[s]]
    for s in range(count):  # how many fronts each subtree has
        if host[s] == s:
            span[s], fronts = span[s] + 1, fronts + 1
            if tree.parents[s] >= 0:
                span[host[tree.parents[s]]] += span[s]
    result = np.empty(order.shape[0], np.intc), np.zeros(fronts + 1, np.intc), np.empty(fronts, np.intc)
    cdef int[::1] new_order = result[0], new_firsts = result[1], heights = result[2]
    cursor[count] = fronts
    for s in reversed(range(count)):
        if host[s] == s:
            p = host[tree.parents[s]] if tree.parents[s] >= 0 else count
            place[s] = cursor[s] = cursor[p] - 1
            cursor[p] -= span[s]
            new_firsts[place[s] + 1], heights[place[s]] = width[s], tree.counts[s]
    for s in range(fronts):
        cursor[s] = new_firsts[s]
        new_firsts[s + 1] += new_firsts[s]
    for s in range(count):
        p = place[host[s]]
        for i in range(firsts[s], firsts[s + 1]):
            new_order[cursor[p]] = order[i]
            cursor[p] += 1
    return result


def front_rows(const int[::1] starts, const int[::1] neighbours, const int[::1] order,
               const int[::1] firsts, long long[::1] places):
    """Each front's parent, its other rows from `places` on, and their positions in the parent."""
    cdef _Tree tree = _Tree(order, firsts)
    cdef int s, p, count = firsts.shape[0] - 1
    cdef long long k, at
    result = np.empty((2, places[count] + 1), np.intc)
    cdef int[::1] rows = result[0], positions = result[1]
    tree.climb(starts, neighbours, order, np.full(count, -1, np.intc), &places[0], &rows[0])
    for s in range(count):
        p = tree.parents[s]
        for k in range(places[s], places[s + 1]):
            positions[k] = position(&rows[places[p]], places[p + 1] - places[p], firsts[p],
                                    firsts[p + 1], rows[k])
    return np.asarray(tree.parents), result[0], result[1]


cdef inline int position(const int* rows, int count, int first, int end, int row) noexcept nogil:
    """Where a row is in a front, or -1."""
    cdef int middle, low = 0, high = count
    if row < end:
        return row - first
    while low < high:
        middle = (low + high) >> 1
        if rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return end - first + low if low < count and rows[low] == row else -1


def entry_slots(const int[::1] starts, const int[::1] columns, plan):
    """For each entry of a CSR pattern, its place in the panels.

    A place in the upper panels is given as its complement. None if an entry has no place.
    """
    cdef _Tree tree = _Tree(plan.order, plan.firsts)
    cdef const int[::1] firsts = plan.firsts, rows = plan.rows
    cdef const long long[::1] places = plan.places, panels = plan.panels
    cdef int i, j, k, s, low, at, height, n = starts.shape[0] - 1
    result = np.empty(starts[n], np.longlong)
    cdef long long[::1] slots = result
    for i in range(n):
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            low = min(tree.rank[i], tree.rank[j])
            s = tree.front_of[low]
            height = places[s + 1] - places[s]
            at = position(&rows[places[s]], height, firsts[s], firsts[s + 1],
                          max(tree.rank[i], tree.rank[j]))
            if at < 0:
                return None
            slots[k] = panels[s] + at + <long long> (low - firsts[s]) * (
                height + firsts[s + 1] - firsts[s])
            if tree.rank[i] < tree.rank[j]:
                slots[k] = ~slots[k]
    return result
