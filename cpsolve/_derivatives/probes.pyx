"""The common case of differences, compiled: a dense Jacobian whose first steps are all fit."""

from libc.math cimport fabs, isfinite

from numpy import empty, zeros

from cpsolve._numerics.sets.box cimport Box


def step_lengths(const double[::1] x, double[::1] peaks, double relative):
    """A fraction of each variable's size. `peaks`, the largest sizes so far, is updated in place.

    Near zero, a variable's size is its peak, but at most 1. One that has never moved has size 1.
    """
    if peaks.shape[0] != x.shape[0]:
        raise ValueError("the shapes do not match")
    result = empty(x.shape[0])
    cdef double[::1] lengths = result
    cdef Py_ssize_t j
    for j in range(x.shape[0]):
        peaks[j] = max(peaks[j], fabs(x[j]))
        lengths[j] = relative * max(fabs(x[j]), peaks[j] if 1e-100 < peaks[j] < 1 else 1)
    return result


def forward_differences(evaluate, point, const double[::1] f, const double[::1] lengths,
                        Box box not None):
    """The Jacobian from probes inside the box. Where a probe is undefined, the other side is used.

    A column whose length is zero stays zero.
    """
    cdef const double[::1] x = point, there
    box.require(x.shape[0])
    box.require(lengths.shape[0])
    result = zeros((f.shape[0], box.size))
    cdef double[:, ::1] jacobian = result
    cdef double length, moved
    cdef Py_ssize_t i, j, side
    cdef bint finite
    for j in range(box.size):
        length = lengths[j]
        if box.high[j] - x[j] < min(length, x[j] - box.low[j]):
            length = -length
        for side in range(2):
            moved = min(max(x[j] + length, box.low[j]), box.high[j])
            if moved == x[j]:
                break
            probe = point.copy()
            probe[j] = moved
            there, finite = evaluate(probe), True
            if there.shape[0] != f.shape[0]:
                raise ValueError("the function's value has changed its length")
            for i in range(f.shape[0]):
                jacobian[i, j] = (there[i] - f[i]) / (moved - x[j])
                finite &= isfinite(there[i]) != 0
            if finite:
                break
            length = -length
    return result


def effects_within(const double[:, ::1] jacobian, const double[::1] x, const double[::1] f,
                   const double[::1] lengths, double least, double most):
    """Whether each step changes some row by `least` of its terms, and no row by over `most`.

    Each row must be changed by some step, too.
    """
    cdef double[::1] in_column = zeros(x.shape[0])
    cdef double terms, in_row, effect
    cdef Py_ssize_t i, j
    for i in range(f.shape[0]):
        terms, in_row = fabs(f[i]), 0
        for j in range(x.shape[0]):
            terms += fabs(jacobian[i, j] * x[j])
        for j in range(x.shape[0]):
            effect = fabs(jacobian[i, j]) * lengths[j]
            effect = effect / terms if terms != 0 else most if effect > 0 else 0
            if not effect <= most:
                return False
            in_row, in_column[j] = max(in_row, effect), max(in_column[j], effect)
        if in_row < least:
            return False
    for j in range(x.shape[0]):
        if in_column[j] < least:
            return False
    return True
