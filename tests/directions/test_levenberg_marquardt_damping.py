"""How the damping and the units of `DampedLeastSquares` move. The factors are our own."""

import numpy as np
import pytest
from one_step import first_path, linear_model, stalls
from scipy.optimize import lsq_linear

from cpsolve._base.status import Status
from cpsolve.directions import DampedLeastSquares


def regularization(offer, slope, value):
    """The sigma in ``step = -slope * value / (slope^2 + sigma)``."""
    return -slope * value / offer(linear_model(slope, value)).step.item() - slope**2


def started(damping):
    return DampedLeastSquares(damping).start(linear_model(3, 10).system)


@pytest.mark.parametrize(
    ("gain", "factor"),
    [(1, 0.2 * 0.2), (0.8, 0.2 * 0.36), (0.7, 1), (0.3, 1), (0.2, 8), (-1, 8)],
)
def test_the_damping_follows_the_gain_and_after_a_good_step_the_residual_too(gain, factor):
    offer = started(0.25)
    assert regularization(offer, 3, 10) == pytest.approx(0.25 * 9)  # the model falls from 10 to 2
    assert regularization(offer, 3, 10 - 8 * gain) == pytest.approx(factor * 0.25 * 9)


def test_the_damping_has_a_ceiling():
    offer = started(0.25)
    dampings = [regularization(offer, 3, 10) / 9 for _ in range(8)]
    assert dampings == pytest.approx(np.minimum(0.25 * 8.0 ** np.arange(8), 1e4))


def test_the_damping_has_a_floor_from_which_it_can_recover():
    offer = started(1e-300)
    dampings = [regularization(offer, 3, 10) / 9 for _ in range(26)]
    assert dampings[-1] == pytest.approx(1e-22 * 8.0**24)


@pytest.mark.parametrize(("slope", "size"), [(20, 20), (5, 5), (0.5, 3)])
def test_a_column_is_measured_by_its_norm_or_by_a_quarter_of_its_last_measure(slope, size):
    offer = started(0.25)
    offer(linear_model(12, 10))
    assert regularization(offer, slope, 6) == pytest.approx(0.25 * size**2)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_fall_that_is_lost_in_rounding_is_a_stationary_point(scale):
    def path(removable):
        return first_path(DampedLeastSquares(), linear_model([[2], [0]], [removable, scale]))

    assert path(1e-5 * scale).step == pytest.approx(-0.5e-5 * scale, rel=1e-3)
    with stalls(Status.STATIONARY_POINT):
        path(1e-7 * scale)


def test_a_small_problem_gets_the_exact_step_however_many_faces_that_takes():
    # A beam on an obstacle, whose zone of contact moves by a few nodes with each face.
    size = 80
    bending = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    load = 0.01 * np.cos(np.linspace(0, 8, size)) + 0.004
    linear = linear_model(bending, load, bounds=(-0.3, np.inf))
    step = first_path(DampedLeastSquares(1e-14), linear).step
    best = lsq_linear(bending, -load, (-0.3, np.inf), method="bvls", tol=1e-14, max_iter=1000)
    assert step == pytest.approx(best.x, abs=1e-5)
