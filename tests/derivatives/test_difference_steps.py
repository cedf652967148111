"""The formulas of differences, and how their steps adapt to a function."""

import numpy as np
import pytest
import scipy.sparse as sp
from probing import Recorded, as_array, as_in_a_solve, close_to, exact_jacobian, limits, vector

from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.differences import (
    RELATIVE_STEPS,
    SINGLE_PRECISION_STEP,
    WIDENING,
    Differences,
)
from cpsolve._numerics.sets.box import Box

pytestmark = as_in_a_solve
USUAL = RELATIVE_STEPS["2-point"]


class Probed:
    """A function with its `Differences`. A call gives the Jacobian as an array."""

    def __init__(self, fun, size, scheme="2-point", pattern=None, bounds=(), **keywords):
        self.fun, self.box = Recorded(fun), Box(*limits(size, *bounds))
        colouring = None if pattern is None else Colouring(sp.csr_array(pattern))
        self.differences = Differences(scheme, self.box, colouring, **keywords)

    def __call__(self, *x, only=None):
        x = vector(*x)
        return as_array(self.differences(self.fun, x, self.fun.fun(x), only))


@pytest.fixture(params=["dense", "sparse"])
def probed(request):
    """Dense and sparse Jacobians take different ways through the code."""

    def make(fun, size, rows=None, **keywords):
        pattern = np.ones((rows or size, size)) if request.param == "sparse" else None
        return Probed(fun, size, pattern=pattern, **keywords)

    return make


def chain(x):
    return np.exp(x[:-1] / 3) * x[1:] ** 2


POINT = vector(2.5, -1.5, 3, 4, -2)


@pytest.mark.parametrize(
    ("scheme", "calls", "error"), [("2-point", 1, 1e-6), ("3-point", 2, 1e-9), ("cs", 1, 1e-14)]
)
@pytest.mark.parametrize(("pattern", "groups"), [(None, 5), (np.eye(4, 5) + np.eye(4, 5, 1), 2)])
def test_fit_steps_cost_a_difference_for_each_group(scheme, calls, error, pattern, groups):
    jacobian = Probed(chain, 5, scheme, pattern)
    assert jacobian(*POINT) == close_to(exact_jacobian(chain, POINT), rel=error)
    assert jacobian.fun.calls() == calls * groups


@pytest.mark.parametrize(
    ("scheme", "bounds", "truncation"),
    [
        ("2-point", (), lambda h: 9 * h + h**2),
        ("2-point", (0, 3), lambda h: -9 * h + h**2),
        ("3-point", (), lambda h: h**2),
        ("3-point", (3, 9), lambda h: -2 * h**2),
        ("3-point", (0, 3), lambda h: -2 * h**2),
    ],
)
def test_the_error_on_a_cube_is_that_of_taylors_series(probed, scheme, bounds, truncation):
    slope = probed(lambda x: x**3, 1, scheme=scheme, bounds=bounds, relative_step=1e-4)
    assert slope(3).item() - 27 == close_to(truncation(3e-4), rel=1e-2)
    assert slope.fun.stayed_in(slope.box)


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
def test_a_point_outside_the_box_is_differenced_toward_the_box(probed, scheme):
    slope = probed(np.square, 1, scheme=scheme, bounds=(0, 2))
    assert slope(3) == close_to([[6]], rel=1e-7)
    assert slope.fun.take().max() < 3


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
@pytest.mark.parametrize("side", [1, -1])
def test_the_defined_side_is_used_at_the_edge_of_the_domain(probed, scheme, side):
    slope = probed(lambda x: np.where(side * (x - 3) > 0, np.nan, x**2), 1, scheme=scheme)
    assert slope(3) == close_to([[6]], rel=1e-5)


def test_no_probe_leaves_the_box_for_want_of_a_defined_side(probed):
    slope = probed(lambda x: np.where(x > 3, np.nan, x), 1, bounds=(3, 9))
    assert np.isnan(slope(3))
    assert slope.fun.stayed_in(slope.box)


def test_columns_that_are_not_asked_for_are_zero_and_cost_nothing(probed):
    jacobian, only = probed(chain, 5, rows=4), np.array([False, True, False, True, False])
    assert jacobian(*POINT, only=only) == close_to(exact_jacobian(chain, POINT) * only, rel=1e-6)
    assert jacobian.fun.calls() == 2


