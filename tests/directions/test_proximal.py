"""What `Proximal` promises: implicit Euler steps along the flow, as long as the model allows."""

import numpy as np
import pytest
import scipy.sparse as sp
from by_hand import Run

from cpsolve import LCP, MCP, NCP
from cpsolve.directions import Proximal
from cpsolve.strategy import Stall

M, Q, START = np.array([[3.0, -1.0], [2.0, 5.0]]), np.array([-4.0, 7.0]), np.array([0.5, 2.0])


def shift_of(matrix, f, step):
    """The number for which ``f + matrix @ step + shift * step = 0``, if there is one."""
    shifts = -(f + matrix @ step) / step
    assert shifts == pytest.approx(shifts[0])
    return shifts[0]


def test_a_step_is_one_of_the_implicit_euler_method():
    step = Run(Proximal(), LCP(M, Q, lb=-np.inf), START).step() - START
    assert shift_of(M, M @ START + Q, step) > 0


def test_the_reverse_step_is_that_of_the_negated_function():
    def fun(x):
        return M @ x + Q + 0.3 * x**3

    backward = Run(Proximal(reverse=True), MCP(lambda x: -fun(x)), START).steps(3)
    assert backward == pytest.approx(Run(Proximal(), MCP(fun), START).steps(3))


def test_the_reverse_flow_is_refused_where_there_are_bounds():
    with pytest.raises(ValueError, match="without bounds"):
        Run(Proximal(reverse=True), LCP(M, Q), START)


@pytest.mark.parametrize("copies", [1, 100])
def test_the_flow_is_projected_onto_the_bounds(copies):
    matrix, q = sp.block_diag([M] * copies, "csr"), np.tile([-4, 30], copies)
    start = np.tile(START, copies)
    x = Run(Proximal(), LCP(matrix, q), start).step()
    assert (x[1::2] == 0).all()
    assert x[::2] == pytest.approx(x[0]) and START[0] < x[0] < 4 / 3


def test_the_method_turns_into_newtons_while_the_model_is_accurate():
    iterates = Run(Proximal(), LCP(M, Q, lb=-np.inf), START).steps(6)
    errors = np.linalg.norm(iterates - np.linalg.solve(M, -Q), axis=1)
    rates = errors[1:] / errors[:-1]
    assert (np.diff(rates) < 0).all() and rates[-1] < 0.02


@pytest.mark.parametrize("model_error", [0.7, 0.1, 0.01])
def test_a_step_is_shortened_until_the_function_fits_its_model(model_error):
    problem = MCP(lambda x: 3 + 0.2 * x + 4 * x**2, jac=lambda x: np.diag(0.2 + 8 * x))
    (step,) = Run(Proximal(model_error), problem, [0]).step()
    error, proximal_term = 4 * step**2, 3 + 0.2 * step
    assert step < 0 and 0.02 * model_error < error / proximal_term <= model_error


def test_no_step_runs_against_the_flow():
    # Newton's step would go to the unstable rest point at the origin.
    matrix = np.array([[-2.0, -1.5], [-1.5, -2.5]])
    iterates = Run(Proximal(), LCP(matrix, [0, 0], lb=-np.inf), START).steps(5)
    assert (np.diff([START, *iterates], axis=0) > 0).all()


def test_the_flow_leaves_a_local_minimum_of_the_merit():
    # Billups's problem, on which descent methods stay at zero.
    x = Run(Proximal(), NCP(lambda x: (x - 1) ** 2 - 1.01), [0]).finish(50)[-1]
    assert x == pytest.approx(1 + np.sqrt(1.01))


def test_a_function_that_fits_no_model_ends_the_run():
    problem = MCP(lambda x: np.where(x == 0, 2.0, 9.0), jac=lambda x: [[3.0]])
    with pytest.raises(Stall, match="no proximal step fits"):
        Run(Proximal(), problem, [0]).path()
