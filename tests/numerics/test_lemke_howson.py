"""Lemke and Howson's method, on games whose equilibria are known."""

import numpy as np
import pytest
from linear_models import csr, orthant
from numpy.testing import assert_allclose
from pytest import approx

from cpsolve._base.budget import Budget
from cpsolve._numerics.pivoting import lemke_howson
from cpsolve._numerics.pivoting.lemke_howson import (
    _first_player,
    _follow,
    _Polytope,
    solve_bimatrix,
)
from cpsolve._numerics.sets.box import Box


def game(first, second):
    """Each player's losses have a row for each of that player's own strategies."""
    m, n = np.shape(first)
    return np.block([[np.zeros((m, m)), np.array(first)], [np.array(second), np.zeros((n, n))]])


def solved(matrix, q, box=None, budget=None):
    x = np.linspace(0, 2, len(q))
    return solve_bimatrix(matrix, box or orthant(len(q)), x, matrix @ x + q, budget or Budget())


# One player wants to meet the other, who wants to get away. So both must mix.
CHASE, Q = game([[2, 7], [5, 3]], [[9, 4], [2, 6]]), np.array([-2.0, -2.5, -3.0, -3.5])


@pytest.mark.parametrize("stored", [np.array, csr])
def test_in_a_mixed_equilibrium_each_player_leaves_the_other_indifferent(stored):
    assert_allclose(solved(stored(CHASE), Q), np.linalg.solve(CHASE, -Q))


@pytest.mark.parametrize("losses", ["uniform", "tied", "constant"])
@pytest.mark.seeds(4)
def test_an_equilibrium_is_found_however_the_strategies_are_ordered(seed, losses):
    rng = np.random.default_rng(seed)
    first, second = {
        "uniform": rng.uniform(1, 9, (2, 5, 7)),
        "tied": rng.integers(1, 4, (2, 5, 7)),
        "constant": np.full((2, 5, 7), 3),
    }[losses]
    order = rng.permutation(12)
    matrix = game(first, second.T)[np.ix_(order, order)]
    y = solved(matrix, -np.ones(12))
    assert_allclose(np.minimum(y, matrix @ y - 1), 0, atol=1e-10)


def test_the_players_are_told_apart_although_most_losses_are_zero():
    assert _first_player(np.eye(6, k=1)).tolist() == [True, False] * 3


@pytest.mark.parametrize("place", [(0, 0), (0, 1), (1, 1), (3, 2), (3, 3)])
def test_a_loss_that_depends_on_the_players_own_strategy_makes_no_such_game(place):
    matrix = CHASE.astype(float)
    matrix[place] = 0.1
    assert solved(matrix, Q) is None


def test_other_bounds_or_an_offset_that_is_not_negative_make_no_such_game():
    assert solved(CHASE, Q, Box(np.array([0, 0, -1.0, 0]), np.full(4, np.inf))) is None
    assert solved(CHASE, Q, Box(np.zeros(4), np.array([np.inf, 9, np.inf, np.inf]))) is None
    assert solved(CHASE, Q * [1, 1, -1, 1]) is None


def test_a_game_that_is_too_large_for_dense_tableaus_is_declined(monkeypatch):
    monkeypatch.setattr(lemke_howson, "LARGEST", 3)
    assert solved(CHASE, Q) is None


def test_an_equilibrium_in_which_one_player_has_no_loss_solves_no_lcp():
    assert solved(game([[-2]], [[3]]), -np.ones(2)) is None


# Three strategies against two, with one pure and two mixed equilibria.
TABLES = 9.0 - np.array([[3, 3], [2, 5], [0, 6]]), 9.0 - np.array([[3, 2, 3], [2, 6, 1]])


@pytest.mark.parametrize(
    ("label", "pivots", "mixes"),
    [(0, 2, ([1, 0, 0], [1, 0])), (1, 4, ([0, 1 / 3, 2 / 3], [1 / 3, 2 / 3]))],
)
def test_the_dropped_label_decides_the_path_and_its_end(label, pivots, mixes):
    found = _follow(TABLES, label, 99, budget := Budget())
    assert [mix / mix.sum() for mix in found] == [approx(mix) for mix in mixes]
    assert budget.pivots == pivots
    assert _follow(TABLES, label, pivots - 1, Budget()) is None


@pytest.mark.parametrize("label", range(5))
def test_every_label_leads_to_best_replies(label):
    x, y = _follow(TABLES, label, 99, Budget())
    for mix, losses in ((x, TABLES[0] @ y), (y, TABLES[1] @ x)):
        assert mix.any() and losses[mix > 0] == approx(losses.min())


def test_paths_that_are_cut_short_are_followed_by_other_labels_with_more_room(monkeypatch):
    asked = []
    monkeypatch.setattr(lemke_howson, "_follow", lambda _, *path: asked.append(path[:2]))
    assert solved(CHASE, Q) is None
    labels, limits = np.transpose(asked)
    assert labels[:6].tolist() == [0, 1, 2, 3, 0, 1]
    assert limits[0] > 2 * Q.size
    assert (np.diff(limits) > 0).all() and (limits[1:] < 1.2 * limits[:-1]).all()


def test_payoffs_reverse_the_losses_and_lie_between_one_and_two():
    polytope = _Polytope(np.array([[2.0, 7], [4, 3]]), np.arange(2), np.arange(2, 4))
    assert_allclose(polytope.table[:, :2], [[2, 1], [1.6, 1.8]])


@pytest.mark.seeds(8)
def test_tied_ratios_are_broken_so_that_the_perturbed_vertex_stays_feasible(seed):
    """The basic variables are then lexicographically positive, and no path can cycle."""
    rng = np.random.default_rng(seed)
    polytope = _Polytope(1.0 * rng.integers(0, 3, (8, 4)), np.arange(8), np.arange(8, 12))
    for _ in range(20):
        polytope.enter(rng.choice(polytope.others))
        value, perturbation = polytope.table[:, -2:].T
        assert (value + 1e-6 * perturbation > 0).all()
