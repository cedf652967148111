"""What every formulation owes: zeros at the solutions alone, and the Jacobian of its own H."""

import numpy as np
import pytest
import scipy.sparse as sp
from one_step import dense_and_sparse, planted_lcp, to_dense

from cpsolve import MCP
from cpsolve.formulations import FischerBurmeister
from cpsolve.strategy import Linearization
from cpsolve.testing import make_point, make_system

FREE = ["fischer-burmeister", "mangasarian", "normal-map"]
every_formulation = pytest.mark.parametrize("formulation", [*FREE, "min", "hadamard"])


def curved_system(planted, formulation, form=np.array):
    """The planted problem with a square added, which leaves the solution where it is."""
    problem = MCP(
        lambda x: planted.matrix @ x + planted.offset + 0.3 * (x - planted.x) ** 2,
        planted.lb,
        planted.ub,
        jac=lambda x: form(planted.matrix + np.diag(0.6 * (x - planted.x))),
    )
    return make_system(problem, planted.x, formulation)


@every_formulation
@pytest.mark.seeds(2)
def test_h_vanishes_at_the_solution_and_not_beside_it(formulation, seed):
    planted = planted_lcp(seed)
    system = curved_system(planted, formulation)
    assert make_point(system, planted.x).norm < 1e-12
    for shift in 0.1 * np.vstack([np.eye(8), -np.eye(8)]):
        x = np.clip(planted.x + shift, planted.lb, planted.ub)
        assert (x == planted.x).all() or make_point(system, x).norm > 1e-3


@every_formulation
@pytest.mark.seeds(2)
def test_a_lifted_point_is_the_one_that_its_own_variables_give(formulation, seed):
    planted = planted_lcp(seed)
    system = curved_system(planted, formulation)
    x = np.clip(np.random.default_rng(seed).normal(planted.x), planted.lb, planted.ub)
    lifted = make_point(system, x)
    evaluated = system.evaluate(lifted.z)
    assert evaluated.x == pytest.approx(x) and lifted.x == pytest.approx(x)
    assert evaluated.h == pytest.approx(lifted.h)


@every_formulation
@dense_and_sparse
@pytest.mark.seeds(3)
def test_the_jacobian_is_that_of_central_differences(formulation, form, seed):
    system = curved_system(planted_lcp(seed), formulation, form)
    z = np.random.default_rng(seed).normal(0, 2, system.box.size)
    matrix = Linearization(system, system.evaluate(z)).matrix
    shifts = 1e-6 * np.eye(z.size)
    columns = [(system.evaluate(z + e).h - system.evaluate(z - e).h) / 2e-6 for e in shifts]
    expected = np.transpose(columns)
    assert sp.issparse(matrix) == (form is sp.csr_array)
    assert np.abs(to_dense(matrix) - expected).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("formulation", FREE)
def test_the_variables_of_an_unconstrained_formulation_are_free(formulation):
    box = curved_system(planted_lcp(0), formulation).box
    assert box.lb.tolist() == [-np.inf] * 8 and box.ub.tolist() == [np.inf] * 8


def test_fischer_burmeister_can_keep_the_problems_bounds():
    planted = planted_lcp(0)
    box = curved_system(planted, FischerBurmeister(stay_inside=True)).box
    assert (box.lb == planted.lb).all() and (box.ub == planted.ub).all()


@pytest.mark.parametrize("formulation", ["min", "hadamard"])
def test_each_finite_bound_adds_one_nonnegative_slack(formulation):
    problem = MCP(lambda x: x, [-2, -np.inf, 1, -np.inf], [3, 4, np.inf, np.inf])
    box = make_system(problem, [2, 2, 2, 2], formulation).box
    assert box.lb.tolist() == [-2, -np.inf, 1, -np.inf, 0, 0, 0, 0]
    assert box.ub.tolist() == [3, 4] + [np.inf] * 6
