import numpy as np
import pytest
import scipy.sparse as sp
from bellman import planted, policy_iteration, two_controls

from cpsolve import GCP, Solver, check_jacobian, diagnose, sensitivity, solve, solve_all, verify

METHODS = ["auto", "lp-newton", "piecewise-lm"]


def violation(parts):
    c, d, a, b = parts
    return np.abs(np.r_[np.minimum(c, d), a, np.minimum(b, 0)]).max()


def bellman(states, seed=0, **settings):
    (run, mend), (profit, rest) = matrices, rewards = two_controls(states, seed)
    settings = settings or {"jac": lambda v: (run, mend)}
    problem = GCP(lambda v: (run @ v - profit, mend @ v - rest), **settings)
    return problem, policy_iteration(matrices, rewards)


def on_a_circle(v, radius=2.0):
    """The only solution is (1, sqrt(radius**2 - 1)), for a radius below sqrt(5)."""
    return [v[0] - 1], [2 - v[1]], [v @ v - radius**2], [v[1]]


@pytest.mark.parametrize("method", [*METHODS, "path", "interior-point"])
@pytest.mark.parametrize("seed", range(3))
def test_a_bellman_equation_agrees_with_policy_iteration(method, seed):
    problem, value = bellman(40, seed)
    result = solve(problem, np.zeros(40), method)
    assert result.success and result.x == pytest.approx(value, abs=1e-6)


def test_a_large_one_stays_sparse():
    problem, value = bellman(30_000)
    assert solve(problem, np.zeros(30_000)).x == pytest.approx(value, abs=1e-6)


def test_a_pattern_keeps_differences_cheap():
    problem, value = bellman(500, jac_sparsity=tuple(two_controls(500)[0]))
    result = solve(problem, np.zeros(500))
    assert result.x == pytest.approx(value, abs=1e-6) and result.nfev < 500


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("counts", [(3, 3, 0, 0), (6, 4, 2, 3), (10, 3, 2, 2), (5, 6, 2, 1)])
def test_generated_systems_are_solved_from_nearby(method, counts):
    for seed in range(4):
        fun, jac, x = planted(rng := np.random.default_rng(seed), *counts)
        result = solve(GCP(fun, jac=jac), x + 0.02 * rng.normal(size=x.size), method)
        assert result.success and violation(fun(result.x)) <= 1e-8


@pytest.mark.parametrize("jac", [None, "3-point", "cs", "numpy", "jax"])
def test_every_source_of_derivatives(jac):
    if jac == "jax":
        pytest.importorskip("jax")
    result = solve(GCP(on_a_circle, jac=jac), [1.5, 1.0])
    assert result.x == pytest.approx([1, 3**0.5])
    assert np.concatenate(result.fun) == pytest.approx([0, 2 - 3**0.5, 0, 3**0.5], abs=1e-7)


def test_named_sides_are_paired_by_key():
    def fun(v):
        return {"p": v["p"] - [1, 2], "q": v["q"] - 5}, {"q": v["q"] + 1, "p": 2 * v["p"] - 3}

    result = solve(GCP(fun), {"p": np.zeros(2), "q": 0.0})
    assert result.x["p"] == pytest.approx([1.5, 2]) and result.x["q"] == pytest.approx(5)
    assert result.fun[1]["q"] == pytest.approx(6)


@pytest.mark.parametrize(
    ("point", "holds"),
    [([1, 3**0.5], True), ([1, -(3**0.5)], False), ([2, 0], False), ([0, 2], False)],
)
def test_the_verdict_checks_every_kind_of_condition(point, holds):
    assert bool(verify(GCP(on_a_circle), point)) is holds


def test_an_inequality_that_cannot_hold_is_a_failure():
    problem = GCP(lambda v: (v - 1, v, None, -1 - v))
    assert not any(solve(problem, [3.0], method).success for method in [*METHODS, "path"])


