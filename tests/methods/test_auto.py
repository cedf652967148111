import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from cpsolve import LCP, MCP, NCP, Equation, Status, library, solve

TIE = [[2.57023, -0.580137], [-0.580137, 2.59027]]
EMPTY_ROW = sp.csr_array([[1.0, 0], [0, 0]])
seeds = st.integers(0, 2**32)


@pytest.fixture(autouse=True)
def no_warnings():
    with warnings.catch_warnings(action="error"):
        yield


@pytest.mark.parametrize(
    ("problem", "x0", "solution", "accuracy"),
    [
        (LCP([1], [-9.8]), None, [9.8], 0),
        (LCP([1], [2]), None, [0], 0),
        (LCP(TIE, [-0.938699] * 2), None, [0.47081845, 0.46784243], 1e-8),
        (NCP(lambda x: [x[0] + 2, 2], jac=lambda x: EMPTY_ROW), [1, 1], [0, 0], 0),
        (Equation(lambda x: x - 3), [1e-9], [3], 1e-8),
        (MCP(lambda x: x, 1, 3), [2], [1], 0),
        (Equation(lambda x: (x - [1, 2]) ** 2), [2, 2], [1, 2], 1e-4),
        (NCP(lambda x: -np.sqrt(x)), [1], [0], 1e-15),
        (NCP(lambda x: -np.sqrt(x), jac=lambda x: -0.5 / np.sqrt(x)), [1], [0], 1e-15),
        (NCP(np.log), [0], [1], 1e-8),
        (NCP(lambda x: np.sqrt(x) - 1, jac=lambda x: 0.5 / np.sqrt(x)), [0], [1], 1e-7),
        (NCP(lambda x: x * np.log(x) + 1), [3], [0], 1e-8),
        (Equation(lambda x: 1e20 * x**2 - 1), [1e-9], [1e-10], 1e-17),
        (Equation(lambda x: np.exp(x) - 1), [1000], [0], 1e-8),
        (MCP(lambda x: x**3 - 8, -1e20, 1e20), [0], [2], 1e-8),
        (
            MCP(
                lambda x: [1, x[1] - 2 + np.sqrt(x[0])],
                0,
                [0, 9],
                jac=lambda x: [[0, 0], [0.5 / np.sqrt(x[0]), 1]],
            ),
            None,
            [0, 2],
            0,
        ),
        (Equation(np.log), [50], [1], 1e-8),
    ],
)
def test_inputs_on_which_other_solvers_failed(problem, x0, solution, accuracy):
    result = solve(problem, x0)
    assert result.success
    assert result.x == pytest.approx(solution, abs=accuracy)


def test_either_of_two_solutions_but_always_the_same():
    problem = NCP(lambda x: 2 - x)
    assert solve(problem, [1]).x == solve(problem, [1]).x
    assert min(abs(solve(problem, [1]).x - [0, 2])) <= 1e-8
    for jac in (None, lambda x: 2 * x - 2):
        assert min(abs(solve(Equation(lambda x: x * x - 2 * x, jac=jac), [1]).x - [0, 2])) <= 1e-8


def test_one_problem_in_ten_threads():
    matrix = [[0, 0, -1, -1], [0, 0, 1, -2], [1, -1, 2, -2], [1, 2, -2, 4]]
    with ThreadPoolExecutor(10) as pool:
        for result in pool.map(solve, [LCP(matrix, [2, 2, -2, -6], 0, 10)] * 10):
            assert result.x == pytest.approx([2.8, 0, 0.8, 1.2])


def test_a_start_near_a_tiny_root_gets_no_worse():
    result = solve(Equation(lambda x: (x - 1e-12) ** 2, bounds=(0, np.inf)), [1.1e-12])
    assert abs(result.x[0] - 1e-12) <= 1.0001e-13


@pytest.mark.parametrize(
    ("problem", "x0", "best"),
    [
        (Equation(lambda x: x, bounds=(1, 3)), [2], [1]),
        (
            Equation(lambda x: 5 * x[1] ** 2 + 2 * x[0] ** 3 - 2, bounds=([0.4, 0.2], [0.7, 0.4])),
            [1, 1],
            [0.7, 0.4],
        ),
    ],
)
def test_no_root_within_the_bounds(problem, x0, best):
    result = solve(problem, x0)
    assert result.status == Status.STATIONARY_POINT
    assert result.x == pytest.approx(best)


def test_a_hopeless_problem_fails_after_little_work():
    def fun(z):
        return [z[1] - 0.5 - z[2], -z[0] - 0.5 - z[3], z[0] - 1, z[1] - 1]

    result = solve(MCP(fun, [-np.inf, -np.inf, 0, 0]))
    assert not result.success and result.status != Status.INFEASIBLE
    assert result.nit < 600


@pytest.mark.parametrize("name", library.names("classic"))
def test_the_classic_problems_without_leaving_the_bounds(name, natural_residual):
    entry = library.get(name)
    given = entry.problem

    def fun(x):
        assert (given.lb <= x).all() and (x <= given.ub).all()
        return given.fun(x)

    problem = given if isinstance(given, LCP) else MCP(fun, given.lb, given.ub, jac=given.jac)
    for start in entry.starts:
        result = solve(problem, start, tol=1e-8)
        assert result.success
        assert natural_residual(given.fun, given.lb, given.ub, result.x) <= 1e-8


