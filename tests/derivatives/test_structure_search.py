"""What is learnt about a large function from one Jacobian to the next, and what that costs."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from probing import Recorded, as_in_a_solve, close_to, exact_jacobian, limits

import cpsolve
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.differences import Differences
from cpsolve._derivatives.structure import (
    MOST_TOLERATED,
    TRIAL_PRODUCTS,
    Derivative,
    Findings,
    Structure,
    unconfirmed,
)
from cpsolve._numerics.sets.box import Box

pytestmark = as_in_a_solve
SIZE = 200
POINT, WAVE = np.linspace(2, 3, SIZE), np.cos(np.arange(SIZE) ** 1.5)
BAND = sp.diags_array([-2.0, 5, -3], offsets=[-1, 0, 1], shape=(SIZE, SIZE), format="csr")
PARTNERS = np.random.default_rng(0).permutation(SIZE)
COLOURS, CHECK = 3, 2  # calls for a Jacobian with the pattern of BAND, and for a check


def curved(x):
    return BAND @ x**2 + WAVE


def linear(x):
    return BAND @ x + WAVE


class Learner:
    """A function with its `Structure`. Jacobians are by differences unless they are `confirmed`."""

    def __init__(self, fun, bounds=(), pattern=None, confirmed=None):
        self.fun, self.box, self.findings = Recorded(fun), Box(*limits(SIZE, *bounds)), Findings()
        self.findings.colouring = None if pattern is None else Colouring(pattern)
        self.confirmed, exact = confirmed, confirmed is not None
        differentiator = self.exactly if exact else self.by_differences
        self.structure = Structure(self.fun, self.box, differentiator, self.findings, exact)

    def by_differences(self, colouring):
        return unconfirmed(partial(Differences("2-point", self.box, colouring), self.fun))

    def exactly(self, colouring):
        def differentiate(x, f):
            products = colouring.seeds() @ exact_jacobian(self.fun.fun, x).T
            return Derivative(colouring.expand(products), self.confirmed)

        return differentiate

    def ask(self, question, x=POINT):
        """The answer of the method with that name. `calls` is then what it has cost."""
        self.fun.take()
        answer = getattr(self.structure, question)(x, self.fun.fun(x))
        self.calls = len(self.fun.points)
        return answer

    def is_right_at(self, x, rel=1e-5):
        found = self.ask("jacobian", x).toarray()
        return np.allclose(found, exact_jacobian(self.fun.fun, x), rtol=rel, atol=0)


def test_a_stencil_costs_a_few_calls_at_first_and_then_one_for_each_colour():
    learner = Learner(curved)
    assert learner.is_right_at(POINT) and learner.calls < 20
    assert learner.is_right_at(POINT + 0.2 * WAVE) and learner.calls == COLOURS
    assert learner.is_right_at(POINT + 0.2 * WAVE) and learner.calls == 0
    assert learner.findings.colouring.pattern().nnz == BAND.nnz


def test_the_pattern_of_an_earlier_solve_is_checked_but_not_sought():
    learner = Learner(curved, pattern=BAND)
    assert learner.is_right_at(POINT) and learner.calls == COLOURS + CHECK


@pytest.mark.parametrize("pattern", [BAND[:-1], sp.eye_array(SIZE, format="csr")])
def test_a_pattern_from_other_equations_is_replaced_or_mended(pattern):
    learner = Learner(curved, pattern=pattern)
    assert learner.is_right_at(POINT)
    assert learner.findings.colouring.pattern().nnz == BAND.nnz


def test_a_network_is_peeled_where_nothing_can_be_guessed():
    learner = Learner(lambda x: 3 * x[PARTNERS] ** 2 - x[PARTNERS[::-1]], bounds=(0, POINT))
    assert learner.is_right_at(POINT) and learner.calls < SIZE
    assert learner.fun.stayed_in(learner.box)


def test_a_constant_has_an_empty_pattern():
    learner = Learner(lambda x: WAVE)
    assert learner.ask("jacobian").nnz == 0
    assert learner.findings.colouring.pattern().nnz == 0


def test_a_step_that_the_jacobians_do_not_predict_costs_a_check():
    learner = Learner(lambda x: BAND @ np.exp(x))
    learner.ask("jacobian")
    assert learner.is_right_at(POINT + WAVE) and learner.calls == COLOURS + CHECK


@pytest.mark.parametrize("strength", [0.5, 0.02])
def test_the_pattern_is_mended_when_the_function_changes_branches(strength):
    learner = Learner(lambda x: curved(x) + strength * (x.real > 3.5) * 40 * x[PARTNERS])
    learner.ask("jacobian")
    assert learner.is_right_at(POINT + 0.6)
    # The old entries stay, so the way back needs no search.
    assert learner.is_right_at(POINT) and learner.calls <= 10


def test_a_kink_is_searched_once_and_tolerated_from_then_on():
    learner = Learner(lambda x: curved(x) + 3 * np.abs(x - np.roll(x, 1)), pattern=BAND)
    learner.ask("jacobian", np.full(SIZE, 2.0))
    assert learner.calls > 20
    learner.ask("jacobian", 2 + 1e-13 * WAVE)
    assert learner.structure.is_sparse and learner.calls < 10


def test_a_linear_function_keeps_its_digits_and_its_jacobian():
    learner = Learner(lambda x: linear(x) + 1e4)
    assert learner.is_right_at(POINT, rel=1e-9)
    assert learner.is_right_at(POINT + WAVE, rel=1e-9) and learner.calls == CHECK


def test_a_check_is_not_worth_while_to_spare_two_colours():
    learner = Learner(lambda x: 3 * x - np.r_[x[1:], 0])
    first = learner.ask("jacobian")
    assert learner.ask("jacobian", POINT + WAVE) is not first


def test_a_function_that_stops_being_linear_gets_short_steps_again():
    learner = Learner(lambda x: linear(x) + (x.real > 4) * (x - 4) ** 3)
    learner.ask("jacobian")
    assert learner.is_right_at(POINT + 3)


def test_a_kink_that_the_last_step_has_just_reached_renews_the_jacobian():
    learner = Learner(lambda x: linear(x) + 7 * (x.real > 4) * (x - 4))
    learner.ask("jacobian")
    assert learner.is_right_at(POINT + 1 + 1e-9 * (POINT == 3) - 0.5 * (POINT < 3))


def test_long_steps_that_leave_the_domain_give_way_to_short_ones():
    learner = Learner(lambda x: np.where(x.real < 5, linear(x) + 4 * (x.real > 4) * x, np.nan))
    learner.ask("jacobian")
    assert learner.is_right_at(np.full(SIZE, 4.999))


def test_an_exact_jacobian_of_a_linear_function_is_not_replaced_by_secants():
    learner = Learner(lambda x: linear(x) + 1e6, confirmed=False)
    assert learner.is_right_at(POINT, rel=1e-14)


@pytest.mark.parametrize("fun", [linear, lambda x: BAND @ np.exp(x)])
def test_a_jacobian_that_an_exact_product_confirms_costs_no_call(fun):
    learner = Learner(fun, pattern=BAND, confirmed=True)
    for x in POINT, POINT + WAVE:
        assert learner.is_right_at(x, rel=1e-14) and learner.calls == 0


def wide_band(share_filled):
    """Eleven diagonals, with holes."""
    offsets = np.subtract.outer(np.arange(SIZE), np.arange(SIZE))
    filled = np.random.default_rng(0).random((SIZE, SIZE)) < share_filled
    return sp.csr_array((np.abs(offsets) <= 5) * filled * (2 + WAVE))


def test_guessed_diagonals_lose_their_empty_places_but_not_those_that_vanish_by_chance():
    matrix = wide_band(0.7)
    learner = Learner(lambda x: matrix @ x + x * np.r_[x[1:], 0], bounds=(0,))
    entries = np.count_nonzero(exact_jacobian(learner.fun.fun, POINT))
    assert learner.ask("jacobian", np.zeros(SIZE)).nnz == entries
    assert learner.fun.stayed_in(learner.box)


@pytest.mark.parametrize("matrix", [wide_band(0.97), wide_band(0.7) * (BAND != 0)])
def test_diagonals_that_are_nearly_full_or_few_are_left_whole(matrix):
    assert Learner(lambda x: matrix @ x**2).ask("jacobian").nnz > matrix.nnz


def test_diagonals_are_left_whole_where_the_function_is_undefined_nearby():
    matrix = wide_band(0.7)
    learner = Learner(lambda x: matrix @ np.sqrt(POINT + 0.015 - x))
    assert learner.is_right_at(POINT, rel=1e-4)
    assert learner.ask("jacobian").nnz > matrix.nnz


def test_the_sparse_part_of_a_sparse_jacobian_is_all_of_it():
    found = Learner(curved).ask("products").sparse_part()
    assert_allclose(found.toarray(), exact_jacobian(curved, POINT), rtol=1e-5)


def test_dense_columns_leave_products_with_a_sparse_part():
    learner = Learner(lambda x: linear(x) + 0.1 * x.mean())
    assert learner.ask("jacobian") is None and learner.calls < 20
    assert learner.findings.colouring is None
    assert_allclose(learner.ask("products").sparse_part().toarray(), BAND.toarray(), rtol=0.05)


def test_a_wholly_dense_jacobian_has_no_sparse_part():
    assert Learner(lambda x: x + x.sum()).ask("products").sparse_part() is None


def test_a_dense_row_keeps_only_its_diagonal_in_the_sparse_part():
    learner = Learner(lambda x: np.r_[x @ x, 3 * x[PARTNERS[1:]]])
    assert learner.ask("jacobian") is None
    assert learner.findings.colouring is None
    rows, columns = learner.structure.colouring.pattern().nonzero()
    assert np.array_equal(rows, np.arange(SIZE))
    assert np.array_equal(columns, np.r_[0, PARTNERS[1:]])


def test_products_pay_where_a_few_of_them_solve_newtons_equation():
    learner = Learner(lambda x: 30 * x + linear(x))
    assert learner.ask("prefers_matrix_free") and learner.calls <= TRIAL_PRODUCTS
    assert learner.structure.is_sparse is None


@pytest.mark.parametrize(
    ("fun", "bounds", "pattern"),
    [
        pytest.param(lambda x: BAND @ (x - POINT) + 1, (), None, id="ill-conditioned"),
        pytest.param(lambda x: 30 * x, (2, 9), None, id="on a lower bound"),
        pytest.param(lambda x: 30 * x, (0, 3), None, id="on an upper bound"),
        pytest.param(lambda x: 30 * (x - POINT), (), None, id="at a root"),
        pytest.param(lambda x: 30 * x, (), BAND, id="with a known pattern"),
    ],
)
def test_otherwise_a_sparse_jacobian_is_preferred(fun, bounds, pattern):
    learner = Learner(fun, bounds, pattern)
    assert not learner.ask("prefers_matrix_free")
    assert learner.structure.is_sparse


def test_products_pay_where_the_jacobian_is_dense():
    assert Learner(lambda x: x + x.sum(), bounds=(2, 9)).ask("prefers_matrix_free")


@pytest.mark.parametrize("length", [1e-20, 1, 1e20])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_product_is_one_difference_in_any_units(length, unit):
    learner = Learner(lambda x: curved(x / unit), bounds=(0,))
    found = learner.ask("products", unit * POINT) @ (length * WAVE)
    expected = exact_jacobian(curved, POINT) @ WAVE
    assert found * unit / length == close_to(expected, abs=1e-4)
    assert learner.fun.calls() == 1


@pytest.mark.parametrize("bounds", [(POINT, 9), (0, POINT)])
def test_a_product_is_taken_backwards_if_all_of_it_points_out_of_the_box(bounds):
    learner = Learner(linear, bounds)
    for direction in POINT, -POINT:
        assert learner.ask("products") @ direction == close_to(BAND @ direction, abs=1e-5)
        assert learner.fun.stayed_in(learner.box)


def test_a_product_on_the_bounds_takes_a_second_call_backwards():
    learner = Learner(curved, bounds=(np.where(POINT < 2.5, POINT, 0), 9))
    found = learner.ask("products") @ WAVE
    assert found == close_to(exact_jacobian(curved, POINT) @ WAVE, abs=1e-4)
    assert learner.fun.stayed_in(learner.box) and learner.fun.calls() == 2


def test_a_product_with_zeros_or_with_infinity_costs_no_call():
    learner = Learner(curved)
    products = learner.ask("products")
    assert not (products @ np.zeros(SIZE)).any()
    assert np.isnan(products @ np.full(SIZE, np.inf)).all()
    assert learner.fun.calls() == 0


def test_the_few_variables_near_zero_do_not_shorten_the_step_of_a_product():
    x = np.r_[1e-12, POINT[1:]]
    assert Learner(linear).ask("products", x) @ WAVE == close_to(BAND @ WAVE, abs=1e-6)


@pytest.mark.parametrize("height", [50, SIZE + 50])
def test_a_dense_row_of_an_oblong_jacobian_keeps_its_diagonal_too(height):
    columns = np.resize(PARTNERS, height - 1)
    learner = Learner(lambda x: np.r_[x @ x, 3 * x[columns]])
    assert learner.ask("jacobian") is None
    assert np.array_equal(learner.structure.colouring.pattern().indices, np.r_[0, columns])


def test_a_search_is_given_up_at_the_cost_of_so_many_dense_jacobians(monkeypatch):
    monkeypatch.setattr("cpsolve._derivatives.structure.MOST_JACOBIANS", 0.6)
    columns = np.random.default_rng(0).integers(SIZE, size=(SIZE, 35))
    learner = Learner(lambda x: x[columns] ** 2 @ np.linspace(1, 2, 35))
    assert learner.ask("jacobian") is None
    assert 0.6 * SIZE < learner.calls < 1.2 * SIZE
    # What had been found of the unfinished rows is dropped.
    assert np.median(np.diff(learner.structure.colouring.pattern().indptr)) == 1


@pytest.mark.parametrize(
    ("first", "row", "second", "searched"),
    [
        pytest.param(1e-4, 1, 2e-3, False, id="another row, twenty times as much"),
        pytest.param(1e-4, 1, 5e-3, True, id="another row, fifty times as much"),
        pytest.param(5e-3, 1, 2 * MOST_TOLERATED, True, id="another row, beyond the limit"),
        pytest.param(5e-3, 0, 4e-2, False, id="the same row, eight times as much"),
        pytest.param(5e-3, 0, 8e-2, True, id="the same row, sixteen times as much"),
    ],
)
def test_a_misfit_that_no_entry_explains_is_tolerated_from_then_on(first, row, second, searched):
    def differentiate(x, f):
        return Derivative(sp.diags_array(np.exp(x) * (1 + errors), format="csr"))

    fun, findings, errors = Recorded(np.exp), Findings(), np.zeros(SIZE)
    findings.colouring = Colouring(sp.eye_array(SIZE, format="csr"))
    structure = Structure(fun, Box(*limits(SIZE)), lambda colouring: differentiate, findings)
    errors[0] = first
    structure.jacobian(POINT, np.exp(POINT))
    assert fun.calls() > CHECK
    errors[row] = second
    structure.jacobian(POINT + 1, np.exp(POINT + 1))
    assert (fun.calls() > CHECK) == searched


def test_a_few_long_rows_do_not_hide_the_pattern_of_the_others():
    size, length = 30_000, 400

    def fun(x):
        return np.r_[x[: 20 * length].reshape(length, 20).sum(0), x[20:] - np.roll(x, 7)[20:] / 2]

    assert cpsolve.sparsity(fun, np.zeros(size)).nnz == 20 * length + 2 * (size - 20)


def test_a_compiled_problem_finds_only_once_that_its_jacobian_is_dense():
    calls = []

    def fun(x):
        calls.append(x)
        return np.r_[x @ x - 1, x[PARTNERS[1:]] - 0.01]

    first = Learner(fun)
    assert first.ask("jacobian") is None and first.findings.is_dense
    again, calls[:] = Structure(fun, first.structure._box, lambda _: None, first.findings), []
    assert not again.has_whole_pattern(POINT, POINT) and not calls
    assert again.colouring is first.structure.colouring
