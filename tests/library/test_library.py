import json
from pathlib import Path

import numpy as np
import pytest

from cpsolve import check_equilibrium, check_jacobian, library, solve

PROBES = json.loads(Path(__file__).with_name("values_at_probe.json").read_text())["probes"]
GRIDS = [name for name in library.names("classic") if library.get(name).figures]
# The numbers of players, variables and rows in the collection's table.
SIZES = {"A1": (10, 10, 20), "A2": (10, 10, 24), "A6": (3, 7, 21), "A9b": (7, 112, 119)}
SIZES |= {
    "A10e": (48, 576, 625),
    "A18": (2, 12, 28),
    "Heu": (2, 10, 22),
    "Spam-like": (101, 2020, 4040),
}


def probe(n):
    return 0.5 + np.arange(1, n + 1) / (10 * n)


@pytest.mark.parametrize("name", PROBES)
def test_values_jacobian_and_solution(name, natural_residual):
    entry = library.get(name)
    problem, x = entry.problem, probe(entry.solution.size)
    assert problem.fun(x) == pytest.approx(PROBES[name], rel=1e-10, abs=1e-10)
    assert check_jacobian(problem, x)
    assert natural_residual(problem.fun, problem.lb, problem.ub, entry.solution) < 1e-6


@pytest.mark.parametrize("name", GRIDS)
def test_grid_figures(name):
    entry = library.get(name)
    problem, x = entry.problem, solve(entry.problem, entry.starts[0], tol=1e-13).x
    found = {"sum": x.sum(), "max": x.max()}
    found |= {"at_lower": (x < problem.lb + 1e-9).sum(), "at_upper": (x > problem.ub - 1e-9).sum()}
    if "energy" in entry.figures:
        found["energy"] = x @ (problem.fun(x) + problem.q) / 2
    assert found == pytest.approx(entry.figures, rel=1e-8)


@pytest.mark.parametrize("name", library.names("games"))
def test_game_derivatives_and_reference_equilibria(name):
    entry = library.get(name)
    x, step = entry.starts[0], 1e-5 * np.cos(np.arange(entry.solution.size))
    assert check_jacobian(entry.problem, x)
    for player, own in zip(entry.problem.players, entry.problem._slices, strict=True):
        move = np.zeros(x.size)
        move[own] = step[own]
        change = (player.objective(x + move) - player.objective(x - move)) / 2
        assert change == pytest.approx(player.gradient(x) @ step[own], rel=1e-5, abs=1e-11)
    if x.size <= 60:
        assert check_equilibrium(entry.problem, entry.solution, starts=0)


@pytest.mark.parametrize(("name", "sizes"), SIZES.items())
def test_game_sizes(name, sizes):
    entry = library.get(name)
    result = solve(entry.problem, entry.starts[0], options={"maxiter": 0})
    assert (len(result.players), result.x.size, result.multipliers.size) == sizes


@pytest.mark.parametrize("name", ["A9b", "A10c", "A10d", "A10e", "Spam-like"])
def test_the_large_games_reach_their_reference_points(name):
    entry = library.get(name)
    assert solve(entry.problem, entry.starts[0]).x == pytest.approx(entry.solution, abs=1e-5)


def test_counts_and_labels():
    assert sum(len(library.get(name).starts) for name in library.names("classic")) == 127
    assert len(library.names("games")) == 30
    assert all("reconstruct" in library.get(name).note for name in ("sppe", "cycle", "Heu"))
