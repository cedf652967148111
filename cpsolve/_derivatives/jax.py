"""Compiled derivatives by JAX, in float64 wherever that gives the caller's own function.

A trace freezes what the function reads from its closure, so each solve traces anew. The arrays
that it finds become arguments, and a program that has been compiled before is used again. For a
compiled problem, the floats among `args` become arguments too, and the trace itself is kept.
"""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector, require_dense_fits
from cpsolve._derivatives.arguments import Arguments
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.detection import MISFIT
from cpsolve._derivatives.executables import executable
from cpsolve._derivatives.kept import Kept
from cpsolve._derivatives.modes import own_modes
from cpsolve._derivatives.precision import in_precision
from cpsolve._derivatives.structure import Derivative
from cpsolve._derivatives.tracing import Trace, is_key, jax, real_vector, trace
from cpsolve._numerics.linalg.sizes import gives_product

Traceable = Callable[..., Any]
SMALL_CONSTANT = 10_000  # entries; larger ones would slow the compiler down


def _seeds(colouring: Colouring) -> Any:
    """A row for each colour, which is true in its columns."""
    colours = jax.numpy.asarray(colouring.colours)
    return colours[None] == jax.numpy.arange(len(colouring.groups), dtype=colours.dtype)[:, None]


def slopes_of(function: Traceable) -> Traceable:
    """Its derivative in the first argument: in reverse mode, unless a `while_loop` forbids that."""

    def slopes(*given: Any) -> Any:
        try:
            return jax.jacrev(function)(*given)
        except ValueError:  # an error of the function's own comes again
            return jax.jacfwd(function)(*given)

    return slopes


def jacobian_program(
    function: Traceable, colouring: Colouring | None, reverse: bool
) -> tuple[Traceable, Callable[[Vector], Matrix]]:
    """A function for the Jacobian in the first argument, and one that makes a matrix of that."""
    if colouring is None:
        return (jax.jacrev if reverse else jax.jacfwd)(function), np.asarray
    groups = colouring.transposed() if reverse else colouring

    def products(x: Any, *data: Any) -> Any:
        def alone(y: Any) -> Any:
            return function(y, *data)

        seeds = _seeds(groups)
        if reverse:
            return jax.vmap(jax.vjp(alone, x)[1])(seeds.astype(x.dtype))[0]
        return jax.vmap(jax.linearize(alone, x)[1])(seeds.astype(x.dtype))

    if reverse:
        return products, lambda found: sp.csr_array(groups.expand(found).T)
    return products, groups.expand


