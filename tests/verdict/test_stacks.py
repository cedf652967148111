"""The verdict on a stack of problems, against the judge of a single one."""

import numpy as np
import pytest

from cpsolve import MCP, Equation
from cpsolve._base.arrays import irregular
from cpsolve._verdict.rows import FAR
from cpsolve._verdict.rule import RTOL_RANGE, Judge, Tolerance
from cpsolve._verdict.stacks import Stack, stack_holds
from cpsolve.testing import make_system

RTOL = RTOL_RANGE[0]


def holding(funs, x, start, lb=-np.inf, ub=np.inf, excusing=True, asked=None):
    """Which of the functions hold, each at its row of x."""
    x = np.array(x, float)
    start, lb, ub = (np.full(x.shape, part, float) for part in (start, lb, ub))

    def evaluate(which, points):
        return np.array([funs[k](point) for k, point in zip(which, points, strict=True)])

    def noting(which, points):
        if asked is not None:
            asked.append(list(which))
        return evaluate(which, points)

    everyone = range(len(funs))
    stack = Stack(x, evaluate(everyone, x), lb, ub, start, evaluate(everyone, start))
    return list(stack_holds(noting, stack, RTOL, excusing))


@pytest.mark.seeds(2)
def test_each_problem_gets_the_verdict_that_it_would_get_alone(seed):
    rng = np.random.default_rng(seed)
    matrices, roots = rng.normal(size=(30, 3, 3)), 10 ** rng.uniform(-3, 3, (30, 3))
    funs = [lambda x, a=a, r=r: a @ np.log(x / r) for a, r in zip(matrices, roots, strict=True)]
    points = roots * (1 + 10 ** rng.uniform(-10, -6, (30, 1)) * rng.normal(size=(30, 3)))
    alone = [
        Judge(make_system(MCP(fun), x).model, 2 * x, Tolerance()).holds(x, fun(x))
        for fun, x in zip(funs, points, strict=True)
    ]
    assert holding(funs, points, 2 * points) == alone and any(alone) and not all(alone)


def test_bounds_excuse_rows_unless_the_problems_are_equations():
    funs, x = [lambda x: x + 1, lambda x: -x, lambda x: -x, lambda x: x - 5], [[2], [2], [5], [5]]
    assert holding(funs, x, 3, 2, 5) == [True, False, True, True]
    assert holding(funs, x, 3, 2, 5, excusing=False) == [False, False, False, True]


def test_a_jump_does_not_hold():
    assert holding([lambda x: 1e-12 + (x != 3), lambda x: x - 3], [[3], [3]], 5) == [False, True]


def test_only_problems_that_are_still_open_are_probed_again():
    weights, asked = irregular(2) + np.sign(irregular(2)), []

    def blind_to_the_first_probe(x):
        return np.array([weights[1] * (x[0] - 3) - weights[0] * (x[1] - 3) + 1e-10, x[1] - 3])

    funs = [lambda x: x, lambda x: x - 3, blind_to_the_first_probe]
    assert holding(funs, [[2, 2], [3, 3], [3, 3]], 5, lb=2, asked=asked) == [True] * 3
    assert asked == [[1, 2], [1, 2], [2], [2]]


@pytest.mark.parametrize(("start", "reach"), [([0, 0], 1), ([0.02, 0], 0.02), ([0, 50], 50)])
def test_far_from_the_start_a_row_that_has_not_fallen_gets_no_credit_for_the_size_of_x(
    start, reach
):
    ceiling = FAR * reach
    size, allowed = 1e4 * ceiling, RTOL * ceiling

    def with_gap(gap):
        return lambda x: np.array([x[0] - size, (x[1] - size) * (x[1] > ceiling) + gap])

    funs = [with_gap(allowed / 10), with_gap(10 * allowed), lambda x: x - size + 10 * allowed]
    assert holding(funs, np.full((3, 2), size), start) == [True, False, True]
    for fun, expected in zip(funs, [True, False, True], strict=True):
        x = np.full(2, size)
        judge = Judge(make_system(Equation(fun), x).model, np.array(start, float), Tolerance())
        assert judge.holds(x, fun(x)) == expected


def test_a_row_that_a_bound_excuses_need_not_have_fallen():
    def fun(x):
        return np.array([7, x[1] - 1e9 + 0.1])

    assert holding([fun], [[0, 1e9]], 2, lb=0) == [True]


def test_a_part_of_a_stack_keeps_its_arrays_together():
    stack = Stack(*np.arange(18.0).reshape(6, 3, 1))
    assert np.array(stack.take(np.array([2]))).ravel().tolist() == [2, 5, 8, 11, 14, 17]
