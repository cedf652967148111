"""Loops that only forward mode goes through, and JAX's strict modes."""

from collections import defaultdict

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import cpsolve
from cpsolve import GNEP, NCP, VI, Equation, Player

jax = pytest.importorskip("jax")
jnp, solve = jax.numpy, pytest.importorskip("cpsolve.jax").solve


def cubed(value):
    state = 1, value
    return jax.lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, s[1] * value), state)[1]


def looped(a):
    """Both x and a pass through a loop, and the solution is a[0] * a[1] ** (1 / 3)."""
    return solve(lambda x, a: cubed(x) - cubed(a[0]) * a[1], 1.0, args=(a,)).x


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_slopes_through_a_while_loop(derivative):
    slopes = jax.jit(jax.vmap(derivative(looped)))(jnp.array([[3.0, 8.0], [2.0, 27.0]]))
    assert np.asarray(slopes) == pytest.approx(np.array([[2, 3 / 12], [3, 2 / 27]]), rel=1e-5)


def test_curvature_through_a_while_loop():
    found = jax.jit(jax.hessian(looped))(jnp.array([3.0, 8.0]))
    assert np.asarray(found) == pytest.approx(np.array([[0, 1 / 12], [1 / 12, -1 / 48]]), abs=1e-6)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_game_with_while_loops(compiled):
    leader = Player(1, lambda x: cubed(x[0]) / 3 - 9 * x[0], bounds=(0, None))
    follower = Player(1, lambda x: (x[1] - x[0]) ** 2)
    limit = NonlinearConstraint(lambda x: cubed(x[0]), -np.inf, 8)
    game = GNEP([leader, follower], limit, variational=True, jac="jax")
    result = cpsolve.solve(game.compile() if compiled else game, [1, 1])
    assert result.x == pytest.approx([2, 2])


def test_a_parameter_that_is_not_varied_may_have_an_infinite_slope():
    def root(a, b):
        return solve(lambda x, a, b: x - a * (1 + jnp.sqrt(b)), 0.0, args=(a, b)).x

    assert jax.jit(jax.jacfwd(root))(2.0, 0.0) == pytest.approx(1)


def test_args_keep_their_order_and_their_kind():
    series = pytest.importorskip("pandas").Series([1.0, 3.0, 8.0])
    weights = defaultdict(lambda: 5.0, z=2.0, a=3.0)

    def fun(x, weights, series):
        first, second = list(weights.values())[:2]
        return x - first / second * weights.default_factory() * series.std()

    assert solve(fun, 0.0, args=(weights, series)).x == pytest.approx(10 / 3 * series.std())


@pytest.fixture
def strict():
    with (
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
        jax.checking_leaks(),
    ):
        yield


def chain(x):
    return jnp.exp(x) - 2 + (x - jnp.roll(x, 1)) / 4


def in_a_disc():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 2 * np.log(2) ** 2)
    return VI(lambda x: x - 3, jac="jax", constraints=disc)


def in_blocks(x):
    return {"a": jnp.exp(x["a"]) - 2, "b": x["b"] - x["a"]}


DOORS = {
    "a pattern": lambda: cpsolve.solve(NCP(chain, jac="jax"), np.zeros(300)).x,
    "constraints": lambda: cpsolve.solve(in_a_disc(), np.ones(2)).x,
    "compiled constraints": lambda: cpsolve.solve(in_a_disc().compile(), np.ones(2)).x,
    "blocks": lambda: cpsolve.solve(NCP(in_blocks, jac="jax"), {"a": 0.0, "b": np.ones(2)}).x["b"],
    "complex": lambda: cpsolve.root(lambda z: jnp.exp(z) - 2, [0.1j], jac="jax").x,
}


@pytest.mark.parametrize("door", DOORS)
def test_strict_modes_find_no_fault_with_a_solve(door, strict):
    with jax.transfer_guard("disallow"):
        assert DOORS[door]() == pytest.approx(np.log(2), abs=1e-6)


def test_strict_modes_find_no_fault_with_a_gradient(strict):
    def loss(a, c):
        def fun(v):
            return {"x": cubed(v["x"]) - cubed(a), "z": v["z"] ** 2 - c}

        start = {"x": jnp.ones(2), "z": jnp.array(1 + 1j)}
        found = solve(fun, start, ub={"x": 2.5}).x
        return jnp.sum(found["x"] ** 2) + found["z"].real

    given = jnp.array([[2.0, 3.0], [1.0, 1.5]]), jnp.array([4 + 0j, 9 + 0j])
    mapped = jax.jit(jax.vmap(jax.grad(loss, (0, 1))))
    with jax.transfer_guard("disallow"):
        in_a, in_c = mapped(*given)
    assert np.asarray(in_a) == pytest.approx(np.array([[4, 0], [2, 3]]), rel=1e-5)
    assert np.asarray(in_c) == pytest.approx([1 / 4, 1 / 6], rel=1e-5)


def test_a_solve_outside_jit_moves_its_own_data():
    square, start = jnp.array([4.0, 9.0]), jnp.ones(2)
    with jax.transfer_guard("disallow"):
        found = solve(lambda x, a: x * x - a, start, args=(square,), lb=0)
    assert np.asarray(found.x) == pytest.approx([2, 3])


def test_strict_modes_still_check_the_users_function(strict):
    with pytest.raises(ValueError, match="rank"):
        cpsolve.solve(Equation(lambda x: x * np.ones((1, 2)), jac="jax"), [1, 1])
    with pytest.raises(ValueError, match="promotion"):
        cpsolve.solve(Equation(lambda x: x * jnp.arange(1, 3), jac="jax"), [1, 1])


@pytest.mark.parametrize("mode", [jax.debug_nans, jax.debug_infs, jax.disable_jit])
def test_debugging_modes_let_a_solve_step_back_into_the_domain(mode):
    def root(a):
        return solve(lambda x: jnp.sqrt(x) - a, 4.0).x

    with mode(True):
        assert cpsolve.root(lambda x: jnp.sqrt(x) - 0.1, [4], jac="jax").x == pytest.approx([0.01])
        assert jax.grad(root)(0.1) == pytest.approx(0.2, rel=1e-5)
