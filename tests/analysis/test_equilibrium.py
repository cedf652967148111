"""`check_equilibrium`, against best responses that are worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import LinearConstraint, NonlinearConstraint

from cpsolve import GNEP, LCP, Player, check_equilibrium, solve


def cournot(by="objective", shared=(), bounds=(0, None)):
    """The price is 20 - 2 (x0 + x1), and the costs are 2 and 5. The equilibrium is (3.5, 2)."""

    def firm(k, cost):
        given = {
            "objective": lambda x: x[k] * (cost - 20 + 2 * x.sum()),
            "gradient": lambda x: cost - 20 + 2 * x.sum() + 2 * x[k],
        }
        return Player(1, bounds=bounds, **{by: given[by]})

    return GNEP([firm(0, 2), firm(1, 5)], shared)


def alone(objective=None, size=1, **keywords):
    return GNEP([Player(size, objective, **keywords)])


@pytest.mark.parametrize("by", ["objective", "gradient"])
def test_gains_and_responses_of_a_duopoly(by):
    report = check_equilibrium(cournot(by), [2, 3], starts=1)
    assert not report and not report.is_equilibrium and report.violation == 0
    assert np.ravel(report.responses) == approx([3, 2.75], abs=1e-5)
    assert report.gains == approx([2 * 1**2, 2 * 0.25**2])


def test_the_result_of_a_solve_passes():
    report = check_equilibrium(cournot(), solve(cournot()), starts=1)
    assert report and report.gains == approx([0, 0], abs=1e-9)


def test_a_gradient_is_integrated_along_the_whole_move():
    game = alone(gradient=lambda x: np.exp(x) - [5, 0.5], size=2)
    best, x = np.log([5, 0.5]), np.array([0.3, 1.2])
    gain = (np.exp(x) - np.exp(best)).sum() - [5, 0.5] @ (x - best)
    assert check_equilibrium(game, x, starts=0).gains == approx([gain])


@pytest.mark.parametrize(
    "limit",
    [
        {"shared": LinearConstraint([[1, 2]], ub=8.5)},
        {"shared": LinearConstraint([[-1, -2]], lb=-8.5)},
        {"shared": NonlinearConstraint(lambda x: (x[0] + 2 * x[1]) ** 2, 1, 8.5**2)},
    ],
)
def test_a_response_keeps_to_the_shared_constraints(limit):
    report = check_equilibrium(cournot(**limit), [2, 3], starts=0)
    assert np.ravel(report.responses) == approx([2.5, 2.75], abs=1e-5)
    assert report.gains == approx([1.5, 0.125])


def test_a_response_keeps_to_the_players_own_equations_and_bounds():
    budget = LinearConstraint([[1, 2, 0]], 5, 5)
    game = alone(lambda x: x @ x, 3, constraints=budget, bounds=([-9, -9, 0.5], 9))
    report = check_equilibrium(game, [3, 1, 2], starts=0)
    assert report.responses[0] == approx([1, 2, 0.5], abs=1e-5)
    assert report.gains == approx([14 - 5.25])


@pytest.mark.parametrize(
    ("limits", "violation"),
    [
        ({"bounds": (3.25, 9)}, 0.25),
        ({"bounds": (0, 2.5)}, 0.5),
        ({"constraints": LinearConstraint([[2]], lb=6.75)}, 0.75),
        ({"constraints": LinearConstraint([[2]], ub=4)}, 2),
        ({"constraints": LinearConstraint([[2]], 9, 9)}, 3),
        ({"constraints": LinearConstraint([[2]], 2, 2)}, 4),
    ],
)
def test_a_point_that_breaks_a_limit_is_no_equilibrium(limits, violation):
    report = check_equilibrium(alone(lambda x: (x[0] - 3) ** 2, **limits), [3], starts=1)
    assert not report and report.violation == approx(violation)


def test_the_violation_is_that_of_the_worst_player():
    assert check_equilibrium(cournot(), [-0.5, 2], starts=0).violation == 0.5


@pytest.mark.parametrize("miss", [1e-7, 0.5])
def test_a_response_may_break_a_constraint_only_by_a_trifle_that_x_does_too(miss):
    game = alone(lambda x: -x[0] + x[1] ** 2, 2, constraints=LinearConstraint([[1, 0]], ub=3))
    report = check_equilibrium(game, [3 + miss, 2])
    assert report.responses[0] == approx([3, 0], abs=1e-5)


def test_a_point_that_is_far_outside_gives_its_player_no_right_to_stay_there():
    game = alone(lambda x: (x[0] - 3.2) ** 2, constraints=LinearConstraint([[1]], ub=3))
    assert check_equilibrium(game, [3.9], starts=20).responses[0] == approx([3])


@pytest.mark.parametrize(
    ("level", "tol", "passes"),
    [(0, 1e-3, True), (0, 1e-5, False), (500, 1e-6, True), (-500, 1e-6, True), (50, 1e-6, False)],
)
def test_a_gain_is_relative_to_the_objective_or_to_one(level, tol, passes):
    game = alone(lambda x: level + (x[0] - 3) ** 2)
    assert check_equilibrium(game, [3.01], tol=tol, starts=0).is_equilibrium == passes


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("here", "unit"), [(0, 1), (200, 100)])
def test_seeded_starts_find_a_deeper_valley_on_the_scale_of_x(side, here, unit):
    def valleys(x):
        away = side * (x[0] - here) / unit
        return unit**2 * min(away**2, (away - 1.5) ** 2 - 1)

    assert check_equilibrium(alone(valleys), [here], starts=0)
    report = check_equilibrium(alone(valleys), [here], starts=20)
    assert not report and report.gains == approx([unit**2])


def test_the_objective_is_called_only_within_the_bounds():
    asked = []
    game = alone(lambda x: asked.append(x[0]) or -((x[0] - 2.2) ** 2), bounds=(2, 3))
    assert check_equilibrium(game, [2]).responses[0] == approx([3])
    assert min(asked) >= 2 and max(asked) <= 3


def test_the_args_of_a_game_reach_its_objectives_and_constraints():
    cap = NonlinearConstraint(lambda x, a: x - a, -np.inf, 0)
    game = GNEP([Player(1, lambda x, a: -a * x[0])], cap, args=(3.0,))
    assert check_equilibrium(game, [1], starts=0).gains == approx([6])


def test_bad_input_is_refused():
    with pytest.raises(TypeError, match="GNEP"):
        check_equilibrium(LCP([[1]], [1]), [0])
    for x in ([1, 2, 3], [1, np.nan]):
        with pytest.raises(ValueError, match="x"):
            check_equilibrium(cournot(), x)
