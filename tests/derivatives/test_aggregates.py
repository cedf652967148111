"""Players' rows that are fitted to those of other players."""

import numpy as np
import pytest
from probing import Recorded, as_in_a_solve, close_to, exact_jacobian, limits

from cpsolve._derivatives.aggregates import FEWEST_VARIABLES, MOST_ROWS, STEP, Aggregates
from cpsolve._derivatives.differences import Differences
from cpsolve._numerics.sets.box import Box

pytestmark = as_in_a_solve
SIZE = 64
OUTPUTS, QUALITY = np.linspace(2, 5, SIZE), 1.5 + np.cos(np.arange(SIZE))


def firm(k):
    """It feels its rivals through one weighted total."""
    return lambda x: x[[k]] ** 2 + (k + 2) * x[k] * np.log(QUALITY @ x)


class Game:
    def __init__(self, *bounds):
        self.box = Box(*limits(SIZE, *bounds))
        self.aggregates = Aggregates(self.box)

    def rows(self, gradient, x, first):
        """A player's rows, and the points that were probed for them."""
        fun, f = Recorded(gradient), gradient(x)
        own, differences = slice(first, first + f.size), Differences("2-point", self.box)
        matrix = self.aggregates.jacobian(differences, fun, x, f, own)
        assert fun.stayed_in(self.box)
        return matrix, fun.take()


def test_only_a_large_game_is_fitted():
    assert Aggregates(Box(*limits(FEWEST_VARIABLES))).is_worthwhile
    assert not Aggregates(Box(*limits(FEWEST_VARIABLES - 1))).is_worthwhile


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("bounds", [(), (0, OUTPUTS)])
def test_one_firm_is_differenced_in_full_and_the_others_take_four_calls(unit, bounds):
    game, calls = Game(*bounds), []
    for k in range(4):

        def gradient(x, k=k):
            return unit * firm(k)(x)

        matrix, probes = game.rows(gradient, OUTPUTS, k)
        assert matrix == close_to(exact_jacobian(gradient, OUTPUTS), rel=1e-3)
        calls.append(len(probes))
    # Two to fit and to check, one for the firm's own column, and one for the first firm's.
    assert calls == [1 + SIZE, 4, 4, 4]


def test_the_fit_begins_anew_at_another_point():
    game = Game()
    game.rows(firm(0), OUTPUTS, 0)
    assert len(game.rows(firm(1), OUTPUTS + 1, 1)[1]) > SIZE


def test_players_with_two_variables_are_fitted_to_two_aggregates():
    def player(k):
        return lambda x: np.array([x[k] * (QUALITY @ x), x[k + 1] * (x @ x) - k * (QUALITY @ x)])

    game = Game()
    game.rows(player(0), OUTPUTS, 0)
    matrix, probes = game.rows(player(2), OUTPUTS, 2)
    assert matrix == close_to(exact_jacobian(player(2), OUTPUTS), rel=1e-3, abs=1e-2)
    assert len(probes) == 3 + 2 + 2


def test_aggregates_in_very_different_units_are_both_fitted():
    def player(k):
        return lambda x: np.array([1e9 * x[k] * (QUALITY @ x), 1e-9 * x[k + 1] * (x @ x)])

    game = Game()
    game.rows(player(0), OUTPUTS, 0)
    matrix, probes = game.rows(player(4), OUTPUTS, 4)
    assert matrix == close_to(exact_jacobian(player(4), OUTPUTS), rel=1e-2)
    assert len(probes) == 3 + 2 + 2


def test_a_player_who_feels_nobody_needs_no_row_to_be_fitted_to():
    matrix, probes = Game().rows(lambda x: x[[3]] ** 2, OUTPUTS, 3)
    assert matrix == close_to(2 * OUTPUTS * np.eye(SIZE)[[3]], rel=1e-6)
    assert len(probes) == 2


@pytest.mark.parametrize("x", [np.zeros(SIZE), np.r_[np.zeros(32), np.full(32, 6e4)]])
def test_a_variable_at_zero_is_moved_by_a_share_of_the_mean_size(x):
    move = Game().rows(lambda y: 3 * y[:1], x, 0)[1][0] - x
    shares = move[1:] / (STEP * np.maximum(x, x.mean() or 1)[1:])
    assert 0.099 < shares.min() < 0.2 and 0.9 < shares.max() < 1.001


def test_players_with_nothing_in_common_get_true_rows_until_the_fit_is_given_up():
    game, slopes = Game(), np.random.default_rng(0).uniform(1, 2, (SIZE, SIZE))
    most = int(MOST_ROWS * SIZE)
    for k in range(most + 1):
        assert game.aggregates.is_worthwhile
        matrix, _ = game.rows(lambda x, k=k: slopes[[k]] @ x, OUTPUTS, k)
        assert matrix == close_to(slopes[[k]], rel=1e-4)
    assert not game.aggregates.is_worthwhile


def test_a_fit_whose_probes_are_undefined_gives_way_to_differences():
    def gradient(x):
        return firm(1)(x) if (x - OUTPUTS).sum() < 1e-6 else np.array([np.nan])

    game = Game()
    game.rows(firm(0), OUTPUTS, 0)
    matrix, _ = game.rows(gradient, OUTPUTS, 1)
    assert matrix == close_to(exact_jacobian(firm(1), OUTPUTS), rel=1e-4)
