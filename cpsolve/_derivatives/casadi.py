"""Exact sparse derivatives by CasADi."""

from collections.abc import Sequence
from math import prod
from threading import local
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.csr import make_csr
from cpsolve._base.extras import require
from cpsolve._base.inputs import as_real
from cpsolve._base.sizes import DENSE_ORDER

casadi = require("casadi", "casadi")


class FailedEvaluation(RuntimeError, ArithmeticError):
    """An inner solver or integrator has failed, so the point is outside the function's domain."""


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
    """Its entries by columns, structural zeros too."""
    return casadi.densify(_stacked(expression, like))


def _stacked(expression: Any, like: Any) -> Any:
    parts = expression if isinstance(expression, list | tuple) else [expression]
    return type(like)(casadi.veccat(*parts))


def paired_with(x: Any, expression: Any, name: str) -> Any:
    """One row for each unknown. Those of a sparse symbol x are its nonzeros."""
    column, unknowns = _stacked(expression, x), x.sparsity().find()
    if column.numel() == x.nnz():
        return casadi.densify(column)
    if column.numel() == x.numel() and set(column.sparsity().find()) <= set(unknowns):
        return casadi.densify(column)[unknowns, 0]
    wanted = "as x has" if x.is_dense() else "or else the pattern of the sparse x"
    raise ValueError(f"{name} must have {x.nnz()} entries, {wanted}, but it has {column.numel()}")


def gradient(value: Any, x: Any) -> Any:
    """That of a number, with an entry for each unknown."""
    return as_column(casadi.gradient(value, x), x)[x.sparsity().find(), 0]


class CasadiFunction:
    """The expression F of the symbol x and of parameters, and its Jacobian in x."""

    def __init__(self, x: Any, F: Any, parameters: Sequence[Any] = (), name: str = "F") -> None:
        x = as_symbol(x, "x")
        F, inputs = as_column(F, x), [x, *parameters]
        self.size, self.height = x.nnz(), F.numel()
        self._parameters = [(_Dense if p.is_dense() else _Sparse)(p) for p in parameters]
        known = casadi.Function("F", inputs, [F], {"allow_free": True})
        if known.has_free():
            free, known_in = ", ".join(known.get_free()), "x or p" if parameters else "x"
            raise ValueError(f"{name} depends on symbols that are not in {known_in}: {free}")
        # The transpose by columns is the Jacobian by rows.
        transposed = casadi.jacobian(F, x).T
        if not x.is_dense():
            transposed = transposed[x.sparsity().find(), :]
        self._value = Buffered(known)
        self._entries = Buffered(casadi.Function("J", inputs, [transposed]))
        self._columns = np.array(transposed.sparsity().row(), np.intc)
        self._starts = np.array(transposed.sparsity().colind(), np.intc)

    def value(self, x: Vector, *args: Any) -> Vector:
        return self._value(x, self._checked(args))

    def jacobian(self, x: Vector, *args: Any) -> Matrix:
        entries, shape = self._entries(x, self._checked(args)), (self.height, self.size)
        matrix = make_csr(entries, self._columns, self._starts, shape)
        return matrix.toarray() if self.size <= DENSE_ORDER else matrix

    def symbol(self, size: int) -> Any:
        """A new one, of the kind that this function was made of."""
        return (casadi.SX if self._value.function.is_a("SXFunction") else casadi.MX).sym("x", size)

    def symbolic_args(self, p: Any, places: tuple[Any, ...]) -> tuple[Any, ...]:
        """`places` are `args`, of which the first has for each entry its place in the symbol p."""
        function, (first, *others) = self._value.function, self._checked(places)
        columns = [p[first.astype(int).tolist()], *map(type(p), others)]
        return tuple(type(p)(function.sparsity_in(k), part) for k, part in enumerate(columns, 1))

    def applied_to(self, x: Any, args: tuple[Any, ...]) -> Any:
        """The expression, in other symbols."""
        function = self._value.function
        return function(type(x)(function.sparsity_in(0), x), *args)

    def _checked(self, args: tuple[Any, ...]) -> list[Vector]:
        if len(args) != (count := len(self._parameters)):
            raise ValueError(f"p has {count} symbols, but there are {len(args)} args")
        pairs = enumerate(zip(self._parameters, args, strict=True))
        return [parameter.entries(value, f"args[{k}]") for k, (parameter, value) in pairs]


class _Dense:
    """A parameter, whose entries CasADi reads by columns."""

    def __init__(self, symbol: Any) -> None:
        self._shape = symbol.shape

    def entries(self, value: Any, name: str) -> Vector:
        array, shape = as_real(value, name), self._shape
        is_vector = array.ndim < 2 and array.size == prod(shape) == max(shape)
        if array.shape != shape and not is_vector:
            raise ValueError(f"{name} must have the shape {shape}, but it has {array.shape}")
        return array.ravel("F")


class _Sparse(_Dense):
    """One of which it reads the nonzeros alone. Its value is a matrix, or a vector of those."""

    def __init__(self, symbol: Any) -> None:
        super().__init__(symbol)
        self._places = np.array(symbol.sparsity().find(), int)

    def entries(self, value: Any, name: str) -> Vector:
        if isinstance(value, casadi.DM):
            value = value.sparse()
        if np.shape(value) in ((self._places.size,), (self._places.size, 1)):
            return as_real(value, name).ravel()
        if sp.issparse(value) and value.shape == self._shape:  # which may be too large to fill
            rows, columns = np.unravel_index(self._places, self._shape, "F")
            matrix = sp.csr_array(value, copy=True)
            entries, count = as_real(matrix[rows, columns], name).ravel(), matrix.count_nonzero()
        else:
            whole = super().entries(value, name)
            entries, count = whole[self._places], np.count_nonzero(whole)
        if np.count_nonzero(entries) != count:
            raise ValueError(f"{name} has entries outside the pattern of its sparse symbol")
        return entries


class Buffered:
    """Calls through a buffer, which spares the slow conversion to and from CasADi's matrices."""

    def __init__(self, function: Any) -> None:
        self.function, self._count, self._threads = function, function.nnz_out(0), local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffered, (self.function,)

    def __call__(self, x: Vector, parameters: list[Vector]) -> Vector:
        inputs, out = [np.ascontiguousarray(x, dtype=float), *parameters], np.zeros(self._count)
        if self._count:
            if not hasattr(self._threads, "pair"):
                self._threads.pair = self.function.buffer()
            buffer, call = self._threads.pair
            for k, array in enumerate(inputs):
                buffer.set_arg(k, array.data)
            buffer.set_res(0, out.data)
            try:
                call()
            except RuntimeError as error:
                if "KeyboardInterrupt" in str(error):  # CasADi passes Ctrl-C on in this form
                    raise KeyboardInterrupt from None
                raise FailedEvaluation(*error.args) from None
            if buffer.ret():  # it has failed, as a solve with a singular matrix does
                out[:] = np.nan
        return out
