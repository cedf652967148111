"""Broyden's update, and when it stands in for a Jacobian by differences."""

import numpy as np
import pytest

from cpsolve import Equation
from cpsolve._derivatives.structure import FEWEST_VARIABLES as FEWEST_TO_SEARCH
from cpsolve.selectors.secant import FEWEST_VARIABLES, Secant
from cpsolve.testing import make_point, make_system

FAR = np.linspace(1.5, 3, FEWEST_VARIABLES)
NEAR = np.linspace(0.5, 0.2, FEWEST_VARIABLES)


def fun(x):
    return x**2 + 3 * x + 0.5 * np.roll(x, 1)


def jac(x):
    return np.diag(2 * x + 3) + 0.5 * np.roll(np.eye(x.size), 1, axis=0)


def choices_after(problem, earlier, x, **given):
    """All choices at x, after the first has been taken at each earlier point."""
    system = make_system(problem, x)
    select = Secant(**given).start(system)
    for point in earlier:
        next(iter(select(make_point(system, point))))
    return list(select(make_point(system, x)))


def test_the_update_maps_the_step_to_the_change_and_alters_nothing_across_it():
    updated = choices_after(Equation(fun), [FAR], NEAR)[0].matrix
    step = NEAR - FAR
    across = np.eye(step.size) - np.outer(step, step) / (step @ step)
    assert updated @ step == pytest.approx(fun(NEAR) - fun(FAR))
    assert updated @ across == pytest.approx(jac(FAR) @ across, abs=1e-5)


def test_updates_build_on_each_other_and_cost_no_evaluation():
    system = make_system(Equation(fun), FAR)
    select, budget = Secant().start(system), system.model.budget
    points = [make_point(system, x) for x in (FAR, NEAR, NEAR[::-1] / 10)]
    assert next(select(points[0])).matrix == pytest.approx(jac(FAR), abs=1e-5)
    before = budget.nfev
    second, third = (next(select(point)).matrix for point in points[1:])
    assert np.linalg.matrix_rank(third - second, tol=1e-9) == 1
    assert budget.nfev == before


def test_the_choice_after_an_update_is_a_fresh_jacobian():
    _, fresh = choices_after(Equation(fun), [FAR], NEAR)
    assert fresh.matrix == pytest.approx(jac(NEAR), abs=1e-5)


@pytest.mark.parametrize(("margin", "count"), [(1.05, 2), (0.95, 1)])
def test_an_update_needs_a_step_that_shrank_the_residual_by_the_rate(margin, count):
    rate = np.linalg.norm(fun(NEAR)) / np.linalg.norm(fun(FAR))
    assert len(choices_after(Equation(fun), [FAR], NEAR, secant_rate=margin * rate)) == count


def test_a_step_of_length_zero_gives_no_update():
    assert len(choices_after(Equation(fun), [0 * FAR], 0 * FAR)) == 1


@pytest.mark.parametrize(
    ("given", "size"),
    [
        ({"jac": jac}, FEWEST_VARIABLES),
        ({"jac_sparsity": jac(FAR) != 0}, FEWEST_VARIABLES),
        ({}, FEWEST_VARIABLES - 1),
        ({}, FEWEST_TO_SEARCH),
    ],
    ids=["a jac", "a pattern", "few variables", "a search for a pattern"],
)
def test_a_cheap_jacobian_is_never_replaced(given, size):
    far, near = np.resize(FAR, size), np.resize(NEAR, size)
    (only,) = choices_after(Equation(fun, **given), [far], near)
    assert only.matrix @ far == pytest.approx(jac(near) @ far, rel=1e-5)
