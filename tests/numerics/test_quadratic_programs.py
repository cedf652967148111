"""Least squares over a polyhedron, and the checks on what a back end claims."""

from types import SimpleNamespace

import numpy as np
import pytest
import qpsolvers
from linear_models import csr, expired, vector
from numpy import inf
from numpy.testing import assert_allclose
from pytest import approx

from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt, Stall
from cpsolve._numerics.programs.qp import constrained_step
from cpsolve._numerics.sets.polyhedron import Polyhedron

SIGMA = 0.3


@pytest.mark.parametrize("back_end", ["osqp", "highs"])
@pytest.mark.parametrize("unit", [1e-9, 1])
@pytest.mark.parametrize("active", ["lb", "ub", "lower", "upper", "equal", "none"])
def test_a_planted_minimizer_is_found_on_each_kind_of_constraint(active, unit, back_end):
    """The value is chosen so that the gradient there is a multiple of the constraint's normal."""
    matrix, step = vector(9).reshape(3, 3) + 3 * np.eye(3), np.array([-0.4, 0.6, 0.2])
    normals = np.array([[2.0, -1, 3], [1, 4, -2], [3, 1, 3]])  # they give -0.8, 1.6 and 0 there
    lb, ub, lower, upper = np.full((4, 3), [[-5.0], [5], [-5], [5]])
    limits, index, limit, gradient = {
        "lb": (lb, 0, -0.4, [1, 0, 0]),
        "ub": (ub, 1, 0.6, [0, -1, 0]),
        "lower": (lower, 0, -0.8, normals[0]),
        "upper": (upper, 1, 1.6, -normals[1]),
        "equal": (upper, 2, 0, normals[2]),
        "none": (lower, 0, -inf, [0, 0, 0]),
    }[active]
    limits[index], lower[2] = limit, 0 if active == "equal" else -inf
    value = np.linalg.solve(matrix.T, gradient - SIGMA * step) - matrix @ step
    rows = Polyhedron(csr(normals), unit * lower, unit * upper)
    bounds = unit * lb, unit * ub
    found = constrained_step(matrix, unit * value, SIGMA, bounds, rows, Budget(), back_end)
    assert_allclose(found / unit, step, atol=1e-5)


def one_variable(value=-2.0, rows=None, budget=None):
    """Minimize (value + 2 v)^2 + SIGMA v^2 for v in [-1, 9]."""
    bounds, matrix = (np.array([-1.0]), np.array([9.0])), np.array([[2.0]])
    return constrained_step(
        matrix, np.array([value], float), SIGMA, bounds, rows, budget or Budget()
    )


@pytest.mark.parametrize(("lower", "upper", "value"), [(-inf, 0.5, -2), (-0.5, inf, 2)])
def test_a_row_with_one_side_alone_is_kept(lower, upper, value):
    rows = Polyhedron(csr([[1]]), np.array([lower]), np.array([upper]))
    assert one_variable(value, rows) == approx(-value / 4)


def test_at_a_root_the_step_is_zero():
    assert one_variable(value=0.0) == 0


@pytest.fixture
def claim(monkeypatch):
    """Makes the back ends answer with this step, and lists the settings that they get."""

    def install(step, status=None):
        def answer(problem, solver, **settings):
            asked[solver] = settings
            if isinstance(step, Exception):
                raise step
            x = None if step is None else np.array([step, 0.0])
            return SimpleNamespace(x=x, extras={"info": SimpleNamespace(status=status)})

        asked = {}
        monkeypatch.setattr(qpsolvers, "solve_problem", answer)
        return asked

    return install


BREAK_EVEN = 8 / (4 + SIGMA)  # the other step at which the objective is that of zero


def test_a_claimed_step_is_taken_if_it_is_no_worse_than_zero(claim):
    claim(0.99 * BREAK_EVEN)
    assert one_variable() == approx(0.99 * BREAK_EVEN)


@pytest.mark.parametrize("step", [1.01 * BREAK_EVEN, np.nan, None, ValueError()])
def test_a_worse_step_or_none_is_a_stall_once_both_back_ends_have_been_asked(claim, step):
    asked = claim(step)
    with pytest.raises(Stall, match="osqp or highs"):
        one_variable()
    assert list(asked) == ["osqp", "highs"]


def test_a_claimed_step_is_clipped_to_the_bounds(claim):
    claim(-1.2)
    assert one_variable(value=2.0) == -1


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_claimed_step_may_violate_a_row_only_by_a_trifle(claim, unit):
    rows = Polyhedron(csr([[1]]), np.array([-inf]), np.array([0.25 * unit]))
    claim(0.25 + 1e-12 / unit)
    assert one_variable(-unit, rows) == approx(0.25 * unit, rel=1e-5)
    claim(0.25 + 1e-8 / unit)
    with pytest.raises(Stall):
        one_variable(-unit, rows)


def test_a_ctrl_c_that_osqp_has_caught_is_passed_on(claim):
    claim(1.0, status="interrupted")
    with pytest.raises(KeyboardInterrupt):
        one_variable()


def test_the_back_ends_are_given_the_time_that_is_left(claim):
    asked = claim(None)
    with pytest.raises(Stall):
        one_variable(budget=Budget(time_limit=1e5))
    assert [settings["time_limit"] for settings in asked.values()] == approx([1e5, 1e5], rel=0.01)
    with pytest.raises(Halt):
        one_variable(budget=expired())