def test_screening_spares_the_columns_of_variables_that_play_no_part():
    def fun(x):
        return x[[7]] * x[[8]] ** 2

    jacobian, x = Probed(fun, 400, screen=True), np.linspace(2, 3, 400)
    assert jacobian(*x) == close_to(exact_jacobian(fun, x), rel=1e-6)
    assert jacobian.fun.calls() < 100


def test_a_variable_that_has_always_been_tiny_gets_a_tiny_step(probed):
    slope = probed(np.log, 1)
    assert slope(2e-9) == close_to([[5e8]], rel=1e-5)
    assert slope.fun.calls() == 1


@pytest.mark.parametrize("x", [2e-5, 2e-9, 2e-30])
def test_a_step_is_narrowed_when_its_variable_has_shrunk(probed, x):
    jacobian = probed(lambda y: vector(3 * y[0] ** 2, 5 * y[1]), 2, peaks=np.ones(2))
    assert jacobian(x, 2) == close_to([[6 * x, 0], [0, 5]], rel=1e-5)
    assert jacobian.fun.calls() == 2 + 2  # only the first column is redone, and twice


def test_a_step_from_zero_is_narrowed_for_a_steep_function(probed):
    slope = probed(lambda x: np.exp(4e8 * x) - 3, 1)
    assert slope(0) == close_to([[4e8]], rel=1e-6)


def test_narrow_steps_that_disagree_do_not_replace_the_wide_one(probed):
    # The second row loses the narrow steps' digits in its sum, but not those of the wide one.
    jacobian = probed(lambda x: np.r_[3 * x**2, 5 * (x + 0.7)], 1, rows=2, peaks=np.ones(1))
    assert jacobian(2e-9) == close_to([[12e-9], [5]], rel=1e-5)


def test_narrow_steps_that_confirm_the_wide_one_leave_it_its_digits(probed):
    jacobian = probed(lambda x: np.r_[3 * x**2, 5 * (x + 0.7)], 1, rows=2, peaks=np.ones(1))
    assert jacobian(2e-6)[1] == close_to([5], rel=1e-7)


def test_a_step_that_overflows_one_row_is_narrowed_for_another(probed):
    def fun(x):
        return np.r_[3 * x**2, np.exp((x / 4e-10) ** 2)]

    x = vector(2e-10)
    jacobian = probed(fun, 1, rows=2, peaks=np.ones(1))
    assert jacobian(*x) == close_to(exact_jacobian(fun, x), rel=1e-5)


@pytest.mark.parametrize("step", [SINGLE_PRECISION_STEP, 1e-2])
@pytest.mark.parametrize("distance", [1e-4, -1e-5])
def test_a_wide_step_does_not_reach_across_a_double_root(probed, step, distance):
    slope = probed(lambda x: 7 * (x - 3) ** 2, 1, relative_step=step)
    assert slope(3 + distance) == close_to([[14 * distance]], rel=1e-2)


def test_only_the_step_that_overshoots_is_shortened(probed):
    jacobian = probed(lambda x: (x - [3, 0]) ** 2, 2, relative_step=1e-2)
    assert np.diag(jacobian(3.0001, 2)) == close_to([2e-4, 4 + 0.02], rel=2e-3)


def test_a_wide_step_is_kept_at_an_exact_root(probed):
    slope = probed(lambda x: x**2 - 9, 1, relative_step=1e-2)
    assert slope(3) == close_to([[6.03]], rel=1e-9)
    assert slope.fun.calls() == 1


@pytest.mark.parametrize(("offset", "widenings"), [(1e2, 0), (1e6, 1), (1e10, 2)])
def test_a_step_is_widened_until_it_shows_beside_the_value(probed, offset, widenings):
    slope = probed(lambda x: 0.3 * x + offset, 1)
    assert slope(2) == close_to([[0.3]], rel=1e-4)
    assert slope.fun.take().ravel() - 2 == close_to(
        2 * USUAL * WIDENING ** np.arange(widenings + 1), rel=1e-6
    )


def test_only_a_faint_column_is_redone(probed):
    jacobian = probed(lambda x: x[:1] ** 2 + 3e-7 * x[1], 2, rows=1)
    assert jacobian(2, 5) == close_to([[4, 3e-7]], rel=1e-4)
    assert jacobian.fun.calls() == 3


