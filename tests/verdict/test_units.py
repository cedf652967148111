"""Problems with one known solution, in any units, and problems with none."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from cpsolve import GNEP, LCP, NCP, VI, Equation, Player, root, solve

seeds = st.integers(0, 2**32)
decades = st.sampled_from([(0, 0), (-12, -9), (9, 12), (-12, 12)])


def planted(kind, seed, row_decades, column_decades):
    """A problem, its start, and its solution and units."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 7))
    rows, units = 10 ** rng.uniform(*row_decades, n), 10 ** rng.uniform(*column_decades, n)
    a = rng.normal(size=(n, n)) / n
    matrix = 2 * np.eye(n) + a - a.T + a @ a.T
    answer = rng.uniform(0.5, 2, n) * ((rng.random(n) < 0.6) | (kind == "equation"))

    def natural(y):
        curve = 0 if kind == "lcp" else np.sinh(y / 2) - np.sinh(answer / 2)
        return matrix @ (y - answer) + curve + (answer == 0)

    def fun(x):
        return rows * natural(x / units)

    def cost(x, k):
        y = x / units
        return (
            rows[k] * (matrix[k] @ (y - answer) + (answer[k] == 0) - matrix[k, k] * y[k] / 2) * y[k]
        )

    if kind == "lcp":
        problem = LCP(rows[:, None] * matrix / units, fun(0 * units))
    elif kind == "vi":
        # The constraint binds, with a multiplier of 1 in natural units.
        budget = LinearConstraint(
            rows[0] / units, ub=rows[0] * answer.sum() + rows[0] * (not answer.any())
        )
        problem = VI(
            lambda x: rows[-1] * (natural(x / units) - answer.any()) / units,
            bounds=(0, np.inf),
            constraints=budget,
        )
    elif kind == "game":
        problem = GNEP([Player(1, lambda x, k=k: cost(x, k), bounds=(0, np.inf)) for k in range(n)])
    else:
        problem = {"equation": Equation, "ncp": NCP}[kind](fun)
    return problem, units * rng.uniform(0.2, 3, n), answer, units


@pytest.mark.parametrize("kind", ["equation", "ncp", "lcp", "vi", "game"])
@settings(max_examples=40)
@given(seeds, decades, decades)
def test_auto_finds_the_solution_in_any_units(kind, seed, rows, columns):
    problem, x0, answer, units = planted(kind, seed, rows, columns)
    result = solve(problem, x0)
    assert result.success and result.x / units == pytest.approx(answer, abs=1e-5)


@pytest.mark.parametrize("method", ["path", "lp-newton", "piecewise-lm", "gauss-newton", "hybrid"])
@settings(max_examples=15)
@example(133, (-12, -9), (-12, -9))
@given(seeds, decades, decades)
def test_no_named_method_claims_a_wrong_point(method, seed, rows, columns):
    problem, x0, answer, units = planted("ncp", seed, rows, columns)
    result = solve(problem, x0, method, options={"maxiter": 60})
    assert result.success or (rows, columns) != ((0, 0), (0, 0)) or method == "gauss-newton"
    assert not result.success or result.x / units == pytest.approx(answer, abs=1e-5)


@pytest.mark.parametrize("kind", [Equation, NCP])
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: -np.exp(-x),
        lambda x: -(x**2) - 1e-10,
        lambda x: -1e-12 * (1 + x**2),
        lambda x: 1 / (1 + np.exp(-x)) - 1,
    ],
)
def test_what_fades_or_just_misses_is_no_root(kind, fun):
    assert not solve(kind(fun), [1.0], options={"effort": 0.1}).success


@pytest.mark.parametrize(
    ("fun", "x0", "expected"),
    [
        (lambda v: 1.6e-19 * (v - 3), [0], [3]),
        (lambda c: [c[0] * c[1] - 1e-14, c[0] - c[1]], [1e-2, 1e-2], [1e-7, 1e-7]),
        (lambda x: (x - 2) ** 2, [5], [2]),
        (lambda x: x**3, [1], [0]),
        (lambda x: np.float32(x) ** 2 - np.float32(2), [1], [2**0.5]),
        (lambda x: [math.log(x[0]) + 3], [5], [math.exp(-3)]),
        (lambda x: [math.exp(x[0]) - 1e6], [0], [math.log(1e6)]),
        (lambda x: [float(x[0] - 1) ** 0.5 - 0.1], [9], [1.01]),
    ],
)
def test_roots_as_people_write_them(fun, x0, expected):
    result = root(fun, x0, bounds=(0, np.inf))
    assert result.success and result.x == pytest.approx(expected, rel=1e-6, abs=1e-14)


def test_the_bare_residual_is_an_option():
    result = solve(Equation(lambda x: np.exp(-x)), [0], options={"verdict": "residual"})
    assert result.success and 18 < result.x[0] < 25


def test_bounds_as_one_pair_for_each_variable():
    assert root(
        lambda x: x**2 - 4, [1, 1, 1], bounds=[(0, None), (None, 0), (1, 3)]
    ).x == pytest.approx([2, -2, 2])
    with pytest.warns(UserWarning, match="both ways"):
        assert list(Equation(abs, bounds=[(0, 1), (2, 3)]).lb) == [0, 1]


def test_masked_values_and_later_changes_do_not_pass_for_data():
    problem = LCP(M := np.eye(1), q := -np.ones(1))
    M[:], q[:] = 5, 5
    assert solve(problem).x == [1]
    assert root(lambda x: np.ma.log(x) + 3, [5.0]).x == pytest.approx([math.exp(-3)])


@pytest.mark.parametrize("method", ["piecewise-lm", "lp-newton", "dogleg"])
@pytest.mark.parametrize("fun", [lambda x: 1e200 * (x - 2), lambda x: -np.exp(-30 * x**2)])
def test_numbers_at_the_ends_of_the_range_are_a_status(method, fun):
    result = solve(NCP(fun), [1.0], method)
    assert result.success == (result.x == pytest.approx([2]) and fun(np.array(2.0)) == 0)


@pytest.mark.parametrize(
    ("fun", "expected"),
    [(lambda x: (x - 1) * np.exp(-(x**2)), 1), (lambda x: (x + 5) / (1 + x**2), -5)],
)
def test_a_root_is_found_although_the_start_leads_down_a_tail(fun, expected):
    assert root(fun, 3).x == pytest.approx([expected])


def test_a_variable_just_off_its_bound_is_put_on_it_however_small_its_row_is():
    problem = LCP([[0, 1], [0, 1]], [-1 + 1e-5, -1])
    result = solve(problem, [1e-13, 1], options={"maxiter": 0, "accept_rounding": False})
    assert result.success and list(result.x) == [0, 1]
