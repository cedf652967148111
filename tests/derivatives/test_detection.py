"""Patterns from the values of a black box, each with a planted matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from probing import Recorded, as_in_a_solve, close_to, limits, vector

from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.detection import (
    LINEAR_BEND,
    MISFIT,
    MOST_DIAGONALS,
    MOST_SAMPLES,
    SAMPLES,
    SECANT_STEP,
    STEP,
    STEP_MISFIT,
    Check,
    JacobianAt,
    ProbeSite,
    guess_diagonals,
    is_linear,
    peel,
    predicts,
    secants,
)
from cpsolve._numerics.sets.box import Box

pytestmark = as_in_a_solve
SIZE = 200
POINT = np.linspace(2, 3, SIZE)


def site_of(fun, x=POINT, bounds=()):
    return ProbeSite(
        Recorded(fun), x, fun(x), Box(*limits(x.size, *bounds)), np.where(x, np.abs(x), 1)
    )


def band(offsets, shape=(SIZE, SIZE)):
    values = np.linspace(2.0, 3, len(offsets))
    return sp.diags_array(values, offsets=list(offsets), shape=shape, format="csr")


def scattered(degree, size=SIZE, seed=0):
    """So many entries in each row, with sizes from 1 to 2 and either sign."""
    rng = np.random.default_rng(seed)
    columns = np.concatenate([rng.choice(size, degree, replace=False) for _ in range(size)])
    values = rng.uniform(1, 2, columns.size) * rng.choice([-1, 1], columns.size)
    return sp.csr_array((values, (np.arange(size).repeat(degree), columns)), (size, size))


def places(matrix):
    return set(zip(*matrix.nonzero(), strict=True))


def check_of(site):
    return Check(site, np.random.default_rng(0))


def peeled(site, rows=None, most_calls=np.inf):
    """The pattern, the numbers of the dense rows, and the number of calls."""
    check, rows = check_of(site), np.ones(site.f.size, bool) if rows is None else rows
    site.evaluate.take()
    pattern, dense = peel(site, check, rows, most_calls)
    assert site.evaluate.stayed_in(site.box)
    return pattern, np.flatnonzero(dense).tolist(), site.evaluate.calls()


def test_steps_are_one_to_two_shares_of_the_sizes_and_never_below_the_least():
    site = site_of(np.sin)
    shares = site.steps() / POINT / STEP
    assert 0.999 < shares.min() < 1.1 and 1.9 < shares.max() < 2.001
    assert site._replace(least_step=1e-3).steps() == close_to(site.steps(1e-3))
    assert site._replace(least_step=1e-3).steps(0.1) == close_to(site.steps(0.1))


def test_twice_a_step_fits_the_box():
    site = site_of(np.sin, bounds=(POINT - 0.01, POINT + 0.004))
    assert site.steps(0.1) == close_to(np.full(SIZE, -0.005), rel=1e-9)


@pytest.mark.parametrize("shape", [(SIZE, SIZE), (150, SIZE), (230, SIZE)])
def test_the_diagonals_of_a_stencil_are_guessed_from_a_few_columns(shape):
    matrix = band([-14, -1, 0, 2, 9], shape)
    site = site_of(lambda x: matrix @ x**2)
    pattern, dense = guess_diagonals(site)
    assert places(pattern) == places(matrix) and not dense
    assert site.evaluate.calls() == 1 + SAMPLES


def test_entries_that_vanish_at_a_start_of_zeros_are_guessed_too():
    site = site_of(lambda x: x + x * np.r_[x[3:], 0, 0, 0], np.zeros(SIZE), bounds=(0,))
    assert places(guess_diagonals(site)[0]) == places(band([0, 3]))
    assert site.evaluate.stayed_in(site.box)


def test_the_guess_is_made_at_the_point_itself_if_the_function_is_undefined_nearby():
    matrix = band([0, 3])
    site = site_of(lambda x: matrix @ np.sqrt(POINT + 1e-3 - x))
    assert places(guess_diagonals(site)[0]) == places(matrix)


def test_several_components_to_a_node_take_more_columns():
    node = np.eye(6)
    node[np.arange(6), [2, 5, 1, 0, 0, 4]] = 3
    matrix = sp.csr_array(sp.kron(sp.eye_array(35), node))
    site = site_of(lambda x: matrix @ x, np.linspace(2, 3, 210))
    assert places(guess_diagonals(site)[0]) >= places(matrix)
    assert 1 + SAMPLES < site.evaluate.calls() < MOST_SAMPLES


@pytest.mark.parametrize("matrix", [scattered(3) + band([0]), sp.csr_array((SIZE, SIZE))])
def test_a_network_or_a_constant_gives_no_guess_after_the_first_columns(matrix):
    site = site_of(lambda x: matrix @ x)
    assert guess_diagonals(site) == (None, False)
    assert site.evaluate.calls() == 1 + SAMPLES


def test_a_few_scattered_entries_do_not_spoil_the_guess():
    matrix = band([-1, 0, 1]) + scattered(1)
    guess = places(guess_diagonals(site_of(lambda x: matrix @ x))[0])
    assert guess >= places(band([-1, 0, 1]))


@pytest.mark.parametrize("unit", [1e-6, 1e12])
def test_the_large_part_of_dense_columns_is_guessed(unit):
    matrix = band([-1, 0, 4])
    site = site_of(lambda x: unit * (matrix @ x + 0.1 * x.mean()))
    pattern, dense = guess_diagonals(site)
    assert places(pattern) == places(matrix) and dense


def test_two_dense_columns_with_no_large_part_end_the_guess():
    site = site_of(lambda x: x + x.sum())
    assert guess_diagonals(site) == (None, True)
    assert site.evaluate.calls() == 1 + 2


def test_one_dense_column_does_not_make_the_jacobian_dense():
    matrix, probe = band([-1, 0, 4]), site_of(np.sin)
    guess_diagonals(probe)
    base, first = probe.evaluate.take()[:2]
    (column,) = np.flatnonzero(first != base)
    pattern, dense = guess_diagonals(site_of(lambda x: matrix @ x + x[column]))
    assert places(pattern) == places(matrix) and not dense


@pytest.mark.parametrize("extra", [0, 1])
def test_a_band_is_guessed_up_to_a_greatest_width(extra):
    matrix = band(range(MOST_DIAGONALS + extra), (1000, 1000))
    pattern, dense = guess_diagonals(site_of(lambda x: matrix @ x, np.full(1000, 2.0)))
    assert not dense
    assert (pattern is None) if extra else (pattern.nnz == matrix.nnz)


def known(fun, slope, x):
    return JacobianAt(vector(x), fun(vector(x)), np.array([[slope]], float))


def test_the_trapezoid_rule_predicts_a_parabola_over_any_distance():
    assert predicts(known(np.square, 4, 2), known(np.square, 14, 7), rtol=0)


@pytest.mark.parametrize(("shares", "predicted"), [(0.9, True), (1.1, False), (-1.1, False)])
def test_a_change_may_be_off_by_a_share_of_its_terms(shares, predicted):
    matrix, x, step = np.array([[3.0, -2.0], [0, 5]]), vector(70, 80), vector(4, 6)
    error = vector(shares * STEP_MISFIT * (12 + 12), 0)
    after = JacobianAt(x + step, matrix @ (x + step) + error, matrix)
    assert predicts(JacobianAt(x, matrix @ x, matrix), after) == predicted


@pytest.mark.parametrize(("x", "f"), [(3e9, 0.0), (0.0, 3e9)])
def test_the_rounding_of_a_large_point_or_value_is_no_misfit(x, f):
    before = JacobianAt(vector(x), vector(f), np.array([[1.0]]))
    assert predicts(before, before._replace(f=vector(f + 1e-6)))
    assert not predicts(before, before._replace(f=vector(f + 1e-4)))


@pytest.mark.parametrize("offset", [0, 1e9])
def test_an_affine_function_is_linear_to_two_calls(offset):
    site = site_of(lambda x: scattered(3) @ (x - POINT) + offset, bounds=(0, POINT + 0.05))
    assert is_linear(site)
    assert site.evaluate.calls() == 2


@pytest.mark.parametrize(
    ("bend", "linear"), [(1e2 * LINEAR_BEND, True), (1e5 * LINEAR_BEND, False)]
)
def test_one_bent_row_makes_a_function_nonlinear(bend, linear):
    # Over two steps of a hundredth, the bend shows with some 1e-3 of its size.
    site = site_of(lambda x: x - POINT + bend * (np.arange(SIZE) == 7) * x**2)
    assert is_linear(site) == linear


def test_a_row_whose_terms_cancel_is_still_linear():
    def fun(x):
        return np.r_[x - POINT, (x[:20] + 0.1) * 7 - 7 * x[:20] - 0.7]

    assert is_linear(site_of(fun))


def test_secants_keep_their_digits_beside_a_large_value_and_skip_a_fixed_variable():
    matrix, free = band([-1, 0, 4]), np.arange(SIZE) != 7
    site = site_of(lambda x: matrix @ x + 1e4, bounds=(POINT - free, POINT + free))
    colouring = Colouring(matrix)
    assert_allclose(secants(site, colouring).toarray(), matrix.toarray() * free, rtol=1e-9)
    probes = site.evaluate.take()
    assert len(probes) == len(colouring.groups)
    assert np.abs(probes / POINT - 1).max() == close_to(2 * SECANT_STEP, rel=0.01)


def test_a_misfit_is_the_share_of_a_change_that_is_not_predicted():
    site = site_of(lambda x: vector(4, 4, 4, 4, 0) * x, np.full(5, 3.0))
    check = check_of(site)
    assert check.misfits(np.diag(vector(4, 3, 0, 6, 0))) == close_to([0, 1 / 4, 1, 2 / 8, 0], 1e-5)
    shares = (site.evaluate.take() - 3) / site.steps()
    assert len(shares) == 2 and 0.19 < shares.min() < shares.max() < 1.01


def test_an_entry_in_the_wrong_column_fails_the_check():
    check = check_of(site_of(lambda x: 3 * x, np.full(SIZE, 2.0)))
    assert (check.misfits(3 * np.roll(np.eye(SIZE), 1, axis=1)) > MISFIT).all()


@pytest.mark.parametrize("offset", [0, -7.5, 1e7])
def test_rounding_does_not_count_against_the_true_jacobian(offset):
    check = check_of(site_of(lambda x: 3 * x + offset))
    assert not check.misfits(3 * np.eye(SIZE)).any()


@pytest.mark.seeds(2)
@pytest.mark.parametrize("bounds", [(), (0, POINT)])
def test_peeling_finds_a_scattered_pattern(seed, bounds):
    matrix = scattered(3, seed=seed)
    pattern, dense, calls = peeled(site_of(lambda x: matrix @ x**2, bounds=bounds))
    assert places(pattern) == places(matrix) and not dense
    assert (pattern.data == 1).all()
    assert calls < 300


def test_the_calls_hardly_grow_with_the_size():
    matrix = scattered(3, size=2000)
    pattern, _, calls = peeled(site_of(lambda x: matrix @ x**2, np.linspace(2, 3, 2000)))
    assert places(pattern) == places(matrix)
    assert calls < 300


def test_one_entry_to_a_row_is_found_in_one_deal_and_confirmed_in_a_second():
    matrix = scattered(1)
    pattern, _, calls = peeled(site_of(lambda x: matrix @ x))
    assert places(pattern) == places(matrix)
    assert calls == 7 * (1 + 2) + 7  # seven buckets, and two digits where a row responds


def test_only_the_rows_that_are_asked_for_are_peeled():
    matrix, rows = scattered(3), np.arange(SIZE) % 9 == 0
    pattern, _, _ = peeled(site_of(lambda x: matrix @ x), rows)
    assert places(pattern) == {(i, j) for i, j in places(matrix) if rows[i]}


def test_long_rows_get_more_buckets():
    matrix = scattered(25)
    pattern, dense, _ = peeled(site_of(lambda x: matrix @ x))
    assert places(pattern) >= places(matrix) and not dense
    assert pattern.nnz < 1.01 * matrix.nnz


def test_a_fixed_variable_has_no_entries():
    matrix, free = scattered(3), np.arange(SIZE) % 5 != 0
    pattern, _, _ = peeled(site_of(lambda x: matrix @ x, bounds=(POINT - free, POINT + free)))
    assert places(pattern) == {(i, j) for i, j in places(matrix) if free[j]}


def test_entries_that_pass_the_check_unseen_are_found_too():
    matrix = scattered(2) + 1e-5 * scattered(1, seed=1)
    pattern, _, _ = peeled(site_of(lambda x: matrix @ (x - POINT)))
    assert len(places(matrix) - places(pattern)) <= 2


def test_binary_digits_find_the_entries_of_a_sharply_curved_function():
    matrix = scattered(2)
    pattern, dense, _ = peeled(site_of(lambda x: matrix @ np.sin(2e5 * x)))
    assert places(pattern) >= places(matrix) and not dense


def test_a_dense_row_is_named_and_the_others_are_found():
    matrix, x = scattered(2, size=1000), np.linspace(2, 3, 1000)
    site = site_of(lambda y: matrix @ y + (np.arange(1000) == 7) * y.sum(), x)
    pattern, dense, calls = peeled(site)
    assert dense == [7]
    assert places(pattern) >= {(i, j) for i, j in places(matrix) if i != 7}
    assert calls < 600


def test_a_row_with_a_kink_is_not_dense():
    site = site_of(lambda x: np.maximum(x, np.roll(x, 1)), np.full(SIZE, 2.0))
    pattern, dense, _ = peeled(site)
    assert not dense
    assert (pattern.diagonal()[1:] + pattern.diagonal(-1) > 0).all()  # one branch at least


def test_rows_that_are_left_when_the_calls_run_out_count_as_dense():
    matrix = scattered(3)
    pattern, dense, calls = peeled(site_of(lambda x: matrix @ x), most_calls=21)
    assert calls == 21
    assert set(dense) == {i for i, _ in places(matrix) ^ places(pattern)}


@pytest.mark.parametrize("rows", [1e-14, 1e14])
@pytest.mark.parametrize("columns", [1e-14, 1e14])
def test_units_change_neither_the_pattern_nor_the_calls(rows, columns):
    matrix = scattered(3)
    _, _, usual = peeled(site_of(lambda x: matrix @ x))
    pattern, _, calls = peeled(site_of(lambda x: rows * (matrix @ x) / columns, columns * POINT))
    assert places(pattern) == places(matrix)
    assert calls == close_to(usual, rel=0.25)


def deals(fun):
    """The numbers of buckets that peeling goes through, as the sizes of its moves tell them."""
    site = site_of(fun, np.linspace(2, 3, 7 * 15 * 31))
    peel(site, check_of(site), np.ones(site.f.size, bool), np.inf)
    moved = np.count_nonzero(site.evaluate.take() != site.x, axis=1)
    return [buckets for buckets in (7, 15, 31, 63) if site.x.size // buckets in moved]


@pytest.mark.parametrize(("degree", "expected"), [(3, [7]), (25, [7, 15]), (60, [7, 15, 31])])
def test_buckets_double_until_many_of_them_hold_single_entries(degree, expected):
    columns = np.random.default_rng(0).integers(3000, size=(40, degree))
    weights = np.linspace(1, 2, degree)
    assert deals(lambda x: x[columns] @ weights) == expected


def test_a_row_that_fills_every_bucket_is_given_up_after_three_deals():
    assert deals(lambda x: np.r_[x[:5], x @ x]) == [7, 15, 31]


def test_a_row_that_is_erratic_in_one_variable_is_not_dense():
    rng = np.random.default_rng(0)
    _, dense, _ = peeled(site_of(lambda x: x[:9] + (x[20] != POINT[20]) * rng.normal(size=9)))
    assert not dense


def test_the_rounding_of_large_terms_adds_to_the_share_that_a_change_may_be_off():
    matrix, x, step = np.array([[1.0, -1.0]]), vector(4e9, 4e9), vector(2**-7, 0)
    share, rounding = STEP_MISFIT * step[0], 8 * np.finfo(float).eps * x.sum()
    after = JacobianAt(x + step, step[:1] + share + rounding / 2, matrix)
    assert predicts(JacobianAt(x, vector(0), matrix), after)
