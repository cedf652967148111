"""``jac="numpy"`` at each door, and what it costs in entries and memory."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import LinearConstraint, NonlinearConstraint

import cpsolve
from cpsolve import GNEP, MCP, VI, Equation, Player, Solver, root, solve
from cpsolve._derivatives.recording.recorder import Recorder
from cpsolve._numerics.sets.box import Box


def recorder_of(function, size):
    return Recorder(function, Box(np.full(size, -np.inf), np.full(size, np.inf)), "fun")


def stencil(x):
    return 3 * x + x**3 - np.roll(x, 1) - np.roll(x, -1) - np.cos(np.arange(x.size))


def with_mean(x):
    return stencil(x) + np.cosh(x).mean()  # whose slopes are zero at the start


def with_fft(x):
    return stencil(x) + np.fft.irfft(np.fft.rfft(np.tanh(x)) / np.arange(2, x.size // 2 + 3))


def with_running_sum(x):
    return stencil(x) + np.cumsum(x) / x.size


@pytest.mark.parametrize("function", [stencil, with_mean, with_fft, with_running_sum])
def test_a_large_solve_takes_few_calls_and_no_dense_matrix(function):
    tracemalloc.start()
    result = root(function, np.zeros(10_000), jac="numpy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and result.nfev < 40 and peak < 2e8  # a dense one has 8e8 bytes


def test_the_sparse_part_leaves_out_what_all_rows_share():
    x = np.linspace(0, 1, 5000)
    recorder = recorder_of(with_mean, x.size)
    assert recorder.jacobian(x) is None
    part = recorder.products(x, with_mean(x)).sparse_part()
    assert abs(part - recorder_of(stencil, x.size).jacobian(x)).max() == 0


def test_a_dense_row_is_one_row_of_a_sparse_matrix():
    matrix = recorder_of(lambda x: np.append(x[1:], sum(x**2)), 5000).jacobian(np.ones(5000))
    assert matrix.nnz == 2 * 5000 - 1 and matrix[[-1]].sum() == 2 * 5000


def test_an_entry_that_has_been_seen_stays_in_the_pattern():
    recorder = recorder_of(lambda x: x + np.maximum(np.roll(x, 1), 0), 200)
    first, second = recorder.jacobian(np.ones(200)), recorder.jacobian(np.arange(200.0) - 9.5)
    assert (first.indices == second.indices).all() and second.sum() == 390


@pytest.mark.parametrize("method", [m for m in cpsolve.available("method") if m != "quick-newton"])
def test_every_method_takes_it(method):
    problem = MCP(lambda x: x + x**3 / 9 + x[::-1] / 4 - [1, -2], 0, jac="numpy")
    assert solve(problem, [1, 1], method).x == approx([0.9149, 0], abs=1e-4)


def test_a_solver_and_complex_unknowns_take_it():
    solver = Solver(Equation(lambda x, load: x**3 - load, jac="numpy", args=(1.0,)))
    solver.solve([2.0])
    assert solver.solve(args=(8.0,)).x == approx(2)
    assert root(lambda z: z * abs(z) - 4j, [1 + 1j], jac="numpy").x == approx(2j)


def test_a_variational_inequality_gets_the_derivatives_of_its_constraint():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    result = solve(VI(lambda x: x - [3, 4], constraints=disc, jac="numpy"), [0, 0])
    assert result.x == approx([0.6, 0.8], abs=1e-10) and result.multipliers == approx(2)


@pytest.mark.parametrize("firms", [2, 160])
def test_a_game_gets_its_gradients_and_hessians(firms):
    def firm(i):
        return Player(1, lambda q: q[i] * (1 - 100 / q.sum()), bounds=(1e-6, None))

    game = GNEP(
        map(firm, range(firms)), LinearConstraint(sp.eye_array(1, firms), ub=99), jac="numpy"
    )
    result = solve(game, np.ones(firms))
    assert result.success and result.x == approx(100 * (firms - 1) / firms**2, rel=1e-8)
    assert firms > 2 or cpsolve.check_equilibrium(game, result)


def test_a_solve_by_differences_that_fails_or_is_slow_suggests_it():
    def dense(x):
        return np.tanh(np.sin(np.outer(np.arange(140), np.arange(140)) ** 2) @ x) + 0.1 * x**3 - 1

    assert 'jac="numpy"' in root(lambda x: x**2 + 1, [1]).message
    assert 'jac="numpy"' in solve(Equation(dense), np.zeros(140), options={"maxfev": 3000}).message
    assert "numpy" not in root(lambda x: x**2 + 1, [1], jac="numpy").message
    assert "numpy" not in root(lambda x: x**2 - 1, [3]).message


@pytest.mark.parametrize("start", [[1, 0, 0], [0, 0, 0], [1 / 3] * 3])
def test_a_guard_on_a_bound_does_not_hide_the_slope_of_an_objective(start):
    def objective(x):
        return x @ [1, 2, 3] + np.where(x > 0, x * np.log(x), 0).sum()

    player = Player(3, objective, bounds=(0, None), constraints=LinearConstraint(np.ones(3), 1, 1))
    weights = np.exp([-1, -2, -3])
    assert solve(GNEP([player], jac="numpy"), start).x == approx(weights / weights.sum())


@pytest.mark.parametrize(
    ("objective", "start", "best"),
    [
        (lambda x: x - np.where(x > 0, np.sqrt(x), 0), 0, 0.25),
        (lambda x: max(0, x[0]) * (x[0] - 9), 0, 4.5),
        (lambda x: np.minimum(x, 7) * (x - 3), 7, 1.5),
    ],
)
def test_neither_does_a_kink_there(objective, start, best):
    game = GNEP([Player(1, objective, bounds=(0, 7))], jac="numpy")
    assert solve(game, [start]).x == approx(best)


def test_an_objective_that_loses_its_slope_only_later_is_refused_then():
    def objective(x):
        low, high = 0.0, 9.0
        for _ in range(60):
            low, high = (
                ((low + high) / 2, high) if (low + high) / 2 < x[0] - 1 else (low, (low + high) / 2)
            )
        return (x[0] - 3) ** 2 + 3 * low

    with pytest.raises(TypeError, match="bisect"):
        solve(GNEP([Player(1, objective)], jac="numpy"), [0])


@pytest.mark.parametrize(
    "hidden", [lambda x: np.sign(x) * abs(x), lambda x: np.where(x == 0, 0, x)]
)
def test_a_special_case_at_the_start_is_no_stationary_point(hidden):
    assert solve(GNEP([Player(1, lambda x: x**2 - hidden(x))], jac="numpy")).x == approx(0.5)


def test_a_contest_that_nobody_has_entered_is_no_equilibrium():
    def rival(i):
        return Player(1, lambda x: x[i] - (x[i] / x.sum() if x.sum() else 0.5), bounds=(0, None))

    assert solve(GNEP([rival(0), rival(1)], jac="numpy")).x == approx(0.25)


def test_a_sensitivity_with_a_mean_in_every_row_is_taken_by_products():
    def heat(u, source):
        return np.diff(u, 2, prepend=0, append=0) * 5001**2 + source + u.mean()

    problem, place = Equation(heat, jac="numpy", args=(1.0,)), np.arange(1, 5001) / 5001
    result, shape = solve(problem, np.zeros(5000)), place * (1 - place) / 2
    slopes = shape / (1 - shape.mean())
    assert cpsolve.sensitivity(problem, result) == approx(slopes)
    assert cpsolve.sensitivity(problem, result, adjoint=place) == approx(place @ slopes)


def test_nor_is_one_among_thousands_of_variables():
    game = GNEP([Player(4000, lambda x: x @ x / 2 - x[x != 0].sum())], jac="numpy")
    assert solve(game, np.arange(4000.0)).x == approx(1)
