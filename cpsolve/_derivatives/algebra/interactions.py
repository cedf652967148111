"""Which variables meet in a nonlinear operator. No other pair has a mixed second derivative.

Each node of a tree depends on a set of variables. A product joins each variable of one factor with
each of the other, a quotient also those of its divisor among themselves, and a function all those
of its operands. Sums, and the operators that only pick or round, join none.
"""

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Indices, Matrix
from cpsolve._derivatives.algebra.formulas import FormulaTable
from cpsolve._derivatives.algebra.operators import Op

_WITHOUT_CURVATURE = frozenset(
    {Op.PLUS, Op.MINUS, Op.SUM, Op.NEGATE, Op.LESS, Op.MIN, Op.MAX, Op.ABS, Op.CHOOSE, Op.PIECEWISE}
)
Meetings = list[tuple[list[int], list[int]]]


def hessian_pattern(table: FormulaTable, formulas: Indices, size: int) -> Matrix:
    """The entries that any weighted sum of these formulas can have, as a symmetric matrix."""
    ops, counts = table.ops.tolist(), table.counts.tolist()
    starts, linear, _ = table.linear
    meetings: Meetings = []
    of_shared: dict[int, set[int]] = {}
    for formula in [*table.shared.tolist(), *formulas.tolist()]:
        stack: list[set[int]] = []
        for node in reversed(range(table.begin[formula], table.end[formula])):
            op, count = ops[node], counts[node]
            if op == Op.VARIABLE:
                stack.append({count})
            elif op == Op.REFERENCE:
                stack.append(set(of_shared[count]))
            else:
                stack.append(_joined(op, [stack.pop() for _ in range(count)], meetings))
        own = linear[starts[formula] : starts[formula + 1]].tolist()
        of_shared[formula] = set(own).union(*stack)
    left, right = ([each[side] for each in meetings] for side in (0, 1))
    pattern = _incidence(left, size).T @ _incidence(right, size)
    return sp.csr_array(pattern + pattern.T)


def _joined(op: int, operands: list[set[int]], meetings: Meetings) -> set[int]:
    """The variables of a node. The largest set is reused, so a long chain of sums stays cheap."""
    if op == Op.TIMES and all(operands):
        meetings.append((list(operands[0]), list(operands[1])))
    divisor = list(operands[1]) if op == Op.DIVIDE else []
    variables = max(operands, key=len, default=set())
    variables.update(*(each for each in operands if each is not variables))
    if divisor:
        meetings.append((list(variables), divisor))
    elif variables and op not in (Op.TIMES, Op.DIVIDE) and op not in _WITHOUT_CURVATURE:
        meetings.append((list(variables), list(variables)))
    return variables


def _incidence(sets: list[list[int]], size: int) -> Matrix:
    starts = np.cumsum([0, *map(len, sets)])
    members = np.array([variable for each in sets for variable in each], int)
    return sp.csr_array((np.ones(members.size), members, starts), (len(sets), size))
