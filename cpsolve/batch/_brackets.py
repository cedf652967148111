"""A stack of scalar equations, each with a change of sign within its bounds or near its start."""

from collections.abc import Callable

import numpy as np

from cpsolve._base.arrays import Indices, Mask, Vector
from cpsolve._base.status import Halt
from cpsolve._verdict.stacks import Stack
from cpsolve.batch._chandrupatla import narrow
from cpsolve.batch._functions import Functions
from cpsolve.batch._newton import accept
from cpsolve.batch._stack import Ledger

# After the quick rounds every other one is a bisection, so the bracket always closes.
QUICK_ROUNDS = 16
MOST_ROUNDS = QUICK_ROUNDS + 2 * 66
SCAN = 16  # points between two bounds of like sign, among which a change is sought
REACHES = np.r_[2.0 ** np.arange(-2, 6), 8.0 ** np.arange(2, 14)]  # of the start's size
MARGIN = 0.1  # on the verdict's rtol, since a row's terms are only estimated

Value = Callable[[Indices, Vector], Vector]


def solve_in_brackets(
    functions: Functions, ledger: Ledger, rows: Indices, stack: Stack, outwards: bool = False
) -> Mask:
    """Enter in the ledger the problems that have a change of sign, and a root there.

    It is sought between finite bounds, or else `outwards` from x. Returns which have one.
    """

    def value(which: Indices, x: Vector) -> Vector:
        ledger.result.nfev[own := rows[which]] += 1
        return functions.value(own, x[:, None])[:, 0]

    x, f, lb, ub = (column[:, 0] for column in stack[:4])
    brackets = np.column_stack([x, f, x, f])

    def best() -> Stack:
        return stack._replace(x=brackets[:, [0]], f=brackets[:, [1]])

    try:
        (_search_outwards if outwards else _find_other_ends)(value, brackets, lb, ub)
        has_change = np.sign(brackets[:, 1]) * brackets[:, 3] <= 0
        _close(value, brackets, ledger, rows)
        found, small = best(), np.abs(brackets[:, 1]) <= ledger.tol
        accept(functions, ledger, rows[small], found if small.all() else found.take(small), False)
    except Halt:
        ledger.keep_best(rows, best(), False)
        raise
    ledger.result.x[rows] = found.x  # where any further search begins
    return has_change


def _find_other_ends(value: Value, brackets: Vector, lb: Vector, ub: Vector) -> None:
    """Seek the other sign at the bounds, and then between them."""
    f, lacking = brackets[:, 1], np.flatnonzero(np.isfinite(ub - lb))
    for share in (1, 0, *((np.arange(SCAN) + 0.5) / SCAN)):
        if (lacking := lacking[np.abs(f[lacking]) > 0]).size:  # zero and NaN have no sign
            brackets[lacking, 2] = other = (1 - share) * lb[lacking] + share * ub[lacking]
            brackets[lacking, 3] = there = value(lacking, other)
            lacking = lacking[~(np.sign(f[lacking]) * there <= 0)]
    hit = np.flatnonzero(brackets[:, 3] == 0)
    brackets[hit, :2] = brackets[hit, 2:]


def _search_outwards(value: Value, brackets: Vector, lb: Vector, ub: Vector) -> None:
    """Seek the other sign on both sides in turn. A zero out there may only have faded."""
    x, f = brackets[:, 0], brackets[:, 1]
    lacking, sizes = np.flatnonzero((ub - lb == np.inf) & (np.abs(f) > 0)), np.abs(x) + (x == 0)
    for reach in np.outer(REACHES, (1, -1)).flat:
        if lacking.size:
            other = np.clip(x[lacking] + reach * sizes[lacking], lb[lacking], ub[lacking])
            found = np.sign(f[lacking]) * (there := value(lacking, other)) < 0
            brackets[lacking[found], 2:] = np.column_stack([other, there])[found]
            lacking = lacking[~found]


def _close(value: Value, brackets: Vector, ledger: Ledger, rows: Indices) -> None:
    """Narrow the brackets whose ends differ in sign."""
    running = np.flatnonzero(np.sign(brackets[:, 1]) * brackets[:, 3] < 0).astype(np.longlong)
    trials = brackets[running, 0] / 2 + brackets[running, 2] / 2
    for turn in range(MOST_ROUNDS):
        if not running.size:
            break
        ledger.result.nit[rows[running]] += 1
        limits = ledger.tol, MARGIN * ledger.rtol, turn >= QUICK_ROUNDS and turn % 2 == 0
        left = narrow(brackets, running, trials, value(running, trials), *limits)
        running, trials = running[:left], trials[:left]
