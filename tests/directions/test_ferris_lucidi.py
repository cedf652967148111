"""The three directions in section 3 of Ferris and Lucidi, against dense computations."""

import numpy as np
import pytest
from one_step import dense_and_sparse, first_path, linear_model, order_of_convergence, stalls

from cpsolve import Status
from cpsolve.directions import BlendedNewton, GaussNewton, ShiftedNewton

G = np.array([[3.0, 1.0, -0.5], [0.4, 0.8, 0.2], [-1.0, 0.3, 0.6]])
H = np.array([7.0, -4.0, 5.0])
EYE, GRADIENT, NEWTON = np.eye(3), G.T @ H, np.linalg.solve(G, -H)
SINGULAR = G * [1, 1, 0]
norm = np.linalg.norm

all_three = pytest.mark.parametrize(
    "direction", [GaussNewton(), ShiftedNewton(), BlendedNewton()], ids=["1", "2", "3"]
)


def step_of(direction, matrix=G, value=H, form=np.array):
    return first_path(direction, linear_model(matrix, value, form=form)).step


def blended(shift, matrix=G, value=H):
    """The solution of (33)."""
    return np.linalg.solve(matrix + shift * EYE, -(shift * matrix.T + EYE) @ value)


@all_three
def test_the_merit_is_half_the_squared_norm_and_the_promise_is_its_slope(direction):
    path = first_path(direction, linear_model(G, H))
    slope = (path.merit(path.at(-1e-3)) - path.merit(path.at(1e-3))) / 2e-3
    assert path.merit(path.origin) == pytest.approx(45)
    assert path.decrease(1, 45) == pytest.approx(slope)


@all_three
def test_convergence_is_quadratic(direction):
    assert order_of_convergence(direction) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("direction", [GaussNewton(), ShiftedNewton()], ids=["1", "2"])
def test_a_zero_gradient_is_a_stationary_point(direction):
    with stalls(Status.STATIONARY_POINT):
        step_of(direction, [[2, 0], [0, 0]], [0, 3])


@dense_and_sparse
@pytest.mark.parametrize("matrix", [G, SINGULAR, G[:, :2]], ids=["regular", "singular", "tall"])
def test_gauss_newton_solves_27(matrix, form):
    normal = matrix.T @ matrix + 0.2 * norm(H) * np.eye(matrix.shape[1])
    step = step_of(GaussNewton(regularization_factor=0.2), matrix, form=form)
    assert normal @ step == pytest.approx(-matrix.T @ H)


def test_gauss_newton_regularizes_by_the_largest_norm_in_its_window():
    offer = GaussNewton(0.2, regularization_window=2).start(linear_model(3, 1).system)
    for value, largest in [(5, 5), (8, 8), (2, 8), (4, 8), (0.5, 4), (0.3, 4), (0.1, 0.5)]:
        assert offer(linear_model(3, value)).step == pytest.approx(-3 * value / (9 + 0.2 * largest))


@dense_and_sparse
@pytest.mark.parametrize(("m", "taken"), [(0, 0), (1, 1), (5, 5), (7, 7), (9, 16), (20, 32)])
def test_shifted_newton_takes_the_least_shift_that_is_well_conditioned(form, m, taken):
    # Beyond 7, only powers of two are tried.
    limit = 1.001 * np.linalg.cond(G + m * 0.05 * EYE, 1) * norm(H)
    step = step_of(ShiftedNewton(0.05, step_threshold=1e-9, condition_limit=limit), form=form)
    assert step == pytest.approx(np.linalg.solve(G + taken * 0.05 * EYE, -H))


@dense_and_sparse
def test_shifted_newton_shifts_a_singular_matrix_once(form):
    step = step_of(ShiftedNewton(shift=0.5, step_threshold=1e-9), SINGULAR, form=form)
    assert abs(step) == pytest.approx(abs(np.linalg.solve(SINGULAR + 0.5 * EYE, -H)))


def test_shifted_newton_accepts_a_condition_of_two_in_any_case():
    # The conditions for m = 2 and 3 are 2.25 and 1.83.
    step = step_of(ShiftedNewton(shift=2, condition_limit=1e-9), np.diag([5, 0]), [3, 0.5])
    assert step == pytest.approx([-3 / 11, -0.5 / 6])


def test_shifted_newton_turns_a_step_around_that_would_climb():
    step = step_of(ShiftedNewton(shift=3, condition_limit=1e-9), np.diag([-2, -0.5]), [3, 1])
    assert step == pytest.approx([3 / 4, 1 / 5.5])  # m = 2


@pytest.mark.parametrize(("margin", "step"), [(0.99, NEWTON), (1.01, -GRADIENT)])
@pytest.mark.parametrize(
    ("name", "vector"), [("gradient_threshold", GRADIENT), ("step_threshold", NEWTON)]
)
def test_shifted_newton_falls_back_on_the_gradient_below_either_floor(name, vector, margin, step):
    critical = (H @ H) / norm(vector) ** 3  # Newton's step descends by |H|^2
    direction = ShiftedNewton(**{"step_threshold": 1e-9, name: margin * critical})
    assert step_of(direction) == pytest.approx(step)


@pytest.mark.parametrize(
    ("name", "matrix", "value"),
    [
        ("gradient_threshold", G, H),
        ("gradient_threshold", 100 * G, 1e-4 * H),  # the gradient is short, so its cube counts
        ("step_threshold", G, H),
        ("step_threshold", 0.01 * G, 1e-4 * H),  # and here the step's
    ],
)
def test_blended_newton_is_newtons_step_as_long_as_34_and_35_hold(name, matrix, value):
    newton = np.linalg.solve(matrix, -value)
    size = norm(matrix.T @ value if name == "gradient_threshold" else newton)
    critical = (value @ value) / min(size**3, size**2)
    met, missed = (BlendedNewton(**{name: margin * critical}) for margin in (0.99, 1.01))
    assert step_of(met, matrix, value) == pytest.approx(newton)
    assert step_of(missed, matrix, value) != pytest.approx(newton)


@dense_and_sparse
@pytest.mark.parametrize("m", [1, 3, 7])
def test_blended_newton_takes_the_least_m_that_meets_35(form, m):
    step = blended(m * 0.02)
    threshold = 0.999 * -(GRADIENT @ step) / (step @ step)
    assert step_of(BlendedNewton(0.02, step_threshold=threshold), form=form) == pytest.approx(step)


@dense_and_sparse
def test_blended_newton_passes_over_a_singular_matrix(form):
    assert step_of(BlendedNewton(0.5), SINGULAR, form=form) == pytest.approx(blended(0.5, SINGULAR))


def test_blended_newton_turns_into_steepest_descent_as_the_shift_grows():
    step = step_of(BlendedNewton(shift=1e8), SINGULAR)
    assert step == pytest.approx(-SINGULAR.T @ H, abs=1e-5)


def test_blended_newton_stalls_where_no_shift_gives_descent():
    with stalls(Status.STATIONARY_POINT):
        step_of(BlendedNewton(), [[2, 0], [0, 0]], [0, 3])
