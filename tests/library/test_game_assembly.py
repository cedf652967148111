"""The library evaluates a game's KKT conditions in one piece, and users' games are assembled.

Each game is rebuilt here from its public players, so that the two ways check each other.
"""

from functools import lru_cache

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from cpsolve import GNEP, library, solve
from cpsolve._model.kkt import AssembledKKT
from cpsolve.library.stacked import Costs
from cpsolve.testing import make_system

GAMES = library.names("games") + library.names("large-games")
LARGE = 120  # variables: such a game takes a second from its published start


def remembering(function):
    """The function, with no new call while the point stays the same."""
    cached = lru_cache(1)(lambda key: function(np.frombuffer(key)))
    return lambda x: cached(x.tobytes())


@pytest.fixture(scope="module", params=GAMES)
def entry(request):
    entry = library.get(request.param)
    # Each player takes its rows from the derivatives of the whole game, which would take seconds.
    entry.problem.costs = Costs(*map(remembering, entry.problem.costs))
    return entry


def test_the_assembled_conditions_and_their_jacobian_are_the_stacked_ones(entry):
    game, start, rng = entry.problem, entry.solution, np.random.default_rng(0)
    stacked, assembled = (make_system(each, start).model for each in (game, GNEP(game.players)))
    assert isinstance(assembled.function, AssembledKKT)
    assert not isinstance(stacked.function, AssembledKKT)
    # The assembly has the multipliers player by player.
    order = np.r_[: game.size, game.size + np.argsort(game.row_owners, kind="stable")]
    x = start + rng.uniform(0.01, 0.02, game.size)
    z = np.r_[x, rng.uniform(0.5, 2, game.row_owners.size)]

    value, found = stacked.fun(z), assembled.fun(z[order])
    assert np.abs(found - value[order]).max() <= 1e-12 * np.abs(value).max()
    jacobian = sp.csr_array(stacked.jac(z, value))[order][:, order]
    difference = sp.csr_array(assembled.jac(z[order], found)) - jacobian
    assert abs(difference).max() <= 1e-12 * abs(jacobian).max()
    assert np.array_equal(assembled.box.lb, stacked.box.lb[order])


def test_the_assembled_game_is_solved(entry):
    game, start = entry.problem, entry.starts[0]
    if game.size > LARGE:
        near = solve(game, start)
        start = OptimizeResult(x=(1 + 1e-6) * near.x, multipliers=near.multipliers)
    result = solve(GNEP(game.players), start)
    assert result.success
    # Many of these games have a continuum of equilibria, so the stacked conditions are the judge.
    z = np.r_[result.x, np.empty(result.multipliers.size)]
    z[game.size + np.argsort(game.row_owners, kind="stable")] = result.multipliers
    stacked = make_system(game, result.x).model
    assert stacked.residual(z, stacked.fun(z)) < 2e-8