def test_an_inequality_that_holds_is_no_zero_row():
    assert diagnose(GCP(on_a_circle), [1.5, 1.0]).zero_rows == []


def test_the_analyses():
    problem = GCP(on_a_circle, args=(2.0,))
    result = solve(problem, [1.5, 1.0])
    assert np.ravel(sensitivity(problem, result)) == pytest.approx([0, 2 / 3**0.5], abs=1e-6)
    assert Solver(problem).solve(result, args=(2.1,)).x == pytest.approx([1, 3.41**0.5])
    found = solve_all(GCP(lambda v: (v - 1, 4 - v * v)), [0.0])
    assert [each.x[0] for each in found] == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("fun", "jac", "words"),
    [
        (lambda v: v, None, "must be a tuple"),
        (lambda v: (v, v, v), None, "must be a tuple"),
        (lambda v: (v, v[:1]), None, "must have shape"),
        (lambda v: (v, None), None, "both c and d"),
        (lambda v: ([], []), None, "empty"),
        (lambda v: (v - 3, v), lambda v: np.eye(2), "must be a tuple"),
        (lambda v: (v - 3, v), lambda v: (np.eye(2), sp.eye_array(3)), "part d"),
    ],
)
def test_bad_input_is_named(fun, jac, words):
    with pytest.raises((TypeError, ValueError), match=words):
        solve(GCP(fun, jac=jac), [1.0, 2.0])


@pytest.mark.parametrize("unit", [1e-9, 1e-14])
@pytest.mark.parametrize("order", [1, -1])
def test_each_side_is_weighed_in_its_own_units(unit, order):
    problem = GCP(lambda v: (unit * (v - 3), v - 2)[::order])
    assert not verify(problem, [2.0]) and verify(problem, [3.0])
    assert f"{'cd'[order < 0]}[0] is -" in verify(problem, [2.0]).message
    assert solve(problem, [0.0]).x == pytest.approx([3])
    for method in METHODS:
        result = solve(problem, [0.0], method)
        assert result.success == (result.x == pytest.approx([3]))


@pytest.mark.parametrize("units", [(1e-12, 1), (1, 1e-12), (1e9, 1e-3)])
def test_a_bellman_equation_whose_sides_have_other_units(units):
    (run, mend), (profit, rest) = matrices, rewards = two_controls(50)
    problem = GCP(lambda v: (units[0] * (run @ v - profit), units[1] * (mend @ v - rest)))
    result = solve(problem, np.zeros(50))
    assert result.success and result.x == pytest.approx(policy_iteration(matrices, rewards))


def test_a_pattern_may_come_in_blocks():
    pattern = {"p": {"u": sp.eye_array(300)}}
    problem = GCP(lambda v: ({"p": v["u"] - 2}, {"p": v["u"]}), jac_sparsity=(pattern, pattern))
    result = solve(problem, {"u": np.zeros(300)})
    assert result.x["u"] == pytest.approx(np.full(300, 2)) and result.nfev < 30


def test_a_wrong_jacobian_is_traced_to_its_part():
    problem = GCP(lambda v: (v - 1, v**3 - 8), jac=lambda v: ([[1.0]], [[99.0]]))
    assert "(d[0]): 99, but about 27" in str(check_jacobian(problem, [3.0]))


@pytest.mark.parametrize("method", ["hybrid", "newton", "path", "gauss-newton"])
def test_methods_for_square_systems_take_an_inequality(method):
    result = solve(GCP(lambda v: (v - 1, v**3 - 8, None, 10 - v)), [3.0], method)
    assert result.success and result.x == pytest.approx([2])


def test_they_refuse_too_few_conditions():
    with pytest.raises(ValueError, match="as many pairs and equations as variables"):
        solve(GCP(lambda v: (v[:1], v[1:])), [1.0, 1.0], "path")


def test_an_infinite_side_is_explained():
    result = solve(GCP(lambda v: (v - 1, v + np.inf)), [0.0])
    assert not result.success and "a large number in place of inf" in result.message
