import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, brentq

from cpsolve import MCP, NCP, VI, Equation, fsolve, root, solve, verify


def planted(seed, spread):
    """A regular system in random units, and its root."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    matrix, solution = 3 * np.eye(n) + rng.uniform(-0.4, 0.4, (n, n)), rng.uniform(0.5, 2, n)
    rows, units = 10 ** rng.uniform(-spread, 0, n), 10 ** rng.uniform(-spread, spread, n)

    def fun(x):
        return rows * (matrix @ (x / units - solution) + np.sin(x / units - solution))

    return Equation(fun), units * solution, rng


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([0, 12]))
def test_the_verdict_goes_by_the_distance_in_any_units(seed, spread):
    problem, solution, rng = planted(seed, spread)
    signs = rng.choice([-1, 1], solution.size)
    assert verify(problem, solution * (1 + 1e-12 * signs), x0=2 * solution)
    far = verify(problem, solution * (1 + 1e-4 * signs), x0=2 * solution)
    assert not far and far.error == pytest.approx(1e-4, rel=0.1)


@pytest.mark.parametrize(
    ("fun", "x"),
    [
        (lambda x: 1e-9 * (np.sign(x - 1.3) + 0.5), 1.3),
        (lambda x: np.exp(-x), 30),
        (lambda x: np.exp(-x), 800),
        (lambda x: 1 / (1 + x**2), 1e9),
        (lambda x: x**2 + 1e-10, 0),
    ],
)
def test_jumps_tails_and_near_misses_are_no_roots(fun, x):
    assert not verify(Equation(fun), [x], x0=[1]) and not root(fun, [1.0]).success


def test_a_wrong_jacobian_cannot_sway_it():
    problem = Equation(lambda x: 1e-12 * (x - 2), jac=lambda x: [[1e6]])
    assert not verify(problem, [1.0]) and not solve(problem, [1.0], "newton").success


def test_bounds_multipliers_and_bad_points():
    assert verify(NCP(lambda x: x + 1), [0]) and not verify(NCP(lambda x: x + 1), [-1])
    assert not verify(MCP(lambda x: x), [np.nan])
    capped = VI(lambda x: x - 1, constraints=LinearConstraint([[1, 1]], ub=1))
    assert verify(capped, [0.5, 0.5]) and not verify(capped, [0.6, 0.4])


@pytest.mark.parametrize("door", [root, lambda fun, x0: solve(Equation(fun), x0)])
def test_a_weak_acid_is_not_solved_at_its_start(door):
    def balance(c):
        h, oh, acid, base = c
        return [h * oh - 1e-14, h * base - 3e-10 * acid, acid + base - 1, h - oh - base]

    truth = brentq(lambda h: h - 1e-14 / h - 3e-10 / (3e-10 + h), 1e-9, 1, xtol=1e-20)
    result = door(balance, [1e-7, 1e-7, 1, 0])
    assert result.success and abs(result.x[0]) == pytest.approx(truth, rel=1e-3)


def test_faded_shares_find_their_way_back():
    cost = np.array([1, 1.4])

    def markup_gap(price):
        share = np.exp(3 - 2 * price) / (1 + np.exp(3 - 2 * price).sum())
        return share, 1 - 2 * (1 - share) * (price - cost)

    result = root(lambda price: np.prod(markup_gap(price), axis=0), 4 * cost)
    assert result.success and markup_gap(result.x)[1] == pytest.approx(0, abs=1e-6)


def test_loose_tolerances_of_scipy_are_honoured():
    assert root(
        lambda x: [x[0] + x[1] / 2 - 1, (x[1] - x[0]) ** 2], [0, 0], method="krylov"
    ).success
    draws = np.random.default_rng(1).normal(size=20_000)
    x, _, ier, _ = fsolve(
        lambda m: np.mean(m + draws > 0) - 0.7123456, 0.1, epsfcn=1e-3, xtol=1e-3, full_output=True
    )
    assert ier == 1 and x == pytest.approx(-np.quantile(draws, 1 - 0.7123456), rel=2e-3)


@pytest.mark.parametrize("unit", [1e-20, 1e-40, 1e-150])
def test_the_rounding_of_a_probe_does_not_make_zero_a_root(unit):
    assert not verify(Equation(lambda x: x - unit), [0.0])
    assert not verify(NCP(lambda x: x - unit), [0.0])
    assert root(lambda x: x - unit, [0.0]).x / unit == pytest.approx([1])
