"""The certificate and the search for a feasible branch, with no solve around them."""

import numpy as np
import pytest
from generated_mpecs import generate

from cpsolve import MPEC
from cpsolve._base.budget import Budget
from cpsolve._mpec.certificate import FLAT, steepest_descent
from cpsolve._mpec.choices import feasible_branch
from cpsolve._mpec.lifting import lift
from cpsolve._mpec.units import standard_form

casadi = pytest.importorskip("casadi")
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a solve would silence NumPy


def standard_at(problem, x):
    program, x = problem._program, np.array(x, float)
    lifting = lift(program, x, program.function.value(x), program.function.jacobian(x))
    standard = standard_form(program.function, lifting, x, is_guess=True)
    return standard, standard.lifted(x)


def descent_at(problem, x):
    standard, z = standard_at(problem, x)
    return steepest_descent(standard, z, np.zeros(standard.height), Budget())


@pytest.mark.seeds(100)
def test_it_finds_a_descent_exactly_where_some_branch_has_one(seed):
    problem = generate(seed, quadratic=seed % 2)
    origin = np.zeros(problem.c.size)
    descends = problem.steepest_slope(origin) < -1e-9
    assert (descent_at(problem.by_casadi(), origin).slope > FLAT) == descends


def test_a_descent_that_opens_both_sides_is_none():
    x = casadi.SX.sym("x", 3)
    below = (x[2] - 4 * x[:2], -np.inf, 0)
    problem = MPEC.from_casadi(x, x[0] + x[1] - x[2], (x[0], x[1]), constraints=below)
    assert descent_at(problem, [0, 0, 0]).slope <= FLAT


@pytest.mark.parametrize(("slopes", "closes_first"), [([1, -1], True), ([-1, 1], False)])
def test_it_names_the_branch_that_descends(slopes, closes_first):
    x = casadi.SX.sym("x", 2)
    descent = descent_at(MPEC.from_casadi(x, casadi.dot(slopes, x), (x[0], x[1])), [0, 0])
    assert descent.slope == pytest.approx(1) and descent.branch.tolist() == [closes_first]


@pytest.mark.seeds(30)
def test_the_milp_has_a_feasible_point_if_there_is_one(seed):
    problem = generate(seed, planted=False)
    if problem.least_linear_objective() == np.inf:
        problem = generate(seed)
    standard, z = standard_at(problem.by_casadi(), np.ones(problem.c.size))
    if standard.pairs.variables.size:
        z = feasible_branch(standard, z, Budget())[1]
        assert problem.violation(standard.variables(z)) <= 1e-5


def test_and_none_if_there_is_not():
    x = casadi.SX.sym("x", 2)
    between = [(x[0] - x[1], -1, 1), (x[0] + x[1], 3, np.inf)]
    problem = MPEC.from_casadi(x, x[0], (x[0], x[1]), constraints=between)
    assert feasible_branch(*standard_at(problem, [1, 1]), Budget()) is None
