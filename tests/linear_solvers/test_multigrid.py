"""Multigrid: the groups, the coarse matrices, one cycle by dense algebra, and the rate."""

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import (
    Ledger,
    bare_system,
    chain,
    csr,
    dominant,
    expired,
    grid,
    relative_residual,
    shuffled,
    vector,
)
from numpy.testing import assert_allclose
from pytest import approx

from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt
from cpsolve.linear_solvers import Multigrid, multigrid
from cpsolve.linear_solvers._levels import Level, coarse_pattern, pair_up
from cpsolve.linear_solvers.multigrid import BURST, COARSEST, _Hierarchy
from cpsolve.strategy import SolveOptions


def parts(matrix):
    return matrix.indptr, matrix.indices, matrix.data


def test_variables_pair_up_along_their_strongest_negative_entries():
    across, along = sp.kron(np.eye(4), chain(4)), sp.kron(chain(4), np.eye(4))
    groups, count = pair_up(*parts(csr(0.1 * across + along)))
    assert count == 8
    assert (groups.reshape(4, 4)[::2] == groups.reshape(4, 4)[1::2]).all()


def test_a_variable_stays_single_if_only_weak_or_positive_neighbours_are_free():
    matrix = csr([[9, -8, 0, 0], [-8, 19, -8, 0], [0, -8, 9, -1], [0, 0, 5, 9]])
    assert pair_up(*parts(matrix))[0].tolist() == [0, 0, 1, 2]


@pytest.mark.seeds(2)
def test_the_coarse_matrix_adds_up_the_entries_of_each_pair_of_groups(seed):
    matrix = dominant(20, seed)
    groups = (np.random.default_rng(seed).permutation(20) % 7).astype(np.intc)
    starts, columns, places = coarse_pattern(matrix.indptr, matrix.indices, groups, 7)
    coarse = sp.csr_array((np.bincount(places, matrix.data), columns, starts), shape=(7, 7))
    spread = np.eye(7)[groups]
    assert_allclose(coarse.toarray(), spread.T @ matrix @ spread)
    assert coarse.has_canonical_format


@pytest.mark.parametrize("levels", [1, 2])
def test_a_cycle_sweeps_forward_corrects_the_mean_and_sweeps_back(levels):
    matrix, rhs, ones = grid(3, wind=0.3), vector(9) + 1, np.ones(9)
    full, one_group = matrix.toarray(), np.zeros(9, np.intc)
    step = np.linalg.solve(np.tril(full), rhs)
    if levels == 2:
        step += ones @ (rhs - full @ step) / (ones @ full @ ones)
    step += np.linalg.solve(np.triu(full), rhs - full @ step)
    step *= (step @ rhs) / (step @ full @ step)  # the best length, as in conjugate gradients
    coarsening = one_group, *coarse_pattern(matrix.indptr, matrix.indices, one_group, 1)
    solution, error = Level(*parts(matrix), [coarsening][: levels - 1], {}).solve(rhs, 1, 0)
    assert_allclose(solution, step)
    assert error == approx(relative_residual(matrix, step, rhs))


def test_a_level_refuses_a_missing_diagonal_and_a_vector_of_another_length():
    with pytest.raises(ValueError, match="diagonal"):
        Level(*parts(csr([[2, 1], [1, 0]])), [], {})
    with pytest.raises(ValueError, match="shapes"):
        Level(*parts(chain(3)), [], {}).solve(np.ones(2), 1, 0)


def test_each_level_has_a_quarter_of_the_variables_until_few_are_left():
    sizes = [starts.size - 1 for _, starts, *_ in _Hierarchy(grid(32)).coarsenings]
    assert sizes == [256, 64, 16]
    assert sizes[-1] < COARSEST < sizes[-2]


def test_a_level_that_would_not_pay_for_its_visits_is_left_out():
    pairs = csr(sp.kron(sp.eye_array(50), chain(2)))
    assert not _Hierarchy(pairs).coarsenings


def test_variables_are_renumbered_only_if_neighbours_are_far_apart():
    assert _Hierarchy(grid(16)).order == slice(None)
    matrix = shuffled(grid(16, wind=0.3))
    found = _Hierarchy(matrix)
    renumbered = sp.csr_array((matrix.data[found.gather], found.columns, found.starts))
    assert_allclose(renumbered.toarray(), matrix.toarray()[np.ix_(found.order, found.order)])
    assert np.abs(np.subtract(*renumbered.nonzero())).max() < 2 * 16


def cycles(matrix, accuracy, limit=60, budget=None):
    factorize = Multigrid(limit).start(bare_system(budget or Budget()))
    return factorize(matrix, SolveOptions(accuracy))


@pytest.mark.parametrize("side", [16, 64])
@pytest.mark.parametrize("wind", [0, 0.2])
def test_the_rate_is_good_on_a_coarse_and_on_a_fine_grid(side, wind):
    matrix, rhs = grid(side, wind), vector(side**2) + 1
    solution, error = cycles(matrix, 0, limit=10).attempt(rhs)
    assert error == approx(relative_residual(matrix, solution, rhs), rel=1e-3)
    assert error < 0.45**10


def test_a_later_burst_goes_on_from_the_residual_and_stops_at_the_accuracy():
    matrix, rhs, budget = shuffled(grid(32)), vector(1024), Ledger()
    accuracy = cycles(matrix, 0, limit=BURST).attempt(rhs)[1] / 100
    solution, error = cycles(matrix, accuracy, budget=budget).attempt(rhs)
    assert error == approx(relative_residual(matrix, solution, rhs), rel=0.01)
    assert accuracy / 10 < error <= accuracy
    assert len(budget.charges) == 2
    assert budget.charges[0] > BURST * matrix.nnz


def test_the_last_burst_has_only_the_cycles_that_are_left():
    errors = [cycles(grid(32), 0, BURST + extra).attempt(vector(1024))[1] for extra in (0, 1)]
    assert 0.05 < errors[1] / errors[0] < 1


def test_cycles_that_bring_nothing_end_after_one_burst():
    assert cycles(-grid(8), 1e-9, budget=(budget := Ledger())).attempt(vector(64))[1] == 1
    assert len(budget.charges) == 1


def test_the_groups_serve_every_matrix_with_their_pattern(monkeypatch):
    built = []
    monkeypatch.setattr(multigrid, "_Hierarchy", lambda a: built.append(a) or _Hierarchy(a))
    factorize, counts = Multigrid().start(bare_system(Budget())), []
    for matrix in (grid(8), 3 * grid(8, wind=0.1), grid(8).toarray(), shuffled(grid(8)), grid(9)):
        x = vector(matrix.shape[0])
        assert_allclose(factorize(matrix).solve(matrix @ x), x, atol=1e-8)
        counts.append(len(built))
    assert counts == [1, 1, 1, 2, 3]


def test_the_time_limit_is_kept():
    with pytest.raises(Halt):
        cycles(grid(4), 1e-9, budget=expired()).solve(vector(16))
