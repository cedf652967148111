"""Krylov iterations: which method runs, with which preconditioner, and for how long."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import (
    Ledger,
    bare_system,
    chain,
    csr,
    definite,
    expired,
    grid,
    relative_residual,
    vector,
)
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt, Stall
from cpsolve.linear_solvers import Dense, Krylov, krylov
from cpsolve.linear_solvers._products import (
    MOST_RESTARTS,
    QUICK_PRODUCTS,
    RESTART,
    Preconditioning,
    ProductIteration,
)
from cpsolve.linear_solvers.krylov import SKEW, Iteration, jacobi
from cpsolve.strategy import SolveOptions
from cpsolve.toolkit import dense_lu

SYMMETRIC, WINDY, RHS = grid(6), grid(6, wind=0.5), 70 * vector(36)


def iteration(solver, matrix, accuracy=1e-10, budget=None):
    return solver.start(bare_system(budget or Budget()))(matrix, SolveOptions(accuracy))


@pytest.fixture
def methods(monkeypatch):
    used = []

    def watch(name):
        real = getattr(krylov, name)
        monkeypatch.setattr(krylov, name, lambda *a, **k: used.append(name) or real(*a, **k))

    watch("cg")
    watch("gmres")
    return used


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("preconditioner", [None, "jacobi"])
@pytest.mark.parametrize(
    ("matrix", "method"),
    [
        (SYMMETRIC, "cg"),
        (grid(6, wind=SKEW / 10), "cg"),
        (grid(6, wind=SKEW * 1000), "gmres"),
        (WINDY, "gmres"),
        (-SYMMETRIC, "gmres"),
    ],
    ids=["definite", "skew by rounding", "slightly skew", "unsymmetric", "negative"],
)
def test_conjugate_gradients_are_for_definite_matrices(
    methods, matrix, method, preconditioner, unit
):
    solution = iteration(Krylov(preconditioner), unit * matrix, 1e-6).solve(RHS)
    assert methods == [method]
    assert relative_residual(unit * matrix, solution, RHS) < 2e-6


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("side", [np.tril, np.triu])
def test_an_unsymmetric_preconditioner_rules_out_conjugate_gradients(methods, side, unit):
    inverse = unit * np.linalg.inv(side(SYMMETRIC.toarray()))
    iteration(Krylov(lambda _: inverse), SYMMETRIC).solve(RHS)
    assert methods == ["gmres"]


def krylov_space(matrix, size):
    return np.column_stack([np.linalg.matrix_power(matrix.toarray(), k) @ RHS for k in range(size)])


def test_conjugate_gradients_minimize_the_energy_in_the_space_of_their_products():
    space = krylov_space(SYMMETRIC, 4)
    expected = space @ np.linalg.solve(space.T @ SYMMETRIC @ space, space.T @ RHS)
    factor = iteration(Krylov(None, max_products=4), SYMMETRIC)
    assert_allclose(factor.solve(RHS), expected)
    assert factor.error == approx(relative_residual(SYMMETRIC, expected, RHS))


def test_gmres_minimizes_the_true_residual_in_the_preconditioned_space():
    inverse = sp.diags_array(np.linspace(1, 2, 36))
    space = inverse @ krylov_space(WINDY @ inverse, 4)
    expected = space @ np.linalg.lstsq(WINDY @ space, RHS, rcond=None)[0]
    assert_allclose(iteration(Krylov(lambda _: inverse, 4), WINDY).solve(RHS), expected)


def test_restarts_share_the_limit_which_holds_for_each_right_hand_side():
    factor = iteration(Krylov(None, max_products=12, restart=4), WINDY)
    first = factor.solve(RHS)
    assert 12 <= factor.products <= 16  # a restart takes a product of its own
    assert_array_equal(factor.solve(RHS), first)


@pytest.mark.parametrize("matrix", [SYMMETRIC, WINDY])
def test_the_iteration_stops_at_the_accuracy_that_is_asked_for(matrix):
    factor = iteration(Krylov(), matrix, accuracy=1e-2)
    assert 1e-3 < relative_residual(matrix, factor.solve(RHS), RHS) <= 1e-2


@pytest.mark.parametrize(
    ("accuracy", "left", "expected"),
    [
        (1e-9, 0.1, ["cg", "gmres", "gmres"]),
        (1e-9, np.nan, ["cg", "gmres", "gmres"]),
        (1e-9, 1e-4, ["cg", "cg"]),
        (0.07, 0.1, ["cg", "cg"]),
    ],
    ids=["poor", "broken", "fair", "nearly as asked"],
)
def test_gmres_takes_over_for_good_if_conjugate_gradients_fail(
    monkeypatch, methods, accuracy, left, expected
):
    def imperfect(_, rhs, **__):
        methods.append("cg")
        return (1 - left) * dense_lu(SYMMETRIC).solve(rhs), 0

    monkeypatch.setattr(krylov, "cg", imperfect)
    factor = iteration(Krylov(), SYMMETRIC, accuracy)
    factor.solve(RHS)
    factor.solve(RHS)
    assert methods == expected


def test_products_that_overflow_are_a_stall():
    broken = LinearOperator((36, 36), lambda v: np.full(36, np.nan), dtype=float)
    with pytest.raises(Stall):
        (factor := iteration(Krylov(), broken)).solve(RHS)
    assert factor.products == 1


def test_a_right_hand_side_of_zeros_needs_no_product():
    factor = iteration(Krylov(), WINDY)
    assert not factor.solve(np.zeros(36)).any()
    assert factor.products == factor.error == 0


@pytest.mark.parametrize(
    "preconditioner",
    [
        Dense(),
        dense_lu,
        lambda matrix: np.linalg.inv(matrix.toarray()),
        lambda matrix: aslinearoperator(np.linalg.inv(matrix.toarray())),
        "ilu",  # a tridiagonal matrix has no fill to drop
    ],
    ids=["solver", "factor", "matrix", "operator", "ilu"],
)
def test_an_exact_preconditioner_leaves_one_step(preconditioner):
    matrix = chain(36, 3, wind=0.5)
    factor = iteration(Krylov(preconditioner), matrix)
    assert_allclose(matrix @ factor.solve(RHS), RHS)
    assert factor.products <= 3  # the others only check the residual


def test_the_needs_are_those_of_the_preconditioner():
    assert Krylov("ilu").needs == Krylov(Dense()).needs == {"entries"}
    assert not Krylov().needs


def test_an_unknown_preconditioner_is_refused():
    with pytest.raises(ValueError, match="'jacobi', 'ilu'"):
        Krylov("amg")


@pytest.mark.parametrize(("kind", "tiny"), [("matrix", 1e-12), ("operator", 4)])
def test_jacobi_divides_by_the_diagonal_or_where_that_is_void_by_its_median(kind, tiny):
    """A tiny entry of an operator's diagonal may be the noise of differences."""
    diagonal = np.array([-4, 0, 1e-12, 1e-3, 5, 7, 9])
    matrix = sp.diags_array(diagonal)
    if kind == "operator":
        matrix = aslinearoperator(matrix)
        matrix.diagonal = diagonal.copy
    assert_allclose(jacobi(matrix)(vector(7)), vector(7) / [4, 4, tiny, 1e-3, 5, 7, 9])


