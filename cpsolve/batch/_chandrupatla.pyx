"""One round of Chandrupatla's method (1997), for a stack of scalar equations.

a is the newest point, b the last one with the other sign, and c the one that was dropped. Where the
parabola x(f) through the three is monotone, its root is tried. Otherwise the bracket is halved.
Near a simple root that converges superlinearly.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt


def narrow(double[:, ::1] brackets, long long[::1] running, double[::1] trials,
           const double[::1] values, double tol, double rtol, bint halving):
    """Take in the `values` at the `trials`, and return how many problems go on.

    A row of `brackets` holds a, f(a), b and f(b); a finished one has its best point first. Those
    that go on are moved to the front of `running`, and their next points to that of `trials`. With
    `halving`, the next point halves the range of the exponents.
    """
    cdef Py_ssize_t k, row, left = 0
    cdef double a, fa, b, fb, c, fc, xi, phi, t, least
    if not (running.shape[0] == trials.shape[0] == values.shape[0] and brackets.shape[1] == 4):
        raise ValueError("the shapes do not match")
    with nogil:
        for k in range(running.shape[0]):
            row, a, fa = running[k], trials[k], values[k]
            c, fc, b, fb = brackets[row, 0], brackets[row, 1], brackets[row, 2], brackets[row, 3]
            if (fa > 0) != (fc > 0):
                b, fb, c, fc = c, fc, b, fb
            brackets[row, 0], brackets[row, 1], brackets[row, 2], brackets[row, 3] = a, fa, b, fb
            if fa != fa or (fabs(fa) <= tol and fabs(fa * (a - c)) <= rtol * fabs(a * (fa - fc))):
                continue
            if a / 2 + b / 2 == a or a / 2 + b / 2 == b:
                if fabs(fb) < fabs(fa):
                    brackets[row, 0], brackets[row, 1] = b, fb
                continue
            xi, phi, t = (a - b) / (c - b), (fa - fb) / (fc - fb), 0.5
            if phi * phi < xi and (1 - phi) * (1 - phi) < 1 - xi:
                t = fa / (fb - fa) * fc / (fb - fc)
                t += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            least = DBL_EPSILON * fabs(a / (b - a))
            t = a + min(max(t, least), 1 - least) * (b - a)
            if halving and (a < 0 < b or b < 0 < a):
                t = 0
            elif halving:
                t = copysign(sqrt(max(fabs(a), 1e-300)) * sqrt(max(fabs(b), 1e-300)), a + b)
            running[left], trials[left] = row, t if min(a, b) < t < max(a, b) else a / 2 + b / 2
            left += 1
    return left
