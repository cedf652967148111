"""Products with the Jacobian J of a function that has forward derivatives only.

JAX gets a gradient by transposing a product J v, which it cannot do through a `while_loop`. But
entry k of the transposed product J' w is w @ (J e_k), and takes one forward product. JAX takes
a linear map and its transpose apart only as the solves of a square system, so we use

    [ I  0] [v]   [v]
    [-J  I] [y] = [0],      whose solution has y = J v.

That system's own matrix is formed only for a derivative of higher order.
"""

from collections.abc import Callable, Sequence
from typing import Any

from cpsolve._base.extras import require
from cpsolve._derivatives.tracing import jax

jnp = jax.numpy
ravel_pytree = require("jax.flatten_util", "jax").ravel_pytree
Function = Callable[..., Any]
COLUMNS_AT_ONCE = 64  # of J, which bounds the memory


def is_transposable(function: Function, *point: Any) -> bool:
    """Whether reverse mode goes through the function."""

    def gradient(*given: Any) -> Any:
        value, pull = jax.vjp(function, *given)
        return pull(value)

    try:
        jax.eval_shape(gradient, *point)
    except ValueError:
        return False
    return True


def dense_product(function: Function, point: Any, vector: Any) -> Any:
    """J v by the whole matrix, which makes it easy to transpose."""
    return jax.jacfwd(function)(point) @ vector


def forward_only_change(function: Function, point: Sequence[Any], moves: Sequence[Any]) -> Any:
    """The same as ``jax.jvp(function, point, moves)[1]``, in a form that can be transposed."""
    (origin, unravel), (move, _) = ravel_pytree(point), ravel_pytree(moves)
    value = jax.eval_shape(function, *point)

    def flat(vector: Any) -> Any:
        return function(*unravel(vector)).astype(origin.dtype)

    def push(vector: Any) -> Any:
        return jax.jvp(flat, (origin,), (vector,))[1]

    def pull(weights: Any) -> Any:
        def entry(k: Any) -> Any:
            return weights @ push(jnp.zeros_like(origin).at[k].set(1))

        return jax.lax.map(entry, jnp.arange(origin.size), batch_size=COLUMNS_AT_ONCE)

    # An empty sum, since JAX transposes a system only if its whole right side is linear in v.
    zeros = jnp.full(value.shape, move[:0].sum())
    _, change = jax.lax.custom_linear_solve(
        lambda pair: (pair[0], pair[1] - dense_product(flat, origin, pair[0])),
        (move, zeros),
        solve=lambda _, pair: (pair[0], pair[1] + push(pair[0])),
        transpose_solve=lambda _, pair: (pair[0] + pull(pair[1]), pair[1]),
    )
    return change.astype(value.dtype)
