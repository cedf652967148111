import pytest

from cpsolve import LCP, Method, Status, solve
from cpsolve.directions import Relaxation


@pytest.mark.parametrize("unit", [1, 1e-150, 1e150])
def test_sweeps_that_cycle_end_with_a_status(unit):
    problem = LCP([[1, -2], [2, 1]], [2 * unit, -2 * unit])
    assert solve(problem, method=Method(Relaxation())).status == Status.SUBPROBLEM_FAILED
