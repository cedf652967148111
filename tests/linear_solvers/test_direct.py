"""The solvers that factor: in a band, by fronts, by SuperLU, and after block elimination."""

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import (
    Ledger,
    bare_system,
    chain,
    csr,
    definite,
    dominant,
    grid,
    relative_residual,
    shuffled,
    vector,
)
from numpy.testing import assert_allclose
from pytest import approx

from cpsolve._base.budget import Budget
from cpsolve._base.status import Stall
from cpsolve.linear_solvers import (
    Banded,
    Dense,
    Elimination,
    Multifrontal,
    SuperLU,
    banded,
    multifrontal,
)
from cpsolve.linear_solvers.inexact import USELESS, Inexact
from cpsolve.strategy import SolveOptions
from cpsolve.toolkit import dense_lu


def started(solver, budget=None):
    return solver.start(bare_system(budget or Budget()))


def assert_solves(factorize, matrix):
    x = vector(matrix.shape[0])
    assert_allclose(factorize(matrix).solve(matrix @ x), x, atol=1e-9)


@pytest.mark.parametrize("solver", [Banded(), Dense(), Elimination(), Multifrontal(), SuperLU()])
@pytest.mark.seeds(2)
def test_one_run_takes_new_values_new_patterns_and_new_sizes(solver, seed):
    factorize, first = started(solver), shuffled(chain(30, 3, wind=0.4), seed)
    for matrix in (first, 2.5 * first, dominant(30, seed), first, dominant(45, seed)):
        assert_solves(factorize, matrix)


@pytest.mark.parametrize("solver", [Banded(), Dense(), Elimination(), SuperLU()])
def test_rows_are_exchanged_where_the_diagonal_is_zero(solver):
    assert_solves(started(solver), chain(12, diagonal=0, wind=0.2))


@pytest.mark.parametrize("solver", [Banded(), Dense(), Elimination(), Multifrontal(), SuperLU()])
def test_a_system_without_a_solution_is_a_stall(solver):
    with pytest.raises(Stall):
        started(solver)(csr([[2, 4], [1, 2]])).solve(np.array([1.0, -2.0]))


@pytest.mark.parametrize("error", [0.9 * USELESS, 1.1 * USELESS, np.nan])
def test_an_inexact_answer_comes_with_its_error_unless_it_is_useless(error):
    factor = Inexact()
    factor.attempt = lambda rhs: (2 * rhs, error)
    if error < USELESS:
        assert factor.solve(3) == 6 and factor.error == error
    else:
        with pytest.raises(Stall):
            factor.solve(3)


def test_the_bandwidth_is_the_furthest_entry_from_the_diagonal_in_the_given_order():
    matrix = csr(np.eye(6) + np.eye(6, k=-2))
    assert banded.bandwidth(matrix, np.arange(6)) == 2
    assert banded.bandwidth(matrix, np.array([0, 3, 1, 4, 2, 5])) == 1


def test_a_band_is_found_under_any_numbering_and_kept_until_it_is_outgrown(monkeypatch):
    real, orderings = banded.reverse_cuthill_mckee, []
    monkeypatch.setattr(banded, "reverse_cuthill_mckee", lambda a: orderings.append(a) or real(a))
    factorize, matrix = started(Banded()), shuffled(chain(40))
    assert factorize(matrix)._width == 1
    factorize(3 * matrix)
    factorize(csr(np.eye(40)))
    assert len(orderings) == 1
    assert factorize(chain(40))._width == 1
    assert len(orderings) == 2


def test_a_band_may_fill_the_room_that_it_has_and_no_more(monkeypatch):
    matrix = grid(5)  # its band has five diagonals on each side
    monkeypatch.setattr(banded, "MOST_ENTRIES", (3 * 5 + 1) * 25)
    assert_solves(started(Banded()), matrix)
    monkeypatch.setattr(banded, "MOST_ENTRIES", (3 * 5 + 1) * 25 - 1)
    with pytest.raises(Stall, match="too large"):
        started(Banded())(matrix)


def test_a_band_costs_its_order_times_the_square_of_its_width():
    started(Banded(), budget := Ledger())(grid(20))
    operations = 20**2 * 400
    assert operations < budget.work < 1.5 * operations
    assert 1e-11 < budget.forecasts[0] / operations < 1e-9  # seconds for each


