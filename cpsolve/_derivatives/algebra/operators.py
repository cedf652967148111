"""The operators of a formula, numbered as in Gay's "Writing .nl Files" (2005)."""

from enum import IntEnum


class Op(IntEnum):
    """A node of a formula. The negative ones are leaves."""

    REFERENCE, VARIABLE, NUMBER = -3, -2, -1
    PLUS, MINUS, TIMES, DIVIDE, REMAINDER, POWER, LESS = range(7)
    MIN, MAX, FLOOR, CEIL, ABS, NEGATE = range(11, 17)
    OR, AND, LT, LE, EQ = range(20, 25)
    GE, GT, NE = range(28, 31)
    NOT, CHOOSE = 34, 35
    TANH, TAN, SQRT, SINH, SIN, LOG10, LOG, EXP, COSH, COS = range(37, 47)
    ATANH, ATAN2, ATAN, ASINH, ASIN, ACOSH, ACOS, SUM = range(47, 55)
    QUOTIENT, PRECISION, ROUND, TRUNCATE, COUNT = range(55, 60)
    PIECEWISE = 64
    ALL, ANY, IMPLIES, IFF = range(70, 74)
    LOGISTIC, SIGNPOW = 79, 80


LISTS = frozenset({Op.MIN, Op.MAX, Op.SUM, Op.COUNT, Op.PIECEWISE, Op.ALL, Op.ANY})
_UNARY = {*range(Op.FLOOR, Op.NEGATE + 1), Op.NOT, Op.LOGISTIC, *range(Op.TANH, Op.SUM)}
_UNARY -= {Op.ATAN2}
_TERNARY = {Op.CHOOSE, Op.IMPLIES}
# The number of operands, for the operators that are not lists.
ARITY = {int(op): 2 for op in Op if op >= 0 and op not in LISTS}
ARITY |= {int(op): 1 for op in _UNARY}
ARITY |= {int(op): 3 for op in _TERNARY}
