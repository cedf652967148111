"""How the shift of `Proximal` starts, and how it moves after a good step and a bad one."""

import numpy as np
import pytest
import scipy.sparse as sp
from by_hand import Run, WatchedSolver

from cpsolve import LCP, MCP
from cpsolve._base.status import Stall
from cpsolve.directions.proximal import MAX_INCREASES, SINGLE_PIVOTS, Proximal

M, Q, START = np.array([[3.0, -6.0], [2.0, 5.0]]), np.array([-4.0, 7.0]), np.array([0.5, 2.0])


def euler_step(matrix, q, x, shift):
    return np.linalg.solve(matrix + shift * np.eye(len(x)), shift * x - q)


def test_the_shift_starts_at_the_largest_entry_and_falls_fourfold_on_a_linear_function():
    first, second = Run(Proximal(), LCP(M, Q, lb=-np.inf), START).steps(2)
    assert first == pytest.approx(euler_step(M, Q, START, 6))
    assert second == pytest.approx(euler_step(M, Q, first, 6 / 4))


def test_without_a_slope_the_first_step_has_unit_length_in_time():
    assert Run(Proximal(), LCP(0 * M, Q, lb=-np.inf), START).step() == pytest.approx(START - Q)


@pytest.mark.parametrize(("decay", "shift"), [(-3.0, 5), (-4.8, 15)])
@pytest.mark.parametrize("distance", [0.01, 70.0])
def test_the_shift_triples_if_it_barely_outweighs_a_negative_slope(decay, shift, distance):
    matrix, x = np.diag([decay, 5.0]), np.array([distance, 0.0])
    run = Run(Proximal(), LCP(matrix, [0, 0], lb=-np.inf), x)
    assert run.step() == pytest.approx(euler_step(matrix, 0, x, shift))


def shifts_on_a_parabola(slope, curvature, **parameters):
    """The shift of a step from x = 0, where the function is 12, and the next one to be tried."""
    problem = MCP(
        lambda x: 12 + slope * x + curvature * x**2, jac=lambda x: [slope + 2 * curvature * x]
    )
    run = Run(Proximal(**parameters), problem, [0])
    (step,) = run.step()
    return -12 / step - slope, run.offer._shift


# With a slope of 2, the first trial is x = -3. Its proximal term is 6, and its error 9 curvatures.
@pytest.mark.parametrize(
    ("error", "used", "following"),
    [(0.5, 2, 2 / 4), (2, 2, 2 / 1.3), (4, 6, 6 / 4)],
    ids=["a close fit", "a loose fit", "no fit"],
)
def test_the_shift_follows_the_error_of_the_model(error, used, following):
    assert shifts_on_a_parabola(2, error / 9, model_error=0.5) == pytest.approx((used, following))


def test_a_step_that_halves_the_residual_is_taken_however_badly_it_fits():
    assert shifts_on_a_parabola(2, -5 / 9, model_error=0.5) == pytest.approx((2, 2 / 4))


def test_the_error_may_not_exceed_its_share_of_the_residual_either():
    # The shift 6 gives x = -3, with a proximal term of 18 and an error of 7.2.
    used, _ = shifts_on_a_parabola(-2, 0.8, model_error=0.5)
    assert used == pytest.approx(18)


def large_run(refuses):
    size = SINGLE_PIVOTS + 1
    problem = LCP(2 * sp.eye_array(size), np.full(size, -8.0))
    return Run(Proximal(), problem, np.zeros(size), WatchedSolver(refuses))


def test_a_large_problem_goes_to_the_linear_solver_and_its_failure_triples_the_shift():
    run = large_run(lambda matrix, options: matrix[0, 0] < 5)
    assert run.step() == pytest.approx(8 / (2 + 3 * 2))


def test_the_increases_have_an_end():
    run = large_run(lambda matrix, options: True)
    with pytest.raises(Stall):
        run.path()
    assert len(run.solver.matrices) == MAX_INCREASES
