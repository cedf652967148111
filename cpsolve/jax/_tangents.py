"""Products with the Jacobian J of a function, in a form that JAX can transpose.

JAX gets a gradient by transposing a product J v, which it cannot do through a `while_loop`. But
entry k of the transposed product J' w is w @ (J e_k), and takes one forward product. JAX takes
a linear map and its transpose apart only as the solves of a square system, so we use

    [ I  0] [v]   [v]
    [-J  I] [y] = [0],      whose solution has y = J v.

That system's own matrix is formed only for a derivative of higher order.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from cpsolve._base.extras import require
from cpsolve._derivatives.tracing import jax

jnp = jax.numpy
ravel_pytree = require("jax.flatten_util", "jax").ravel_pytree
ArrayFunction = Callable[..., Any]
COLUMNS_AT_ONCE = 64  # of J, which bounds the memory


class Linearized:
    """A function near the arguments `given`. `may_loop` tells whether it has a `while_loop`."""

    def __init__(self, function: ArrayFunction, given: Sequence[Any], may_loop: bool) -> None:
        self._function, self._given, self._may_loop = function, given, may_loop

    def change(self, moves: Mapping[int, Any]) -> Any:
        """That of the value, when the arguments with these indices move."""
        varied, tangents = tuple(moves), tuple(moves.values())
        function, point = _restricted(self._function, self._given, varied)
        if self._is_transposable(varied):
            return jax.jvp(function, point, tangents)[1]
        return _forward_only_change(function, point, tangents)

    def product_in(self, index: int) -> ArrayFunction:
        """The product with the Jacobian in one argument, for a caller that seldom takes it."""
        function, (point,) = _restricted(self._function, self._given, (index,))
        if self._is_transposable((index,)):
            return jax.linearize(function, point)[1]
        return partial(_dense_product, function, point)

    def _is_transposable(self, varied: Sequence[int]) -> bool:
        """Whether these arguments keep clear of every loop."""
        whole = self._function

        def gradient(*given: Any) -> Any:
            function, point = _restricted(whole, given, varied)
            value, pull = jax.vjp(function, *point)
            return pull(value)

        try:
            if self._may_loop:
                jax.eval_shape(gradient, *self._given)
        except ValueError:
            return False
        return True


def _restricted(
    function: ArrayFunction, given: Sequence[Any], varied: Sequence[int]
) -> tuple[ArrayFunction, tuple[Any, ...]]:
    """The function of some of its arguments alone, and their values."""

    def restricted(*values: Any) -> Any:
        changed = dict(zip(varied, values, strict=True))
        return function(*(changed.get(k, value) for k, value in enumerate(given)))

    return restricted, tuple(given[k] for k in varied)


def _dense_product(function: ArrayFunction, point: Any, vector: Any) -> Any:
    """J v by the whole matrix, which makes it easy to transpose."""
    return jax.jacfwd(function)(point) @ vector


def _forward_only_change(
    function: ArrayFunction, point: Sequence[Any], moves: Sequence[Any]
) -> Any:
    """The same as ``jax.jvp(function, point, moves)[1]``, in a form that can be transposed."""
    (origin, unravel), (move, _) = ravel_pytree(point), ravel_pytree(moves)
    value = function(*point)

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
        lambda pair: (pair[0], pair[1] - _dense_product(flat, origin, pair[0])),
        (move, zeros),
        solve=lambda _, pair: (pair[0], pair[1] + push(pair[0])),
        transpose_solve=lambda _, pair: (pair[0] + pull(pair[1]), pair[1]),
    )
    return change.astype(value.dtype)
