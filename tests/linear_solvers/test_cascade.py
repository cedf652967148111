"""The default linear solver's rules, with stand-ins whose costs and errors are scripted."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import bare_system, chain, csr, grid
from pytest import approx
from scipy.sparse.linalg import aslinearoperator

from cpsolve._base.budget import Budget
from cpsolve._base.status import Stall
from cpsolve._numerics.linalg.factor import singular
from cpsolve.linear_solvers import Automatic, automatic
from cpsolve.linear_solvers._products import ProductIteration
from cpsolve.linear_solvers.automatic import (
    GOOD_ENOUGH,
    GRID_ORDER,
    HEAVY,
    MANY_PRODUCTS,
    MOST_ENTRIES,
    NARROW_BAND,
    TINY_ORDER,
    _has_strong_diagonal,
    _is_large_grid,
    _is_narrow,
)
from cpsolve.linear_solvers.krylov import Iteration
from cpsolve.strategy import SolveOptions

STRONG, WEAK = grid(7), chain(49, diagonal=0.01)
POOR = 0.1


class Bench:
    """Each way answers with its name, and with the error that `errors` has for it."""

    def __init__(self, monkeypatch):
        self.errors, self.tried, self.limits = {}, [], {}
        self.plan = SimpleNamespace(operations=1e3, entries=1e3)
        stand_ins = {
            "plan_for": lambda *_: self.plan,
            "dense_lu": lambda *_: self.exact("dense"),
            "sparse_lu": lambda *_: self.exact("superlu"),
            "FrontalFactor": lambda matrix, *_: self.inexact("fronts", matrix),
            "Multigrid": lambda: SimpleNamespace(start=lambda _: self.multigrid),
            "Iteration": self.iteration,
            "jacobi": lambda _: None,
        }
        for name, stand_in in stand_ins.items():
            monkeypatch.setattr(automatic, name, stand_in)
        self.factorize = Automatic().start(bare_system(Budget()))

    def exact(self, way):
        if way in self.errors:
            raise singular()
        return SimpleNamespace(solve=lambda _: self.tried.append(way) or way)

    def inexact(self, way, matrix):
        def attempt(_):
            self.tried.append(way)
            return way, self.errors.get(way, 0)

        return SimpleNamespace(attempt=attempt, factors=SimpleNamespace(n=matrix.shape[0]))

    def multigrid(self, matrix, _):
        return self.inexact("multigrid", matrix)

    def iteration(self, matrix, inverse, budget, accuracy, limit):
        way = "krylov" if inverse is None else "old factors"
        self.limits[way] = limit
        return self.inexact(way, matrix)

    def ways(self, matrix=STRONG, **options):
        """Those that are tried for one right-hand side."""
        self.tried, self.factor = [], self.factorize(matrix, SolveOptions(**options))
        self.answer = self.factor.solve(None)
        return self.tried


@pytest.fixture
def bench(monkeypatch):
    return Bench(monkeypatch)


@pytest.mark.parametrize(
    ("matrix", "way"),
    [
        (STRONG.toarray(), "dense"),
        (chain(TINY_ORDER), "dense"),
        (chain(TINY_ORDER + 1), "fronts"),
        (csr(sp.block_diag([np.ones((15, 15))] * 3)), "dense"),
        (csr(sp.block_diag([np.ones((15, 15))] * 4)), "fronts"),
    ],
    ids=["dense", "tiny", "not tiny", "a third full", "a quarter full"],
)
def test_lapack_gets_what_is_dense_tiny_or_nearly_full(bench, matrix, way):
    assert bench.ways(matrix) == [way]


def test_an_operator_is_iterated_on_with_its_sparse_part_if_it_has_one():
    factorize, operator = Automatic().start(bare_system(Budget())), aslinearoperator(STRONG)
    assert isinstance(factorize(operator), Iteration)
    operator.sparse_part = lambda: STRONG
    assert isinstance(factorize(operator), ProductIteration)


@pytest.mark.parametrize(
    ("accuracy", "error", "ways"),
    [
        (1e-12, 0.9 * GOOD_ENOUGH, ["fronts"]),
        (1e-12, 1.1 * GOOD_ENOUGH, ["fronts", "superlu"]),
        (0.01, 0.019, ["fronts"]),
        (0.01, 0.021, ["fronts", "superlu"]),
        (0.01, np.nan, ["fronts", "superlu"]),
    ],
)
def test_an_answer_that_is_neither_good_nor_nearly_as_asked_is_passed_on(
    bench, accuracy, error, ways
):
    bench.errors["fronts"] = error
    assert bench.ways(accuracy=accuracy) == ways
    assert bench.factor.error == (error if ways == ["fronts"] else 0)


def test_fronts_are_given_up_after_two_misses_in_a_row(bench):
    firsts = []
    for error in (POOR, 0, POOR, POOR, 0):
        bench.errors["fronts"] = error
        firsts.append(bench.ways()[0])
    assert firsts == ["fronts"] * 4 + ["superlu"]


@pytest.mark.parametrize(("insist", "operations"), [(False, 1e3), (True, 2 * HEAVY)])
def test_a_poor_answer_will_do_if_the_caller_does_not_insist_or_superlu_would_be_slow(
    bench, insist, operations
):
    bench.plan.operations, bench.errors["fronts"] = operations, POOR
    assert bench.ways(WEAK, insist=insist) == ["fronts"]


def test_a_useless_answer_goes_to_superlu_only_if_the_caller_insists(bench):
    bench.plan.operations, bench.errors["fronts"] = 2 * HEAVY, 0.9
    assert bench.ways(WEAK) == ["fronts", "superlu"]
    with pytest.raises(Stall, match="singular"):
        bench.ways(chain(50, diagonal=0.01), insist=False)


@pytest.mark.parametrize(("krylov", "best"), [(POOR / 2, "krylov"), (2 * POOR, "fronts")])
def test_if_every_way_fails_the_least_poor_answer_is_returned(bench, krylov, best):
    bench.plan.operations = HEAVY / 2
    bench.errors.update(krylov=krylov, fronts=POOR, superlu=1)
    bench.ways()
    assert (bench.answer, bench.factor.error) == (best, bench.errors[best])


def cost_of_a_product(matrix):
    """In operations on dense blocks, from what an iteration charges for it."""
    return 15 * Iteration(matrix, np.copy, Budget(), 0, 1)._work


@pytest.mark.parametrize("matrix", [STRONG, csr(sp.block_diag([np.ones((20, 20))] * 99))])
def test_iterations_get_about_as_many_products_as_the_factorization_would_cost(bench, matrix):
    bench.plan.operations = 1000 * cost_of_a_product(matrix)
    assert bench.ways(matrix) == ["krylov"]
    assert bench.limits["krylov"] == approx(1000, rel=0.3)


@pytest.mark.parametrize(
    ("matrix", "products", "way"),
    [
        (STRONG, 0.8 * MANY_PRODUCTS, "fronts"),
        (STRONG, 1.2 * MANY_PRODUCTS, "krylov"),
        (WEAK, 1.2 * MANY_PRODUCTS, "fronts"),
    ],
)
def test_iterations_are_for_heavy_fill_and_a_strong_diagonal(bench, matrix, products, way):
    bench.plan.operations = products * cost_of_a_product(matrix)
    assert bench.ways(matrix) == [way]


def test_where_no_factors_would_fit_any_matrix_is_iterated_on_but_not_for_ever(bench):
    bench.plan.operations, bench.plan.entries = 1e18, MOST_ENTRIES + 1
    assert bench.ways(WEAK) == ["krylov"]
    assert 1e3 < bench.limits["krylov"] < 1e5


def test_an_iteration_that_has_missed_is_not_tried_again(bench):
    bench.plan.operations, bench.plan.entries = HEAVY / 2, 1e8
    bench.errors["krylov"] = POOR
    assert bench.ways() == ["krylov", "fronts"]
    assert bench.ways() == ["fronts"]


def set_cost_in_solves(bench, solves):
    """A solve takes four operations for each entry, at a fifteenth of the speed of dense blocks."""
    bench.plan.operations = solves * 4 * 15 * bench.plan.entries


def test_costly_factors_precondition_the_next_matrix_for_half_of_their_cost(bench):
    set_cost_in_solves(bench, 40)
    assert bench.ways() == ["fronts"]
    assert bench.ways() == ["old factors"]
    assert bench.limits["old factors"] == 20


def test_old_factors_are_not_used_if_new_ones_are_cheap_or_the_size_has_changed(bench):
    for solves, matrix in [(4, STRONG), (4, STRONG), (40, STRONG), (40, grid(8)), (4, grid(8))]:
        set_cost_in_solves(bench, solves)
        assert bench.ways(matrix) == ["fronts"]


def test_old_factors_are_given_up_after_two_misses_in_a_row(bench):
    set_cost_in_solves(bench, 40)
    bench.errors["old factors"] = POOR
    twice = [["old factors", "fronts"]] * 2
    assert [bench.ways() for _ in range(4)] == [["fronts"], *twice, ["fronts"]]


def test_multigrid_comes_first_on_a_large_grid_until_it_misses(bench, monkeypatch):
    monkeypatch.setattr(automatic, "GRID_ORDER", 49)
    assert bench.ways() == ["multigrid"]
    bench.errors["multigrid"] = POOR
    assert bench.ways() == ["multigrid", "fronts"]
    assert bench.ways() == ["fronts"]


@pytest.mark.parametrize("row", [0, 99, 1500])
@pytest.mark.parametrize(("offset", "narrow"), [(NARROW_BAND, True), (NARROW_BAND + 1, False)])
def test_one_entry_outside_the_band_makes_a_matrix_wide(row, offset, narrow):
    entry = sp.coo_array(([0.5], ([row], [row + offset])), shape=(2000, 2000))
    assert _is_narrow(csr(chain(2000) + entry)) == narrow


def test_a_short_band_is_left_to_the_fronts():
    assert not _is_narrow(chain(500))


@pytest.mark.parametrize("unit", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("order", "diagonal", "wind", "suits"),
    [
        (GRID_ORDER, 2, 0.5, True),
        (GRID_ORDER, 1.96, 0, True),
        (GRID_ORDER, 50, 0, True),
        (GRID_ORDER - 1, 2, 0, False),
        (GRID_ORDER, 1.8, 0, False),
        (GRID_ORDER, 50, 1.16, False),
        (GRID_ORDER, -2, 0, False),
    ],
    ids=["wind", "nearly dominant", "very", "small", "weak", "positive neighbours", "negative"],
)
def test_a_large_grid_is_dominant_with_negative_neighbours(order, diagonal, wind, suits, unit):
    assert _is_large_grid(unit * chain(order, diagonal, wind)) == suits


@pytest.mark.parametrize(
    ("matrix", "strong"),
    [
        ([[4e6, -50], [3, 9e-6]], True),
        ([[4e6, -70], [3, 9e-6]], False),
        ([[4, 1], [1, 0]], False),
        ([[4, 1], [1, -9]], False),
    ],
)
def test_a_strong_diagonal_is_positive_and_not_dwarfed_once_it_is_scaled_to_ones(matrix, strong):
    assert _has_strong_diagonal(csr(matrix)) == strong
