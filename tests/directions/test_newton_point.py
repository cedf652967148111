"""The three directions that solve the linearized complementarity problem."""

import numpy as np
import pytest
from one_step import (
    RecordingSolver,
    dense_and_sparse,
    end_of,
    first_path,
    order_of_convergence,
    planted_lcp,
    stalls,
)

from cpsolve import LCP, MCP, NCP, Status
from cpsolve.directions import BlockPivot, NewtonPoint, Relaxation
from cpsolve.testing import make_linearization, make_system

all_three = pytest.mark.parametrize(
    "direction", [NewtonPoint(), BlockPivot(), Relaxation()], ids=lambda d: type(d).__name__
)


def path_from(direction, problem, x, **parts):
    return first_path(direction, make_linearization(make_system(problem, x, **parts), x))


def curved_about(x, planted, form=np.array):
    """A nonlinear problem whose linearization at x is the planted one."""
    return MCP(
        lambda y: planted.matrix @ y + planted.offset + 0.3 * (y - x) ** 2,
        planted.lb,
        planted.ub,
        jac=lambda y: form(planted.matrix + np.diag(0.6 * (y - x))),
    )


def start_of(planted):
    return np.clip(planted.x + 2 * np.cos(np.arange(8)), planted.lb, planted.ub)


@all_three
@dense_and_sparse
@pytest.mark.seeds(2)
def test_the_segment_leads_to_the_solution_of_a_linear_problem(direction, form, seed):
    planted = planted_lcp(seed)
    x = start_of(planted)
    path = path_from(direction, LCP(form(planted.matrix), *planted[1:4]), x)
    assert end_of(path) == pytest.approx(planted.x, abs=1e-7)
    assert path.locate(0.25) == pytest.approx(0.75 * x + 0.25 * planted.x, abs=1e-7)


@pytest.mark.parametrize("direction", [NewtonPoint(), BlockPivot()], ids=["pivots", "blocks"])
@pytest.mark.seeds(2)
def test_pivoting_solves_the_linearization_of_a_nonlinear_problem(direction, seed):
    planted = planted_lcp(seed)
    x = start_of(planted)
    assert end_of(path_from(direction, curved_about(x, planted), x)) == pytest.approx(planted.x)


@pytest.mark.parametrize("forcing", [0.1, 1e-4])
def test_relaxation_cuts_the_linear_residual_by_its_forcing(forcing, natural_residual):
    planted = planted_lcp(0)
    x = start_of(planted)
    target = end_of(path_from(Relaxation(forcing), curved_about(x, planted), x))
    before, after = (
        natural_residual(lambda y: planted.matrix @ y + planted.offset, planted.lb, planted.ub, y)
        for y in (x, target)
    )
    assert after <= forcing * before


@all_three
def test_convergence_is_quadratic_with_a_variable_on_its_bound(direction):
    problem = NCP(
        lambda x: [x[0] ** 2 + x[1] - 9, x[0] + x[1] ** 2 + x[1]],
        jac=lambda x: [[2 * x[0], 1], [1, 2 * x[1] + 1]],
    )
    assert order_of_convergence(direction, problem, np.array([3, 0])) == pytest.approx(2, abs=0.05)


def test_a_singular_basis_is_left_by_pivoting():
    assert end_of(path_from(NewtonPoint(), LCP(0, 2), [3])) == pytest.approx([0])


def test_with_no_perturbation_a_linearization_without_a_solution_stalls():
    with stalls(Status.SUBPROBLEM_FAILED):
        path_from(NewtonPoint(max_perturbations=0), LCP(-0.5, -3), [2])


def test_block_pivoting_factorizes_with_the_methods_solver_once_in_each_round():
    # Each round frees one more variable of the chain.
    chain = 2 * np.eye(3) - np.eye(3, k=-1)

    def rounds_and_target(max_rounds):
        solver, problem = RecordingSolver(), LCP(chain, [-16, 1, 0.5])
        path = path_from(BlockPivot(max_rounds), problem, np.zeros(3), linear_solver=solver)
        return len(solver.solved), end_of(path).tolist()

    assert rounds_and_target(2) == (2, pytest.approx([8, 3.5, 0]))
    assert rounds_and_target(9) == (3, pytest.approx([8, 3.5, 1.5]))


def test_relaxation_refuses_a_diagonal_that_is_not_positive():
    with stalls(Status.SUBPROBLEM_FAILED):
        path_from(Relaxation(), LCP([[2, 1], [-3, 0]], [-4, 3]), [1, 1])
