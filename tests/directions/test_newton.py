"""One step of Newton's method, exact or inexact."""

import numpy as np
import pytest
from one_step import (
    RecordingSolver,
    dense_and_sparse,
    end_of,
    first_path,
    linear_model,
    order_of_convergence,
    stalls,
)
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import aslinearoperator

from cpsolve import Status
from cpsolve.directions import InexactNewton, Newton
from cpsolve.strategy import Linearization, Stall

G = np.array([[3.0, 1.0, -0.5], [0.4, 0.8, 0.2], [-1.0, 0.3, 0.6]])
H = np.array([7.0, -4.0, 5.0])
Z = np.array([0.5, -2.0, 3.0])
SINGULAR = G * [1, 20, 0]
norm = np.linalg.norm

both = pytest.mark.parametrize("direction", [Newton(), InexactNewton()], ids=["exact", "inexact"])


@both
@dense_and_sparse
def test_the_step_solves_the_linear_model_and_promises_all_of_the_merit(direction, form):
    path = first_path(direction, linear_model(G, H, Z, form))
    assert end_of(path) == pytest.approx(Z - np.linalg.solve(G, H))
    assert path.decrease(0.25, 8.0) == 2


@both
def test_the_line_is_projected_onto_the_bounds(direction):
    path = first_path(direction, linear_model(G, H, Z, bounds=(Z - 6, Z + 2)))
    assert end_of(path) == pytest.approx(Z + np.clip(np.linalg.solve(G, -H), -6, 2))


@both
def test_convergence_is_quadratic(direction):
    assert order_of_convergence(direction) == pytest.approx(2, abs=0.05)


@both
def test_a_piece_whose_value_is_zero_gives_a_step_of_zero(direction):
    linear = linear_model(G, H, Z)
    piece = Linearization(linear.system, linear.point, value=np.zeros(3))
    assert not first_path(direction, piece).step.any()


@dense_and_sparse
def test_a_singular_matrix_ends_the_run_by_default(form):
    with stalls(Status.SUBPROBLEM_FAILED):
        first_path(Newton(), linear_model(SINGULAR, H, Z, form))


@dense_and_sparse
def test_a_singular_matrix_may_give_the_best_step_down_the_scaled_gradient(form):
    path = first_path(Newton(descend_if_singular=True), linear_model(SINGULAR, H, Z, form))
    down = np.array([-(column @ H) / (column @ column) for column in SINGULAR.T[:2]] + [0])
    best = minimize_scalar(lambda t: norm(H + t * SINGULAR @ down) ** 2)
    assert path.step == pytest.approx(best.x * down)
    assert path.decrease(1, norm(H)) == pytest.approx(norm(H) - best.fun**0.5)


def test_a_singular_matrix_with_no_gradient_is_a_stationary_point():
    with stalls(Status.STATIONARY_POINT):
        first_path(Newton(descend_if_singular=True), linear_model([[2, 0], [4, 0]], [2, -1]))


def test_an_operator_has_no_columns_to_scale_so_its_failure_stands():
    class Refusing:
        def start(self, system):
            return self.factorize

        def factorize(self, matrix):
            raise Stall(Status.SUBPROBLEM_FAILED, "refused")

    linear = linear_model(G, H, Z, aslinearoperator, Refusing())
    with stalls(Status.SUBPROBLEM_FAILED, "refused"):
        first_path(Newton(descend_if_singular=True), linear)


def test_the_forcing_follows_the_square_of_the_last_rate_up_to_its_limit():
    solver = RecordingSolver()
    offer = InexactNewton(most_forcing=0.3).start(linear_model(G, H, linear_solver=solver).system)
    for size in (5, 1, 0.1, 0.08, 0.4, 0.02):
        offer(linear_model(G, size * H))
    choice_2 = [0.3, 0.9 * 0.2**2, 0.9 * 0.1**2, 0.3, 0.3, 0.9 * 0.05**2]
    assert [call.accuracy for call in solver.solved] == pytest.approx(choice_2)
