"""Ordinary JAX functions, in JAX's default single precision."""

import numpy as np
import pytest

import cpsolve

jax = pytest.importorskip("jax")
jnp, solve = jax.numpy, pytest.importorskip("cpsolve.jax").solve


@pytest.mark.parametrize("make", ["PRNGKey", "key"])
def test_the_draws_are_the_callers(make):
    key = getattr(jax.random, make)(3)

    def moment(mean, key):
        return jnp.mean(mean + jax.random.normal(key, (20,))) - 1

    assert abs(moment(solve(moment, 0.0, args=(key,)).x, key)) < 1e-5
    found = cpsolve.solve(cpsolve.Equation(moment, jac="jax", args=(key,)), [0])
    assert found.success and abs(moment(found.x, key)) < 1e-5


def test_gradients_through_indices():
    order = np.array([1, 0])
    total = jax.grad(lambda a: solve(lambda x, a: x[order] - a**2, jnp.ones(2), args=(a,)).x[0])
    assert np.asarray(total(jnp.array([2.0, 3.0]))) == pytest.approx([0, 6])


def test_complex_unknowns_in_a_tree():
    found = solve(lambda v: [v[0] ** 2 - (3 + 4j), (v[1][0] - 2,)], [jnp.array(1 + 1j), (1.0,)])
    assert complex(found.x[0]) == pytest.approx(2 + 1j) and float(found.x[1][0]) == pytest.approx(2)


def test_a_scan_from_single_precision_and_an_adjoint_integrator():
    from jax.experimental.ode import odeint

    state = jnp.ones(())
    grown = solve(lambda k: jax.lax.scan(lambda y, _: (k * y, None), state, length=3)[0] - 8, 1.0)
    halved = solve(
        lambda k: odeint(lambda y, t, k: -k * y, 1.0, jnp.array([0.0, 1]), k)[1] - 0.5, 1.0
    )
    assert [float(grown.x), float(halved.x)] == pytest.approx([2, np.log(2)], rel=1e-4)


@pytest.mark.parametrize("called_before", [False, True])
def test_a_numpy_constant_serves_the_callers_jit_and_a_solve_in_double_precision(called_before):
    slopes = np.array([0.1, 0.7])
    fun = jax.jit(lambda x: slopes * x - 1)
    if called_before:
        fun(jnp.ones(2))
    assert cpsolve.root(fun, [1, 1], jac="jax").x == pytest.approx(1 / slopes, rel=1e-14)
    assert np.asarray(fun(jnp.ones(2))) == pytest.approx(slopes - 1)


def test_a_loss_may_share_a_numpy_constant_with_the_model():
    slopes = np.array([2.0, 4.0])

    def loss(a):
        level = slopes * a
        return slopes @ solve(lambda x: slopes * x - level, jnp.ones(2)).x

    assert jax.jit(jax.grad(loss))(1.0) == pytest.approx(6)


@pytest.mark.parametrize("kind", [tuple, list])
@pytest.mark.parametrize("size", [2, 3])
def test_each_array_of_a_sequence_gets_its_own_bound(size, kind):
    def second(floor):
        start = jnp.ones(2), jnp.ones(size)
        found = solve(lambda v: jax.tree.map(lambda a: a + 1, v), start, lb=kind([0.5, floor])).x
        return found[1].sum() - found[0].sum()

    assert jax.value_and_grad(second)(5.0) == pytest.approx((5 * size - 1, size))
