"""The compiled tape and its rules, against the same formulas in NumPy."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from probing import close_to, exact_jacobian, vector
from scipy.special import expit

from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._derivatives.algebra.formulas import FormulaRows, Writer
from cpsolve._derivatives.algebra.operators import ARITY, LISTS, Op

X, Y, Z = ((Op.VARIABLE, index) for index in range(3))


def write(writer, tree):
    """A tree is a number, a leaf with its index, or an operator followed by its operands."""
    op, *rest = tree if isinstance(tree, tuple) else (Op.NUMBER, tree)
    writer.ops.append(op)
    writer.data.append(rest[0] if op < 0 else len(rest))
    for operand in rest if op >= 0 else ():
        write(writer, operand)


def written(*trees):
    writer = Writer(len(trees))
    for number, tree in enumerate(trees):
        first = len(writer.ops)
        write(writer, tree)
        writer.spans[number] = first, len(writer.ops)
    return writer


def rows_of(writer, width=3, formulas=(0,)):
    table, scales = writer.table(width), np.ones(len(formulas))
    return FormulaRows(table, np.array(formulas), scales, np.arange(width), np.zeros(width))


def value_and_slopes(tree, *x):
    rows = rows_of(written(tree), len(x))
    return rows.value(vector(*x)).item(), rows.jacobian(vector(*x))[0]


UNARY = {
    Op.NEGATE: np.negative,
    Op.ABS: np.abs,
    Op.EXP: np.exp,
    Op.SIN: np.sin,
    Op.COS: np.cos,
    Op.TAN: np.tan,
    Op.SINH: np.sinh,
    Op.COSH: np.cosh,
    Op.TANH: np.tanh,
    Op.ASIN: np.arcsin,
    Op.ACOS: np.arccos,
    Op.ATAN: np.arctan,
    Op.ASINH: np.arcsinh,
    Op.ACOSH: np.arccosh,
    Op.ATANH: np.arctanh,
    Op.LOG: np.log,
    Op.LOG10: np.log10,
    Op.SQRT: np.sqrt,
    Op.LOGISTIC: expit,
    Op.FLOOR: np.floor,
    Op.CEIL: np.ceil,
    Op.NOT: np.logical_not,
}
BINARY = {
    Op.PLUS: np.add,
    Op.MINUS: np.subtract,
    Op.TIMES: np.multiply,
    Op.DIVIDE: np.divide,
    Op.POWER: np.power,
    Op.SIGNPOW: lambda a, b: np.sign(a) * np.abs(a) ** b,
    Op.ATAN2: np.arctan2,
    Op.REMAINDER: np.fmod,
    Op.QUOTIENT: lambda a, b: np.trunc(a / b),
    Op.LESS: lambda a, b: max(a - b, 0),
}
LOGICAL = {
    Op.LT: np.less,
    Op.LE: np.less_equal,
    Op.EQ: np.equal,
    Op.GE: np.greater_equal,
    Op.GT: np.greater,
    Op.NE: np.not_equal,
    Op.AND: np.logical_and,
    Op.OR: np.logical_or,
    Op.IFF: lambda a, b: bool(a) == bool(b),
}
OF_LISTS = {
    Op.MIN: np.min,
    Op.MAX: np.max,
    Op.SUM: np.sum,
    Op.COUNT: np.count_nonzero,
    Op.ALL: np.all,
    Op.ANY: np.any,
}


def assert_agrees(op, reference, x):
    """In its value, and in its slopes with central differences wherever it is defined."""
    value, slopes = value_and_slopes((op, *(X, Y, Z)[: len(x)]), *x)
    with np.errstate(invalid="ignore"):
        expected = float(reference(*x))
    assert value == pytest.approx(expected, rel=1e-13, nan_ok=True)
    if np.isfinite(expected):
        moves = 1e-6 * np.eye(len(x))
        changes = [float(reference(*(x + move))) - float(reference(*(x - move))) for move in moves]
        assert slopes == close_to(np.divide(changes, 2e-6), rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("op", UNARY, ids=lambda op: op.name)
def test_an_operator_of_one_operand_agrees_with_numpy(op):
    assert ARITY[op] == 1
    for a in -0.6, 0.3, 2.4:
        assert_agrees(op, UNARY[op], vector(a))


@pytest.mark.parametrize("op", BINARY, ids=lambda op: op.name)
def test_an_operator_of_two_operands_agrees_with_numpy(op):
    assert ARITY[op] == 2
    for pair in (3.7, 1.4), (0.6, -2.3), (-5.2, 1.5), (0.4, 2.2):
        assert_agrees(op, BINARY[op], vector(*pair))


@pytest.mark.parametrize("op", LOGICAL, ids=lambda op: op.name)
def test_a_condition_agrees_with_numpy_and_has_no_slope(op):
    for pair in (2, 3), (3, 3), (3, -2), (0, 2), (2, 0), (0, 0):
        value, slopes = value_and_slopes((op, X, Y), *pair)
        assert value == LOGICAL[op](*pair) and not slopes.any()


@pytest.mark.parametrize("op", OF_LISTS, ids=lambda op: op.name)
def test_an_operator_of_a_list_agrees_with_numpy(op):
    assert op in LISTS and op not in ARITY
    for x in (2, -3, 5), (7, 4, -1):
        assert_agrees(op, lambda *x: OF_LISTS[op](x), vector(*x))
    for x in (2, 0, 5), (0, 0, 0):
        assert value_and_slopes((op, X, Y, Z), *x)[0] == OF_LISTS[op](x)


@pytest.mark.parametrize(
    ("x", "value", "slope"), [(-3, -5 - 2 * 2, 2), (0.5, 2.5, 5), (4, 5 * 2 - 3 * 2, -3)]
)
def test_a_piecewise_linear_term_is_the_integral_of_its_slopes_from_zero(x, value, slope):
    # The slopes 2, 5 and -3 have breakpoints at -1 and 2.
    assert value_and_slopes((Op.PIECEWISE, 2, -1, 5, 2, -3, X), x) == (value, slope)


@pytest.mark.parametrize(
    ("op", "number", "digits", "expected"),
    [
        (Op.ROUND, 2.678, 2, 2.68),
        (Op.ROUND, 2.5, 0, 2),
        (Op.ROUND, -1260, -2, -1300),
        (Op.TRUNCATE, -2.678, 2, -2.67),
        (Op.TRUNCATE, 0.29, 2, 0.29),  # although 0.29 * 100 is below 29
        (Op.PRECISION, 1267.8, 3, 1270),
        (Op.PRECISION, 1267.8, 0, 1267.8),
    ],
)
def test_rounding_is_decimal(op, number, digits, expected):
    assert value_and_slopes((op, X, digits), number) == (expected, 0)


@pytest.mark.parametrize(("x", "value", "slope"), [(4, 2, 0.25), (-4, -12, 3)])
def test_a_branch_that_is_not_taken_may_be_undefined(x, value, slope):
    tree = Op.CHOOSE, (Op.GT, X, 0), (Op.SQRT, X), (Op.TIMES, 3, X)
    assert value_and_slopes(tree, x) == (value, slope)


@pytest.mark.parametrize(
    ("op", "other", "expected"),
    [(Op.OR, 1, 1), (Op.AND, 0, 0), (Op.OR, 0, np.nan), (Op.MAX, 3, np.nan), (Op.LT, 3, np.nan)],
)
def test_an_undefined_operand_spreads_unless_the_other_settles_the_matter(op, other, expected):
    value, _ = value_and_slopes((op, other, (Op.LOG, X)), -2)
    assert value == pytest.approx(expected, nan_ok=True)


def test_a_zero_factor_wins_over_an_infinite_slope():
    value, slopes = value_and_slopes((Op.TIMES, X, (Op.SQRT, Y)), 0, 0)
    assert value == 0 and slopes.tolist() == [0, 0]


def nested_model():
    """Formula 0 refers to 2, which refers to 1. Formula 3 has no tree."""
    writer = written(
        (Op.TIMES, (Op.REFERENCE, 2), (Op.MINUS, (Op.REFERENCE, 1), Z)),
        (Op.DIVIDE, X, Y),
        (Op.SIN, (Op.REFERENCE, 1)),
    )
    writer.add_terms(1, [1], [4.0])
    writer.add_terms(writer.add(-7.0), [2, 0, 2], [2.0, 3.0, 0.5])

    def in_numpy(x):
        inner = x[0] / x[1] + 4 * x[1]
        return np.array([np.sin(inner) * (inner - x[2]), 3 * x[0] + 2.5 * x[2] - 7])

    return writer, in_numpy


def test_formulas_that_refer_to_each_other_follow_the_chain_rule():
    (writer, in_numpy), x = nested_model(), vector(1.5, -0.7, 2.2)
    rows = rows_of(writer, formulas=[0, 3])
    assert rows.value(x) == close_to(in_numpy(x))
    assert rows.jacobian(x) == close_to(exact_jacobian(in_numpy, x))
    assert pickle.loads(pickle.dumps(rows)).value(x) == close_to(in_numpy(x))


def test_rows_are_chosen_and_scaled_and_other_variables_are_held():
    (writer, in_numpy), formulas, scales = nested_model(), np.array([3, 0]), vector(-2, 5)
    rows = FormulaRows(writer.table(3), formulas, scales, np.array([2, 0]), vector(9, -0.7, 9))

    def expected(x):
        return scales * in_numpy(np.array([x[1], -0.7, x[0]]))[::-1]

    x = vector(2.2, 1.5)
    assert rows.spread(x).tolist() == [1.5, -0.7, 2.2]
    assert rows.value(x) == close_to(expected(x))
    assert rows.jacobian(x) == close_to(exact_jacobian(expected, x))
    assert rows.terms(x)[0] == 2 * 7
    assert rows.degrees.tolist() == [1, 2]


def test_the_largest_term_is_seen_through_a_cancellation():
    rows = rows_of(written((Op.TIMES, -2, (Op.REFERENCE, 1)), (Op.TIMES, 3, (Op.MINUS, X, Y))))
    assert rows.terms(vector(1001, 1000, 0)) == 2 * 3 * 1001


@pytest.mark.parametrize(
    ("tree", "degree"),
    [
        ((Op.EXP, Z), 0),
        ((Op.TIMES, (Op.EXP, Z), X), 1),
        ((Op.DIVIDE, (Op.SUM, X, (Op.NEGATE, Y), 3), Z), 1),
        ((Op.DIVIDE, Z, X), 2),
        ((Op.TIMES, X, Y), 2),
        ((Op.ABS, X), 2),
    ],
)
def test_a_held_variable_counts_as_a_constant_in_the_degree(tree, degree):
    rows = FormulaRows(
        written(tree).table(3), np.array([0]), vector(1), np.arange(2), vector(0, 0, 2)
    )
    assert rows.degrees.tolist() == [degree]


@pytest.mark.parametrize("width", [DENSE_ORDER, DENSE_ORDER + 1])
def test_the_pattern_keeps_its_zeros_and_a_wide_jacobian_is_sparse(width):
    rows = rows_of(written((Op.TIMES, Z, X)), width)
    assert rows.sparse_jacobian(np.zeros(width)).indices.tolist() == [0, 2]
    assert sp.issparse(rows.jacobian(np.zeros(width))) == (width > DENSE_ORDER)


def test_a_circle_of_references_is_refused():
    with pytest.raises(ValueError, match="depends on itself"):
        written((Op.SIN, (Op.REFERENCE, 1)), (Op.COS, (Op.REFERENCE, 0))).table(1)
