"""What `Homotopy` promises: its iterates follow the curve ``F(x) = (1 - t) F(x0)`` to t = 1."""

import numpy as np
import pytest
from by_hand import Run

from cpsolve import LCP, MCP, Equation
from cpsolve.directions import Homotopy
from cpsolve.strategy import Stall

START = np.array([3.0, -0.5])


def bent(x):
    return np.array([x[0] ** 2 + 2 * x[1] - 3, np.exp(x[1]) - 0.5 * x[0] - 2])


def folded(x):
    return x**3 - 12 * x + 60


def test_all_rows_shrink_in_step_along_the_curve():
    iterates = Run(Homotopy(), Equation(bent), START).finish(20)
    left = np.array([bent(x) / bent(START) for x in iterates])
    assert left[:, 0] == pytest.approx(left[:, 1], abs=2e-3)
    assert np.count_nonzero((left[:, 0] > 0.05) & (left[:, 0] < 0.95)) >= 2


@pytest.mark.parametrize("first_step", [0.1, 0.3])
def test_the_first_step_has_its_length_in_t_and_in_the_variables_own_size(first_step):
    (x,) = Run(Homotopy(first_step), Equation(lambda x: 2 * x - 4), [8]).step()
    t = (8 - x) / 6
    assert np.hypot(t, (8 - x) / 8) == pytest.approx(first_step)


def test_a_step_that_would_pass_the_problem_ends_on_it():
    run = Run(Homotopy(first_step=5), Equation(lambda x: 2 * x - 4), [8])
    assert run.step() == pytest.approx([2])


def test_t_turns_back_between_two_folds():
    iterates = Run(Homotopy(first_step=0.05), Equation(folded), [3]).finish(40)[:, 0]
    t = 1 - folded(iterates) / folded(3)
    assert np.diff(t).min() < -0.05
    assert iterates[-1] == pytest.approx(np.roots([1, 0, -12, 60]).real.min())


@pytest.mark.parametrize("kind", [Equation, MCP])
def test_at_the_curves_end_the_steps_are_newtons(kind):
    run = Run(Homotopy(), kind(lambda x: x**2 - 4, jac=lambda x: np.diag(2 * x)), [5])
    run.finish(20, tol=1e-2)
    run.move_to([2.001])
    assert run.step() == pytest.approx((2.001 + 4 / 2.001) / 2, rel=1e-12)


def test_a_curve_that_runs_out_along_a_tail_is_followed_back_from_the_start():
    iterates = Run(Homotopy(), Equation(lambda x: (x - 1) / (1 + x**2)), [5]).finish(100)
    assert iterates.max() > 100 and iterates[-1] == pytest.approx([1])


@pytest.mark.parametrize("most_steps", [3, 7])
def test_each_direction_gets_so_many_steps(most_steps):
    run = Run(Homotopy(0.01, most_steps), Equation(lambda x: x**2 + 1), [3])
    (forward, backward) = run.steps(2 * most_steps).reshape(2, -1)
    assert (forward < 3).all() and (backward > 3).all()
    with pytest.raises(Stall, match="does not reach"):
        run.path()


def test_the_iterates_solve_the_shifted_complementarity_problems():
    # The first row holds at the start, so only the second is shifted. On the way, x[0] lifts off.
    matrix, q = np.array([[2.0, -1.0], [0.5, 3.0]]), np.array([3.0, -22.0])
    iterates = Run(Homotopy(0.1), LCP(matrix, q), [0, 1]).finish(30)
    first, second = iterates.T
    assert first == pytest.approx(np.maximum((second - 3) / 2, 0), abs=5e-3)
    assert np.count_nonzero((second > 1) & (second < 3)) >= 2 and (first >= 0).all()
    assert iterates[-1] == pytest.approx(np.linalg.solve(matrix, -q))


def test_the_function_is_called_within_the_bounds_alone():
    def fun(x):
        assert x[0] >= 0.5
        return np.log(x / 0.5)

    problem = Equation(fun, jac=lambda x: [1 / x], bounds=(0.5, np.inf))
    assert Run(Homotopy(0.9), problem, [9]).finish(30)[-1] == pytest.approx([0.5])


def test_the_path_is_the_segment_to_a_point_that_costs_no_further_call():
    run = Run(Homotopy(), Equation(bent), START)
    path = run.path()
    calls, end = run.model.budget.nfev, path.at(1)
    assert run.model.budget.nfev == calls
    assert end.f == pytest.approx(bent(end.x)) and path.locate(1) == pytest.approx(end.x)
    between = path.at(0.3)
    assert between.x == pytest.approx(0.7 * START + 0.3 * end.x)
    assert [path.parameter_of(point) for point in (path.origin, between, end)] == [0, 0.3, 1]
