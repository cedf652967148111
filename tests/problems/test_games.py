import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint

import cpsolve
from cpsolve import GNEP, VI, Player, check_equilibrium, library, solve

METHODS = ["auto", "path", "lp-newton", "piecewise-lm", "gauss-newton", "hybrid"]


def disc_game(derivatives, variational=True):
    """NTF2, with no derivatives, with first ones, or with second ones too."""
    rows = np.array([[2, -1], [-0.5, 2]])
    objectives = [lambda x: x[0] * (x[0] - x[1] - 1), lambda x: x[1] * (x[1] - x[0] / 2 - 2)]
    players = [
        Player(
            1,
            objectives[k],
            gradient=(lambda x, k=k: rows[k] @ x - 1 - k) if derivatives > 0 else None,
            hessian=(lambda x, k=k: sp.csr_array(rows[[k]])) if derivatives > 1 else None,
            bounds=(0, np.inf),
        )
        for k in (0, 1)
    ]
    given = {"jac": lambda x: 2 * x, "hess": lambda x, v: 2 * v[0] * np.eye(2)}
    disc = NonlinearConstraint(
        lambda x: x @ x, -np.inf, 1, **dict(list(given.items())[:derivatives])
    )
    return GNEP(players, disc, variational=variational)


@pytest.mark.parametrize("derivatives", [0, 1, 2])
@pytest.mark.parametrize("method", METHODS)
def test_variational_equilibrium(method, derivatives):
    result = solve(disc_game(derivatives), [1, 1], method)
    assert result.success
    assert result.x == pytest.approx([0.6130930439, 0.7900107085])
    assert result.multipliers == pytest.approx([0.4598197829])
    assert [p.multipliers[0] for p in result.players] == pytest.approx([0.4598197829] * 2)


def test_each_player_has_its_own_multiplier_in_a_generalized_equilibrium():
    game = disc_game(0, variational=False)
    result = solve(game, [0.2, 3])
    assert result.success and check_equilibrium(game, result)
    for player, gradient in zip(result.players, result.fun, strict=True):
        assert gradient + 2 * player.x * player.multipliers == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_vi_with_an_equality_a_lower_limit_and_a_bound(method):
    rows = LinearConstraint(sp.csr_array([[1.0, 1, 1], [0, 1, 0]]), [1, 0.3], [1, 5])
    problem = VI(lambda x: x - [2, 0, -1], bounds=(0, np.inf), constraints=rows)
    # With `min`, the piecewise methods stop here at a point that is stationary for one piece.
    options = {"formulation": "hadamard"} if method in ("lp-newton", "piecewise-lm") else {}
    result = solve(problem, [1, 1, 1], method, options=options)
    assert result.x == pytest.approx([0.7, 0.3, 0], abs=1e-7)
    assert result.multipliers == pytest.approx([1.3, -1.6], abs=1e-6)
    assert result.fun == pytest.approx(result.x - [2, 0, -1])


@pytest.mark.parametrize(
    "given", [{"objective": lambda x: -(x[0] ** 2)}, {"gradient": lambda x: -2 * x}]
)
def test_a_kkt_point_of_a_nonconvex_game_is_exposed(given):
    game = GNEP([Player(1, bounds=(-1, 2), **given)])
    result = solve(game, [0])
    report = check_equilibrium(game, result)
    assert result.success and not report
    assert report.gains == pytest.approx([4])
    assert report.responses[0] == pytest.approx([2])


def test_an_infeasible_point_is_no_equilibrium():
    report = check_equilibrium(library.get("A11").problem, [1, 0.5])
    assert not report and report.violation == pytest.approx(0.5)


def test_a_warm_start_brings_the_multipliers():
    game = disc_game(2)
    assert solve(game, solve(game, [1, 1])).nit == 0


def test_a_large_game_stays_sparse():
    entry = library.get("A10b")
    assembled = GNEP(entry.problem.players)
    assert solve(assembled, entry.starts[0]).x == pytest.approx(entry.solution, abs=1e-5)
    system = cpsolve.testing.make_system(assembled, entry.solution)
    assert sp.issparse(cpsolve.testing.make_linearization(system, np.ones(276)).matrix)


@pytest.mark.parametrize("elastic", [False, True])
def test_a_cournot_game_of_200_firms_takes_few_calls(elastic):
    costs, calls = np.random.default_rng(0).uniform(1, 3, 200), []

    def price(total):
        return (500 / (1 + total)) ** 0.8 if elastic else 10 - total / 20

    def loss(x, k):
        calls.append(k)
        return costs[k] * x[k] + 0.1 * x[k] ** 2 - x[k] * price(x.sum())

    firms = [Player(1, lambda x, k=k: loss(x, k), bounds=(0, np.inf)) for k in range(200)]
    x = (result := solve(GNEP(firms), np.ones(200))).x
    slope = price(x.sum() + 1e-20j).imag * 1e20
    assert result.success and len(calls) < 50_000
    assert np.abs(np.minimum(x, costs + 0.2 * x - price(x.sum()) - x * slope)).max() < 2e-8


@pytest.mark.parametrize("rank", [0, 2, 64])
def test_shared_rows_never_hide_a_players_own_links(rank):
    rng = np.random.default_rng(1)
    M = 30 * np.eye(64) + rng.random((64, rank)) @ rng.random((rank, 64))
    M[40, 50] += 0.3
    game = GNEP([Player(1, gradient=lambda x, k=k: M[k] @ x - 1) for k in range(64)])
    assert cpsolve.check_jacobian(game, rng.random(64), rtol=1e-3)
