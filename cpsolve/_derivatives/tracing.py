"""Traces a JAX function in the widest precision in which it is still the caller's function.

Most functions are the same in float64, only more accurate. Some are not: a fixed key gives other
draws with 64 bits, integers overflow elsewhere, and a float32 constant in a `scan` no longer fits.
So unless the caller has switched 64 bits on, the function is traced in both ways. The wide trace is
used if it succeeds, and works on bits in just the way that the caller's does.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cpsolve._derivatives.modes import jax
from cpsolve._derivatives.precision import in_precision

_ON_BITS = "random_", "threefry", "rng_", "bitcast", "nextafter", "shift_left", "clz", "population"
LARGE_FACTOR = 2**15  # an integer product with such a factor is likely meant to overflow


class Trace(NamedTuple):
    """A function as a program. `consts` are the arrays that it has read from its closure."""

    jaxpr: Any
    consts: Sequence[Any]
    wide: bool

    def __call__(self, consts: Sequence[Any], *inputs: Any) -> list[Any]:
        """Run it, with each array in the type that it was traced for."""
        count = len(self.jaxpr.constvars)
        kinds = (v.aval.dtype for v in (*self.jaxpr.constvars, *self.jaxpr.invars))
        pairs = zip((*consts, *inputs), kinds, strict=True)
        given = [a if is_key(a) else jax.numpy.asarray(a, kind) for a, kind in pairs]
        return jax.core.eval_jaxpr(self.jaxpr, given[:count], *given[count:])

    @property
    def is_reverse_only(self) -> bool:
        """Whether it has a part with only a `custom_vjp`, which forward mode cannot go through."""
        return any("custom_vjp" in each.primitive.name for each in _equations(self.jaxpr))

    @property
    def has_while_loop(self) -> bool:
        """Reverse mode cannot go through one."""
        return any(each.primitive.name == "while" for each in _equations(self.jaxpr))


def is_key(value: Any) -> bool:
    return hasattr(value, "dtype") and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def trace(function: Callable[..., Any], *examples: Any) -> tuple[Trace, Trace]:
    """The trace to solve with, and that in the caller's precision. Examples give the shapes."""
    if jax.config.jax_enable_x64:
        wide = _traced(function, examples, True)
        return wide, wide
    try:
        with jax.numpy_dtype_promotion("standard"):  # the mixed types are of our making
            wide = _traced(function, examples, True)
    except (TypeError, ValueError):  # an error of the function's own comes again below
        own = _traced(function, examples, False)
        return own, own
    try:
        own = _traced(function, examples, False)
    except (TypeError, ValueError, OverflowError):
        wide = _traced(function, examples, True)  # again, now in the caller's modes
        return wide, wide
    is_same_function = _work_on_bits(wide.jaxpr) == _work_on_bits(own.jaxpr)
    return (wide if is_same_function else own), own


def _traced(function: Callable[..., Any], examples: Sequence[Any], wide: bool) -> Trace:
    with in_precision(wide):
        kinds = (complex if jax.numpy.iscomplexobj(each) else float for each in examples)
        shapes = [
            jax.ShapeDtypeStruct(np.shape(each), jax.dtypes.canonicalize_dtype(kind))
            for each, kind in zip(examples, kinds, strict=True)
        ]
        closed = jax.make_jaxpr(lambda *given: function(*given))(*shapes)  # past JAX's own cache
    # Copies, which later edits of the user's arrays do not reach.
    consts = [c if isinstance(c, jax.Array) else np.array(c) for c in closed.consts]
    # In JAX 0.12 a jaxpr holds its constants, which may be tracers of the caller.
    jaxpr = closed.with_consts([]) if hasattr(closed, "with_consts") else closed.jaxpr
    return Trace(jaxpr, consts, wide)


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple | list) else (value,):
                inner = getattr(inner, "jaxpr", inner)
                if hasattr(inner, "eqns"):
                    yield from _equations(inner)


def _work_on_bits(jaxpr: Any) -> list[tuple[str, list[str]]]:
    """The operations whose result depends on the width of their type, with those types."""

    def overflows(equation: Any) -> bool:
        numbers = (np.asarray(v.val) for v in equation.invars if hasattr(v, "val"))
        return any(a.dtype.kind in "iu" and np.abs(a).max() >= LARGE_FACTOR for a in numbers)

    return [
        (name, [str(v.aval.dtype) for v in equation.outvars])
        for equation in _equations(jaxpr)
        if (name := equation.primitive.name).startswith(_ON_BITS)
        or (name == "mul" and overflows(equation))
    ]


def real_vector(value: Any, name: str) -> Any:
    """A traced value as one vector of floats."""
    value = jax.numpy.asarray(value)
    if jax.numpy.iscomplexobj(value):
        raise TypeError(f"{name} must be real, but it is complex")
    return value.astype(float).ravel()