class Traced:
    """A function of one vector and of `parameters`. It is traced when it is first called."""

    def __init__(self, function: Traceable, lasting: bool = False) -> None:
        """The small constants of a `lasting` one become part of its programs, which is faster."""
        self._function = function
        self._largest_built_in = SMALL_CONSTANT if lasting else -1
        self._parameters: Sequence[Any] = ()
        self._made: dict[Any, Any] = {}

    def with_parameters(self, parameters: Sequence[Any]) -> "Traced":
        """For arrays of the same shapes. It shares the trace and the programs."""
        twin = copy(self)
        twin._parameters = parameters
        return twin

    def trace_at(self, x: Vector) -> Trace:
        if "trace" not in self._made:
            found = trace(self._function, x, *self._parameters)[0]
            with own_modes(found.wide):
                data: list[Any] = []
                for constant in found.consts:
                    if constant.size <= self._largest_built_in:
                        data.append(None)  # it becomes part of the program
                    else:
                        data.append(constant if is_key(constant) else jax.numpy.array(constant))
                self._made["data"] = data
            self._made["trace"] = found
        return self._made["trace"]

    def compiled(
        self, transform: Callable[[Traceable], Traceable], key: Any = None
    ) -> Callable[..., Vector]:
        """``transform(function)``, which takes x and perhaps further vectors."""
        made = self._made
        key = key or transform

        def call(*vectors: Vector) -> Vector:
            found = self.trace_at(vectors[0])

            def program(data: Sequence[Any], parameters: Sequence[Any], *given: Any) -> Any:
                data = [c if d is None else d for c, d in zip(found.consts, data, strict=True)]
                return transform(lambda x: found(data, x, *parameters)[0])(*given)

            with own_modes(found.wide):
                given = made["data"], self._parameters, *vectors
                if key not in made:
                    made[key] = executable(program, *given)
                return np.asarray(made[key](*given), float)

        return call

    def value(self) -> Callable[[Vector], Vector]:
        return self.compiled(lambda function: function, "value")

    def jacobian(self, colouring: Colouring | None) -> Callable[[Vector], Matrix]:
        """It is sparse if there is a colouring."""
        made: list[Any] = []

        def call(x: Vector) -> Matrix:
            if not made:
                if colouring is None:
                    require_dense_fits(x.size, x.size, "pass `jac_sparsity`")
                make = partial(jacobian_program, colouring=colouring, reverse=self._is_reverse(x))
                key = "jacobian", colouring and colouring.key
                program = self.compiled(lambda function: make(function)[0], key)
                _, as_matrix = make(abs)  # which is the same for any function
                made.extend((program, as_matrix))
            program, as_matrix = made
            return as_matrix(program(x))

        return call

    def _is_reverse(self, x: Vector) -> bool:
        if "reverse" not in self._made:
            self._made["reverse"] = self.trace_at(x).is_reverse_only
        return self._made["reverse"]

    def checked_jacobian(self, colouring: Colouring) -> Callable[[Vector], Derivative]:
        """The Jacobian for a pattern that may lack entries, which one more product would show."""
        plain = self.jacobian(colouring)

        def products(function: Traceable) -> Traceable:
            def at(x: Any) -> Any:
                irregular = jax.numpy.cos(jax.numpy.arange(x.size, dtype=x.dtype) ** 2)
                direction = irregular * jax.numpy.where(x == 0, 1, x)
                seeds = jax.numpy.vstack([_seeds(colouring).astype(x.dtype), direction])
                found = jax.vmap(jax.linearize(function, x)[1])(seeds)
                return jax.numpy.concatenate([found.ravel(), seeds[-1]])

            return at

        compiled = self.compiled(products, ("checked_jacobian", colouring.key))

        def call(x: Vector) -> Derivative:
            if self._is_reverse(x):
                return Derivative(plain(x))
            found = compiled(x)  # the colours' products, then the checking one, then its direction
            matrix = colouring.expand(found)
            product = found[-x.size - matrix.shape[0] : -x.size]
            direction = found[-x.size :]
            return Derivative(matrix, gives_product(matrix, direction, product, MISFIT))

        return call


def _flat(function: Traceable, name: str, args: tuple[Any, ...] = ()) -> Traced:
    return Traced(lambda x: real_vector(function(x, *args), name))


def differentiate(
    fun: Traceable, args: tuple[Any, ...], size: int, kept: Kept | None = None
) -> Traced:
    """A function of `size` variables. With `kept`, an earlier trace serves if it fits."""
    if kept is not None:
        arguments = Arguments(args, np.floating)
        parameters = [np.array(each, float) for each in arguments.parameters]
        make = partial(_with_traced_parameters, fun, arguments, size)
        if lasting := kept.once(("traced", size, arguments.signature()), make):
            return lasting.with_parameters(parameters)
    return _flat(fun, "the value of fun", args)


def _with_traced_parameters(fun: Traceable, arguments: Arguments, size: int) -> Traced | None:
    """None for a function that needs their values, as one does that hands them to NumPy."""

    def function(x: Any, *parameters: Any) -> Any:
        return real_vector(fun(x, *arguments.with_parameters(parameters)), "the value of fun")

    traced = Traced(function, lasting=True).with_parameters(arguments.parameters)
    try:
        traced.trace_at(np.zeros(size))
    except Exception:  # an error of the function's own comes again in the plain trace
        return None
    return traced


def differentiate_constraint(fun: Traceable) -> tuple[Traceable, Traceable, Traceable]:
    """`fun`, `jac` and `hess`, as a `NonlinearConstraint` has them."""
    traced = _flat(fun, "the value of a constraint")

    def hessian(function: Traceable) -> Traceable:
        return slopes_of(slopes_of(lambda x, weights: weights @ function(x)))

    return traced.value(), traced.compiled(slopes_of), traced.compiled(hessian)


def differentiate_player(
    objective: Any, gradient: Any, hessian: Any, own: slice
) -> tuple[Traceable, Traceable]:
    """A player's gradient and its Jacobian. What the user gave is kept."""
    traced = _flat(objective or gradient, "a player's function")

    def field(function: Traceable) -> Traceable:
        if objective is None:
            return function
        return lambda x: slopes_of(lambda y: function(y).reshape(()))(x)[own]

    def given(function: Any) -> Any:
        def call(x: Vector) -> Any:
            with in_precision(wide=True), own_modes():
                return function(x)

        return call

    first = given(gradient) if gradient and (objective or hessian) else traced.compiled(field)
    second = traced.compiled(lambda function: slopes_of(field(function)))
    return first, given(hessian) if hessian else second
