import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator, splu

import cpsolve
from cpsolve import LCP, MCP, NCP, VI, Equation, library, solve, testing, toolkit
from cpsolve.linear_solvers import Dense, Elimination, Krylov, Multifrontal, Multigrid, SuperLU
from cpsolve.strategy import Stall

NAMES = ["auto", "banded", "dense", "elimination", "krylov", "multifrontal", "multigrid", "superlu"]


def factored(solver, matrix):
    return testing.make_system(LCP(1, 1), linear_solver=solver).factorize(sp.csr_array(matrix))


@pytest.mark.parametrize(
    "solver",
    [*NAMES, Elimination(Multifrontal()), Krylov("ilu"), Krylov(None), Krylov(Multigrid())],
)
def test_the_contract(solver):
    testing.check_linear_solver(solver)


def test_a_wrong_answer_breaks_the_contract():
    class Transposed:
        def start(self, system):
            return lambda matrix: splu(sp.csc_array(matrix.T))

    with pytest.raises(testing.ContractError, match="solves the system"):
        testing.check_linear_solver(Transposed())


@given(
    st.integers(0, 10**6), st.integers(31, 150), st.sampled_from(["definite", "saddle", "general"])
)
def test_the_default_solves_any_regular_pattern(seed, n, kind):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(n, n)) * (rng.random((n, n)) < 2 / n)
    matrix = {
        "definite": a @ a.T + np.eye(n),
        "saddle": a - a.T + np.diag(10 ** rng.uniform(-6, 0, n)),
        "general": (a + 9 * np.eye(n))[rng.permutation(n)],
    }[kind]
    rhs = rng.normal(size=n)
    assert matrix @ factored("auto", matrix).solve(rhs) == pytest.approx(rhs, abs=1e-4)


@pytest.mark.parametrize("shuffled", [False, True])
def test_multigrid_needs_few_cycles_in_any_order(shuffled):
    matrix = library.torsion(120).problem.M
    order = np.random.default_rng(0).permutation(14400) if shuffled else np.arange(14400)
    matrix = matrix[order][:, order].sorted_indices()
    solution = factored(Multigrid(max_cycles=30), matrix).solve(np.ones(14400))
    assert matrix @ solution == pytest.approx(1, abs=1e-7)


def test_elimination_hands_on_only_the_core():
    sizes = []

    class Watched:
        def start(self, system):
            return lambda matrix: sizes.append(matrix.shape[0]) or toolkit.dense_lu(matrix)

    entry = library.spatial_market(100)
    matrix, rhs = entry.problem.jac(entry.starts[0]) + sp.eye_array(600), np.arange(600.0)
    assert matrix @ factored(Elimination(Watched()), matrix).solve(rhs) == pytest.approx(rhs)
    assert sizes == [100]


class Splu:
    def __init__(self):
        self.calls = 0

    def start(self, system):
        def factorize(matrix):
            self.calls += 1
            return splu(sp.csc_array(matrix))

        return factorize


@pytest.mark.parametrize(
    "entry",
    [
        library.spatial_market(40),
        library.gas_market(3),
        library.power_grid(10),
        library.elastic_contact(5),
    ],
)
def test_ten_lines_around_splu_serve_auto(entry):
    result = solve(entry.problem, entry.starts[0], options={"linear_solver": (solver := Splu())})
    assert result.success and solver.calls >= result.nit > 0


@pytest.mark.parametrize("solver", [Splu(), SuperLU(), Dense(), "auto"])
def test_a_structurally_singular_matrix_is_a_stall(solver):
    matrix = sp.eye_array(300, format="lil")
    matrix[5, 5], matrix[5, 6] = 0, 1
    with pytest.raises(Stall):
        factored(solver, matrix).solve(np.eye(300)[5])


def smoothing(n):
    def product(v):
        v = v.ravel()
        return 3 * v - np.roll(v, 1) - 0.5 * np.roll(v, -1)

    return product, np.cos(np.arange(n) / 7) + 0.3 * np.cos(np.arange(n) ** 2.0)


@pytest.mark.parametrize("kind", ["ncp", "lcp", "equation", "vi"])
def test_operators_without_a_transpose(kind):
    n = {"ncp": 200_000, "vi": 500}.get(kind, 50_000)
    product, q = smoothing(n)

    def fun(x):
        return product(x) + q + (kind != "lcp") * x**3

    def jac(x):
        return LinearOperator((n, n), lambda v: product(v) + 3 * x**2 * v.ravel(), dtype=float)

    problem = {
        "ncp": NCP(fun, jac=jac),
        "lcp": LCP(jac(np.zeros(n)), q),
        "equation": Equation(fun, jac=jac),
        "vi": VI(fun, jac=jac, bounds=(0, np.inf), constraints=LinearConstraint(np.ones(n), ub=20)),
    }[kind]
    result = solve(problem, np.ones(n))
    f = fun(result.x) + result.get("multipliers", 0)
    assert (
        result.success and np.abs(f if kind == "equation" else np.minimum(result.x, f)).max() < 1e-8
    )


@pytest.mark.parametrize("method", ["path", "lemke", "lp-newton", "piecewise-lm", "gauss-newton"])
def test_a_method_that_needs_entries_says_so_before_a_step(method):
    product, q = smoothing(10)
    with pytest.raises(ValueError, match="entries of the Jacobian"):
        solve(
            LCP(LinearOperator((10, 10), product, dtype=float), -q),
            None,
            method,
            callback=pytest.fail,
        )


def test_a_hopeless_operator_is_a_status():
    flat = LinearOperator((50, 50), lambda v: 0 * v, dtype=float)
    result = solve(MCP(lambda x: 0 * x + 1, jac=lambda x: flat), np.ones(50))
    assert not result.success and result.residual == 1


def test_every_built_in_is_registered():
    assert set(NAMES) <= set(cpsolve.available("linear_solver"))
