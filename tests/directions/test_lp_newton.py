"""Subproblem (1.2) of Fischer, Herrich, Izmailov and Solodov, against SciPy's `linprog`."""

import numpy as np
import pytest
from one_step import dense_and_sparse, first_path, linear_model, order_of_convergence, stalls
from scipy.optimize import LinearConstraint, linprog

from cpsolve import Status
from cpsolve.directions import LPNewton
from cpsolve.toolkit import LinearProgram

G = np.array([[3.0, 1.0, -0.5], [0.4, 0.8, 0.2], [-1.0, 0.3, 0.6]])
H = np.array([7.0, -4.0, 5.0])
Z = np.array([0.5, -2.0, 3.0])


def least_gamma(matrix, value, tau, low, high, row=None, row_limits=None):
    f, (height, width) = abs(value).max(), matrix.shape
    model = np.full((height, 1), -f * f)
    step = np.full((width, 1), -max(f, tau * f * f))
    eye = np.eye(width)
    left = np.block([[matrix, model], [-matrix, model], [eye, step], [-eye, step]])
    right = np.r_[-value, value, np.zeros(2 * width)]
    if row is not None:
        left = np.vstack([left, np.r_[-row, 0], np.r_[row, 0]])
        right = np.r_[right, -row_limits[0], row_limits[1]]
    bounds = [*zip(low, high, strict=True), (0, None)]
    return linprog(np.eye(width + 1)[-1], left, right, bounds=bounds).fun


def assert_optimal(path, matrix, value, tau, gamma):
    """The LP may have many solutions, but only one value."""
    f = abs(value).max()
    assert abs(value + matrix @ path.step).max() <= 1.00001 * gamma * f * f
    assert abs(path.step).max() <= 1.00001 * gamma * max(f, tau * f * f)
    assert path.merit(path.origin) == pytest.approx(f)
    assert path.decrease(1, f) == pytest.approx(f - gamma * f * f, rel=1e-5)  # (2.3)


def tau_of(offer):
    """With the slope 0.02 and the value 5, both inequalities of the LP are tight."""
    step = offer(linear_model(0.02, 5)).step.item()
    return -step / (5 + 0.02 * step)


def failing(monkeypatch, count):
    """Let HiGHS fail on so many programs."""
    minimize, outcomes = LinearProgram.minimize, [None] * count
    monkeypatch.setattr(
        LinearProgram, "minimize", lambda *given: outcomes.pop() if outcomes else minimize(*given)
    )


@dense_and_sparse
@pytest.mark.parametrize("scale", [1, 0.1, 0.01])
@pytest.mark.seeds(2)
def test_the_step_solves_the_linear_program_within_bounds(form, scale, seed):
    rng = np.random.default_rng(seed)
    shape = (4, 3) if seed % 2 else (2, 3)
    matrix, value = rng.normal(size=shape), scale * rng.uniform(2, 6, shape[0])
    low, high = -scale * rng.uniform(0.2, 2, 3), scale * rng.uniform(0.2, 2, 3)
    linear = linear_model(matrix, value, Z, form, bounds=(Z + low, Z + high))
    path = first_path(LPNewton(tau_min=3), linear)
    assert (low - 1e-9 <= path.step).all() and (path.step <= high + 1e-9).all()
    assert_optimal(path, matrix, value, 3, least_gamma(matrix, value, 3, low, high))


@pytest.mark.parametrize("scale", [1, 0.01])
@pytest.mark.parametrize("sign", [1, -1], ids=["lower", "upper"])
def test_the_step_keeps_to_a_linear_constraint(scale, sign):
    row, limits, value = sign * np.array([2, 0.5, 1.5]), scale * np.array([-0.4, 0.7]), scale * H
    linear = linear_model(G, value, Z, constraints=LinearConstraint([row], *row @ Z + limits))
    path = first_path(LPNewton(), linear)
    assert row @ path.step == pytest.approx(limits[0 if sign == 1 else 1])
    gamma = least_gamma(G, value, 1, [None] * 3, [None] * 3, row, limits)
    assert_optimal(path, G, value, 1, gamma)


def test_a_step_far_below_the_tolerance_of_the_lp_is_still_accurate():
    path = first_path(LPNewton(), linear_model(G, 1e-11 * H))
    assert 1e11 * path.step == pytest.approx(np.linalg.solve(G, -H))


def test_a_huge_residual_still_gives_the_step_of_the_lp():
    path = first_path(LPNewton(), linear_model(3, 2e6))
    assert path.step == pytest.approx(-2e6 / 4)


def test_tau_grows_tenfold_up_to_its_limit_while_the_bound_on_the_step_is_active():
    offer = LPNewton(tau_min=3, tau_max=500).start(linear_model(0.02, 5).system)
    assert [tau_of(offer) for _ in range(5)] == pytest.approx([3, 30, 300, 500, 500])


@pytest.mark.parametrize(("idle_steps", "tau"), [(1, 30), (2, 3), (4, 3)])
def test_tau_falls_tenfold_down_to_its_limit_while_that_bound_is_not_active(idle_steps, tau):
    system = linear_model(0.02, 5, bounds=(-1e4, 1e4)).system
    offer = LPNewton(tau_min=3).start(system)
    assert [tau_of(offer), tau_of(offer)] == pytest.approx([3, 30])
    for _ in range(idle_steps):
        offer(linear_model(0.02, 5, z=0.5 - 1e4))  # the system's own bound stops the step
    assert tau_of(offer) == pytest.approx(tau)


def test_convergence_is_quadratic():
    assert order_of_convergence(LPNewton()) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scale", [1, 0.01])
def test_if_the_lp_fails_its_rescaled_form_5_9_gives_the_same_step(scale, monkeypatch):
    failing(monkeypatch, 1)
    path = first_path(LPNewton(tau_min=3), linear_model(G, scale * H, Z))
    assert_optimal(path, G, scale * H, 3, least_gamma(G, scale * H, 3, [None] * 3, [None] * 3))


def test_if_both_forms_fail_the_direction_stalls(monkeypatch):
    failing(monkeypatch, 2)
    with stalls(Status.SUBPROBLEM_FAILED):
        first_path(LPNewton(), linear_model(G, H))


def test_no_decrease_at_a_minimum_of_the_max_norm_is_a_stationary_point():
    with stalls(Status.STATIONARY_POINT):
        first_path(LPNewton(), linear_model([[2], [3]], [5, -5]))


def test_too_little_decrease_elsewhere_is_only_a_lack_of_progress():
    # The LP promises a decrease of 3.75.
    assert first_path(LPNewton(stationarity_tolerance=3.7), linear_model(3, 5)).step < 0
    with stalls(Status.NO_PROGRESS):
        first_path(LPNewton(stationarity_tolerance=3.8), linear_model(3, 5))


@pytest.mark.parametrize(
    ("room", "status"), [(1e-3, Status.STEP_TOO_SMALL), (5e-9, Status.STATIONARY_POINT)]
)
def test_a_failed_search_is_explained_by_5_10(room, status):
    path = first_path(LPNewton(), linear_model(3, 5, 2, bounds=(2 - room, 9)))
    assert path.failure().status is status
