"""When `ChordNewton` keeps its Jacobian, what it learns, and when its watchdog barks."""

import numpy as np
import pytest
import sequences
from by_hand import Run
from pytest import approx
from spies import Spy

from cpsolve import MCP, Equation, solve
from cpsolve.directions import ChordNewton
from cpsolve.strategy import Stall
from cpsolve.toolkit import KeptJacobian


def with_kept(slope, fun, x, price=8.0):
    """A run on one equation, whose true slope is 1, and the spy on its `jac`."""
    run = Run(ChordNewton(price), Equation(fun, jac=(jac := Spy(lambda x: [[1.0]]))), [x])
    run.model.keep(KeptJacobian).renew(np.array([[slope]]), 0)
    run.offer = ChordNewton(price).start(run.system)
    return run, jac


def test_a_kept_jacobian_takes_a_step_and_then_the_secant_s():
    run, jac = with_kept(1.02, lambda x: x - 3, 4.0)
    assert run.step() == approx([4 - 1 / 1.02])
    assert run.step() == approx([3]) and not jac.points


@pytest.mark.parametrize(("price", "renewals"), [(8.0, 1), (30.0, 0)])
def test_it_is_renewed_if_the_steps_that_are_left_would_cost_more(price, renewals):
    run, jac = with_kept(2.0, lambda x: x - 3, 4.0, price)  # 26 halvings lead to the tolerance
    run.step(), run.step()
    assert len(jac.points) == renewals


def test_a_step_that_raises_the_residual_is_taken_back():
    run, jac = with_kept(-1.0, lambda x: x - 3, 4.0)
    assert run.step() == approx([3]) and np.ravel(jac.points) == approx([4])


def test_steps_that_keep_growing_end_the_run():
    run = Run(ChordNewton(), Equation(np.arctan, jac=lambda x: [1 / (1 + x**2)]), [1.5])
    assert [run.step()[0] for _ in range(3)] == approx([-1.694, 2.321, -5.114], abs=1e-3)
    with pytest.raises(Stall, match="do not shrink"):
        run.step()


def test_a_step_that_leaves_the_domain_is_halved():
    run = Run(ChordNewton(), Equation(np.log, jac=lambda x: [1 / x]), [5.0])
    with np.errstate(invalid="ignore"):
        assert run.step() == approx([5 - 2.5 * np.log(5)])


def test_one_step_solves_the_linearized_problem_with_its_bounds():
    M = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
    problem = MCP(lambda x: M @ x - 1, ub=[9, 1, 9], jac=lambda x: M)
    assert Run(ChordNewton(), problem, np.zeros(3)).step() == approx([1, 1, 1])


def test_it_bends_a_truss_by_steps_that_raise_the_residual():
    job = sequences.crane(100)
    result = solve(Equation(job.fun, jac=job.jac, args=(0.2,)), job.start, "chord-newton")
    assert result.success and result.njev <= 6
    assert result.history[1].residual > 100 * result.history[0].residual
