"""How hard the Newton point is sought: our own perturbations, paths and goals."""

from math import inf

import numpy as np
import pytest
from one_step import end_of, first_path, stalls

from cpsolve import LCP, NCP, Status
from cpsolve._model.model import DEFAULT_TOL
from cpsolve.directions import newton_point
from cpsolve.directions.newton_point import SETTLED, NewtonPoint, Relaxation
from cpsolve.testing import make_linearization, make_system


def at_zero(slope, value, affine=True):
    problem = LCP(slope, value) if affine else NCP(lambda x: slope * x + value, jac=lambda x: slope)
    return make_linearization(make_system(problem, [0]), [0])


@pytest.fixture
def tries(monkeypatch):
    """The shift and the number of paths in each call of the pivoting, which always fails."""
    calls = []
    monkeypatch.setattr(
        newton_point,
        "solve_by_pivoting",
        lambda matrix, shift, box, x, f, budget, paths: calls.append((shift, paths)),
    )
    return calls


def test_the_target_solves_the_first_perturbed_problem_that_has_a_solution():
    # The norm of H is 3, so the shifts are 0.03, 0.3, 3 and 30.
    assert end_of(first_path(NewtonPoint(), at_zero(-5, -1.5))) == pytest.approx(1.5 / (30 - 5))


@pytest.mark.parametrize(
    ("slope", "first"), [(-5, 0.03), (-2, 0.02), (0, 0.01)], ids=["residual", "entries", "neither"]
)
def test_the_shifts_grow_tenfold_from_a_hundredth_of_the_smaller_scale(slope, first, tries):
    with stalls(Status.SUBPROBLEM_FAILED):
        first_path(NewtonPoint(max_perturbations=3), at_zero(slope, -1.5))
    assert [shift for shift, _ in tries] == pytest.approx([0, first, 10 * first, 100 * first])


@pytest.mark.parametrize(("affine", "first"), [(True, 25), (False, 4)])
def test_only_the_first_try_on_an_affine_problem_is_worth_many_paths(affine, first, tries):
    linear = at_zero(-5, -1.5, affine)
    offer = NewtonPoint(max_perturbations=1).start(linear.system)
    for _ in range(2):
        with stalls(Status.SUBPROBLEM_FAILED):
            offer(linear)
    assert [paths for _, paths in tries] == [first, 2, 4, 2]


@pytest.mark.parametrize(
    ("affine", "residual", "tol", "goal", "share"),
    [
        (False, 3, DEFAULT_TOL, 0.06, inf),  # the forcing
        (False, 0.004, DEFAULT_TOL, 0.004**2, inf),  # the square
        (False, 1e-7, 1e-12, 0.9e-12, SETTLED),  # the last step
        (True, 3, 1e-12, 0.9e-12, SETTLED),
        (True, 3, 1e-3, 0.9e-3, 1e-3),
    ],
)
def test_relaxation_settles_the_digits_only_in_the_last_step(
    affine, residual, tol, goal, share, monkeypatch
):
    asked = []

    def relax(matrix, box, x, f, goal, memory, budget, share):
        asked.extend([goal, share])
        return np.ones(1)

    monkeypatch.setattr(newton_point, "relax", relax)
    linear = at_zero(2, -residual, affine)
    linear.system.model.tol = tol
    first_path(Relaxation(forcing=0.02), linear)
    assert asked == pytest.approx([goal, share], rel=1e-9, abs=0)
