"""One step of Powell's dogleg, against a dense computation."""

import numpy as np
import pytest
from one_step import dense_and_sparse, first_path, linear_model, order_of_convergence, stalls
from scipy.optimize import brentq, minimize_scalar

from cpsolve import Status
from cpsolve.directions import Dogleg

G = np.array([[3.0, 1.0, -0.5], [0.4, 0.8, 0.2], [-1.0, 0.3, 0.6]])
H = np.array([7.0, -4.0, 5.0])
NEWTON, GRADIENT = np.linalg.solve(G, -H), G.T @ H
norm = np.linalg.norm


def cauchy_point(matrix):
    gradient = matrix.T @ H
    return -minimize_scalar(lambda t: norm(H - t * matrix @ gradient) ** 2).x * gradient


def path_within(radius, matrix=G, form=np.array):
    return first_path(Dogleg(initial_radius=radius), linear_model(matrix, H, form=form))


@dense_and_sparse
def test_newtons_point_is_taken_if_the_region_holds_it(form):
    assert path_within(1.01 * norm(NEWTON), form=form).step == pytest.approx(NEWTON)


@dense_and_sparse
def test_a_small_region_cuts_the_way_down_the_gradient(form):
    radius = 0.9 * norm(cauchy_point(G))
    assert path_within(radius, form=form).step == pytest.approx(-radius * GRADIENT / norm(GRADIENT))


@dense_and_sparse
@pytest.mark.parametrize("share", [0.001, 0.4, 0.999])
def test_otherwise_the_step_ends_where_the_second_leg_leaves_the_region(form, share):
    cauchy = cauchy_point(G)
    radius = (1 - share) * norm(cauchy) + share * norm(NEWTON)
    t = brentq(lambda t: norm(cauchy + t * (NEWTON - cauchy)) - radius, 0, 1)
    assert path_within(radius, form=form).step == pytest.approx(cauchy + t * (NEWTON - cauchy))


@pytest.mark.parametrize("radius", [0.3, 5, 100])
def test_the_promise_is_the_fall_of_the_linear_models_norm(radius):
    path = path_within(radius)
    assert path.decrease(1, norm(H)) == pytest.approx(norm(H) - path.at(1).norm)


@dense_and_sparse
def test_a_singular_matrix_gives_the_cauchy_point(form):
    singular = G * [1, 1, 0]
    assert path_within(100, singular, form).step == pytest.approx(cauchy_point(singular))


def test_a_zero_gradient_is_a_stationary_point():
    with stalls(Status.STATIONARY_POINT):
        first_path(Dogleg(), linear_model([[2, 3], [4, 6]], [2, -1]))


@pytest.mark.parametrize(("start", "radius"), [([3, 0, -4], 1.0), ([0.3, 0, -0.4], 0.2)])
def test_the_first_radius_is_relative_to_the_start_or_to_one(start, radius):
    path = first_path(Dogleg(initial_radius=0.2), linear_model(G, H, start))
    assert norm(path.step) == pytest.approx(radius)


def test_convergence_is_quadratic():
    assert order_of_convergence(Dogleg()) == pytest.approx(2, abs=0.05)