def test_only_a_faint_row_takes_the_wider_steps(probed):
    jacobian = probed(lambda x: vector(x @ x, 3e7 + 0.3 * x[0] - 0.7 * x[1]), 2)
    found = jacobian(2, 5)
    assert found[0] == close_to([4, 10], rel=1e-6)
    assert found[1] == close_to([0.3, -0.7], rel=1e-3)


def test_a_faint_row_does_not_wake_columns_that_are_not_asked_for(probed):
    jacobian = probed(lambda x: vector(x @ x, 3e7 + 0.3 * x[0] - 0.7 * x[1]), 2)
    assert jacobian(2, 5, only=np.array([True, False])) == close_to([[4, 0], [0.3, 0]], rel=1e-3)


def test_a_row_that_a_narrowed_column_feeds_is_not_faint(probed):
    jacobian = probed(lambda x: vector(3 * x[0] ** 2, 5 * x[1]), 2, peaks=np.ones(2))
    jacobian(2e-9, 2)
    assert np.abs(jacobian.fun.take() - [2e-9, 2]).max() < 3 * USUAL


def test_a_row_without_terms_needs_no_wider_step(probed):
    jacobian = probed(lambda x: vector(3 * x[0], 0, 5 * x[1]), 2, rows=3)
    assert jacobian(0, 2) == close_to([[3, 0], [0, 0], [0, 5]], rel=1e-7)
    assert jacobian.fun.calls() == 2


@pytest.mark.parametrize(
    "fun",
    [lambda x: vector(x @ x, 7), lambda x: vector(x[0] ** 2, 3 * x[0])],
    ids=["row", "column"],
)
def test_what_the_widest_step_leaves_flat_is_not_tried_again(probed, fun):
    jacobian = probed(fun, 2)
    jacobian(2, 5)
    assert jacobian.fun.calls() > 2
    jacobian(3, 4)
    assert jacobian.fun.calls() == 2


def test_what_stays_faint_without_being_flat_is_widened_each_time(probed):
    slope = probed(lambda x: 0.3 * x + 1e13, 1)
    for x in 2, 3:
        assert slope(x) == close_to([[0.3]], rel=1e-2)


@pytest.mark.parametrize("x", [0, 2e-3, 2, 2e6])
def test_widening_ends_near_the_size_of_the_variable_or_of_one(probed, x):
    slope = probed(lambda y: vector(7), 1)
    assert slope(x) == 0
    widest = np.abs(slope.fun.take() - x).max() / max(x, 1)
    assert 0.01 <= widest < 0.01 * WIDENING


def test_a_wider_probe_that_is_undefined_changes_nothing(probed):
    slope = probed(lambda x: np.where(np.abs(x - 2) < 1e-6, 0.3 * x + 1e5, np.nan), 1)
    assert slope(2) == close_to([[0.3]], rel=1e-2)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_function_in_single_precision_gets_its_own_step_from_then_on(probed, unit):
    slope = probed(lambda x: unit * x.astype(np.float32).astype(float) ** 2, 1)
    assert slope(3) == close_to([[6 * unit]], rel=1e-3)
    slope.fun.take()
    assert slope(5) == close_to([[10 * unit]], rel=1e-3)
    assert slope.fun.take() - 5 == close_to([[5 * SINGLE_PRECISION_STEP]], rel=1e-9)


@pytest.mark.parametrize(
    "fun",
    [lambda x: 0.3 * x + 1e10, lambda x: 7 + np.maximum(x - 2.1, 0)],
    ids=["a large offset", "a distant kink"],
)
def test_a_lost_step_is_not_always_taken_for_single_precision(probed, fun):
    slope = probed(fun, 1)
    slope(2)
    slope.fun.take()
    slope(5)
    assert slope.fun.take()[0] - 5 == close_to([5 * USUAL], rel=1e-6)


def test_stairs_too_wide_for_single_precision_end_the_search(probed):
    slope = probed(lambda x: np.round(x, 2), 1, relative_step=SINGLE_PRECISION_STEP)
    assert slope(2) == close_to([[1]], rel=1e-2)


def test_a_dense_jacobian_that_would_not_fit_in_memory_is_refused():
    with pytest.raises(ValueError, match="jac_sparsity"):
        Probed(np.sin, 20_000)(*np.ones(20_000))
