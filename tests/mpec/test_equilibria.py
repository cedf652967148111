"""The homotopy along smoothed equilibria, with no other stage around it."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from cpsolve import MCP, MPEC, NCP, Equation, solve
from cpsolve._base.budget import Budget
from cpsolve._base.status import Stall
from cpsolve._core.options import Settings
from cpsolve._mpec.equilibria import follow_equilibria
from cpsolve._mpec.lifting import lift
from cpsolve._mpec.units import standard_form


def last_decision(problem, x0):
    with np.errstate(all="ignore"):
        task = problem._task(x0, "auto", {}, Settings(), Budget())
        function, x = task.program.function, task.first().x
        lifting = lift(task.program, x, function.value(x), function.jacobian(x))
        standard = standard_form(function, lifting, x, is_guess=False)
        start = standard.lifted(x)
        *_, last = follow_equilibria(standard, start, task.decisions, Budget(), lambda *_: None)
    return standard.variables(last.z)[task.decisions]


def beam(size, gap):
    """The stiffest beam of a given volume. Its matrix has a condition of about ``size ** 4``."""

    def forces(sag, depth):
        moments = depth**3 * np.diff(sag, 2, prepend=0, append=0)
        return 1e-2 * (size + 1) ** 4 * np.diff(moments, 2, prepend=0, append=0) - 1

    loaded = MCP(forces, -np.inf, gap, jac="numpy", args=(np.ones(size),))
    volume = NonlinearConstraint(lambda sag, depth: depth.mean(), -np.inf, 1)
    return MPEC(lambda sag, depth: sag.mean(), loaded, bounds=(0.01, 10), constraints=volume)


def best_depths(size):
    """They go with the root of the bending moment, which no depth affects."""
    places = np.linspace(0, 1, size + 2)[1:-1]
    depths = np.sqrt(places * (1 - places))
    return depths / depths.mean()


@pytest.mark.parametrize("gap", [np.inf, 50])
def test_an_ill_conditioned_equilibrium(gap):
    assert last_decision(beam(60, gap), np.zeros(60)) == pytest.approx(best_depths(60), 1e-4)


def test_the_whole_search_certifies_it():
    result = solve(beam(60, np.inf), np.zeros(60))
    assert result.success and result.p == pytest.approx(best_depths(60), 1e-4)


def test_it_ends_on_a_kink():
    market = NCP(lambda sales, tax: 2 * sales - 10 + tax, args=(0.0,))
    problem = MPEC(lambda sales, tax: sales[0] + 0.1 * tax, market, bounds=(0, 20))
    assert last_decision(problem, [1]) == pytest.approx([10], 1e-5)


def test_the_bounds_of_an_equation_do_not_keep_it_from_eliminating():
    reactor = Equation(lambda c, k: 6 - c - k * c**2, bounds=(0, np.inf), args=(5.0,))
    problem = MPEC(lambda c, k: (c[0] - 2) ** 2, reactor, bounds=(0, np.inf))
    assert last_decision(problem, [1]) == pytest.approx([1])


def test_tied_equilibria_are_a_stall():
    tied = MCP(lambda x, p: np.full(2, x.sum() - p), jac="numpy", args=(1.0,))
    with pytest.raises(Stall, match="lost"):
        last_decision(MPEC(lambda x, p: x @ x, tied), [1, 0])