@pytest.mark.parametrize("matrix", [aslinearoperator(WINDY), chain(36, diagonal=0)])
def test_without_a_diagonal_jacobi_does_nothing(matrix):
    assert_array_equal(jacobi(matrix)(RHS), RHS)


def test_each_product_is_charged_for_its_call_its_vectors_and_its_entries():
    def cost(matrix):
        factor = Iteration(matrix, np.copy, budget := Ledger(), 1e-12, 5)
        for _ in range(2):
            factor.attempt(vector(matrix.shape[0]))
        return budget.work / factor.products

    assert cost(csr(definite(50))) - cost(chain(50)) == approx(50**2 - chain(50).nnz)
    assert 10 * 50 < cost(chain(100)) - cost(chain(50)) < cost(chain(50))


def test_the_time_limit_is_kept():
    with pytest.raises(Halt):
        iteration(Krylov(), WINDY, budget=expired()).solve(RHS)


class Costly(LinearOperator):
    """Counts its products, and how often it is asked for a sparse matrix near it."""

    def __init__(self, matrix, part):
        super().__init__(float, matrix.shape)
        self.matrix, self.part, self.products, self.parts = matrix, part, 0, 0

    def _matvec(self, v):
        self.products += 1
        return self.matrix @ v

    def sparse_part(self):
        self.parts += 1
        return self.part


STIFF, LOAD = chain(150, 2.01), 70 * np.sin(np.linspace(0, 3, 150)) + vector(150)


def attempt(operator, known=None, accuracy=1e-5):
    """The relative residual, once it is confirmed to be the true one."""
    known = known or Preconditioning(dense_lu, Budget())
    solution, error = ProductIteration(operator, known, accuracy).attempt(LOAD)
    assert error == approx(relative_residual(operator.matrix, solution, LOAD), abs=1e-10)
    return error


def test_quick_iterations_never_ask_for_the_sparse_part():
    easy = Costly(chain(150, 9), None)
    assert attempt(easy) <= 1e-5
    assert easy.parts == 0 and easy.products < 10


def test_no_more_is_asked_of_costly_products_than_differences_can_give():
    assert 1e-8 < attempt(Costly(chain(150, 9), None), accuracy=1e-14) <= 1e-6


def test_slow_iterations_get_the_sparse_part_early_and_its_factors_serve_the_next_matrix():
    known = Preconditioning(dense_lu, Budget())
    first, second = Costly(STIFF, STIFF), Costly(1.5 * STIFF, STIFF)
    assert attempt(first, known) <= 1e-5 and attempt(second, known) <= 1e-5
    assert first.parts == 1 and first.products < QUICK_PRODUCTS / 2
    assert (second.parts, second.products) == (0, 1)


@pytest.mark.parametrize("part", [None, 0 * STIFF], ids=["none", "singular"])
def test_without_a_usable_part_restarts_reach_the_accuracy_and_go_no_further(part):
    operator = Costly(STIFF, part)
    assert 1e-6 < attempt(operator) <= 1e-5
    assert operator.products > RESTART


def test_factors_that_fail_in_use_are_dropped():
    def fail(rhs):
        return dense_lu(np.zeros((1, 1)))

    known = Preconditioning(lambda _: SimpleNamespace(solve=fail), Budget())
    attempt(Costly(STIFF, STIFF), known)
    assert known.inverse is None


def test_restarts_end_when_one_brings_nothing():
    operator = Costly(csr(np.roll(np.diag(np.sign(vector(150))), 1, axis=0)), None)
    assert attempt(operator) > 0.1
    assert operator.products < MOST_RESTARTS * RESTART / 2


def test_a_run_of_costly_products_is_charged_for_the_space_that_it_may_build():
    attempt(Costly(chain(150, 9), None), Preconditioning(dense_lu, budget := Ledger()))
    assert 10 < budget.work / (QUICK_PRODUCTS * 150) < 100