@pytest.mark.parametrize("name", library.names("games"))
def test_the_games(name):
    entry = library.get(name)
    assert all(solve(entry.problem, start).success for start in entry.starts[:2])


@given(seeds, st.booleans(), st.booleans(), st.sampled_from([0, 3]))
def test_planted_solutions_in_degenerate_singular_and_badly_scaled_problems(
    seed, singular, bent, spread
):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 15)
    a, b = rng.normal(size=(2, n, n // 2 if singular else n))
    matrix = a @ a.T + (0 if singular else b - b.T)
    lb, ub = rng.choice([0, -1, -np.inf], n), rng.choice([0, 1, np.inf], n)
    point = rng.integers(-2, 3, n) / 2
    x = np.clip(point, lb, ub)
    rows, columns = 10 ** rng.uniform(-spread, spread, (2, n))

    def fun(y):
        assert (lb / columns <= y).all() and (y <= ub / columns).all()
        move = columns * y - x
        return rows * (x - point + matrix @ move + bent * move**3)

    def jac(y):
        return rows[:, None] * (matrix + np.diag(3 * bent * (columns * y - x) ** 2)) * columns

    result = solve(MCP(fun, lb / columns, ub / columns, jac=jac), 5 * rng.normal(size=n) / columns)
    assert result.success
    assert (
        np.abs(np.clip(fun(result.x), result.x - ub / columns, result.x - lb / columns)).max()
        <= 1e-8
    )


@given(seeds, st.sampled_from(["affine", "opaque", "equation"]))
def test_problems_with_no_solution_never_succeed(seed, form):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 6)
    matrix, q = rng.integers(-3, 4, (n, n)).astype(float), rng.integers(-3, 4, n).astype(float)
    matrix[0], q[0] = -matrix[1:].sum(axis=0) - rng.integers(0, 2, n), -q[1:].sum() - 1
    problem = {
        "affine": LCP(matrix, q),
        "opaque": NCP(lambda x: matrix @ x + q, jac=lambda x: matrix),
        "equation": Equation(lambda x: (matrix @ x + q) ** 2 + 1e-3, jac="cs"),
    }[form]
    result = solve(problem, rng.random(n), options={"maxiter": 150})
    assert not result.success and np.isfinite(result.x).all()
    assert (result.status == Status.INFEASIBLE) == (form == "affine")


def test_a_shuffled_grid_is_solved_by_sweeps_and_a_warm_start_reuses_their_order():
    grid, order = library.obstacle(60).problem, np.random.default_rng(0).permutation(3600)
    shuffled = [grid.M[order][:, order], grid.q[order], grid.lb[order], grid.ub[order]]
    result = solve(LCP(*shuffled), tol=1e-12)
    assert [attempt.method for attempt in result.attempts] == ["relaxation"]
    assert result.x == pytest.approx(solve(grid, tol=1e-12).x[order], abs=1e-8)
    warm = solve(LCP(shuffled[0], 1.01 * shuffled[1], *shuffled[2:]), result)
    assert (
        warm.success
        and warm.warm_start.hints["sweep order"] is result.warm_start.hints["sweep order"]
    )


def test_a_sweep_of_grids_stays_right_when_its_steps_are_recycled():
    grid, result = library.bearing(30).problem, None
    for load in (1, 1.01, 1.02, -1, 1.03, 0):
        problem = LCP(grid.M, load * grid.q)
        result = solve(problem, result, tol=1e-12)
        assert result.x == pytest.approx(solve(problem, method="path").x, abs=1e-8)


@pytest.mark.parametrize("rank", [200, 120])
def test_dense_lcps_are_solved_by_block_pivots(rank):
    rng = np.random.default_rng(0)
    a, point = rng.normal(size=(200, rank)), rng.normal(size=200)
    result = solve(LCP(a @ a.T, np.maximum(-point, 0) - a @ a.T @ np.maximum(point, 0)))
    assert result.success and result.attempts[0].method == "block-pivot"


@pytest.mark.parametrize("method", ["auto", "lp-newton", "piecewise-lm"])
def test_an_underdetermined_system_on_a_polyhedron(method):
    rows = LinearConstraint([[1, 1, 1], [1, -1, 0]], [2, 0.5], [2, np.inf])
    result = solve(
        Equation(lambda x: [x @ x - 2], bounds=(0, 2), constraints=rows), [0, 5, 0], method
    )
    assert result.success and result.x @ result.x == pytest.approx(2)
    assert result.x.sum() == pytest.approx(2) and result.x[0] - result.x[1] >= 0.5 - 1e-8


def test_restarts_solve_most_lcps_that_pivoting_cannot():
    """Bimatrix games and indefinite matrices, on which Lemke's path ends in a ray."""
    rng, zero, problems = np.random.default_rng(0), np.zeros((30, 30)), []
    for _ in range(10):
        losses = rng.uniform(1, 10, (2, 30, 30))
        problems.append(LCP(np.block([[zero, losses[0]], [losses[1], zero]]), -np.ones(60)))
        matrix, planted = rng.normal(size=(25, 25)), rng.uniform(-1, 1, 25)
        problems.append(LCP(matrix, np.maximum(-planted, 0) - matrix @ np.maximum(planted, 0)))
    assert sum(solve(problem, method="lemke").success for problem in problems) <= 5
    assert sum(solve(problem).success for problem in problems) >= 18
