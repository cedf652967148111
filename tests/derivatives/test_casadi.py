"""CasADi's expressions as problems: sparse symbols, constraints, and inner solvers that fail."""

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import GNEP, MCP, VI, solve

casadi = pytest.importorskip("casadi")

LOWER = casadi.Sparsity.lower(3)
TRIANGLE = np.array([[2.0, 0, 0], [3, 5, 0], [7, 0, 11]])
BY_COLUMNS = [2, 3, 7, 5, 0, 11]


@pytest.fixture(params=["SX", "MX"])
def symbol(request):
    return getattr(casadi, request.param).sym


@pytest.mark.parametrize(
    "value",
    [
        TRIANGLE,
        TRIANGLE.tolist(),
        sp.coo_array(TRIANGLE),
        sp.csc_matrix(TRIANGLE),
        casadi.DM(TRIANGLE),
        casadi.DM(LOWER, BY_COLUMNS),
        BY_COLUMNS,
    ],
    ids=["array", "lists", "coo", "csc", "dense DM", "sparse DM", "nonzeros"],
)
def test_a_sparse_parameter_gets_its_own_entries(symbol, value):
    x, p, load = symbol("x", 3), symbol("p", LOWER), np.array([4.0, 1.0, 3.0])
    problem = MCP.from_casadi(x, p @ x - load, p=p, args=(value,))
    assert solve(problem).x == pytest.approx(np.linalg.solve(TRIANGLE, load))


@pytest.mark.parametrize("form", [np.array, sp.csr_array, casadi.DM])
def test_an_entry_that_a_sparse_parameter_lacks_is_refused(symbol, form):
    x, p = symbol("x", 3), symbol("p", LOWER)
    with pytest.raises(ValueError, match=r"args\[0\] has entries outside the pattern"):
        solve(MCP.from_casadi(x, p @ x - 1, p=p, args=(form(TRIANGLE.T),)))


def test_a_dense_parameter_is_read_by_rows_and_columns(symbol):
    x, p, q = symbol("x", 2), symbol("p", 2, 3), symbol("q", 1, 3)
    problem = MCP.from_casadi(x, x - p @ q.T, p=[p, q])
    assert solve(problem.with_args(TRIANGLE[1:], [1, 2, 3])).x == pytest.approx([13, 40])
    with pytest.raises(ValueError, match=r"args\[0\] must have the shape \(2, 3\)"):
        solve(problem.with_args(TRIANGLE[1:].T, [1, 2, 3]))
    with pytest.raises(ValueError, match=r"args\[0\] must have the shape \(2, 3\)"):
        solve(problem.with_args(np.ones(6), [1, 2, 3]))


def test_the_unknowns_of_a_sparse_symbol_are_its_nonzeros(symbol):
    factor = symbol("factor", LOWER)
    misfit = factor @ factor.T - TRIANGLE @ TRIANGLE.T
    for rows in (casadi.tril(misfit), casadi.tril(misfit).nz[:]):
        found = solve(MCP.from_casadi(factor, rows), [1, 0, 0, 1, 0, 1])
        assert found.x == pytest.approx(BY_COLUMNS, abs=1e-7)
    with pytest.raises(ValueError, match="6 entries, or else the pattern of the sparse x"):
        MCP.from_casadi(factor, misfit)


def test_sparse_symbols_in_a_game_with_a_constraint(symbol):
    first, second = symbol("first", casadi.Sparsity.diag(2)), symbol("second")
    losses = [casadi.sumsqr(first - np.diag([3, 5])), (second - first[1, 1]) ** 2]
    budget = [(casadi.trace(first), -np.inf, 4)]
    game = GNEP.from_casadi([first, second], losses, constraints=[budget, None])
    assert solve(game).x == pytest.approx([1, 3, 3])


@pytest.mark.parametrize(
    ("target", "x", "multiplier"), [(3, 1, 2), (-3, -0.5, -2.5), (0.25, 0.25, 0)]
)
@pytest.mark.parametrize("size", [1, 2])
def test_a_scalar_constraint_with_two_sides(symbol, size, target, x, multiplier):
    y = symbol("y", size)
    slab = casadi.sum1(y), -0.5 * size, size
    found = solve(VI.from_casadi(y, y - target, constraints=[slab]))
    assert found.x == pytest.approx([x] * size)
    assert found.multipliers == pytest.approx([multiplier], abs=1e-8)


def blow_up():
    """The state after one unit of time is x / (1 - x), and there is none from x = 1 on."""
    state, x = casadi.SX.sym("state"), casadi.MX.sym("x")
    quiet = {"disable_internal_warnings": True, "reltol": 1e-10, "abstol": 1e-12}
    flow = casadi.integrator("flow", "cvodes", {"x": state, "ode": state**2}, 0, 1, quiet)
    return x, flow(x0=x)["xf"]


@pytest.mark.parametrize("door", [MCP.from_casadi, VI.from_casadi])
def test_a_failed_integration_shortens_the_step(door):
    x, end = blow_up()
    assert solve(door(x, end - 4), [0.2], tol=1e-6).x == pytest.approx([0.8], abs=1e-6)


def test_a_failed_assertion_shortens_the_step():
    x = casadi.MX.sym("x")
    positive = x.attachAssert(x > 0, "x must be positive")
    problem = MCP.from_casadi(x, casadi.log(positive) + 2)
    assert solve(problem, [3]).x == pytest.approx([np.exp(-2)])
    with pytest.raises(RuntimeError, match="x must be positive"):
        solve(problem, [-1])
