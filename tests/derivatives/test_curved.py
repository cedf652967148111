"""Two derivatives from values alone, and from formulas."""

import numpy as np
import pytest

from cpsolve._derivatives.curved.by_differences import CurvedDifferences
from cpsolve._numerics.sets.box import Box


def cubics(seed):
    """Rows ``A x + (B x) * (C x) ** 2`` with sparse factors, and their exact derivatives."""
    rng = np.random.default_rng(seed)
    shape = 3, *rng.integers(2, 12, 2)
    A, B, C = rng.normal(size=shape) * (rng.random(shape) < 0.3)

    def jacobian(x):
        return A + (C @ x)[:, None] ** 2 * B + (2 * (B @ x) * (C @ x))[:, None] * C

    def hessian(x, weights):
        mixed = B.T * (2 * weights * (C @ x)) @ C
        return mixed + mixed.T + C.T * (2 * weights * (B @ x)) @ C

    return lambda x: A @ x + (B @ x) * (C @ x) ** 2, jacobian, hessian, A.shape


def unbounded(size):
    return Box(np.full(size, -np.inf), np.full(size, np.inf))


@pytest.mark.seeds(20)
def test_differences_from_a_start_at_which_the_slopes_vanish(seed):
    value, jacobian, hessian, (height, size) = cubics(seed)
    smooth = CurvedDifferences(value, unbounded(size), np.zeros(size), lambda: None)
    smooth.jacobian(np.zeros(size))
    x, weights = np.linspace(0.5, 2, size), np.linspace(-1, 1, height)
    assert smooth.jacobian(x).matrix().toarray() == pytest.approx(jacobian(x), abs=1e-6)
    found = smooth.hessian(x, weights).matrix().toarray()
    assert found == pytest.approx(hessian(x, weights), rel=1e-2, abs=1e-2)


def test_a_slope_that_appears_far_from_the_start_is_noticed():
    def value(x):
        return np.array([x[0] + max(x[1] - 5, 0) ** 3, x[1]])

    smooth = CurvedDifferences(value, unbounded(2), np.ones(2), lambda: None)
    smooth.jacobian(np.ones(2))
    found = smooth.jacobian(np.array([1.0, 7])).matrix().toarray()
    assert found == pytest.approx(np.array([[1, 12], [0, 1]]))


def test_no_call_leaves_the_bounds_and_a_chain_takes_few():
    box, calls = Box(np.zeros(200), np.ones(200)), []

    def value(x):
        calls.append(box.contains(x))
        return x[1:] * x[:-1]

    smooth = CurvedDifferences(value, box, box.ub, lambda: None)
    smooth.jacobian(box.ub)
    first = len(calls)
    assert smooth.hessian(box.lb, np.ones(199)).matrix().sum() == pytest.approx(2 * 199)
    assert all(calls) and len(calls) - first <= 8


@pytest.mark.seeds(10)
def test_the_hessian_of_formulas_with_a_variable_that_meets_all_others(seed):
    pyo = pytest.importorskip("pyomo.environ")
    from cpsolve.pyomo import translate

    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(30))
    x, places = list(m.x.values()), rng.integers(30, size=(12, 3))
    others = sum(pyo.exp(x[i] - x[j]) + x[j] / (2 + x[k] ** 2) for i, j, k in places)
    m.goal = pyo.Objective(expr=x[0] * sum(x) + others)
    smooth, at = translate(m).problem._program.function, rng.uniform(-1, 1, 30)

    def gradient(at):
        return smooth.jacobian(at).matrix().toarray()[0]

    expected = [(gradient(at + e) - gradient(at - e)) / 2e-5 for e in 1e-5 * np.eye(30)]
    found = smooth.hessian(at, np.ones(1)).matrix().toarray()
    assert found == pytest.approx(np.array(expected), abs=1e-4)
