from functools import reduce
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polynomials import chebyshev, cyclic, katsura, noon, planes
from scipy.optimize import LinearConstraint

from cpsolve import GNEP, LCP, MCP, NCP, Equation, Player, library, solve, solve_all


def himmelblau(x):
    a, b = x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7
    return np.array([4 * x[0] * a + 2 * b, 2 * a + 4 * x[1] * b])


def points(solutions):
    assert all(result.success for result in solutions)
    return np.array([result.x for result in solutions])


def game(A, B):
    """The LCP of the payoffs A and B."""
    zeros = np.zeros((len(A),) * 2), np.zeros((A.shape[1],) * 2)
    M = np.block([[zeros[0], A.max() + 1 - A], [(B.max() + 1 - B).T, zeros[1]]])
    return LCP(M, -np.ones(len(M)))


@pytest.mark.parametrize("unit", [1, 1e-9, 1e6])
@pytest.mark.parametrize("bound", [5, np.inf])
def test_the_nine_stationary_points_of_himmelblau(unit, bound):
    problem = Equation(lambda x: himmelblau(x / unit), bounds=(-bound * unit, bound * unit))
    found = solve_all(problem, [unit, unit])
    x = points(found) / unit
    assert len(x) == 9 and not found.complete and not found.continuum
    assert x[-2] == pytest.approx([3.385154, 0.073852], abs=1e-6) and (np.diff(x[:, 0]) > 0.1).all()


def test_both_solutions_of_kojima_shindo_in_a_repeatable_order():
    problem = library.get("kojshin").problem
    x = points(solve_all(problem, np.zeros(4)))
    assert x == pytest.approx(np.array([[1, 0, 3, 0], [1.5**0.5, 0, 0, 0.5]]), abs=1e-6)
    assert (x == points(solve_all(problem, np.zeros(4)))).all()


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 5))
def test_enumeration_agrees_with_brute_force_in_any_units(seed, n):
    rng, expected = np.random.default_rng(seed), []
    M, q, ub = rng.normal(size=(n, n)), rng.normal(size=n), rng.choice([1.5, np.inf], n)
    for sides in map(np.array, product(*([0, 1, 2][: 2 + (top < 9)] for top in ub))):
        x, free = np.where(sides == 2, ub, 0), sides == 1
        x[free] = np.linalg.solve(M[free][:, free], -(M @ x + q)[free])
        expected += [x] * bool(np.abs(np.clip(M @ x + q, x - ub, x)).max() < 1e-9)
    rows, columns = 10 ** rng.uniform(-8, 8, (2, n))
    found = solve_all(LCP(rows[:, None] * M / columns, rows * q, 0, ub * columns))
    assert found.complete and len(found) == len(expected)
    for x in expected:
        assert np.abs(points(found) / columns - x).max(axis=1).min() < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_bimatrix_games_against_nashpy(seed):
    nashpy = pytest.importorskip("nashpy")
    A, B = np.random.default_rng(seed).random((2, 4, 5))
    found = solve_all(game(A, B))
    mixes = [np.r_[x[:4] / x[:4].sum(), x[4:] / x[4:].sum()] for x in points(found)]
    expected = [np.concatenate(pair) for pair in nashpy.Game(A, B).vertex_enumeration()]
    assert found.complete and len(mixes) == len(expected)
    assert all(np.abs(np.array(mixes) - mix).max(axis=1).min() < 1e-7 for mix in expected)


def test_a_coordination_game_has_an_equilibrium_for_each_support():
    assert len(solve_all(game(np.eye(4), np.eye(4)))) == 15


@pytest.mark.parametrize("values", [None, 2, 4])
def test_large_bimatrix_games_are_solved_even_if_degenerate(values):
    rng = np.random.default_rng(0)
    for _ in range(5):
        problem = game(
            *(rng.integers(0, values, (2, 50, 50)) if values else rng.random((2, 50, 50)))
        )
        result = solve(problem)
        assert result.success and np.abs(np.minimum(result.x, problem.fun(result.x))).max() < 1e-8


@pytest.mark.parametrize(
    ("problem", "x0", "isolated"),
    [
        (LCP(np.ones((2, 2)), [-1, -1]), None, [False]),
        (LCP([[0, 0], [0, -1]], [0, 1]), None, [False, False]),
        (Equation(lambda x: [x @ x - 1]), [1, 2], [False]),
        (Equation(lambda x: (x @ x - 1) * (x - [3, 0])), [0.5, 0.2], [False, True]),
        (NCP(lambda x: np.full(2, x.sum() ** 3 - 1)), [1, 1], [False]),
    ],
)
def test_a_continuum_is_recognized_and_not_listed(problem, x0, isolated):
    found = solve_all(problem, x0)
    assert (
        [result.isolated for result in found] == isolated and found.continuum and not found.complete
    )


@pytest.mark.parametrize(
    ("fun", "roots"),
    [
        (lambda x: (x - 1) ** 2 * (x + 2), [-2, 1]),
        (lambda x: x**3 - 3 * x**2 + 3 * x - 1, [1]),
        (lambda x: x**2 * (x - 3), [0, 3]),
        (lambda x: (x - 1) * (x - 1.001), [1, 1.001]),
        (lambda x: x**2 + 1, []),
    ],
)
def test_multiple_and_close_roots(fun, roots):
    found = solve_all(Equation(fun), [0.3])
    assert points(found).ravel() == pytest.approx(roots, abs=1e-4) and not found.continuum


