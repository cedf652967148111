"""Exact sparse derivatives by CasADi."""

from collections.abc import Sequence
from threading import local
from typing import Any

import numpy as np

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.csr import make_csr
from cpsolve._base.extras import require
from cpsolve._base.inputs import as_real
from cpsolve._base.sizes import DENSE_ORDER

casadi = require("casadi", "casadi")


def as_symbol(x: Any, name: str) -> Any:
    """One symbol, from one or from a list of them."""
    x = casadi.veccat(*x) if isinstance(x, list | tuple) and x else x
    if not isinstance(x, casadi.SX | casadi.MX) or not x.is_valid_input():
        raise TypeError(f"{name} must be a CasADi symbol, got {x!r:.60}")
    return x


def as_parameters(p: Any) -> list[Any]:
    """A symbol for each of `args`."""
    given = () if p is None else p if isinstance(p, list | tuple) else (p,)
    return [as_symbol(each, "each of p") for each in given]


def as_column(expression: Any, like: Any) -> Any:
    listed = isinstance(expression, list | tuple)
    return casadi.densify(
        casadi.vec(type(like)(casadi.veccat(*expression) if listed else expression))
    )


class CasadiFunction:
    """The expression F of the symbol x and of parameters, and its Jacobian in x."""

    def __init__(self, x: Any, F: Any, parameters: Sequence[Any] = (), name: str = "F") -> None:
        x = as_symbol(x, "x")
        F, inputs = as_column(F, x), [x, *parameters]
        self.size, self.height, self._shapes = x.numel(), F.numel(), [p.shape for p in parameters]
        known = casadi.Function("F", inputs, [F], {"allow_free": True})
        if known.has_free():
            free, known_in = ", ".join(known.get_free()), "x or p" if parameters else "x"
            raise ValueError(f"{name} depends on symbols that are not in {known_in}: {free}")
        # The transpose by columns is the Jacobian by rows.
        transposed = casadi.jacobian(F, x).T
        self._value = _Buffered(known)
        self._entries = _Buffered(casadi.Function("J", inputs, [transposed]))
        self._columns = np.array(transposed.sparsity().row(), np.intc)
        self._starts = np.array(transposed.sparsity().colind(), np.intc)

    def value(self, x: Vector, *args: Any) -> Vector:
        return self._value(x, self._checked(args))

    def jacobian(self, x: Vector, *args: Any) -> Matrix:
        entries, shape = self._entries(x, self._checked(args)), (self.height, self.size)
        matrix = make_csr(entries, self._columns, self._starts, shape)
        return matrix.toarray() if self.size <= DENSE_ORDER else matrix

    def _checked(self, args: tuple[Any, ...]) -> list[Vector]:
        """Each in CasADi's order, which is by columns."""
        if len(args) != len(self._shapes):
            raise ValueError(f"p has {len(self._shapes)} symbols, but there are {len(args)} args")
        arrays = [as_real(value, "each of args") for value in args]
        for k, (array, shape) in enumerate(zip(arrays, self._shapes, strict=True)):
            if array.shape != shape and not (
                array.size == shape[0] * shape[1] == max(shape) and array.ndim < 2
            ):
                raise ValueError(f"args[{k}] must have the shape {shape}, but it has {array.shape}")
        return [array.ravel("F") for array in arrays]


class _Buffered:
    """Calls through a buffer, which spares the slow conversion to and from CasADi's matrices."""

    def __init__(self, function: Any) -> None:
        self._function, self._count, self._threads = function, function.nnz_out(0), local()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Buffered, (self._function,)

    def __call__(self, x: Vector, parameters: list[Vector]) -> Vector:
        inputs, out = [np.ascontiguousarray(x, dtype=float), *parameters], np.zeros(self._count)
        if self._count:
            if not hasattr(self._threads, "pair"):
                self._threads.pair = self._function.buffer()
            buffer, call = self._threads.pair
            for k, array in enumerate(inputs):
                buffer.set_arg(k, array.data)
            buffer.set_res(0, out.data)
            call()
            if buffer.ret():  # it has failed, as a solve with a singular matrix does
                out[:] = np.nan
        return out
