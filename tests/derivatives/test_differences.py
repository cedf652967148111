import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import MCP, Equation, solve, testing
from cpsolve._derivatives.differences import Differences
from cpsolve._numerics.sets.box import Box


@pytest.mark.parametrize(("scheme", "error"), [("2-point", 1e-6), ("3-point", 1e-9), ("cs", 1e-14)])
@pytest.mark.parametrize("pattern", [None, np.eye(4) + np.eye(4, k=1)])
def test_probes_stay_inside_and_the_jacobian_is_accurate(scheme, error, pattern):
    lb, ub, x = np.array([0, -1, -np.inf, 0]), np.array([1, 0.5, np.inf, 9]), [0, 0.5, 0.2, 1]

    def fun(y):
        assert (lb <= y.real).all() and (y.real <= ub).all()
        return np.exp(y) + np.append(y[1:] ** 2, 0)

    system = testing.make_system(MCP(fun, lb, ub, jac=scheme, jac_sparsity=pattern))
    matrix = testing.make_linearization(system, x).derivative
    assert sp.issparse(matrix) == (pattern is not None)
    exact = np.diag(np.exp(x)) + np.diag(2 * np.array(x[1:]), 1)
    assert np.abs(matrix - exact).max() < error


def test_colouring_needs_three_evaluations_for_a_tridiagonal_jacobian():
    n = 20_000
    matrix = sp.diags_array([-1.0, 4, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    result = solve(MCP(lambda x: matrix @ x + x**3 - 1, 0, 0.4, jac_sparsity=matrix), np.zeros(n))
    assert result.success
    assert result.nfev <= 1 + 5 * result.nit


def test_a_fixed_variable_is_never_moved():
    def fun(x):
        assert x[0] == 2
        return [7, x[1] - x[0]]

    assert solve(MCP(fun, [2, 0], [2, 9])).x == pytest.approx([2, 2])


def test_a_step_that_drowns_in_rounding_is_widened():
    assert solve(Equation(lambda x: x - 1e12), [0], "path").x == pytest.approx([1e12])


def test_a_huge_row_gets_a_step_beyond_the_variable_s_own_size():
    x, box = np.array([1e3, 0]), Box(np.zeros(2), np.full(2, np.inf))

    def fun(x):
        return np.array([x[0] - x[1], 2 * x[1] - 1e18])

    matrix = Differences("2-point", box)(fun, x, fun(x))
    assert matrix == pytest.approx(np.array([[1, -1], [0, 2]]), rel=0.05)


def test_a_kink_within_the_wide_step_is_not_taken_for_rounding():
    def fun(x):
        return np.array([1e3 + 1e-2 * x[0] + 1e4 * max(x[1] - 1 - 1e-6, 0), 1e3 + 1e-2 * x[1]])

    differences, x = (
        Differences("2-point", Box(np.full(2, -np.inf), np.full(2, np.inf))),
        np.ones(2),
    )
    differences(fun, x, fun(x))
    assert differences.widened_step() is None