def test_limits():
    waves = Equation(np.sin)
    assert (
        len(found := solve_all(waves, [1], max_solutions=4)) == 4 and "solutions" in found.message
    )
    assert "time" in solve_all(waves, [1], time_limit=0).message
    assert not solve_all(game(np.eye(3), np.eye(3)), max_solutions=2).complete
    with pytest.raises(ValueError, match="max_solutions"):
        solve_all(waves, [1], max_solutions=0)


def test_proofs_of_one_solution_and_of_none():
    one, none = solve_all(library.torsion(10).problem), solve_all(LCP([[0]], [-1]))
    assert (len(one), one.complete, len(none), none.complete) == (1, True, 0, True)


def test_games_and_named_blocks():
    players = [Player(1, lambda x: -x[0] * (x[1] - 0.4), bounds=(0, 1))]
    players.append(Player(1, lambda x: -x[1] * (x[0] - 0.3), bounds=(0, 1)))
    assert points(solve_all(GNEP(players))) == pytest.approx(np.array([[0, 0], [0.3, 0.4], [1, 1]]))
    found = solve_all(MCP(lambda v: {"a": v["a"] ** 2 - 4}), {"a": 1})
    assert [result.x["a"] for result in found] == pytest.approx([-2, 2])


def test_an_indefinite_lcp_of_16_variables_is_enumerated_in_full():
    found = solve_all(LCP(np.random.default_rng(0).normal(size=(16, 16)), np.ones(16)))
    assert found.complete and len({tuple(result.x > 0) for result in found}) == len(found) == 42


@pytest.mark.parametrize(
    "system", [katsura(5, 16), cyclic(5, 10, 3), noon(4, 15), chebyshev(2, 7)], ids=lambda s: s.name
)
def test_known_counts_of_real_roots(system):
    found = solve_all(Equation(system.fun), np.ones(system.size))
    assert len(found) == system.count and not found.continuum


@pytest.mark.parametrize("seed", range(4))
def test_planted_roots_in_uneven_units(seed):
    system, roots = planes(seed, 3, decades=1.5)
    x = points(solve_all(Equation(system.fun), np.ones(3)))
    assert len(x) == 8 and all(np.isclose(x, root).all(axis=1).any() for root in roots)


def test_the_cyclic_system_of_four_variables_has_curves_of_roots():
    assert [result.isolated for result in solve_all(Equation(cyclic(4, 0, 0).fun), np.ones(4))] == [
        False
    ]


@pytest.mark.parametrize("bound", [3, 1e10, 1e100, np.inf])
def test_wide_bounds_lose_no_roots(bound):
    problem = Equation(lambda x: [x @ x - 4, x[0] * x[1] - 1], bounds=(-bound, bound))
    assert len(solve_all(problem, [0, 0])) == 4


def test_crowded_periodic_points_are_all_found_and_are_no_continuum():
    def sixth_iterate(x):
        return reduce(lambda y, _: 4 * y * (1 - y), range(6), x) - x

    angles = np.r_[np.arange(32) / 63, np.arange(1, 33) / 65]
    found = solve_all(Equation(sixth_iterate, bounds=(0, 1)), [0.3])
    assert points(found).ravel() == pytest.approx(np.sort(np.sin(np.pi * angles) ** 2))
    assert not found.continuum


@pytest.mark.parametrize("seed", [0, 3])
def test_a_linear_ncp_has_all_the_solutions_of_its_lcp(seed):
    A, B = np.random.default_rng(seed).uniform(1, 10, (2, 5, 5))
    M = np.block([[0 * A, -A], [-B.T, 0 * A]])
    found = solve_all(NCP(lambda z: M @ z + 1), np.full(10, 0.1))
    assert points(found) == pytest.approx(points(solve_all(LCP(M, np.ones(10)))))
    assert not found.complete


def test_a_complex_start_finds_the_roots_of_unity():
    roots = points(solve_all(Equation(lambda z: z**5 - 1), [1 + 1j])).ravel()
    assert np.sort(np.angle(roots)) == pytest.approx(np.arange(-2, 3) * 2 * np.pi / 5)


def test_there_is_a_root_between_any_two_poles_however_weak():
    poles, weights = np.array([1, 1.05, 1.5, 2.3, 4, 4.1]), np.array([300, 1, 200, 300, 198, 1])
    underwood = Equation(lambda t: [np.sum(poles * weights / (poles - t))], bounds=(0.5, 5))
    assert np.searchsorted(poles, points(solve_all(underwood, [2])).ravel()).tolist() == [
        1,
        2,
        3,
        4,
        5,
    ]


def test_a_game_whose_multipliers_are_not_unique_lists_each_equilibrium_once():
    def player(own):
        row = np.repeat(np.eye(2)[own], 2)
        other = slice(2, 4) if own == 0 else slice(0, 2)
        total = LinearConstraint([row], 1, 1)
        return Player(2, gradient=lambda x: -x[other], bounds=(0, 1), constraints=total)

    found = solve_all(GNEP([player(0), player(1)]), np.full(4, 0.5), restarts=10)
    assert points(found)[:, 0] == pytest.approx([0, 0.5, 1]) and not found.continuum


def test_a_function_that_only_fades_has_no_roots():
    assert list(solve_all(Equation(lambda x: np.exp(-x)), [0.0])) == []


def test_roots_outside_a_linear_constraint_cost_little():
    above = LinearConstraint([1, 1], 0.5, np.inf)
    calls = []
    problem = Equation(lambda v: calls.append(0) or v**3 - v, constraints=above)
    found = [each.x.round(6).tolist() for each in solve_all(problem, [0.2, 0.2])]
    assert sorted(found) == [[0, 1], [1, 0], [1, 1]] and len(calls) < 15_000
