"""The interior point for smooth programs, on problems of Hock and Schittkowski (1981)."""

import numpy as np
import pytest

from cpsolve._base.budget import Budget
from cpsolve._base.entries import Entries, Pattern
from cpsolve._base.status import Reason, Stall
from cpsolve._numerics.nonlinear.interior import (
    FilterInteriorPoint,
    barrier_parameters,
    pushed_inside,
)
from cpsolve._numerics.nonlinear.rays import is_on_endless_ray
from cpsolve._numerics.nonlinear.reduced import Elimination, Reduced
from cpsolve._numerics.nonlinear.saddle import SaddleSystem
from cpsolve._numerics.sets.box import Box

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a solve would silence NumPy


def dense(matrix):
    matrix = np.array(matrix, float)
    return Entries(Pattern(*np.indices(matrix.shape).reshape(2, -1), matrix.shape), matrix.ravel())


class Program:
    """`function` gives the objective and then the rows. Complex steps differentiate it."""

    def __init__(self, function):
        self.function = function

    def values(self, z):
        value = np.array(self.function(z))
        return value[0], value[1:]

    def jacobian(self, z):
        return np.transpose([np.imag(self.function(z + 1e-30j * e)) for e in np.eye(z.size)]) * 1e30

    def slopes(self, z):
        return self.jacobian(z)[0].copy(), dense(self.jacobian(z)[1:])

    def curvature(self, z, y):
        changes = [self.jacobian(z + e) - self.jacobian(z - e) for e in 1e-5 * np.eye(z.size)]
        hessian = np.append(1, y) @ np.array(changes) / 2e-5
        return dense((hessian + hessian.T) / 2)


def box_of(lb, ub, size):
    return Box(np.full(size, lb, float), np.full(size, ub, float))


def minimize(function, start, lb=-np.inf, ub=np.inf):
    box = box_of(lb, ub, len(start))
    z = pushed_inside(box, np.array(start, float), 1e-2)
    run = FilterInteriorPoint(box, z, None, 100, Budget(), lambda z, length: None)
    for mu in barrier_parameters(0.1, 1e-11):
        run.centre(Program(function), mu)
    return run.z


def hs71(x):
    return [x[0] * x[3] * x[:3].sum() + x[2], x[:4].prod() - x[4], x[:4] @ x[:4] - 40]


def test_a_nonconvex_program_with_bounds():
    x = minimize(hs71, [1, 5, 5, 1, 25], [1, 1, 1, 1, 25], [5, 5, 5, 5, np.inf])
    assert x[:4] == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-6)


def test_a_curved_row():
    x = minimize(lambda x: [(1 - x[0]) ** 2, 10 * (x[1] - x[0] ** 2)], [-1.2, 1])
    assert x == pytest.approx([1, 1])


@pytest.mark.parametrize("start", [[0.9, 0.1], [3, -6], [0.2, 0]])
def test_a_linear_objective_with_no_bounds_has_no_curvature_at_first(start):
    x = minimize(lambda x: [-x[1], x[0] * (1 - x[0]) - x[1]], start)
    assert x == pytest.approx([0.5, 0.25])


def test_a_reduced_program_has_the_derivatives_along_its_rows():
    """With ``d = q ** 2``, the objective is ``q ** 3`` and the kept row ``q ** 4``."""
    program = Program(lambda x: [x[0] * x[1], x[0] - x[1] ** 2, x[0] ** 2])
    parts, q = Elimination(*np.array([[0], [0], [1], [1]])), np.array([2.0])
    reduced = Reduced(program, box_of(0, np.inf, 2), np.ones(2), parts, Budget())
    assert np.hstack(reduced.values(q)) == pytest.approx([8, 16])
    gradient, jacobian = reduced.slopes(q)
    assert [*gradient, *jacobian.values] == pytest.approx([12, 32])
    assert reduced.curvature(q, np.array([0.5])).values == pytest.approx([12 + 24])


def test_where_its_rows_have_no_root_it_is_undefined():
    program = Program(lambda x: [x[0], x[0] ** 2 - x[1]])
    parts = Elimination(*np.array([[0], [0], [1]]), np.empty(0, int))
    reduced = Reduced(program, box_of(-np.inf, np.inf, 2), np.ones(2), parts, Budget())
    assert np.isnan(reduced.values(np.array([-2.0]))[0])


def test_rows_that_repeat_each_other():
    x = minimize(lambda x: [x @ x, x.sum() - 2, 2 * x.sum() - 4], [5, 0])
    assert x == pytest.approx([1, 1])


def test_waechter_and_bieglers_example_needs_the_restoration():
    def rows(x):
        return [x[0], x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5]

    assert minimize(rows, [-2, 3, 1], [-np.inf, 0, 0]) == pytest.approx([1, 0, 0.5], abs=1e-7)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: [x[0], x @ x + 1], Reason.LOCAL_MINIMUM),
        (lambda x: [-x[0], x[0] - 2 * x[1]], Reason.RUNAWAY),
    ],
)
def test_a_stall_says_why(function, reason):
    with pytest.raises(Stall) as caught:
        minimize(function, [1, 1], 0)
    assert caught.value.reason is reason


@pytest.mark.parametrize(
    ("function", "ub", "is_endless"),
    [
        (lambda x: [-x[0], x[0] - x[1]], np.inf, True),
        (lambda x: [-x[0], x[0] - x[1]], [np.inf, 1e12], False),
        (lambda x: [1e-12 * x[0] ** 2 - x[0], x[0] - x[1]], np.inf, False),
        (lambda x: [-x[0], x[0] - x[1] - 1], np.inf, False),
    ],
)
def test_a_ray_must_stay_feasible_and_keep_falling(function, ub, is_endless):
    ends = np.ones(2), np.full(2, 1e7)
    assert is_on_endless_ray(Program(function), box_of(0, ub, 2), *ends) == is_endless


@pytest.mark.parametrize(("along_row", "is_shifted"), [(2.0, False), (-2.0, True)])
def test_only_negative_curvature_along_the_rows_is_shifted(along_row, is_shifted):
    system, rhs = SaddleSystem(np.ones(2, bool), Budget()), np.array([0, 1.0, 0])
    step = system.descend(dense([[-5, 0], [0, along_row]]), dense([[1, 0]]), np.zeros(2), rhs)
    assert step[1] > 0 and (step[1] != pytest.approx(0.5)) == is_shifted
