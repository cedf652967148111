"""The ways in which a solve looks at the error in x."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import hilbert

from cpsolve import NCP, Equation
from cpsolve._core.accuracy import ROUGH, accurate_solution, has_smooth_error, is_still_moving
from cpsolve._verdict.rule import Judge, Tolerance
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_floats")
SHARE = 1e-8
MATRIX = hilbert(6)
NEARLY_ONES = 1 + 1e-2 * np.linalg.eigh(MATRIX)[1][:, 0]


def refine(problem, x, matrix):
    model, start = make_system(problem, x).model, np.full(x.size, 2.0)
    judge = Judge(model, start, Tolerance())
    return accurate_solution(judge, x, model.fun(x), matrix, (start, start), SHARE)


def test_a_jacobian_that_misses_the_smallest_singular_value_still_leads_to_the_root():
    x, f = refine(Equation(lambda x: MATRIX @ (x - 1)), NEARLY_ONES, MATRIX + 3e-7 * np.eye(6))
    assert x == pytest.approx(1, rel=1e-6) and (f == MATRIX @ (x - 1)).all()


def test_a_variable_on_its_bound_stays_there_and_keeps_its_row():
    problem = NCP(lambda x: np.r_[MATRIX @ (x[:6] - 1), x[0] + x[6]])
    matrix = np.block([[MATRIX, np.zeros((6, 1))], [np.eye(7)[0] + np.eye(7)[6]]])
    x, f = refine(problem, np.r_[NEARLY_ONES, 0], matrix)
    assert x == pytest.approx([1] * 6 + [0], rel=1e-6, abs=0) and f[6] == x[0]


def test_an_accurate_point_is_left_alone():
    assert refine(Equation(lambda x: MATRIX @ (x - 1)), x := np.full(6, 1 + 1e-9), MATRIX)[0] is x


def test_a_point_that_is_far_off_and_cannot_be_mended_is_no_solution():
    problem = Equation(
        lambda x: MATRIX @ (x - 1) + 1e-3 * np.sign(x - NEARLY_ONES), jac=lambda x: MATRIX
    )
    assert refine(problem, NEARLY_ONES, MATRIX) is None


@pytest.mark.parametrize("has_matrix", [True, False])
@pytest.mark.parametrize(("height", "expected"), [(0.5, False), (2, True)])
@pytest.mark.parametrize("waves", [1, 4])
def test_a_smooth_error_on_a_grid_is_seen_at_its_true_height(waves, height, expected, has_matrix):
    n = 500
    bend = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    x = 7 + 7 * height * ROUGH * SHARE * np.sin(waves * np.pi * np.arange(1, n + 1) / (n + 1))
    model = make_system(Equation(lambda u: bend @ (u - 7), jac=lambda u: bend), x).model
    assert has_smooth_error(model, x, model.fun(x), bend if has_matrix else None, SHARE) == expected


@pytest.mark.parametrize(
    ("stride", "left", "expected"), [(1e-6, 0.1, True), (1e-6, 1e-5, False), (1e-10, 0.1, False)]
)
def test_a_small_variable_is_still_moving_if_its_next_step_would_be_long(stride, left, expected):
    x = np.array([80, 1e-6])
    model = make_system(Equation(lambda x: x), x).model
    before, now = (x + np.r_[0, stride], np.full(2, 1e-9 / left)), (x, np.full(2, 1e-9))
    assert is_still_moving(model, before, now, np.r_[80, 1e-2], SHARE) == expected


def test_a_skew_matrix_is_not_taken_for_a_fine_grid():
    skew = sp.kron(sp.eye_array(200), [[0, 1], [-1, 0]]).tocsr()
    model = make_system(Equation(lambda u: skew @ (u - 7)), x := np.full(400, 7 + 1e-9)).model
    assert not has_smooth_error(model, x, model.fun(x), skew, SHARE)


def test_a_point_that_is_nearly_all_error_is_refined_to_the_size_of_the_root():
    x = 1 + 1e5 * (NEARLY_ONES - 1) / 1e-2
    model, start = make_system(Equation(lambda x: MATRIX @ (x - 1)), x).model, np.full(6, 2.0)
    judge, stale = Judge(model, start, Tolerance()), MATRIX + 1e-10 * np.eye(6)
    found, _ = accurate_solution(judge, x, model.fun(x), stale, (start, np.abs(x)), SHARE)
    assert found == pytest.approx(1, rel=1e-6)