def test_the_analysis_of_a_pattern_is_shared_by_all_runs_on_a_model():
    system = bare_system(Budget())
    plan = multifrontal.plan_for(dominant(30), system)
    assert multifrontal.plan_for(3 * dominant(30), system) is plan
    assert multifrontal.plan_for(chain(30), system) is not plan


def test_fronts_are_refined_even_if_a_rough_answer_would_do():
    matrix, rhs = csr([[1e-14, 3], [2, 1e-14]]), np.array([5.0, -7.0])
    solution = started(Multifrontal())(matrix, SolveOptions(accuracy=0.3)).solve(rhs)
    assert relative_residual(matrix, solution, rhs) < 2 * multifrontal.LEAST_ACCURACY


def test_fronts_that_would_not_fit_into_memory_are_a_stall(monkeypatch):
    monkeypatch.setattr(multifrontal, "MOST_ENTRIES", 35)
    with pytest.raises(Stall, match="memory"):
        started(Multifrontal())(csr(definite(6)))


@pytest.mark.parametrize(("threshold", "exchanged"), [(0.1, False), (0.9, True)])
def test_superlu_exchanges_rows_below_its_threshold(threshold, exchanged):
    factor = started(SuperLU(threshold))(csr([[1, 3], [3, 1]]))
    assert (factor.perm_r != factor.perm_c).any() == exchanged


class Inner:
    """A dense solver that lists the matrices and the options that it gets."""

    takes_options = guards_itself = True

    def __init__(self):
        self.matrices, self.options = [], []

    def start(self, system):
        def factorize(matrix, options):
            self.matrices.append(matrix.toarray())
            self.options.append(options)
            return dense_lu(matrix)

        return factorize


def core_of(matrix, **parameters):
    assert_solves(started(Elimination(inner := Inner(), **parameters)), csr(matrix))
    return inner.matrices[0]


def hub_and_leaves():
    """Five variables that are all coupled, and three that hang on two of them each."""
    matrix = definite(8)
    links = np.eye(3, 5) + np.eye(3, 5, k=2)
    matrix[5:, :5] *= links
    matrix[:5, 5:] *= links.T
    matrix[5:, 5:] = np.diag([2, -3, 0.5])
    return matrix


def test_the_inner_solver_gets_the_schur_complement():
    matrix = hub_and_leaves()
    assert_allclose(np.linalg.inv(core_of(matrix)), np.linalg.inv(matrix)[:5, :5])


@pytest.mark.parametrize(("most", "left"), [(2, 5), (1, 8)])
def test_a_variable_with_too_many_neighbours_stays(most, left):
    assert len(core_of(hub_and_leaves(), most_neighbours=most)) == left


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("pivot", [0, 1e-14])
def test_a_variable_with_a_tiny_pivot_stays(pivot, unit):
    matrix = hub_and_leaves()
    matrix[6, 6] = pivot
    assert len(core_of(unit * matrix)) == 6


@pytest.mark.parametrize("centre", range(4))
@pytest.mark.parametrize("transposed", [False, True])
def test_of_two_coupled_variables_that_with_fewer_neighbours_goes(centre, transposed):
    star = np.diag([2.0, 3, 4, 5])
    star[centre] += 0.5
    assert core_of(star.T if transposed else star) == approx(star[centre, centre])


def test_a_coupling_counts_even_if_it_is_skew_or_all_else_is_alike():
    ring = chain(40, 3, wind=0.4) + sp.eye_array(40, k=39) - sp.eye_array(40, k=-39)
    assert 20 <= len(core_of(ring)) < 32


def test_a_diagonal_matrix_goes_to_the_inner_solver_whole_with_its_options():
    started(Elimination(inner := Inner()))(csr(np.diag([2, 3])), SolveOptions(0.01, False))
    assert inner.matrices[0].shape == (2, 2)
    assert inner.options == [SolveOptions(0.01, False)]


@pytest.mark.parametrize("inner", [SuperLU, "superlu", None])
def test_the_inner_solver_must_be_an_object(inner):
    with pytest.raises(TypeError, match="linear solver object"):
        Elimination(inner)
