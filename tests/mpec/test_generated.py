"""Every claim about a small MPEC is held against an enumeration of its branches."""

import numpy as np
import pytest
from generated_mpecs import generate

from cpsolve import Status, solve

pytest.importorskip("casadi")


def start(seed, problem):
    return np.random.default_rng(seed).uniform(-2, 2, problem.c.size)


def assert_stationary(problem, x):
    assert problem.violation(x) <= 1e-8 and problem.steepest_slope(x) >= -1e-4


@pytest.mark.seeds(25)
@pytest.mark.parametrize("quadratic", [False, True])
def test_a_certified_point_has_no_descent_on_any_branch(seed, quadratic):
    problem = generate(seed, quadratic)
    result = solve(problem.by_casadi(), start(seed, problem))
    assert result.success and result.objective == pytest.approx(problem.objective(result.x))
    assert_stationary(problem, result.x)


# At the solutions of 22, 175 and 85, rounding leaves 1e-22 of zeros. The start of 173 has 1e-10.
@pytest.mark.parametrize(
    ("seed", "quadratic"), [*((k, k % 2) for k in range(10)), (22, 0), (175, 0), (85, 1), (173, 1)]
)
def test_so_has_that_of_a_leader_with_no_derivatives(seed, quadratic):
    problem = generate(seed, quadratic)
    result = solve(problem.as_leader(), start(seed, problem)[:-1])
    assert result.success
    assert_stationary(problem, np.append(result.x, result.p))


def assert_true_status(seed):
    problem = generate(seed, reach=np.inf, planted=False)
    result, least = (
        solve(problem.by_casadi(), start(seed, problem)),
        problem.least_linear_objective(),
    )
    if result.success:
        assert_stationary(problem, result.x)
    else:
        assert least == {Status.INFEASIBLE: np.inf, Status.UNBOUNDED: -np.inf}[result.status]


@pytest.mark.seeds(30)
def test_only_what_is_infeasible_or_unbounded_is_called_so(seed):
    assert_true_status(seed)


@pytest.mark.parametrize("seed", [89, 110], ids=["all homotopies jam", "the ray is slow"])
def test_that_holds_where_the_homotopies_do_not_tell(seed):
    assert_true_status(seed)


@pytest.mark.seeds(6)
@pytest.mark.parametrize("units", [1e-12, 1e12])
def test_the_objectives_units_do_not_matter(seed, units):
    problem = generate(seed, quadratic=True)
    result = solve(problem.by_casadi(units), start(seed, problem))
    assert result.success
    assert_stationary(problem, result.x)
