"""`presolve` gives a problem with the same solutions, and the way back to them."""

import numpy as np
import pytest
from pytest import approx
from scipy.sparse.linalg import aslinearoperator

from cpsolve import LCP, MCP, NCP, Equation, check_jacobian, presolve, solve

M = np.array([[4.0, 1, 2, 0], [-2, 5, 0, 3], [0, 0, 8, 0], [1, 1, 1, 1]])
X = np.array([1.5, 2, 0.25, 7])


def test_an_lcp_loses_its_fixed_variables_and_those_that_one_row_determines():
    smaller = presolve(LCP(M, -M @ X, [0, 0, 0, 7], [9, 9, 9, 7]), X)
    assert isinstance(smaller.problem, LCP) and smaller.problem.size == 2
    assert smaller.restore(smaller.x0) == approx(X)
    assert smaller.restore(solve(smaller.problem).x) == approx(X)


def test_a_nonlinear_problem_is_equilibrated_and_keeps_a_right_jacobian():
    units = np.array([1e-4, 1e3])
    problem = NCP(lambda x: ((x / units) ** 3 - [8, 27]) / units)
    smaller = presolve(problem, 2.5 * units)
    assert isinstance(smaller.problem, MCP) and check_jacobian(smaller.problem, smaller.x0)
    assert np.linalg.cond(smaller.problem.jac(smaller.x0)) < 20
    assert smaller.restore(solve(smaller.problem, smaller.x0).x) == approx([2, 3] * units)


def test_a_restored_point_is_the_callers_own():
    smaller = presolve(LCP(M, -M @ X), X)
    smaller.restore(smaller.x0)[:] = 0
    assert smaller.restore(smaller.x0) == approx(X)


def test_each_block_depends_only_on_itself_and_on_earlier_ones():
    coupling = np.array([[3.0, 0, 1], [1, 2, 0], [1, 0, 4]])
    blocks = presolve(NCP(lambda x: coupling @ x - 1), np.ones(3)).blocks
    assert [sorted(block) for block in blocks] == [[0, 2], [1]]


def test_an_operator_is_one_block():
    (block,) = presolve(LCP(aslinearoperator(M), -M @ X)).blocks
    assert block.tolist() == [0, 1, 2, 3]


def test_bad_input_is_refused():
    with pytest.raises(TypeError, match="LCP, NCP or MCP"):
        presolve(Equation(np.sin), [1])
    with pytest.raises(ValueError, match="not finite"):
        presolve(NCP(np.sin, jac=lambda x: [[np.nan]]), [1])
    with pytest.raises(ValueError, match="y"):
        presolve(NCP(np.sin), [1]).restore([1, 2])
