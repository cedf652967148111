"""Without derivatives, `sensitivity` is right in any units and from any origin, for every class."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import NonlinearConstraint, OptimizeResult

from cpsolve import GNEP, VI, Equation, Player, sensitivity, solve

PLACES = pytest.mark.parametrize(
    ("unit", "origin"), [(1, 0), (1e-7, 0), (1e6, 0), (1, 2_460_000), (300, 1.7e9)]
)


def known_solution(x, **more):
    """A solve has its own errors, which are not at stake here."""
    return OptimizeResult(x=x, success=True, residual=np.inf, **more)


def test_a_tiny_solution():
    problem = Equation(lambda x: np.exp(x) - 1 - 1e-8)
    assert sensitivity(problem, solve(problem, [1.0]), [-1]) == approx([1], rel=1e-6)


def test_a_julian_date():
    problem = Equation(lambda t: np.sin(t - 2_460_000) - 0.5)
    assert sensitivity(problem, solve(problem, [2_460_000.0]), [-1]) == approx([2 / 3**0.5])


@PLACES
@pytest.mark.parametrize("size", [30, 3001], ids=["given", "found"])
def test_with_a_pattern(unit, origin, size):
    band = sp.diags_array([-1.0, 4, 0.5], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    s, slopes = np.random.default_rng(0).uniform(-1, 1, (2, size))
    s[::3] = 0
    problem = Equation(
        lambda x: band @ (np.exp((x - origin) / unit) - np.exp(s)),
        jac_sparsity=band if size == 30 else None,
    )
    found = sensitivity(problem, known_solution(origin + unit * s), -band @ (np.exp(s) * slopes))
    assert np.allclose(found / unit, slopes, atol=1e-5)


@PLACES
@pytest.mark.parametrize("given", [False, True], ids=["no gradient", "gradient"])
def test_a_vi_on_a_curved_set(unit, origin, given):
    """The point of ``exp(s0) + exp(s1) <= 2`` nearest to (3, 3) - p is 0. Its multiplier is 3."""

    def terms(x):
        return np.exp((x - origin) / unit)

    gradient = {"jac": lambda x: terms(x) / unit} if given else {}
    curve = NonlinearConstraint(lambda x: terms(x).sum(), -np.inf, 2, **gradient)
    problem = VI(lambda x: ((x - origin) / unit - 3) / unit, constraints=curve)
    result = known_solution(np.full(2, float(origin)), multipliers=[3.0])
    found = sensitivity(problem, result, np.eye(2) / unit) / unit
    assert found == approx(np.array([[-1, 1], [1, -1]]) / 8, abs=1e-5)


@PLACES
@pytest.mark.parametrize("given", ["objective", "gradient"])
def test_a_game(unit, origin, given):
    rivalry = [0.3, -0.6]

    def player(k):
        def objective(x):
            s = (x - origin) / unit
            return np.exp(s[k]) - s[k] + rivalry[k] * s[k] * np.sin(s[1 - k])

        def gradient(x):
            s = (x - origin) / unit
            return (np.exp(s[k]) - 1 + rivalry[k] * np.sin(s[1 - k])) / unit

        return Player(1, objective) if given == "objective" else Player(1, gradient=gradient)

    problem, result = GNEP([player(0), player(1)]), known_solution(np.full(2, float(origin)))
    found = sensitivity(problem, result, np.eye(2) / unit) / unit
    assert found == approx(-np.linalg.inv([[1, 0.3], [-0.6, 1]]), abs=1e-4)
