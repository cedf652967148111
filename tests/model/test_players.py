"""A player's gradient and its Jacobian, from whatever the player gives."""

import math

import numpy as np
import pytest
from probing import Recorded, as_in_a_solve, close_to, limits, vector

from cpsolve import GNEP, Player
from cpsolve._base.budget import Budget
from cpsolve._derivatives.aggregates import FEWEST_VARIABLES, Aggregates
from cpsolve._model.build import BuildOptions, build_model
from cpsolve._model.players import FEWEST_FOR_UPDATES, MOST_MISFIT, player_field
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.statements import Objective

pytestmark = as_in_a_solve
X = vector(1.5, -2, 0.7)


def field_of(objective=None, gradient=None, hessian=None, own=slice(1, 3), fitted=False):
    box = Box(*limits(own.stop))
    player = Objective(own, "Ann", objective, gradient, hessian)
    return player_field(player, box, Budget(), False, 1.0, Aggregates(box) if fitted else None)


def cost(x):
    return x[0] * x[1] ** 2 + x[1] * x[2] ** 3


def slopes(x):
    return [2 * x[0] * x[1] + x[2] ** 3, 3 * x[1] * x[2] ** 2]


def bends(x):
    return [[2 * x[1], 2 * x[0], 3 * x[2] ** 2], [0, 3 * x[2] ** 2, 6 * x[1] * x[2]]]


@pytest.mark.parametrize(
    ("given", "error"), [((cost,), 1e-3), ((None, slopes), 1e-6), ((None, slopes, bends), 0)]
)
def test_the_more_a_player_gives_the_more_digits_its_jacobian_has(given, error):
    field = field_of(*given)
    assert field.value(X) == close_to(slopes(X), rel=1e-10)
    assert field.jacobian(X) == close_to(bends(X), abs=error)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ((np.sin,), "the objective of Ann"),
        ((None, np.sin), "the gradient of Ann"),
        ((None, slopes, np.diag), "the hessian of Ann"),
    ],
)
def test_a_value_of_the_wrong_shape_is_blamed_on_the_player(given, words):
    with pytest.raises(ValueError, match=words):
        field_of(*given).jacobian(X)


def test_only_a_domain_error_at_the_start_itself_is_raised():
    def root(x):
        return math.sqrt(x[0] - 3)

    with pytest.raises(ValueError):
        field_of(root, own=slice(0, 1)).value(vector(2))
    # The first probes leave the domain here.
    assert field_of(root, own=slice(0, 1)).value(vector(3.0004)) == close_to([25], rel=1e-5)


def test_one_gradient_of_each_player_counts_as_one_evaluation():
    players = [Player(1, gradient=lambda x, k=k: x[k] * x.sum()) for k in range(3)]
    model, x = build_model(GNEP(players)._state(X), BuildOptions(Budget()))
    model.jac(x, model.fun(x))
    assert model.budget.nfev == 1 + 3


@pytest.mark.parametrize("fitted", [True, False])
def test_the_players_of_a_large_game_are_fitted_to_each_other_only_for_steps(fitted):
    size = FEWEST_VARIABLES
    players = [Player(1, gradient=lambda x, k=k: x[k] * x.sum()) for k in range(size)]
    terms = BuildOptions(Budget()) if fitted else BuildOptions.for_derivatives()
    model, x = build_model(GNEP(players)._state(np.linspace(2, 3, size)), terms)
    found = model.jac(x, model.fun(x))
    assert np.allclose(found, x[:, None] + x.sum() * np.eye(size), rtol=1e-4)
    assert (model.budget.nfev < 10) == fitted


def two_jacobians(growth, size=FEWEST_FOR_UPDATES, fitted=True):
    """Of a quartic, at x and at a multiple. Also whether the second took any call."""
    objective, x = Recorded(lambda y: (y**4).sum() / 4), np.linspace(2, 3, size)
    field = field_of(objective, own=slice(0, size), fitted=fitted)
    first = field.jacobian(x)
    field.value(y := (1 + growth) * x)
    objective.take()
    return x, y, first, field.jacobian(y), objective.calls() > 0


def test_broydens_update_serves_while_the_last_jacobian_predicts_the_gradient():
    # The share of the gradient's change that is not predicted is about the growth.
    x, y, first, second, differenced = two_jacobians(0.8 * MOST_MISFIT)
    assert not differenced
    assert second @ (y - x) == close_to(y**3 - x**3, rel=1e-8)
    across = np.r_[x[1], -x[0], np.zeros(x.size - 2)]
    assert second @ across == close_to(first @ across, abs=1e-10)


@pytest.mark.parametrize(
    "keywords",
    [
        {"growth": 1.3 * MOST_MISFIT},
        {"growth": 0.01, "size": FEWEST_FOR_UPDATES - 1},
        {"growth": 0.01, "fitted": False},
    ],
)
def test_a_long_step_a_small_player_and_a_sensitivity_get_new_differences(keywords):
    _, y, _, second, differenced = two_jacobians(**keywords)
    assert differenced and second == close_to(np.diag(3 * y**2), abs=1e-2)


def test_a_player_with_a_gradient_is_always_differenced():
    field = field_of(gradient=lambda y: y**3, own=slice(0, FEWEST_FOR_UPDATES), fitted=True)
    for x in np.outer([1, 1.01], np.linspace(2, 3, FEWEST_FOR_UPDATES)):
        assert field.jacobian(x) == close_to(np.diag(3 * x**2), rel=1e-6)
